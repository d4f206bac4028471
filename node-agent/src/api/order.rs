//! What is done by hand. It goes by names, which outlast a change of the plan.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use click_lite::QueueLimit;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Action, Change, DeliveryTraces, Document, FailureMode, HostPlan, NodeKind, Problem,
    ProblemKind, SESSION, Target, Weights, paths, stays_inside,
};

/// From IPv4's least to a TAP's most.
pub const MTUS: RangeInclusive<u32> = 68..=65521;
/// Below this, Linux takes IPv6 off an interface.
pub const LEAST_IPV6_MTU: u32 = 1280;
/// In bit/s.
pub const RATES: RangeInclusive<u64> = 1..=10_000_000_000_000;
const LONGEST_DELAY: Duration = Duration::from_secs(366 * 86_400);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Order {
    /// The name of a link, a LAN or a node, as the slice's network has it, or of BGP sessions: `bgp:a~b`.
    #[serde(alias = "link")]
    pub target: String,
    /// Only the direction of the link that leaves this node.
    pub from: Option<String>,
    #[serde(flatten)]
    pub deed: Deed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "action", rename_all = "snake_case", deny_unknown_fields)]
pub enum Deed {
    Fail {
        mode: FailureMode,
    },
    Restore {},
    /// One change for the direction that leaves each end.
    Set {
        changes: Box<[Change; 2]>,
        /// Those that the changes name, unless the experiment has them.
        #[serde(default)]
        traces: DeliveryTraces,
    },
}

/// An order in a slice's history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Given {
    /// From 1.
    pub number: u64,
    pub at: Duration,
    pub edition: u64,
    pub order: Order,
}

impl Order {
    pub fn resolve(&self, plan: &HostPlan) -> Result<Action, Problem> {
        let refuse = |why: String| Problem::new(ProblemKind::Invalid, why);
        let (targets, nodes, sessions) = match self.target.strip_prefix(SESSION) {
            Some(ends) => (Vec::new(), Vec::new(), vec![self.session(ends, plan).map_err(refuse)?]),
            None => {
                self.aim(plan).map(|(links, nodes)| (links, nodes, Vec::new())).map_err(refuse)?
            }
        };
        Ok(match &self.deed {
            &Deed::Fail { mode } => Action::Fail { targets, nodes, sessions, mode },
            Deed::Restore {} => Action::Restore { targets, nodes, sessions },
            Deed::Set { .. } if targets.is_empty() => {
                return Err(refuse("`set` takes a link or a LAN".into()));
            }
            Deed::Set { changes, traces } => {
                fault(changes, &targets, traces, plan)
                    .map(String::from)
                    .or_else(|| weight_fault(changes, &targets, plan))
                    .map_or(Ok(()), |why| Err(refuse(why)))?;
                Action::Set { targets, changes: changes.clone().map(Change::completed).into() }
            }
        })
    }

    /// For the results: the traces that it brings, if their names are paths for that.
    pub fn documents(&self) -> BTreeMap<String, Document> {
        let Deed::Set { traces, .. } = &self.deed else { return BTreeMap::new() };
        let is_path = |name: &str| {
            let path = Path::new(name);
            stays_inside(name) && path.starts_with(paths::SET_INPUTS) && path.iter().count() == 4
        };
        let each = traces.iter().filter(|(name, _)| is_path(name)).map(|(name, trace)| {
            let lines = Vec::from(trace.clone()).into_iter().map(|time| format!("{time}\n"));
            (name.clone(), Document { bytes: String::from_iter(lines).into(), executable: false })
        });
        each.collect()
    }

    fn session(&self, ends: &str, plan: &HostPlan) -> Result<[usize; 2], String> {
        let find = |name| plan.nodes.iter().position(|node| node.name == name);
        match ends.split_once('~').and_then(|(a, b)| find(a).zip(find(b))) {
            None => Err(format!("the slice has no nodes `{ends}`")),
            Some(_) if self.from.is_some() => Err("`from` goes with a link".into()),
            Some(_) if self.deed == (Deed::Fail { mode: FailureMode::Silent }) => {
                Err("a session is shut down openly; to cut it in silence, fail its link".into())
            }
            Some(ends) => plan.session(ends.into()),
        }
    }

    fn aim(&self, plan: &HostPlan) -> Result<(Vec<Target>, Vec<usize>), String> {
        let name = &self.target;
        let Some(link) = plan.links.iter().position(|link| link.name == *name) else {
            return match plan.nodes.iter().position(|node| node.name == *name) {
                None => Err(format!("the slice has no link, LAN or node `{name}`")),
                Some(_) if self.from.is_some() => Err("`from` goes with a link".into()),
                Some(lan) if plan.nodes[lan].kind == NodeKind::Lan => {
                    Ok((plan.links_of(lan).collect(), Vec::new()))
                }
                Some(node) => Ok((Vec::new(), vec![node])),
            };
        };
        let side = |from: &String| {
            let found =
                plan.links[link].ends.iter().position(|end| plan.nodes[end.node].name == *from);
            found.ok_or_else(|| format!("`{from}` is not an end of link `{name}`"))
        };
        Ok((vec![Target { link, from: self.from.as_ref().map(side).transpose()? }], Vec::new()))
    }
}

impl Given {
    /// `None` once it has no effect: a failure lasts as long as what has failed, and a `set` as long as
    /// the experiment's text.
    pub fn in_force(&self, plan: &HostPlan) -> Option<Action> {
        let is_outdated =
            matches!(self.order.deed, Deed::Set { .. }) && self.edition != plan.edition;
        self.order.resolve(plan).ok().filter(|_| !is_outdated)
    }
}

fn fault(
    changes: &[Change; 2],
    targets: &[Target],
    traces: &DeliveryTraces,
    plan: &HostPlan,
) -> Option<&'static str> {
    let any = |is_bad: &dyn Fn(&Change) -> bool| changes.iter().any(is_bad);
    let other_way = targets.iter().find_map(|target| Some(&changes[1 - target.from?]));
    let has_ipv6 = targets.iter().any(|it| plan.interface(plan.links[it.link].ends[0]).has_ipv6);
    let is_of_lan =
        targets.iter().any(|it| plan.nodes[plan.links[it.link].ends[1].node].kind == NodeKind::Lan);
    let chances = |c: &Change| {
        let of_bursts = c.bursts.flatten().into_iter().flat_map(|it| [it.p, it.r, it.good, it.bad]);
        [c.loss, c.duplicate, c.reorder, c.corrupt].into_iter().flatten().chain(of_bursts)
    };
    let is_unknown = |name: &String| !traces.contains_key(name) && !plan.traces.contains_key(name);
    let faults = [
        (
            other_way.is_some_and(|other| *other != Change::default()),
            "with `from`, the other direction's change must be empty",
        ),
        (changes[0].mtu != changes[1].mtu, "`mtu` is the same in both directions"),
        (any(&|c| c.mtu.is_some_and(|mtu| !MTUS.contains(&mtu))), "`mtu` is from 68 to 65521"),
        (
            any(&|c| has_ipv6 && c.mtu.is_some_and(|mtu| mtu < LEAST_IPV6_MTU)),
            "IPv6 needs an `mtu` of at least 1280",
        ),
        (
            any(&|c| chances(c).any(|chance| !(0.0..=1.0).contains(&chance))),
            "a chance is from 0 to 1",
        ),
        (
            any(&|c| {
                [c.delay, c.jitter, c.reorder_by.flatten()]
                    .into_iter()
                    .flatten()
                    .any(|time| time.0 > LONGEST_DELAY)
            }),
            "a time is at most a year",
        ),
        (
            any(&|c| c.rate.flatten().is_some_and(|rate| !RATES.contains(&rate))),
            "`rate_bps` is from 1 to 1e13",
        ),
        (
            any(&|c| matches!((c.rate, &c.trace), (Some(Some(_)), Some(Some(_))))),
            "a link has a rate or a trace, not both",
        ),
        (any(&|c| c.trace.iter().flatten().any(is_unknown)), "`trace` names none of the `traces`"),
        (
            any(&|c| matches!(c.queue, Some(QueueLimit::Packets(0) | QueueLimit::Bytes(0)))),
            "`queue` is more than 0",
        ),
        (
            is_of_lan && changes[1].weight.is_some_and(|back| changes[0].weight != Some(back)),
            "the way from a LAN to a member has no weight",
        ),
    ];
    faults.into_iter().find(|&(is_found, _)| is_found).map(|(_, why)| why)
}

fn weight_fault(changes: &[Change; 2], targets: &[Target], plan: &HostPlan) -> Option<String> {
    let asked = Vec::from_iter(changes.iter().filter_map(|change| change.weight));
    let ends = targets.iter().flat_map(|target| plan.links[target.link].ends);
    let weights = Weights::of(ends.map(|end| &plan.nodes[end.node].routing));
    asked.first()?;
    if weights.protocol.is_none() {
        return Some("this link's routes never change; a new `weight` needs a protocol, as in `routing: ospf`".into());
    }
    let is_wrong = asked.iter().any(|weight| !(1..=weights.most).contains(weight));
    is_wrong.then(|| format!("`weight` is from 1 to {}", weights.most))
}
