//! What a host must offer, and what to tell its owner when it does not.

pub(crate) mod carrier;
pub(crate) mod heap;
pub(crate) mod limits;
pub(crate) mod mounts;
pub(crate) mod namespaces;
pub(crate) mod ports;
pub(crate) mod programs;
pub(crate) mod strain;
pub(crate) mod tcpdump;
pub(crate) mod tun;

use anyhow::{Context, Result, ensure};

use crate::api::{CapturePlan, Check, Daemon, HostPlan, Outcome, VpnKind};
use crate::{gate, routing};

/// Refuses a plan that this host cannot run, before anything is made.
pub(crate) fn admit(plan: &HostPlan) -> Result<()> {
    routing::find_daemons(plan)?;
    if let Some(node) = plan
        .own_nodes()
        .map(|node| &plan.nodes[node])
        .find(|node| node.ingress(VpnKind::OpenVpn).is_some())
    {
        gate::OPENVPN.find().with_context(|| format!("node {} cannot be an ingress", node.name))?;
    }
    for CapturePlan { capture, .. } in &plan.captures {
        if capture.filter.is_some() && plan.is_here(capture.place(plan)?) {
            let lack = || format!("the capture of {} cannot have a `filter`", capture.target);
            tcpdump::TCPDUMP.find().with_context(lack)?;
        }
    }
    limits::admit(plan)?;
    if !plan.links.is_empty() {
        tun::check()?;
    }
    Ok(())
}

/// It is the built-in engine that keeps the limit, and OpenVPN's datagrams do not pass that.
pub(crate) fn admit_bandwidth(plan: &HostPlan) -> Result<()> {
    let has_openvpn = |node: usize| plan.nodes[node].ingress(VpnKind::OpenVpn).is_some();
    ensure!(
        plan.resources.bandwidth_bps.is_none() || !plan.own_nodes().any(has_openvpn),
        "the slice's `bandwidth` is limited here, which cannot be done for OpenVPN; use WireGuard"
    );
    ensure!(
        plan.resources.bandwidth_bps.is_none() || plan.engine.is_none(),
        "the slice's `bandwidth` is limited here, which cannot be done for an `engine` of its own"
    );
    Ok(())
}

/// The programs that some nodes need, each by the name that users know.
pub(crate) fn daemons() -> impl Iterator<Item = (&'static str, programs::Program)> {
    let routing = Daemon::ALL.map(|daemon| (daemon.word(), routing::program(daemon)));
    routing.into_iter().chain([(gate::OPENVPN.name, gate::OPENVPN)])
}

pub(crate) fn examine() -> Vec<Check> {
    let check = |name: &str, if_bad: Outcome, found: Result<String>| {
        let (outcome, detail) = match found {
            Ok(detail) => (Outcome::Ok, detail),
            Err(error) => (if_bad, format!("{error:#}")),
        };
        Check { name: name.into(), outcome, detail }
    };
    let (namespaces, lag) = match carrier::probe() {
        Ok(lag) => (Ok("can be made".into()), Some(lag)),
        Err(error) => (Err(error), None),
    };
    let tun = tun::check().map(|()| "can be opened".into());
    let lag = lag.filter(|_| tun.is_ok());
    let mut checks = vec![
        check("user namespaces", Outcome::Error, namespaces),
        check("TAP devices", Outcome::Error, tun),
        check("limits", Outcome::Warning, limits::describe()),
    ];
    checks.extend(lag.map(|lag| check("carrier failures", Outcome::Warning, carrier::judge(lag))));
    let confinement = ["isolation", "resources"].into_iter().zip(crate::confine::examine());
    checks.extend(confinement.map(|(name, found)| check(name, Outcome::Warning, found)));
    checks.push(check("egress", Outcome::Warning, gate::examine()));
    for (name, program) in daemons().chain([(tcpdump::TCPDUMP.name, tcpdump::TCPDUMP)]) {
        let found = program.find().map(|path| path.display().to_string());
        checks.push(check(name, Outcome::Warning, found));
    }
    checks
}

/// The value of one of the host's numeric sysctls, if it has it.
pub(crate) fn sysctl(key: &str) -> Option<u64> {
    let text = std::fs::read_to_string(format!("/proc/sys/{}", key.replace('.', "/"))).ok()?;
    text.trim().parse().ok()
}
