//! `vini ui`: the web page, and as much of a testbed's API as that needs, for this machine's slices.

mod runs;
mod slices;

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use axum::routing::{delete, get, post};
use axum::{Json, Router};
use node_agent::api::{Problem, ProblemKind};
use tokio::net::TcpListener;
use tokio::sync::RwLock;

use super::hosts::this_host;
use super::launch::Interrupts;
use crate::client::{Client, login};
use crate::exit::Exit;
use crate::testbed::api::{LARGEST_REQUEST, VERSION, Whoami};
use crate::web::{self, Server, Visitor, check, downloads, invitations, nodes, repeat, watch};
use crate::{apart, home, terminal, trust};

/// Each run holds it for reading until its results are written.
type Runs = Arc<RwLock<()>>;

pub async fn ui(port: u16) -> Result<Exit> {
    let mut interrupts = Interrupts::listen()?;
    let tcp = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
    let tcp = tcp.map_err(|error| {
        anyhow!("cannot listen on TCP port {port}: {error}; choose another with `--port`")
    })?;
    let (address, secret) = (tcp.local_addr()?, trust::hex(&trust::random::<20>()?));
    // No other `vini ui` has this port, and the next that does clears what a killed one has left.
    let scratch = home::path()?.join(format!("ui-{}", address.port()));
    let (server, runs) =
        (Server::new(Client::local()?, &scratch, apart::usual_memory()?)?.local(), Runs::default());
    terminal::print(&format!("http://{address}/#/token/{secret}"))?;
    terminal::note("open that in a browser; its token lasts until Ctrl-C");
    if let Some(token) = login::read()? {
        terminal::note(&format!(
            "it has this machine's slices; the testbed's are at https://{}/",
            token.address
        ));
    }
    let router = server.with_page(api(trust::fingerprint(secret.as_bytes()), runs.clone()));
    let served = interrupts.unless(axum::serve(tcp, router).into_future()).await;
    interrupts.unless(runs.write()).await;
    let _ = std::fs::remove_dir_all(scratch);
    Ok(served.transpose().map(|_| Exit::DONE)?)
}

fn api(fingerprint: String, runs: Runs) -> Router {
    let whoami = Whoami {
        user: node_agent::api::LOCAL_HOST.into(),
        is_admin: true,
        version: VERSION.into(),
    };
    let whoami = Json(serde_json::json!(whoami));
    let hosts = async |it: Visitor| {
        this_host(&it.client).await.map(|host| Json([host])).map_err(web::problem)
    };
    let list = async |it: Visitor| it.client.all_slices().await.map(Json).map_err(web::problem);
    let unknown = async || Problem::new(ProblemKind::NotFound, "`vini ui` has no such route");
    Router::new()
        .route("/v1/whoami", get(async move || whoami))
        .route("/v1/hosts", get(hosts))
        .route("/v1/examples", get(web::examples))
        .route("/v1/check", post(check::check))
        .route("/v1/watch", get(watch_lists))
        .route("/v1/runs/{run}/report", get(runs::report))
        .route("/v1/runs/{run}/results", get(runs::results))
        .route("/v1/runs/{run}/repeat", get(runs::repeat))
        .route("/v1/slices", get(list))
        .route("/v1/slices/{slice}", get(slices::pass_on).put(slices::create).delete(slices::end))
        .route("/v1/slices/{slice}/stop", post(slices::end))
        .route("/v1/slices/{slice}/actions", post(slices::pass_on))
        .route("/v1/slices/{slice}/network", get(slices::pass_on))
        .route("/v1/slices/{slice}/capture", post(slices::pass_on))
        .route("/v1/slices/{slice}/vpn", get(slices::pass_on).post(slices::pass_on))
        .route("/v1/slices/{slice}/vpn/{user}", delete(slices::pass_on))
        .route("/v1/slices/{slice}/traces", get(slices::pass_on))
        .route("/v1/slices/{slice}/traces/{*path}", get(slices::pass_on))
        .route("/v1/slices/{slice}/watch", get(watch::slice))
        .route("/v1/slices/{slice}/nodes/{node}/routes", get(nodes::routes))
        .route("/v1/slices/{slice}/nodes/{node}/run", post(nodes::run))
        .route("/v1/slices/{slice}/repeat", get(repeat::repeat))
        .route("/v1/slices/{slice}/report", get(downloads::report))
        .route("/v1/slices/{slice}/results", get(downloads::results))
        .route("/v1/slices/{slice}/invitations", post(invitations::invite))
        .fallback(unknown)
        .layer(from_fn_with_state(fingerprint, guard))
        .route("/v1/invitation", get(invitations::describe).post(invitations::accept))
        .layer(DefaultBodyLimit::max(LARGEST_REQUEST))
        .with_state(runs)
}

/// Other users of this machine, and any site in the browser, can reach the port.
async fn guard(
    State(fingerprint): State<String>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    if trust::fingerprint(web::secret_of(request.headers())?.as_bytes()) != fingerprint {
        let why = "this is not the token that `vini ui` printed when it last started";
        return Err(Problem::new(ProblemKind::Unauthorized, why));
    }
    Ok(next.run(request).await)
}

async fn watch_lists(visitor: Visitor) -> Response {
    visitor.feed(async |Visitor { client, .. }, feed| {
        let mut runs = runs::List::default();
        loop {
            feed.set("slices", client.all_slices().await?);
            feed.set("hosts", [this_host(client).await?]);
            feed.set("runs", runs.look());
            feed.end_round(watch::LISTS_EVERY).await?;
        }
    })
}
