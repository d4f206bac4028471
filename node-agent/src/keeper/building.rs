//! Removes and makes nodes and their interfaces, touching only what differs from the plan.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use anyhow::{Context, Result};
use click_lite::driver::now;

use super::actions;
use super::change::Change;
use super::doors::{self, DoorPort, zone::Zone};
use super::member::Member;
use super::multicast::{self, MulticastPort};
use super::wiring::Closing;
use crate::api::{Cause, Target};
use crate::node::nursery::Nursery;
use crate::node::{Device, Names, Node, Setup};
use crate::{gate, routing};

/// Nodes that set themselves up at one time.
const AT_ONCE: usize = 16;

/// From here on the links and the schedule are those of the new plan.
pub(super) fn clear(change: &Change) -> Result<()> {
    let (keeper, plan, fabric) = (change.keeper, &change.plan, &change.keeper.fabric);
    let _building = keeper.progress.building.lock();
    change.report("removing what is no longer wanted")?;
    let mut wiring = fabric.wiring();
    let effects = |board: &super::board::Board| {
        let here = (0..board.links.len())
            .filter(|&link| board.plan.is_here(board.plan.links[link].ends[0].node));
        Vec::from_iter(here.map(|link| board.effect(Target { link, from: None })))
    };
    let before = BTreeMap::from_iter(
        effects(&wiring.board).into_iter().map(|effect| (effect.link.clone(), effect)),
    );
    let zero = keeper.progress.state().zero;
    wiring.board.replan(plan.clone(), zero.map(|zero| now().since(zero)));
    *keeper.zone.lock() = Zone::new(&keeper.name, plan).into();
    keeper.flows.patience.lock().bound = wiring.board.patience();
    let (members, ports) = wiring.take_unwanted();
    ports.iter().for_each(|(wire, port)| fabric.read_tap(*wire, port));
    let ports = Closing(ports);
    let mut settings = std::mem::take(&mut wiring.settings);
    settings.retain(|it| wiring.graph_of(&it.node).as_ref() == Some(&it.graph));
    wiring.settings = settings;
    let rewired = fabric.rewire(&mut wiring);
    keeper.progress.stir();
    rewired?;
    let (after, time) = (effects(&wiring.board), now());
    drop(wiring);

    members.iter().for_each(|member| member.dismiss());
    keeper.flows.stop_outdated(plan)?;
    for mut effect in after.into_iter().filter(|_| zero.is_some()) {
        let earlier = before.get(&effect.link).filter(|&earlier| *earlier != effect);
        if let Some(earlier) = earlier {
            effect.cause = Some(Cause::Apply);
            keeper.events.write_at(time, actions::transition(earlier.state, effect), None)?;
        }
    }
    members.iter().for_each(|member| member.node.wait());
    drop(ports);
    Ok(())
}

pub(super) fn build(change: &Change, nursery: &Nursery) -> Result<()> {
    let (plan, fabric) = (&change.plan, &change.keeper.fabric);
    let _building = change.keeper.progress.building.lock();
    if plan.share.is_none() && plan.ingresses().next().is_some() {
        fabric.wiring().own_vpn()?;
    }
    gate::wanted(plan).try_for_each(|(_, key)| fabric.wiring().door(&key).map(drop))?;
    let (mut missing, names) = (Vec::new(), names_of(change)?);
    for index in plan.own_nodes() {
        match fabric.member(&plan.nodes[index].name) {
            Some(member) => extend(change, index, &member, &names)?,
            None => missing.push(index),
        }
    }
    let (mut waiting, mut begun) = (missing.iter(), VecDeque::new());
    for (done, &index) in missing.iter().enumerate() {
        change.report(format!("making nodes: {done} of {}", missing.len()))?;
        for &next in waiting.by_ref().take(AT_ONCE - begun.len()) {
            begun.push_back(nursery.begin_node(&setup_of(change, next, &names), &names)?);
        }
        begun.pop_front().map_or(Ok(()), |node| admit(change, index, node))?;
    }
    fabric.rewire(&mut fabric.wiring())
}

/// Waits until a node has set itself up, and makes it a member.
fn admit(Change { keeper, plan }: &Change, index: usize, node: Node) -> Result<()> {
    let (own, mut made) = (&plan.nodes[index], node.furnished()?);
    let mut wiring = keeper.fabric.wiring();
    let for_multicast =
        made.pop_if(|_| own.has_multicast).map(|made| MulticastPort { id: wiring.next_id(), made });
    let at_doors =
        doors::doorways(own, &wiring).into_iter().zip(made.split_off(own.interfaces.len()));
    let at_doors = Vec::from_iter(at_doors.map(|(way, made)| DoorPort {
        id: wiring.next_id(),
        key: way.key,
        interface: way.interface,
        made,
    }));
    let member =
        Arc::new(Member::new(wiring.next_id(), plan, index, node, at_doors, for_multicast)?);
    for (interface, made) in own.interfaces.iter().zip(made) {
        wiring.add_port(&member, interface, made);
    }
    keeper.fabric.tally.lock().names.insert(member.id, own.name.clone());
    wiring.members.insert(own.name.clone(), member);
    Ok(())
}

/// Gives the nodes that stay their new routes and names, now that what those lead to is there.
pub(super) fn reroute(change: &Change) -> Result<()> {
    let names = names_of(change)?;
    change.plan.own_nodes().try_for_each(|index| {
        let member = change.keeper.fabric.member(&change.plan.nodes[index].name);
        let older = member.filter(|member| member.revision != change.plan.revision);
        older.map_or(Ok(()), |member| member.node.reroute(setup_of(change, index, &names), &names))
    })
}

fn extend(change: &Change, index: usize, member: &Arc<Member>, names: &Names) -> Result<()> {
    let (plan, fabric) = (&change.plan, &change.keeper.fabric);
    let missing = Vec::from_iter(plan.nodes[index].interfaces.iter().filter(|end| {
        !fabric.wiring().ports.contains_key(&plan.links[end.link].wire_id(end.side))
    }));
    if !missing.is_empty() {
        let new = missing.iter().map(|interface| interface.name.clone()).collect();
        let made = member.node.extend(setup_of(change, index, names), new)?;
        for (interface, made) in missing.into_iter().zip(made) {
            fabric.wiring().add_port(member, interface, made);
        }
    }
    Ok(())
}

fn names_of(change: &Change) -> Result<Names> {
    Names::new(&change.keeper.zone.lock().files).context("cannot keep the slice's names")
}

fn setup_of(Change { keeper, plan }: &Change, index: usize, names: &Names) -> Setup {
    let (node, groups) = (&plan.nodes[index], routing::groups(plan, index));
    let mut setup = Setup {
        slice: keeper.name.clone(),
        node: node.clone(),
        devices: Vec::new(),
        names: names.hashes,
    };
    if node.routing.daemon().is_some() {
        setup.node.routes.clear();
    }
    setup.devices.extend(node.interfaces.iter().map(|own| Device::of(plan, own, &groups)));
    doors::doorways(node, &keeper.fabric.wiring()).iter().for_each(|way| way.furnish(&mut setup));
    if node.has_multicast {
        multicast::furnish(plan, &mut setup);
    }
    setup
}
