//! What is done to a link by hand. It goes by names, which outlast a change of the plan.

use std::ops::RangeInclusive;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Action, Change, FailureMode, HostPlan, Problem, ProblemKind, Routing, Target};

/// From IPv4's least to a TAP's most.
pub const MTUS: RangeInclusive<u32> = 68..=65521;
const OSPF_WEIGHTS: RangeInclusive<u32> = 1..=65535;
const LONGEST_DELAY: Duration = Duration::from_secs(366 * 86_400);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Order {
    /// The link's name, as the slice's network has it.
    pub link: String,
    /// Only the direction that leaves this node.
    pub from: Option<String>,
    #[serde(flatten)]
    pub deed: Deed,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "action", rename_all = "snake_case", deny_unknown_fields)]
pub enum Deed {
    Fail {
        mode: FailureMode,
    },
    Restore {},
    /// One change for the direction that leaves each end.
    Set {
        changes: [Change; 2],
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
    pub fn resolve(&self, plan: &HostPlan) -> Result<(Action, Target), Problem> {
        let refuse = |why: String| Problem::new(ProblemKind::Invalid, why);
        let link = plan.links.iter().position(|link| link.name == self.link);
        let link = link.ok_or_else(|| refuse(format!("the slice has no link `{}`", self.link)))?;
        let side = |from: &String| {
            let found =
                plan.links[link].ends.iter().position(|end| plan.nodes[end.node].name == *from);
            found.ok_or_else(|| refuse(format!("`{from}` is not an end of link `{}`", self.link)))
        };
        let target = Target { link, from: self.from.as_ref().map(side).transpose()? };
        let action = match self.deed {
            Deed::Fail { mode } => Action::Fail { targets: vec![target], mode },
            Deed::Restore {} => Action::Restore { targets: vec![target] },
            Deed::Set { changes } => {
                fault(changes, target, plan.routing)
                    .map_or(Ok(()), |why| Err(refuse(why.into())))?;
                Action::Set { target, changes }
            }
        };
        Ok((action, target))
    }
}

impl Given {
    /// `None` once it has no effect: a failure lasts as long as its link, and a `set` as long as the
    /// experiment's text.
    pub fn in_force(&self, plan: &HostPlan) -> Option<(Action, Target)> {
        let is_outdated =
            matches!(self.order.deed, Deed::Set { .. }) && self.edition != plan.edition;
        self.order.resolve(plan).ok().filter(|_| !is_outdated)
    }
}

fn fault(changes: [Change; 2], target: Target, routing: Routing) -> Option<&'static str> {
    let any = |is_bad: &dyn Fn(&Change) -> bool| changes.iter().any(is_bad);
    let is_ospf = matches!(routing, Routing::Ospf(_));
    let other_way = target.from.map(|side| changes[1 - side]);
    let faults = [
        (
            other_way.is_some_and(|other| other != Change::default()),
            "with `from`, the other direction's change must be empty",
        ),
        (changes[0].mtu != changes[1].mtu, "`mtu` is the same in both directions"),
        (any(&|c| c.mtu.is_some_and(|mtu| !MTUS.contains(&mtu))), "`mtu` is from 68 to 65521"),
        (
            any(&|c| c.loss.is_some_and(|loss| !(0.0..=1.0).contains(&loss))),
            "`loss` is from 0 to 1",
        ),
        (
            any(&|c| c.delay.is_some_and(|delay| delay > LONGEST_DELAY)),
            "`delay_s` is at most a year",
        ),
        (any(&|c| c.weight.is_some() && !is_ospf), "a new `weight` needs `routing: ospf`"),
        (
            any(&|c| c.weight.is_some_and(|w| !OSPF_WEIGHTS.contains(&w))),
            "`weight` is from 1 to 65535",
        ),
    ];
    faults.into_iter().find(|&(is_found, _)| is_found).map(|(_, why)| why)
}
