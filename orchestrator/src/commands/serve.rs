//! `vini serve`.

use std::time::Duration;

use anyhow::Result;
use node_agent::api::ORCHESTRATOR_PORT;

use super::launch::Interrupts;
use crate::address::advertised;
use crate::cli::ServeOptions;
use crate::client::Client;
use crate::exit::Exit;
use crate::kubernetes::cluster;
use crate::testbed::api::Amounts;
use crate::testbed::policy::{Policy, USUAL_QUOTA};
use crate::testbed::{self, Testbed, operator};
use crate::trust::listener;
use crate::yaml::Complaint;
use crate::{home, terminal, web};

const USUAL_MAX_LIFETIME: Duration = Duration::from_hours(30 * 24);
/// In the orchestrator's folder.
const SOCKET: &str = "api.sock";
const CONNECTIONS_EACH: usize = 256;

pub async fn serve(options: ServeOptions) -> Result<Exit> {
    let policy = policy(&options)?;
    let cluster = if options.kubernetes { Some(cluster::connect().await?) } else { None };
    let folder = home::path()?.join(testbed::FOLDER);
    let lock = home::occupy(&folder, "vini serve")?;
    let tcp = listener::bind(options.listen, ORCHESTRATOR_PORT)?;
    let address = advertised(options.advertise.as_deref(), tcp.local_addr()?)?;
    let (inner, socket) = listener::bind_in(&lock, SOCKET)?;
    let own_api = Client::over_socket(socket, "the orchestrator", None)?;
    let server = web::Server::new(own_api, &folder.join("scratch"), policy.plan_memory)?;
    let testbed = Testbed::open(&folder, &address, policy, None)?;
    tokio::spawn(listener::serve_owner(inner, testbed::router(testbed.clone())));
    terminal::note(&format!(
        "serving on {}; tokens name it as {address}; state is in {}\nthe web page is https://{address}/",
        tcp.local_addr()?,
        folder.display()
    ));
    let serving = listener::serve(
        &tcp,
        &testbed.credentials,
        server.with_page(testbed::router(testbed.clone())),
        CONNECTIONS_EACH,
    );
    let Some(cluster) = cluster else {
        terminal::note(
            "`vini token agent` lets a host join, and `vini token user NAME` lets a user in",
        );
        return serving.await.map(|()| Exit::DONE);
    };
    // A container's first process is ended by no signal that it does not ask for.
    let mut interrupts = Interrupts::listen()?;
    let operating = operator::run(testbed.clone(), cluster, address);
    let both = interrupts.unless(async { tokio::try_join!(serving, operating) }).await;
    both.transpose().map(|_| Exit::DONE)
}

fn policy(options: &ServeOptions) -> Result<Policy> {
    let &ServeOptions { lease, lifetime, retention, .. } = options;
    let max_lifetime = options.max_lifetime.unwrap_or(USUAL_MAX_LIFETIME.max(lifetime));
    if lifetime > max_lifetime {
        let help = "give a shorter `--lifetime`, which is 1d by default";
        return Err(Complaint::new("`--lifetime` is more than `--max-lifetime`", help).into());
    }
    let quota = options.quota.iter().copied().fold(USUAL_QUOTA, Amounts::with);
    let takes_own_engines = !options.no_own_engines;
    let plan_memory = options.plan_memory.map_or_else(crate::apart::usual_memory, Ok)?;
    Ok(Policy {
        lease,
        lifetime,
        max_lifetime,
        retention,
        quota,
        takes_own_engines,
        plan_memory,
        is_on_kubernetes: options.kubernetes,
        takes_bases: options.allow_bases,
        discovery: options.discover,
    })
}
