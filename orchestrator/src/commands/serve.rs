//! `vini serve`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::Result;
use nix::net::if_::InterfaceFlags;
use node_agent::api::ORCHESTRATOR_PORT;

use super::launch::Interrupts;
use crate::cli::ServeOptions;
use crate::exit::Exit;
use crate::kubernetes::cluster;
use crate::testbed::api::Amounts;
use crate::testbed::policy::{Policy, USUAL_QUOTA};
use crate::testbed::{self, Testbed, operator};
use crate::trust::{Token, listener};
use crate::yaml::Complaint;
use crate::{home, terminal};

const USUAL_MAX_LIFETIME: Duration = Duration::from_hours(30 * 24);
const CONNECTIONS_EACH: usize = 256;

pub async fn serve(options: ServeOptions) -> Result<Exit> {
    let policy = policy(&options)?;
    let cluster = if options.kubernetes { Some(cluster::connect().await?) } else { None };
    let folder = home::path()?.join(testbed::FOLDER);
    let _lock = home::occupy(&folder, "vini serve")?;
    let tcp = listener::bind(options.listen, ORCHESTRATOR_PORT)?;
    let address = advertised(options.advertise.as_deref(), tcp.local_addr()?)?;
    let testbed = Testbed::open(&folder, &address, policy, None)?;
    terminal::note(&format!(
        "serving on {}; tokens name it as {address}; state is in {}",
        tcp.local_addr()?,
        folder.display()
    ));
    let serving = listener::serve(
        &tcp,
        &testbed.credentials,
        testbed::router(testbed.clone()),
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

pub(super) fn advertised(stated: Option<&str>, listening: SocketAddr) -> Result<String, Complaint> {
    let port = listening.port();
    let Some(stated) = stated else {
        let own = Some(listening.ip())
            .filter(|ip| !ip.is_unspecified())
            .or_else(|| own_address(listening.is_ipv6()));
        return Ok(SocketAddr::new(own.unwrap_or(Ipv4Addr::LOCALHOST.into()), port).to_string());
    };
    with_port(stated, port)
}

/// `port` is for an address that has none.
pub(super) fn with_port(stated: &str, port: u16) -> Result<String, Complaint> {
    let forms = match stated.parse::<IpAddr>() {
        Ok(ip) => vec![SocketAddr::new(ip, port).to_string()],
        Err(_) => vec![stated.into(), format!("{stated}:{port}")],
    };
    let bad = Complaint::new(
        format!("`{stated}` is no host name or address"),
        "write it as `lab.example.org` or `192.0.2.1:1234`",
    );
    forms.into_iter().find(|form| Token::is_address(form)).ok_or(bad)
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
    let quarter = nix::sys::sysinfo::sysinfo()?.ram_total() >> 22 << 20;
    let plan_memory = options.plan_memory.unwrap_or(quarter);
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

/// The first that other machines might reach, IPv4 before IPv6.
fn own_address(may_be_ipv6: bool) -> Option<IpAddr> {
    let interfaces = nix::ifaddrs::getifaddrs().ok()?;
    let usable = interfaces.filter(|found| {
        found.flags.contains(InterfaceFlags::IFF_UP)
            && !found
                .flags
                .intersects(InterfaceFlags::IFF_LOOPBACK | InterfaceFlags::IFF_POINTOPOINT)
    });
    let addresses = usable.filter_map(|found| found.address).filter_map(|address| {
        let v6 = address
            .as_sockaddr_in6()
            .map(|v6| v6.ip())
            .filter(|ip| may_be_ipv6 && !ip.is_unicast_link_local());
        address.as_sockaddr_in().map(|v4| v4.ip().into()).or(v6.map(IpAddr::V6))
    });
    addresses.min_by_key(IpAddr::is_ipv6)
}
