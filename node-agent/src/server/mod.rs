//! The agent's HTTP server. Its routes are listed in [`crate::api`].

mod agent;
mod capture;
mod exec;
mod local;
pub(crate) mod nested;
mod relay;
mod testbed;
mod traces;
mod which;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get, post, put as put_route};
use axum::{Extension, Json, Router};

use crate::api::{
    Directions, HandlerValue, HostPlan, Network, NewUser, Order, Problem, ProblemKind, Profile,
    UserStatus,
};
use crate::keeper::control::Request;
use agent::Agent;
pub use local::LocalAgent;
pub use testbed::TestbedAgent;
use which::Which;

/// Holds the routes of some thousands of nodes, and an experiment's files.
const LARGEST_PLAN: usize = 1 << 30;

type Shared = State<Arc<Agent>>;
/// A route's slice, and its node or user.
type Inner = Path<(String, String)>;

fn router(agent: Arc<Agent>) -> Router {
    let describing = |request: fn() -> Request| {
        move |State(agent): Shared, which: Which| {
            answer(move || agent.describe(&agent.find(&which)?, &request()))
        }
    };
    let list = |State(agent): Shared| answer(move || agent.list());
    let put = |State(agent): Shared, which: Which, Json(plan): Json<HostPlan>| {
        answer(move || agent.put(&which.name, plan))
    };
    let direct = |State(agent): Shared, which: Which, Json(directions): Json<Directions>| {
        answer(move || agent.describe(&agent.find(&which)?, &Request::Direct(directions)))
    };
    let delete = |State(agent): Shared, which: Which| answer(move || agent.delete(&which));
    let act = |State(agent): Shared, which: Which, Json(order): Json<Order>| {
        answer(move || agent.ask::<()>(&which, &Request::Act(order), &[]))
    };
    let network = |State(agent): Shared, which: Which| {
        answer(move || agent.ask::<Network>(&which, &Request::Network, &[]))
    };
    let network_part = |State(agent): Shared, which: Which| {
        answer(move || agent.ask::<Network>(&which, &Request::NetworkPart, &[]))
    };
    let users = |State(agent): Shared, which: Which| {
        answer(move || agent.ask::<Vec<UserStatus>>(&which, &Request::Users, &[]))
    };
    let add_user = |State(agent): Shared, which: Which, Json(new): Json<NewUser>| {
        answer(move || agent.ask::<Profile>(&which, &Request::AddUser(new), &[]))
    };
    let revoke = |State(agent): Shared, which: Which, Path((_, user)): Inner| {
        answer(move || agent.ask::<()>(&which, &Request::Revoke(user), &[]))
    };
    let write = |State(agent): Shared,
                 which: Which,
                 Path((_, node)): Inner,
                 Json(value): Json<HandlerValue>| {
        answer(move || agent.ask::<()>(&which, &Request::Write(node, value), &[]))
    };
    Router::new()
        .route("/v1/host", get(|| answer(|| Ok(crate::host::examine()))))
        .route("/v1/clock", get(async || Json(crate::api::now())))
        .route("/v1/slices", get(list))
        .route("/v1/slices/{name}/directions", put_route(direct))
        .route("/v1/slices/{name}", get(describing(|| Request::Describe)).put(put).delete(delete))
        .route("/v1/slices/{name}/start", post(describing(|| Request::Start)))
        .route("/v1/slices/{name}/hush", post(describing(|| Request::Hush)))
        .route("/v1/slices/{name}/stop", post(describing(|| Request::Stop)))
        .route("/v1/slices/{name}/actions", post(act))
        .route("/v1/slices/{name}/network", get(network))
        .route("/v1/slices/{name}/network/part", get(network_part))
        .route("/v1/slices/{name}/capture", post(capture::stream))
        .route("/v1/slices/{name}/vpn", get(users).post(add_user))
        .route("/v1/slices/{name}/vpn/{user}", axum::routing::delete(revoke))
        .route("/v1/slices/{name}/traces", get(traces::list))
        .route("/v1/slices/{name}/traces/{*path}", get(traces::read))
        .route("/v1/slices/{name}/nodes/{node}/click", post(write))
        .route("/v1/slices/{name}/nodes/{node}/exec", post(exec::upgrade))
        .route("/v1/slices/{name}/nodes/{node}/agent/{id}/{*route}", any(relay::pass_on))
        .layer(DefaultBodyLimit::max(LARGEST_PLAN))
        .with_state(agent)
}

async fn answer<T: Send + 'static>(
    work: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> Result<Json<T>, Problem> {
    blocking(work).await.map(Json)
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> Result<T, Problem> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(anyhow::Error::new)??)
}

/// The response also holds the problem itself, for the layers that it passes.
impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = match self.kind {
            ProblemKind::Invalid => StatusCode::UNPROCESSABLE_ENTITY,
            ProblemKind::NotFound => StatusCode::NOT_FOUND,
            ProblemKind::NameTaken | ProblemKind::DoesNotFit => StatusCode::CONFLICT,
            ProblemKind::Unauthorized => StatusCode::UNAUTHORIZED,
            ProblemKind::Forbidden => StatusCode::FORBIDDEN,
            ProblemKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            ProblemKind::TooMany => StatusCode::TOO_MANY_REQUESTS,
            ProblemKind::Host => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (status, Extension(self.clone()), Json(self)).into_response()
    }
}
