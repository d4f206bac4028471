//! The orchestrator's HTTP API. One table gives the router, the access rules and the OpenAPI document.

mod access;
mod hosts;
mod metrics;
mod openapi;
mod slices;
mod vpn;

use std::sync::Arc;

use axum::extract::rejection::JsonRejection;
use axum::extract::{DefaultBodyLimit, FromRequest, Request, State};
use axum::handler::Handler;
use axum::routing::{MethodFilter, MethodRouter, on};
use axum::{Extension, Json, Router, middleware};
use node_agent::api::{
    Capture, HandlerValue, Network, NewUser, Order, Problem, ProblemKind, Profile, Slice, Trace,
    UserStatus,
};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::DeserializeOwned;

use super::Testbed;
use super::api::{
    Admission, Application, Applied, Drained, HostStatus, Lease, NewSlice, Offer, Submission,
    VERSION, Whoami,
};
use access::{Access, User};

/// An experiment's 16 MiB and its files' 64 MiB, as JSON has them.
const LARGEST_REQUEST: usize = 128 << 20;

type Shared = State<Arc<Testbed>>;
type Answer<T> = Result<Json<T>, Problem>;
type Describe = fn(&mut SchemaGenerator) -> Schema;

struct Route {
    method: &'static str,
    path: &'static str,
    summary: &'static str,
    access: Access,
    /// Each with its JSON type and its meaning.
    query: &'static [[&'static str; 3]],
    takes: Option<Describe>,
    gives: Gives,
    handler: MethodRouter<Arc<Testbed>>,
}

enum Gives {
    Json(Describe),
    /// Its media type.
    Other(&'static str),
    Upgrade,
}

/// JSON, whose faults are told as every other problem is.
struct Body<T>(T);

pub fn router(testbed: Arc<Testbed>) -> Router {
    let guard = |access| middleware::from_fn_with_state((testbed.clone(), access), access::guard);
    let unknown = async || {
        Problem::new(ProblemKind::NotFound, "there is no such route; see /v1/openapi.json")
    };
    let routes = table().into_iter().fold(Router::new(), |router, route| {
        router.route(route.path, route.handler.route_layer(guard(route.access)))
    });
    routes
        .fallback(unknown.layer(guard(Access::User)))
        .layer(DefaultBodyLimit::max(LARGEST_REQUEST))
        .with_state(testbed)
}

fn table() -> Vec<Route> {
    use Gives::{Other, Upgrade};
    let whoami = async |Extension(User(user))| Json(Whoami { user, version: VERSION.into() });
    vec![
        route(
            "get",
            "/healthz",
            "Whether the orchestrator runs",
            async || "ok\n",
            Other("text/plain"),
        )
        .access(Access::Open),
        route(
            "get",
            "/metrics",
            "Metrics for Prometheus",
            metrics::own,
            Other(crate::metrics::MEDIA_TYPE),
        ),
        route(
            "get",
            "/v1/openapi.json",
            "This document",
            async || Json(openapi::document(table())),
            json::<serde_json::Value>(),
        ),
        route("get", "/v1/whoami", "Who the token belongs to", whoami, json::<Whoami>()),
        route(
            "post",
            "/v1/agents/join",
            "Trade an agent's token for a certificate",
            hosts::join,
            json::<Admission>(),
        )
        .takes::<Application>()
        .access(Access::Applicant),
        route(
            "post",
            "/v1/agents/heartbeat",
            "Renew an agent's offer and lease",
            hosts::heartbeat,
            json::<Lease>(),
        )
        .takes::<Offer>()
        .access(Access::Agent),
        route("get", "/v1/hosts", "List hosts", hosts::list, json::<Vec<HostStatus>>()),
        route(
            "delete",
            "/v1/hosts/{host}",
            "Forget a host that has no nodes",
            hosts::forget,
            json::<()>(),
        ),
        route(
            "put",
            "/v1/hosts/{host}/drain",
            "Close a host to new nodes, and begin to move those that it has",
            hosts::drain,
            json::<Drained>(),
        ),
        route(
            "delete",
            "/v1/hosts/{host}/drain",
            "Open a host to new nodes again",
            hosts::undrain,
            json::<Drained>(),
        ),
        route(
            "get",
            "/v1/hosts/{host}/metrics",
            "An agent's metrics for Prometheus",
            metrics::of_host,
            Other(crate::metrics::MEDIA_TYPE),
        ),
        route("get", "/v1/slices", "List slices", slices::list, json::<Vec<Slice>>()),
        route(
            "put",
            "/v1/slices/{slice}",
            "Make a slice; it starts by itself",
            slices::create,
            json::<Slice>(),
        )
        .takes::<NewSlice>(),
        route("get", "/v1/slices/{slice}", "Describe a slice", slices::describe, json::<Slice>()),
        route(
            "delete",
            "/v1/slices/{slice}",
            "Remove a slice and its traces",
            slices::delete,
            json::<()>(),
        )
        .query(&[["id", "string", "Only if the slice has this id"]]),
        route(
            "post",
            "/v1/slices/{slice}/start",
            "Wait until a slice has reached time zero, or has failed",
            slices::start,
            json::<Slice>(),
        ),
        route(
            "post",
            "/v1/slices/{slice}/stop",
            "Stop a slice, and keep its traces",
            slices::stop,
            json::<Slice>(),
        ),
        route(
            "post",
            "/v1/slices/{slice}/apply",
            "Begin to change a slice to match an experiment",
            slices::apply,
            json::<Applied>(),
        )
        .takes::<Submission>(),
        route(
            "post",
            "/v1/slices/{slice}/actions",
            "Fail or restore a link, a LAN or a node, or change a link, now",
            slices::act,
            json::<()>(),
        )
        .takes::<Order>(),
        route(
            "post",
            "/v1/slices/{slice}/nodes/{node}/click",
            "Write a handler of a node's own graph",
            slices::write_handler,
            json::<()>(),
        )
        .takes::<HandlerValue>(),
        route(
            "get",
            "/v1/slices/{slice}/network",
            "Nodes, links, tunnels and counters",
            slices::network,
            json::<Network>(),
        ),
        route(
            "post",
            "/v1/slices/{slice}/capture",
            "Capture a link or a LAN, for as long as the answer is read",
            slices::capture,
            Other("application/x-pcapng"),
        )
        .takes::<Capture>(),
        route(
            "get",
            "/v1/slices/{slice}/vpn",
            "List VPN users",
            vpn::list,
            json::<Vec<UserStatus>>(),
        ),
        route("post", "/v1/slices/{slice}/vpn", "Make a VPN user", vpn::add, json::<Profile>())
            .takes::<NewUser>(),
        route(
            "delete",
            "/v1/slices/{slice}/vpn/{user}",
            "Cut a VPN user off for good",
            vpn::revoke,
            json::<()>(),
        ),
        route(
            "get",
            "/v1/slices/{slice}/traces",
            "Collect traces from the hosts, and list them",
            slices::traces,
            json::<Vec<Trace>>(),
        )
        .query(&[["files", "boolean", "With the nodes' own folders"]]),
        route(
            "get",
            "/v1/slices/{slice}/traces/{*path}",
            "Read a trace, as it was last collected",
            slices::trace,
            Other("application/octet-stream"),
        )
        .query(&[["offset", "integer", "The first byte to read"]]),
        route(
            "post",
            "/v1/slices/{slice}/nodes/{node}/exec",
            "Run a command, over a connection upgraded to `vini-exec`",
            slices::exec,
            Upgrade,
        ),
    ]
}

fn route<H: Handler<T, Arc<Testbed>>, T: 'static>(
    method: &'static str,
    path: &'static str,
    summary: &'static str,
    handler: H,
    gives: Gives,
) -> Route {
    let filter = match method {
        "put" => MethodFilter::PUT,
        "post" => MethodFilter::POST,
        "delete" => MethodFilter::DELETE,
        _ => MethodFilter::GET,
    };
    Route {
        method,
        path,
        summary,
        access: Access::User,
        query: &[],
        takes: None,
        gives,
        handler: on(filter, handler),
    }
}

fn json<T: JsonSchema>() -> Gives {
    Gives::Json(SchemaGenerator::subschema_for::<T>)
}

impl Route {
    fn access(self, access: Access) -> Self {
        Self { access, ..self }
    }

    fn takes<T: JsonSchema>(self) -> Self {
        Self { takes: Some(SchemaGenerator::subschema_for::<T>), ..self }
    }

    fn query(self, query: &'static [[&'static str; 3]]) -> Self {
        Self { query, ..self }
    }
}

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let refuse = |fault: JsonRejection| Problem::new(ProblemKind::Invalid, fault.body_text());
        Json::from_request(request, state).await.map(|Json(body)| Self(body)).map_err(refuse)
    }
}

/// Runs to its end even if the client goes.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> Result<T, Problem> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(anyhow::Error::new)??)
}
