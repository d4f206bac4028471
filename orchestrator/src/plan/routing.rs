//! Checks that routers can work together, which shows only once they have their links and addresses.

use std::collections::{BTreeMap, BTreeSet};

use node_agent::api::{Daemon, Family, HostPlan, InterfacePlan, NodeKind, Protocol, Routing, Tie};

use super::{Plan, paths};
use crate::experiment::Experiment;
use crate::experiment::quantity::show_time;
use crate::yaml::{Complaint, Diagnostic, Span};

/// For FRR's smallest announcement, and its link-layer header.
const LEAST_ISIS_MTU: u32 = 131;

struct Checker<'a> {
    experiment: &'a Experiment,
    plan: HostPlan,
    found: Vec<Diagnostic>,
    /// The kinds of finding so far. Of each only the first is told, as one mistake can show on a thousand links.
    told: BTreeSet<&'static str>,
}

/// That of each link. One with a single router is in that router's first area, unless it names another.
pub(super) fn areas(experiment: &Experiment) -> Vec<u32> {
    let (links, mut homes) = (&experiment.links, BTreeMap::<usize, u32>::new());
    let segments = Vec::from_iter(experiment.segments.iter().map(|segment| {
        let nodes = segment.ends.iter().map(|&(link, side)| links[link].ends[side]);
        let routers =
            Vec::from_iter(nodes.filter(|&node| experiment.nodes[node].kind == NodeKind::Router));
        let asns = BTreeSet::from_iter(
            routers.iter().map(|&it| experiment.nodes[it].asn.as_ref().map(|asn| asn.0)),
        );
        let is_border = asns.len() == routers.len()
            && !asns.contains(&None)
            && routers.iter().filter(|&&it| !experiment.nodes[it].routing.speaks_bgp()).count() < 2;
        let stated = links[segment.ends[0].0].area.as_ref().map(|&(area, _)| area);
        let area = stated.or((routers.len() > 1 && !is_border).then_some(0));
        for (&router, area) in routers.iter().zip(area.into_iter().cycle()) {
            homes.entry(router).and_modify(|home| *home = area.min(*home)).or_insert(area);
        }
        (segment, routers, area)
    }));
    let mut areas = vec![0; links.len()];
    for (segment, routers, area) in segments {
        let area = area.or_else(|| homes.get(routers.first()?).copied());
        segment.ends.iter().for_each(|&(link, _)| areas[link] = area.unwrap_or(0));
    }
    areas
}

/// Errors and warnings.
pub(super) fn check(plan: &Plan) -> Vec<Diagnostic> {
    let experiment = &plan.experiment;
    let is_plain =
        experiment.nodes.iter().all(|node| node.routing.daemon().is_none() && node.asn.is_none())
            && experiment.links.iter().all(|link| link.area.is_none() && link.relation.is_none());
    if is_plain && experiment.named_sessions.is_empty() {
        return Vec::new();
    }
    let mut checker =
        Checker { experiment, plan: plan.outline(), found: Vec::new(), told: BTreeSet::new() };
    checker.neighbours();
    checker.routers();
    checker.areas();
    checker.bgp();
    checker.playbacks();
    checker.reach();
    checker.found
}

impl Checker<'_> {
    fn error(&mut self, kind: &'static str, span: &Span, message: String, help: &str) {
        self.found.extend(self.told.insert(kind).then(|| Complaint::new(message, help).at(span)));
    }

    fn warn(&mut self, kind: &'static str, span: &Span, message: String, help: &str) {
        self.found.extend(
            self.told.insert(kind).then(|| Complaint::new(message, help).at(span).warning()),
        );
    }

    /// Each generated router, with the link that leads to another router, and that one.
    fn pairs(&self) -> Vec<(usize, usize, usize)> {
        let routers = self
            .plan
            .nodes
            .iter()
            .enumerate()
            .filter(|(_, node)| node.routing.generated().is_some());
        let ends =
            routers.flat_map(|(near, node)| node.interfaces.iter().map(move |own| (near, own)));
        let pairs = ends.filter(|(_, own)| !own.addresses.is_empty()).flat_map(|(near, own)| {
            self.plan.peers(own).map(move |end| (near, own.link, end.node))
        });
        pairs.filter(|&(.., far)| self.plan.nodes[far].kind == NodeKind::Router).collect()
    }

    fn neighbours(&mut self) {
        let experiment = self.experiment;
        for (near, link, far) in self.pairs() {
            let (span, [a, b]) =
                (&experiment.links[link].span, [near, far].map(|it| &experiment.nodes[it]));
            let (both, tie) = (format!("`{}` and `{}`", a.name, b.name), self.plan.tie(near, far));
            let [own_as, their_as] = [near, far].map(|it| self.plan.nodes[it].asn);
            let are_bgp = a.routing.speaks_bgp() && b.routing.speaks_bgp();
            let Some((own, theirs)) = a.routing.generated().zip(b.routing.generated()) else {
                if b.routing == Routing::Static {
                    let message =
                        format!("{both} exchange no routes, as `{}` has static ones", b.name);
                    self.warn("apart", span, message, "give them one protocol");
                }
                continue;
            };
            let traits = own.igp.protocol.traits();
            if tie == Tie::Sure && traits.needs_equal_timers && own.igp.timers != theirs.igp.timers
            {
                let [own, theirs] = [own, theirs]
                    .map(|it| [it.igp.timers.hello, it.igp.timers.dead].map(show_time).join("/"));
                let message = format!(
                    "{both} have different timers, {own} and {theirs}, so {} would not join them",
                    traits.title
                );
                self.error("timers", span, message, "give them the same `hello` and `dead`");
            } else if tie == Tie::None && are_bgp && own_as == their_as {
                self.error(
                    "igp",
                    span,
                    format!("{both} are in one AS, but differ in their `igp`"),
                    "give them the same",
                );
            } else if tie == Tie::None && !are_bgp {
                self.warn(
                    "apart",
                    span,
                    format!("{both} share no protocol, and so exchange no routes"),
                    "give them the same",
                );
            } else if own.bfd.is_some() && theirs.bfd.is_none() {
                self.warn(
                    "bfd",
                    span,
                    format!("of {both} only one has `bfd`, so it does not watch this link"),
                    "give it to both",
                );
            }
            let is_active = |node: usize, own: &InterfacePlan| {
                self.plan.partners(node, own, Tie::Sure).next().is_some()
            };
            let Some(port) = self.plan.nodes[near].interfaces.iter().find(|it| it.link == link)
            else {
                continue;
            };
            let is_merged = tie == Tie::None
                && own.igp.protocol == theirs.igp.protocol
                && is_active(near, port)
                && self
                    .plan
                    .peers(port)
                    .any(|end| end.node == far && is_active(far, self.plan.interface(end)));
            if is_merged {
                let message = format!(
                    "the ASes of {both} would both speak {} on this LAN, and merge",
                    traits.title
                );
                self.error(
                    "merged",
                    span,
                    message,
                    "let at most one AS have several routers on it",
                );
            }
        }
    }

    fn routers(&mut self) {
        let (experiment, mut seen) = (self.experiment, BTreeSet::new());
        let is_one_as =
            BTreeSet::from_iter(self.plan.nodes.iter().filter_map(|it| it.asn)).len() == 1;
        for (index, node) in experiment.nodes.iter().enumerate() {
            let Some(own) = node.routing.generated() else { continue };
            if own.bfd.is_some() && !own.has_interior_bfd() && is_one_as {
                let message = format!(
                    "`bfd` watches nothing, as {} has none for {}",
                    own.daemon.title(),
                    own.igp.protocol.traits().title
                );
                self.warn("unwatched", &node.span, message, "remove it, or choose another `igp`");
            }
            if (own.daemon, own.igp.protocol) == (Daemon::Frr, Protocol::Babel) {
                let message = "FRR's Babel sends hellos late, and so now and then loses its routes for some seconds";
                self.warn("late", &node.span, message.into(), "use `daemon: bird`");
            }
            let is_isis = self.plan.igp(index).is_some_and(|it| it.protocol == Protocol::Isis);
            if let Some(narrow) = self.plan.nodes[index]
                .interfaces
                .iter()
                .find(|it| is_isis && it.mtu < LEAST_ISIS_MTU)
            {
                let message = format!("IS-IS needs an MTU of at least {LEAST_ISIS_MTU}");
                self.error("mtu", &experiment.links[narrow.link].span, message, "raise it");
            }
            if own.bgp.is_some() && !seen.contains(&index) {
                let domain =
                    self.plan.spread(index, |near, _, far| self.plan.tie(near, far) == Tie::Sure);
                let is_foreign = |&&far: &&usize| {
                    self.plan.nodes[far]
                        .asn
                        .is_some_and(|it| Some(it) != self.plan.nodes[index].asn)
                };
                if let Some(&far) = domain.iter().find(is_foreign) {
                    let message = format!(
                        "`{}` and `{}` are in different ASes, but one interior protocol joins them",
                        node.name, experiment.nodes[far].name
                    );
                    self.warn(
                        "joined",
                        &node.span,
                        message,
                        "give the routers between them an `asn`",
                    );
                }
                seen.extend(domain);
            }
        }
    }

    /// A link that leaves an AS has no say in its routers' areas.
    fn areas(&mut self) {
        let experiment = self.experiment;
        let speaks =
            |node: usize| self.plan.igp(node).is_some_and(|it| it.protocol == Protocol::Ospf);
        let routers = Vec::from_iter((0..self.plan.nodes.len()).filter(|&node| speaks(node)));
        let stated = experiment.links.iter().find_map(|link| link.area.as_ref());
        let Some((_, first_stated)) = stated else { return };
        if routers.is_empty() {
            return self.warn(
                "area",
                first_stated,
                "`area` has no effect without OSPF".into(),
                "remove it",
            );
        }
        let (plan, mut seen, mut faults) = (&self.plan, BTreeSet::new(), Vec::new());
        let of = |node: usize| BTreeSet::from_iter(plan.areas_of(node).into_iter().flatten());
        let spread = |first, area: Option<u32>| {
            plan.spread(first, |near, own, far| {
                plan.tie(near, far) == Tie::Sure
                    && area.is_none_or(|it| plan.links[own.link].area == it)
            })
        };
        for &first in &routers {
            if seen.contains(&first) {
                continue;
            }
            let domain = spread(first, None);
            seen.extend(domain.iter().copied());
            // Routers of the experiment's own may join what seems apart.
            let is_open = domain.iter().any(|&node| {
                plan.nodes[node]
                    .interfaces
                    .iter()
                    .flat_map(|own| plan.peers(own))
                    .any(|end| plan.tie(node, end.node) == Tie::Possible)
            });
            if is_open
                || domain.iter().flat_map(|&node| of(node)).collect::<BTreeSet<_>>().len() < 2
            {
                continue;
            }
            let on_backbone =
                Vec::from_iter(domain.iter().copied().filter(|&node| of(node).contains(&0)));
            let backbone =
                on_backbone.first().map(|&first| spread(first, Some(0))).unwrap_or_default();
            for &node in &domain {
                let (name, areas) = (&plan.nodes[node].name, of(node));
                if areas.contains(&0) && !backbone.contains(&node) {
                    faults.push((
                        node,
                        format!(
                            "area 0 is in parts: `{name}` is cut off from `{}`",
                            plan.nodes[on_backbone[0]].name
                        ),
                    ));
                } else if !areas.contains(&0) && areas.len() > 1 {
                    faults.push((
                        node,
                        format!("`{name}` joins several areas, but has no link in area 0"),
                    ));
                }
            }
        }
        if let Some((node, message)) = faults.into_iter().next() {
            self.error(
                "area",
                &experiment.nodes[node].span,
                message,
                "OSPF's areas meet only in one unbroken area 0",
            );
        }
    }

    fn bgp(&mut self) {
        let experiment = self.experiment;
        for (ends, span) in &experiment.named_sessions {
            let refusal = self.plan.session(*ends).err();
            self.found.extend(
                refusal.map(|why| Complaint::new(why, "`vini check` lists the sessions").at(span)),
            );
        }
        let numbered = experiment
            .nodes
            .iter()
            .filter(|node| node.playback.is_none())
            .find_map(|node| node.asn.as_ref());
        let is_spoken = experiment
            .nodes
            .iter()
            .any(|node| node.routing.speaks_bgp() || node.playback.is_some());
        if let Some((_, span)) = numbered.filter(|_| !is_spoken && experiment.uplinks.is_empty()) {
            self.warn(
                "asn",
                span,
                "`asn` has no effect without BGP".into(),
                "write `routing: bgp`",
            );
        }
        for segment in &experiment.segments {
            let Some((_, span)) = &experiment.links[segment.ends[0].0].relation else { continue };
            let ends = Vec::from_iter(
                segment
                    .ends
                    .iter()
                    .map(|&(link, side)| &self.plan.nodes[self.plan.links[link].ends[side].node]),
            );
            let asns = BTreeSet::from_iter(ends.iter().filter_map(|node| node.asn));
            if asns.len() < 2 || !ends.iter().any(|node| node.routing.speaks_bgp()) {
                let message = "`relation` has no effect without BGP between two ASes".into();
                self.warn(
                    "relation",
                    span,
                    message,
                    "give its ends different `asn`s, or remove it",
                );
            }
        }
    }

    fn playbacks(&mut self) {
        for (index, node) in self.experiment.nodes.iter().enumerate() {
            let Some(playback) = &node.playback else { continue };
            let peerings = self.plan.peerings(index);
            if peerings.is_empty() {
                let help =
                    "link it to a router that has `routing: bgp` and an `asn` other than its own";
                let message = format!(
                    "`{}`, in AS {}, has no router to announce to",
                    node.name,
                    self.plan.nodes[index].asn.unwrap_or_default()
                );
                self.found.push(Complaint::new(message, help).at(&playback.span));
                continue;
            }
            let wanted =
                Family::ALL.into_iter().zip(playback.families).filter(|&(_, is_wanted)| is_wanted);
            for (family, _) in wanted
                .filter(|&(family, _)| peerings.iter().all(|it| Family::of(it.local) != family))
            {
                let message = format!(
                    "its {family} routes will be left out, as no link of `{}` has {family}",
                    node.name
                );
                let help = "give `addressing` both pools, as in `{ipv6: auto}`, or choose a `peer`";
                self.found.push(Complaint::new(message, help).at(&playback.span).warning());
            }
        }
    }

    fn reach(&mut self) {
        if let Some((near, far, protocol)) = paths::first_out_of_reach(&self.plan) {
            let ([a, b], traits) =
                ([near, far].map(|it| &self.experiment.nodes[it]), protocol.traits());
            let message = format!(
                "`{}` will have no route to `{}`, as {} uses no path heavier than {}",
                a.name, b.name, traits.title, traits.reach
            );
            self.warn("reach", &a.span, message, "lower the weights");
        }
    }
}
