//! Overlays' addresses and ports, and what agents are told of them.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use node_agent::api::{OverlayDesign, OverlayMember, OverlayPlan};
use serde_json::{Map, Value, json};

use super::pinned::joined;
use super::ports::{PortWish, deal_ports};
use super::{Plan, seeds};
use crate::experiment::overlays::USUAL_PORT;
use crate::experiment::quantity::show_time;
use crate::experiment::{Experiment, Overlay};

#[derive(Debug, PartialEq)]
pub struct OverlayAllocation {
    pub subnet: Ipv4Net,
    pub port: u16,
    /// Of its members.
    pub addresses: Vec<Ipv4Addr>,
}

/// What the overlay of this name had in the previous plan.
pub(super) fn earlier<'a>(
    previous: Option<&'a Plan>,
    name: &str,
) -> Option<(&'a Experiment, &'a Overlay, &'a OverlayAllocation)> {
    let Plan { experiment, allocation, .. } = previous?;
    let mut all = experiment.overlays.iter().zip(&allocation.overlays);
    all.find(|(it, _)| it.name == name).map(|(overlay, given)| (experiment, overlay, given))
}

/// `subnets` has one for each overlay.
pub(super) fn allocate(
    experiment: &Experiment,
    subnets: Vec<Ipv4Net>,
    previous: Option<&Plan>,
) -> Vec<OverlayAllocation> {
    let overlays = &experiment.overlays;
    let ports = deal_ports(&Vec::from_iter(overlays.iter().map(|overlay| PortWish {
        stated: overlay.port,
        had: earlier(previous, &overlay.name).map(|(.., given)| given.port),
        usual: USUAL_PORT,
    })));
    Vec::from_iter(overlays.iter().zip(subnets).zip(ports).map(|((overlay, subnet), port)| {
        let before = earlier(previous, &overlay.name).filter(|it| it.2.subnet == subnet);
        let had = |node: usize| {
            let (within, overlay, given) = before?;
            let is_same = |&it: &usize| within.nodes[it].name == experiment.nodes[node].name;
            Some(given.addresses[overlay.members.iter().position(is_same)?])
        };
        let members = overlay.members.iter().enumerate();
        let known =
            members.map(|(place, &node)| overlay.addresses.get(place).copied().or(had(node)));
        let known = Vec::from_iter(known);
        let mut unused = subnet.hosts().filter(|&address| !known.contains(&Some(address)));
        let addresses = known.iter().filter_map(|known| known.or_else(|| unused.next())).collect();
        OverlayAllocation { subnet, port, addresses }
    }))
}

impl Plan {
    /// Each by its name, as a file has it, with all that it was given.
    pub fn pinned_overlays(&self) -> impl Iterator<Item = (String, Value)> {
        let all = self.experiment.overlays.iter().zip(&self.allocation.overlays);
        all.map(|(overlay, OverlayAllocation { subnet, port, addresses })| {
            let names = overlay.members.iter().map(|&it| self.experiment.nodes[it].name.as_str());
            let names = Vec::from_iter(names);
            let design = &overlay.design;
            let each = overlay.terms.iter().enumerate().filter(|_| design.ron().is_none()).map(|(place, term)| {
                let term = json!({"at": term.at.map(show_time), "for": term.lasts.map(show_time)});
                (names[place].to_owned(), joined(design.keys_of_member(place, &names), term))
            });
            let each = Map::from_iter(each.filter(|(_, keys)| *keys != json!({})));
            let own = json!({"type": design.kind().word(), "members": names, "subnet": subnet, "addresses": addresses, "port": port, "per_member": each});
            (overlay.name.clone(), joined(own, design.keys_of(&names)))
        })
    }

    pub(super) fn overlay_plans(&self) -> Vec<OverlayPlan> {
        let all = self.experiment.overlays.iter().zip(&self.allocation.overlays);
        all.map(|(overlay, given)| self.overlay_plan(overlay, given)).collect()
    }

    fn overlay_plan(&self, overlay: &Overlay, given: &OverlayAllocation) -> OverlayPlan {
        let Self { experiment, allocation, .. } = self;
        let all = overlay.members.iter().zip(&given.addresses).zip(&overlay.terms);
        let members = Vec::from_iter(all.filter_map(|((&node, &address), &term)| {
            let underlay = overlay.family.pick(&allocation.nodes[node])?;
            Some(OverlayMember {
                node: experiment.nodes[node].name.clone(),
                address,
                underlay,
                term,
            })
        }));
        let endpoint = |place: usize| Some((members.get(place)?.underlay, given.port).into());
        let programs = members.iter().enumerate();
        let programs = programs.filter_map(|(place, it)| {
            overlay.design.program((place, &it.node, it.address), endpoint)
        });
        OverlayPlan {
            name: overlay.name.clone(),
            subnet: given.subnet,
            port: given.port,
            mtu: overlay.design.mtu,
            seed: seeds::derive(experiment.seed, &["overlay", &overlay.name]),
            design: match overlay.design.ron() {
                Some(rules) => {
                    OverlayDesign::Ron(rules.with_members(|place| given.addresses[place]))
                }
                None => OverlayDesign::Separate(programs.collect()),
            },
            members,
        }
    }

    pub(super) fn overlay_address(&self, overlay: usize, node: usize) -> Option<Ipv4Addr> {
        let place = self.experiment.overlays[overlay].members.iter().position(|&it| it == node)?;
        Some(self.allocation.overlays[overlay].addresses[place])
    }
}
