//! The host's side of a slice's doors. The agent opens them, as a slice has no way to the host's network.
//!
//! Each is a few descriptors that go to the keeper, and all of it vanishes when they are closed. An
//! egress's `policy` is enforced there, by `nftables`, where the engine has no say.

mod nftables;
pub(crate) mod policy;
pub(crate) mod process;
pub(crate) mod way;

use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::os::fd::OwnedFd;
use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use crate::api::{EgressPlan, EgressWay, HostPlan, Uplink};
use crate::host::ports;
use crate::host::programs::Program;
use crate::multiplexer;
use crate::role::Role;
pub use policy::EgressLimits;

const FIRST_FREE_PORT: u16 = 1024;
const SLIRP: Program = Program { name: "slirp4netns", package: "slirp4netns" };
pub(crate) const OPENVPN: Program = Program { name: "openvpn", package: "openvpn" };

/// A door stays open from one revision to the next while this is the same.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum DoorKey {
    Egress {
        node: String,
        plan: EgressPlan,
    },
    /// To the multiplexer.
    Uplink {
        node: String,
    },
    /// Of an ingress.
    Port(u16),
}

/// An egress or an uplink comes with its TUN, the owner of its table and the channel to its process. A port comes
/// with its socket.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Opening {
    pub key: DoorKey,
    pub beyond: Beyond,
    pub warnings: Vec<String>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Beyond {
    Users,
    /// With the NAT's address.
    Nat(EgressWay, Ipv4Addr),
    Multiplexer(Uplink),
}

/// The doors of this host's nodes, each with its node.
pub(crate) fn wanted(plan: &HostPlan) -> impl Iterator<Item = (&str, DoorKey)> {
    plan.own_nodes().map(|index| &plan.nodes[index]).flat_map(|node| {
        let egress =
            node.egress.clone().map(|plan| DoorKey::Egress { node: node.name.clone(), plan });
        egress
            .into_iter()
            .chain(node.ingresses.iter().map(|ingress| DoorKey::Port(ingress.port)))
            .chain(node.has_uplink.then(|| DoorKey::Uplink { node: node.name.clone() }))
            .map(|key| (node.name.as_str(), key))
    })
}

/// On a testbed's host, no user takes the ports of its services, or those that other slices need.
pub(crate) fn admit_ports(plan: &HostPlan, tunnels: &RangeInclusive<u16>) -> Result<()> {
    for (node, key) in wanted(plan) {
        let (low, high) = (tunnels.start(), tunnels.end());
        ensure!(
            !matches!(key, DoorKey::Port(port) if port < FIRST_FREE_PORT || tunnels.contains(&port)),
            "this host keeps UDP ports below {FIRST_FREE_PORT} and from {low} to {high} for itself; give the ingress at {node} another `port`"
        );
    }
    Ok(())
}

/// Opens those that the plan wants and are not `held`.
pub(crate) fn open(
    slice: &str,
    plan: &HostPlan,
    held: &[DoorKey],
    limits: &EgressLimits,
) -> Result<(Vec<Opening>, Vec<OwnedFd>)> {
    let (mut openings, mut fds, mut limits) = (Vec::new(), Vec::new(), limits.clone());
    limits.control_ports.extend(plan.share.iter().flat_map(|share| share.control_ports.clone()));
    for (node, key) in wanted(plan).filter(|(_, key)| !held.contains(key)) {
        let (beyond, warnings) = match &key {
            DoorKey::Uplink { .. } => {
                let asn = plan.nodes.iter().filter(|it| it.name == node).find_map(|it| it.asn);
                let owner = plan.share.as_ref().map(|share| share.owner.clone());
                let attached =
                    multiplexer::client::attach(slice, owner, asn, &limits.control_ports);
                let (uplink, held) = attached
                    .with_context(|| format!("node {node} cannot peer with a multiplexer"))?;
                fds.extend(held);
                (Beyond::Multiplexer(uplink), Vec::new())
            }
            DoorKey::Port(port) => {
                let taken = || {
                    format!(
                        "UDP port {port} is in use on this host, perhaps by another slice; give the ingress at {node} another `port`"
                    )
                };
                fds.push(ports::bind_first(*port..=*port)?.with_context(taken)?.into());
                (Beyond::Users, Vec::new())
            }
            DoorKey::Egress { plan, .. } => open_egress(plan, &limits, &mut fds)
                .with_context(|| format!("node {node} cannot be an egress"))?,
        };
        openings.push(Opening { key, beyond, warnings });
    }
    Ok((openings, fds))
}

/// For `vini doctor`.
pub(crate) fn examine() -> Result<String> {
    match way_here()? {
        EgressWay::Slirp4netns => {
            Ok("by slirp4netns, so TCP ends at this host, and ping needs net.ipv4.ping_group_range"
                .into())
        }
        EgressWay::Kernel => way::firewall_warnings()
            .pop()
            .map_or(Ok("by this host's kernel".into()), |warning| Err(anyhow::anyhow!(warning))),
    }
}

fn way_here() -> Result<EgressWay> {
    match nix::unistd::geteuid().is_root() {
        true => way::check_forwarding().map(|()| EgressWay::Kernel),
        false => SLIRP.find().map(|_| EgressWay::Slirp4netns),
    }
}

fn open_egress(
    plan: &EgressPlan,
    limits: &EgressLimits,
    fds: &mut Vec<OwnedFd>,
) -> Result<(Beyond, Vec<String>)> {
    let way = way_here()?;
    let own = way::own_addresses()?;
    let (mut gate, channel) =
        Role::Gate.spawn(|command| _ = command.current_dir("/").stderr(Stdio::null()))?;
    std::thread::Builder::new().spawn(move || gate.wait())?;
    channel.send(&(way, policy::rules(plan, limits, &own)))?;
    let (address, held) = process::receive_way(&channel)?;
    fds.extend(held.into_iter().chain([channel.into()]));
    let shut = policy::in_vain(plan, limits, &own).into_iter().map(|prefix| {
        format!("`allow` cannot open {prefix}: it is the host's own or special, or private and not in the agent's `--egress-allow`")
    });
    let firewall = if way == EgressWay::Kernel { way::firewall_warnings() } else { Vec::new() };
    Ok((Beyond::Nat(way, address), shut.chain(firewall).collect()))
}
