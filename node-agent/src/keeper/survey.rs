//! Describes the whole slice, with the counts of this host.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use anyhow::Result;

use super::Keeper;
use crate::api::{
    DropReason, EgressStatus, LinkStatus, Network, NodeCounters, NodeStatus, TunnelStatus,
    add_counts,
};

pub(super) fn network(keeper: &Keeper) -> Result<Network> {
    let fabric = &keeper.fabric;
    fabric.sample_engine();
    let wires = Vec::from_iter(fabric.wiring().ports.keys().copied());
    for wire in wires {
        // Locked anew for each, so that the schedule is not held up.
        fabric.wiring().ports.get(&wire).inspect(|port| fabric.read_tap(wire, port));
    }
    let (wiring, tally) = (fabric.wiring(), fabric.tally.lock());
    let (board, plan, counters) = (&wiring.board, &wiring.board.plan, tally.total());
    let mut by_name = BTreeMap::<&str, NodeCounters>::new();
    for (id, name) in &tally.names {
        counters.nodes.get(id).inspect(|more| *by_name.entry(name).or_default() += more);
    }
    for member in wiring.members.values() {
        let refused =
            Some(member.refused_datagrams.load(Ordering::Relaxed)).filter(|&count| count > 0);
        add_counts(
            &mut by_name.entry(&member.plan.name).or_default().drops,
            &refused.map(|count| (DropReason::VpnRefused, count)).into_iter().collect(),
        );
    }
    let egresses = wiring.door_ports().filter_map(|(member, port, door)| {
        let flows = tally.doors.nats.get(&port.id).map_or(0, |nat| nat.flows);
        Some(EgressStatus {
            node: member.plan.name.clone(),
            way: door.egress.as_ref()?.way,
            is_open: door.is_open(),
            flows,
        })
    });
    let nodes = plan.nodes.iter().map(|node| NodeStatus {
        name: node.name.clone(),
        host: node.host.clone(),
        kind: node.kind,
        address: node.address,
        forwarding: node.forwarding,
        counters: by_name.remove(node.name.as_str()).unwrap_or_default(),
    });
    let links = plan.links.iter().enumerate().map(|(index, link)| {
        let interfaces = link.ends.map(|end| &plan.nodes[end.node].interfaces[end.interface]);
        LinkStatus {
            name: link.name.clone(),
            ends: link.ends.map(|end| plan.nodes[end.node].name.clone()),
            interfaces: interfaces.map(|interface| interface.name.clone()),
            addresses: interfaces.map(|interface| interface.address),
            state: board.links[index].state(),
            directions: board.directions(index),
            counters: [0, 1]
                .map(|side| counters.wires.get(&link.wire_id(side)).cloned().unwrap_or_default()),
        }
    });
    let tunnels = wiring.peers.iter().filter_map(|peer| {
        let path = tally.tunnels.paths.get(&peer.engine.as_ref()?.id)?;
        Some(TunnelStatus {
            from: plan.share.as_ref()?.host.clone(),
            to: peer.host.clone(),
            state: path.state,
            rtt_s: path.rtt.map(|rtt| rtt.as_secs_f64()),
            path_mtu: path.mtu,
        })
    });
    Ok(Network {
        nodes: nodes.collect(),
        links: links.collect(),
        tunnels: tunnels.collect(),
        refused: tally.refused(),
        egresses: egresses.collect(),
        lateness: counters.lateness,
        daemon: keeper.daemon_version.get().cloned(),
        kernel: Some(format!("Linux {}", nix::sys::utsname::uname()?.release().display())),
    })
}
