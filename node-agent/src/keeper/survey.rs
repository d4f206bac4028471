//! Describes the whole slice, with the counts of this host.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use anyhow::Result;

use super::Keeper;
use crate::api::{
    DropReason, EgressStatus, Family, Forwarding, Happening, LanStatus, LinkStatus, Network,
    NodeCounters, NodeKind, NodeStatus, TunnelStatus, UplinkStatus, add_counts,
};
use crate::gate::Beyond;

/// Notes the engine's counters, so that few are lost if it dies, and records its handovers.
pub(super) fn sample(keeper: &Keeper) -> Result<()> {
    keeper.fabric.sample_engine();
    let Ok(report) = keeper.fabric.engine().handovers() else { return Ok(()) };
    keeper.fabric.tally.lock().handed_over = report.now;
    report.changes.into_iter().try_for_each(|it| {
        keeper.events.write_at(
            it.time,
            Happening::Forwarding { node: it.node, reasons: it.reasons },
            None,
        )
    })
}

/// With the counters as they were last sampled.
pub(super) fn describe(keeper: &Keeper) -> Result<Network> {
    let fabric = &keeper.fabric;
    let mut elements = fabric.engine().elements().unwrap_or_default();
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
        let Beyond::Nat(way, _) = door.beyond else { return None };
        Some(EgressStatus { node: member.plan.name.clone(), way, is_open: door.is_open(), flows })
    });
    let uplinks = wiring.door_ports().filter_map(|(member, _, door)| {
        let (node, uplink) = (member.plan.name.clone(), door.uplink()?.clone());
        Some(UplinkStatus { node, is_open: door.is_open(), uplink })
    });
    let versions = Vec::from_iter(keeper.daemon_versions.lock().values().cloned());
    let (lans, nodes): (Vec<_>, Vec<_>) =
        plan.nodes.iter().enumerate().partition(|(_, node)| node.kind == NodeKind::Lan);
    let nodes = nodes.into_iter().map(|(index, node)| {
        let id = wiring.members.get(&node.name).map(|member| member.id);
        let kernel_reasons =
            id.and_then(|id| tally.handed_over.get(&id)).cloned().unwrap_or_default();
        NodeStatus {
            name: node.name.clone(),
            host: node.host.clone(),
            kind: node.kind,
            address: node.addresses.first().copied(),
            address6: node.address(Family::Ipv6),
            location: node.location,
            is_failed: board.has_failed(index),
            routing: node.routing.word().into(),
            daemon: node.routing.daemon(),
            asn: node.asn,
            announced: board.announced(index).into_iter().collect(),
            forwarding: node.forwarding,
            forwarded_by: match node.forwarding {
                Forwarding::Auto if kernel_reasons.is_empty() => Forwarding::Engine,
                Forwarding::Auto => Forwarding::Kernel,
                asked => asked,
            },
            kernel_reasons,
            counters: by_name.remove(node.name.as_str()).unwrap_or_default(),
            elements: id.and_then(|id| elements.remove(&id)).unwrap_or_default(),
        }
    });
    let lans = lans.into_iter().map(|(index, lan)| LanStatus {
        name: lan.name.clone(),
        host: lan.host.clone(),
        members: plan
            .links_of(index)
            .map(|it| plan.nodes[plan.links[it.link].ends[0].node].name.clone())
            .collect(),
        drops: counters
            .nodes
            .get(&lan.switch_id())
            .map(|switch| switch.drops.clone())
            .unwrap_or_default(),
    });
    let links = plan.links.iter().enumerate().map(|(index, link)| {
        let interfaces = link.ends.map(|end| plan.interface(end));
        LinkStatus {
            name: link.name.clone(),
            ends: link.ends.map(|end| plan.nodes[end.node].name.clone()),
            interfaces: link.ends.map(|end| {
                (plan.nodes[end.node].kind != NodeKind::Lan)
                    .then(|| plan.interface(end).name.clone())
            }),
            addresses: interfaces.map(|interface| interface.addresses.first().copied()),
            addresses6: interfaces.map(|interface| interface.address(Family::Ipv6)),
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
        resources: [(plan.host().into(), keeper.confines.resources)].into(),
        nodes: nodes.collect(),
        links: links.collect(),
        lans: lans.collect(),
        tunnels: tunnels.collect(),
        refused: tally.refused(),
        egresses: egresses.collect(),
        lateness: counters.lateness,
        uplinks: uplinks.collect(),
        failed_sessions: board.failed_sessions().map(|ends| plan.session_name(ends)).collect(),
        daemon: (!versions.is_empty()).then(|| versions.join(", ")),
        kernel: Some(format!("Linux {}", nix::sys::utsname::uname()?.release().display())),
        is_part: false,
    })
}
