//! The orchestrator's HTTP API. One `table` gives the router, the access rules and the OpenAPI document.

mod access;
mod guard;
mod hosts;
mod limits;
mod metrics;
mod openapi;
mod slices;
mod streams;
mod table;
mod uploads;
mod users;
mod vpn;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, State};
use axum::handler::Handler;
use axum::routing::{MethodFilter, MethodRouter, on};
use axum::{Extension, Json, Router, middleware};
use node_agent::api::{Problem, ProblemKind};
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::Testbed;
use super::slice::Managed;
use crate::web::{Body, blocking};
use access::Access;
use guard::{Guard, Rules, Weight};

type Shared = State<Arc<Testbed>>;
/// The slice that the path names, which the caller may act on.
type Own = Extension<Arc<Managed>>;
type Answer<T> = Result<Json<T>, Problem>;
type Describe = fn(&mut SchemaGenerator) -> Schema;

struct Route {
    method: &'static str,
    path: &'static str,
    summary: &'static str,
    rules: Rules,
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

pub fn router(testbed: Arc<Testbed>) -> Router {
    let limits = Arc::new(limits::Limits::default());
    let guard = |rules| {
        let state = Guard { testbed: testbed.clone(), limits: limits.clone(), rules };
        middleware::from_fn_with_state(state, guard::guard)
    };
    let unknown = async || {
        Problem::new(ProblemKind::NotFound, "there is no such route; see /v1/openapi.json")
    };
    let routes = table::table().into_iter().fold(Router::new(), |router, route| {
        router.route(route.path, route.handler.route_layer(guard(route.rules)))
    });
    routes
        .fallback(unknown.layer(guard(Rules {
            access: Access::User,
            is_change: false,
            body: Weight::Small,
        })))
        // The guard has its own.
        .layer(DefaultBodyLimit::disable())
        .with_state(testbed)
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
        "patch" => MethodFilter::PATCH,
        "delete" => MethodFilter::DELETE,
        _ => MethodFilter::GET,
    };
    let access = if path.contains("{slice}") { Access::Owner } else { Access::User };
    Route {
        method,
        path,
        summary,
        rules: Rules { access, is_change: method != "get", body: Weight::Small },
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
        Self { rules: Rules { access, ..self.rules }, ..self }
    }

    fn body(self, body: Weight) -> Self {
        Self { rules: Rules { body, ..self.rules }, ..self }
    }

    fn changes_nothing(self) -> Self {
        Self { rules: Rules { is_change: false, ..self.rules }, ..self }
    }

    fn takes<T: JsonSchema>(self) -> Self {
        Self { takes: Some(SchemaGenerator::subschema_for::<T>), ..self }
    }

    fn query(self, query: &'static [[&'static str; 3]]) -> Self {
        Self { query, ..self }
    }
}
