//! `vini agent`: offers this host to a testbed.
//!
//! It serves the agent's API to the orchestrator alone, and sends heartbeats. Its slices are processes
//! of their own, so they go on when it ends, and the next agent finds them.

mod identity;
mod invited;
mod registration;
mod routes;

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use ipnet::Ipv4Net;
use node_agent::api::{AGENT_PORT, ControlPorts, ProblemKind, Resources};
use node_agent::{EgressLimits, Terms, TestbedAgent};
use reqwest::Method;
use tokio::net::TcpListener;
use tokio::sync::watch;

use crate::cli::AgentOptions;
use crate::client::{self, Client, Unreachable};
use crate::exit::Exit;
use crate::experiment::words;
use crate::home;
use crate::kubernetes::{self, host::Health};
use crate::terminal::{self, Trouble};
use crate::testbed::HEARTBEAT;
use crate::testbed::api::{Lease, Offer};
use crate::trust::{Token, listener};
use identity::Identity;
use registration::Registration;

/// In vini's home.
const FOLDER: &str = "agent";

/// All that an agent works with, whichever identity it has.
struct Post {
    agent: TestbedAgent,
    tcp: TcpListener,
    folder: PathBuf,
    offer: Offer,
    /// Being shut out is then no end, as its `TestbedHost` may let it in again.
    is_on_kubernetes: bool,
}

pub async fn run(options: AgentOptions) -> Result<Exit> {
    let mut token = options.join.as_deref().map(Token::from_argument).transpose()?;
    let read_name = if options.kubernetes { kubernetes::object_name } else { words::name };
    let name = options.name.as_deref().map(read_name).transpose()?;
    let folder = home::path()?.join(FOLDER);
    let _lock = home::occupy(&folder, "vini agent")?;
    let (stored, health) = (Identity::read(&folder)?, Health::of(&TestbedAgent::examine_host()));
    health.warnings.iter().for_each(|warning| terminal::warning(warning));
    let tcp = listener::bind(options.listen, AGENT_PORT)?;
    let name = name.or(stored.as_ref().map(|stored| stored.name.clone()));
    let mut offer = first_offer(&options, name.map_or_else(host_name, Ok)?, tcp.local_addr()?)?;
    let register = async |offer: &Offer| {
        let Some(address) = options.address.filter(|_| options.kubernetes) else { return Ok(None) };
        Registration::new(&folder, address, offer.clone(), health.clone()).await.map(Some)
    };
    if let Some(error) = health.errors.first() {
        if let Some(registration) = register(&offer).await? {
            Trouble::new().follow(registration.publish().await);
        }
        bail!("this host cannot run slices: {error}");
    }
    let terms = Terms {
        exposed: options.exposed.clone(),
        home: home::path()?,
        ceilings: options.ceilings.iter().copied().rfold(Resources::default(), Resources::or),
        reservable: options.reservable,
    };
    let make_agent =
        |limits| TestbedAgent::new(&folder, options.tunnel_ports.clone(), limits, &terms);
    if let Some(token) = token.as_mut().filter(|token| token.address.is_empty()) {
        offer.provision = make_agent(EgressLimits::default())?.provision();
        token.address = match stored.as_ref().filter(|it| it.name == offer.name && it.is_of(token))
        {
            Some(stored) => stored.address.clone(),
            None => invited::wait(token, &offer).await?,
        };
    }
    let orchestrator =
        token.as_ref().map(|it| &it.address).or(stored.as_ref().map(|it| &it.address));
    let limits = EgressLimits {
        private: Some(options.egress_allow.clone()),
        control_ports: ports_of(orchestrator).await,
    };
    let agent = make_agent(limits)?;
    offer.provision = agent.provision();
    let registration = register(&offer).await?;
    let post = Post { agent, tcp, folder, offer, is_on_kubernetes: options.kubernetes };
    match registration {
        Some(registration) => post.serve_cluster(registration, stored).await,
        None => post.join(stored, token).await,
    }
    .map(|()| Exit::DONE)
}

/// Without what it gives to slices.
fn first_offer(options: &AgentOptions, name: String, listening: SocketAddr) -> Result<Offer> {
    Ok(Offer {
        address: options.address,
        port: listening.port(),
        listens_on: Some(listening.ip()).filter(|ip| !ip.is_unspecified()),
        tunnel_ports: options.tunnel_ports.clone(),
        labels: options.labels.iter().cloned().collect(),
        users: options.users.clone(),
        ..Offer::bare(
            name,
            TestbedAgent::daemons(),
            options.capacity.map_or_else(TestbedAgent::capacity, Ok)?,
        )
    })
}

fn host_name() -> Result<String> {
    let whole = nix::unistd::gethostname()?;
    Ok(words::name_like(whole.to_string_lossy().split('.').next().unwrap_or_default()))
}

impl Post {
    async fn join(&self, stored: Option<Identity>, token: Option<Token>) -> Result<()> {
        let has_joined = stored.is_some();
        match identity::establish(&self.folder, stored, token, &self.offer).await {
            Err(error) if has_joined && is_shut_out(&error) => Err(leave(&self.agent, error).await),
            identity => self.serve(identity?).await,
        }
    }

    /// With the identity that it has had until it gets another, so it needs no API server to go on.
    async fn serve_cluster(
        &self,
        registration: Registration,
        stored: Option<Identity>,
    ) -> Result<()> {
        let (sender, mut identities) = watch::channel(stored);
        let serving = async {
            loop {
                let identity = identities.borrow_and_update().clone();
                let Some(identity) = identity else {
                    terminal::note(&format!(
                        "waiting for the operator to answer the TestbedHost {}",
                        self.offer.name
                    ));
                    identities.changed().await?;
                    continue;
                };
                tokio::select! {
                    ended = self.serve(identity) => return ended,
                    changed = identities.changed() => changed?,
                }
            }
        };
        tokio::try_join!(registration.follow(&sender), serving).map(drop)
    }

    async fn serve(&self, identity: Identity) -> Result<()> {
        let (name, address, port) = (&identity.name, &identity.address, self.offer.port);
        terminal::note(&format!("host {name} of the testbed at {address}, on TCP port {port}"));
        let (credentials, router) =
            (identity.credentials.clone(), routes::router(self.agent.clone()));
        tokio::select! {
            served = listener::serve(&self.tcp, &credentials, router, usize::MAX) => served,
            refused = keep_in_touch(self, identity) => refused,
        }
    }
}

/// Returns only when the orchestrator has shut this host out.
async fn keep_in_touch(post: &Post, mut identity: Identity) -> Result<()> {
    let (Post { agent, folder, .. }, mut offer) = (post, post.offer.clone());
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
            Err(error) if is_shut_out(&error) && !post.is_on_kubernetes => {
                return Err(leave(agent, error).await);
            }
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
