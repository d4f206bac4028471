//! `vini agent`: offers this host to a testbed.
//!
//! It serves the agent's API to the orchestrator alone, and sends heartbeats. Its slices are processes
//! of their own, so they go on when it ends, and the next agent finds them.

mod identity;
mod routes;

use std::net::IpAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use ipnet::Ipv4Net;
use node_agent::api::{AGENT_PORT, ControlPorts, Outcome, ProblemKind, Resources};
use node_agent::{EgressLimits, Terms, TestbedAgent};
use reqwest::Method;

use crate::cli::AgentOptions;
use crate::client::{self, Client, Unreachable};
use crate::exit::Exit;
use crate::experiment::words;
use crate::testbed::HEARTBEAT;
use crate::testbed::api::{Lease, Offer, PROTOCOL, VERSION};
use crate::trust::{Token, listener};
use crate::{home, terminal};
use identity::Identity;

/// In vini's home.
const FOLDER: &str = "agent";

pub async fn run(options: AgentOptions) -> Result<Exit> {
    let token = options.join.as_deref().map(Token::from_argument).transpose()?;
    let name = options.name.as_deref().map(words::name).transpose()?;
    let folder = home::path()?.join(FOLDER);
    let _lock = home::occupy(&folder, "vini agent")?;
    let stored = Identity::read(&folder)?;
    for check in TestbedAgent::examine_host() {
        match check.outcome {
            Outcome::Error => bail!("this host cannot run slices: {}", check.detail),
            Outcome::Warning => terminal::warning(&format!("{}: {}", check.name, check.detail)),
            Outcome::Ok => {}
        }
    }
    let tcp = listener::bind(options.listen, AGENT_PORT)?;
    let host_name = words::name_like(
        nix::unistd::gethostname()?.to_string_lossy().split('.').next().unwrap_or_default(),
    );
    let orchestrator = token
        .as_ref()
        .map(|token| &token.address)
        .or(stored.as_ref().map(|stored| &stored.address));
    let limits = EgressLimits {
        private: Some(options.egress_allow),
        control_ports: ports_of(orchestrator).await,
    };
    let terms = Terms {
        exposed: options.exposed,
        home: home::path()?,
        ceilings: options.ceilings.into_iter().rfold(Resources::default(), Resources::or),
        reservable: options.reservable,
    };
    let agent = TestbedAgent::new(&folder, options.tunnel_ports.clone(), limits, &terms)?;
    let offer = Offer {
        protocol: PROTOCOL,
        version: VERSION.into(),
        name: name.or(stored.as_ref().map(|stored| stored.name.clone())).unwrap_or(host_name),
        address: options.address,
        port: tcp.local_addr()?.port(),
        listens_on: Some(tcp.local_addr()?.ip()).filter(|ip| !ip.is_unspecified()),
        tunnel_ports: options.tunnel_ports,
        labels: options.labels.into_iter().collect(),
        daemons: TestbedAgent::daemons(),
        capacity: options.capacity.map_or_else(TestbedAgent::capacity, Ok)?,
        provision: agent.provision(),
    };
    let has_joined = stored.is_some();
    let identity = match identity::establish(&folder, stored, token, &offer).await {
        Err(error) if has_joined && is_shut_out(&error) => return Err(leave(&agent, error).await),
        identity => identity?,
    };
    terminal::note(&format!(
        "host {} of the testbed at {}, on TCP port {}",
        offer.name, identity.address, offer.port
    ));
    let credentials = identity.credentials.clone();
    tokio::select! {
        served = listener::serve(tcp, &credentials, routes::router(agent.clone()), usize::MAX) => served,
        refused = keep_in_touch(&agent, identity, &folder, offer) => refused,
    }
    .map(|()| Exit::DONE)
}

/// Returns only when the orchestrator has shut this host out.
async fn keep_in_touch(
    agent: &TestbedAgent,
    mut identity: Identity,
    folder: &std::path::Path,
    mut offer: Offer,
) -> Result<()> {
    let (client, mut answered, mut trouble) = (identity.client()?, Instant::now(), None);
    let mut beats = tokio::time::interval(HEARTBEAT);
    beats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        beats.tick().await;
        offer.daemons = TestbedAgent::daemons();
        match beat(&client, &offer).await {
            Ok(lease) => {
                answered = Instant::now();
                trouble.take().inspect(|_| terminal::note("the orchestrator answers again"));
                identity.note_lease(folder, lease.lease_s)?;
            }
            Err(error) if is_shut_out(&error) => return Err(leave(agent, error).await),
            Err(error) => {
                let kind = Some(error.is::<Unreachable>());
                if std::mem::replace(&mut trouble, kind) != kind {
                    terminal::warning(&format!("{error:#}"));
                }
                if answered.elapsed().as_secs_f64() > identity.lease_s {
                    release(agent)
                        .await
                        .unwrap_or_else(|error| terminal::warning(&format!("{error:#}")));
                }
            }
        }
    }
}

/// If the orchestrator's name cannot be resolved now, its port is shut everywhere.
async fn ports_of(orchestrator: Option<&String>) -> Vec<ControlPorts> {
    let Some((address, tcp)) =
        orchestrator.and_then(|address| Some((address, address.rsplit(':').next()?.parse().ok()?)))
    else {
        return Vec::new();
    };
    let addresses = match tokio::net::lookup_host(address).await {
        Ok(found) => found
            .filter_map(
                |found| if let IpAddr::V4(ip) = found.ip() { Some(ip.into()) } else { None },
            )
            .collect(),
        Err(_) => vec![Ipv4Net::default()],
    };
    addresses.into_iter().map(|address| ControlPorts { address, tcp, udp: None }).collect()
}

/// A server with another certificate is not the orchestrator, and has no say.
fn is_shut_out(error: &anyhow::Error) -> bool {
    client::is(error, ProblemKind::Unauthorized)
        && !error.to_string().contains(crate::trust::tls::IMPOSTOR)
}

/// Leaves nothing running, since no agent will come after this one. Returns `why`.
async fn leave(agent: &TestbedAgent, why: anyhow::Error) -> anyhow::Error {
    agent.close();
    let left =
        release(agent).await.and_then(|()| tokio::task::block_in_place(|| agent.kill_keepers()));
    left.unwrap_or_else(|error| terminal::warning(&format!("{error:#}")));
    why
}

async fn beat(client: &Client, offer: &Offer) -> Result<Lease> {
    const PATIENCE: Duration = Duration::from_secs(3);
    let answer =
        tokio::time::timeout(PATIENCE, client.call(Method::POST, "/v1/agents/heartbeat", offer))
            .await;
    answer.map_err(|_| client.unreachable("it does not answer"))?
}

async fn release(agent: &TestbedAgent) -> Result<()> {
    let agent = agent.clone();
    let names = tokio::task::spawn_blocking(move || agent.release())
        .await?
        .context("cannot release slices")?;
    names.iter().for_each(|name| terminal::note(&format!("slice {name} is released")));
    Ok(())
}
