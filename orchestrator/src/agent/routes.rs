//! What an agent serves on a testbed: health to anyone, and all else to the orchestrator.

use axum::Router;
use axum::extract::{ConnectInfo, Request};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::get;
use node_agent::TestbedAgent;
use node_agent::api::{Network, PathState, Problem, ProblemKind, Slice};

use crate::metrics::Page;
use crate::phrases::tag;
use crate::trust::listener::Caller;
use crate::trust::tls;

pub(super) fn router(agent: TestbedAgent) -> Router {
    let api = agent.router();
    let metrics = async move || {
        let survey = tokio::task::spawn_blocking(move || agent.survey())
            .await
            .map_err(anyhow::Error::new)??;
        Ok::<_, Problem>(page(&survey))
    };
    api.route("/metrics", get(metrics))
        .layer(middleware::from_fn(guard))
        .route("/healthz", get("ok\n"))
}

async fn guard(
    ConnectInfo(caller): ConnectInfo<Caller>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    match caller.certificate.as_ref().is_some_and(tls::is_orchestrator) {
        true => {
            caller.seat.give_to("the orchestrator")?;
            Ok(next.run(request).await)
        }
        false => Err(Problem::new(
            ProblemKind::Unauthorized,
            "an agent answers only to its orchestrator",
        )),
    }
}

fn page(survey: &[(Slice, Network)]) -> Page {
    let mut page = Page::about(survey.iter().map(|(slice, _)| slice));
    let networks =
        || survey.iter().map(|(slice, network)| (("slice", slice.name.clone()), network));
    let forwarded = networks().map(|(slice, network)| {
        (vec![slice], network.nodes.iter().map(|node| node.counters.forwarded).sum())
    });
    page.counter("forwarded_packets", "Transit packets that the engine forwarded", forwarded);
    let late = networks().map(|(slice, network)| (vec![slice], network.lateness.late));
    page.counter("late_packets", "Packets that reached their node late", late);
    let dropped = networks().flat_map(|(slice, network)| {
        let all = network.drops().flatten();
        all.map(move |(reason, &count)| (vec![slice.clone(), ("reason", tag(reason))], count))
    });
    page.counter("dropped_packets", "Packets dropped, by reason", dropped);
    let refused = networks().flat_map(|(slice, network)| {
        network
            .refused
            .iter()
            .map(move |(reason, &count)| (vec![slice.clone(), ("reason", tag(reason))], count))
    });
    page.counter("refused_datagrams", "Datagrams that tunnels refused, by reason", refused);
    let tunnels = || {
        networks().flat_map(|(slice, network)| {
            network
                .tunnels
                .iter()
                .map(move |tunnel| (vec![slice.clone(), ("peer", tunnel.to.clone())], tunnel))
        })
    };
    page.gauge(
        "tunnel_up",
        "Whether the tunnel works both ways",
        tunnels().map(|(labels, tunnel)| (labels, (tunnel.state == PathState::Up).into())),
    );
    page.gauge(
        "tunnel_rtt_seconds",
        "The least round trip of late",
        tunnels().filter_map(|(labels, tunnel)| Some((labels, tunnel.rtt_s?))),
    );
    page
}
