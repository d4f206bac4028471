//! Captures of a link or a LAN. Each is taken at one place, and so on one host.

use std::time::Duration;

use click_lite::{Point, Viewpoint};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{HostPlan, NodeKind, Problem, ProblemKind};

/// tcpdump's.
pub const LARGEST_SNAPLEN: u32 = 262_144;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Capture {
    /// The name of a link or a LAN, as the slice's network has it.
    pub target: String,
    /// The end of the link at which it is taken. By default the first.
    pub at: Option<String>,
    /// Only what that end sends.
    #[serde(default)]
    pub one_way: bool,
    /// As for tcpdump. Nodes' names stand for their addresses.
    pub filter: Option<String>,
    /// How many bytes of each packet to keep. By default all.
    pub snaplen: Option<u32>,
    /// The size in bytes at which it ends.
    pub limit: Option<u64>,
}

/// One that the experiment asks for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CapturePlan {
    /// Among the traces.
    pub path: String,
    pub capture: Capture,
    pub start: Duration,
    pub end: Option<Duration>,
}

impl Capture {
    /// The node or the LAN at which it is taken.
    pub fn place(&self, plan: &HostPlan) -> Result<usize, Problem> {
        self.viewpoints(plan).map(|(node, _)| node)
    }

    /// With its place.
    pub(crate) fn viewpoints(&self, plan: &HostPlan) -> Result<(usize, Vec<Viewpoint>), Problem> {
        let (name, refuse) = (&self.target, |why: String| Problem::new(ProblemKind::Invalid, why));
        if self.snaplen.is_some_and(|snaplen| !(1..=LARGEST_SNAPLEN).contains(&snaplen)) {
            return Err(refuse(format!("`snaplen` is from 1 to {LARGEST_SNAPLEN}")));
        }
        let viewpoint = |link: usize, side: usize, point| {
            let link = &plan.links[link];
            let [from, to] = [side, 1 - side].map(|side| &plan.nodes[link.ends[side].node].name);
            Viewpoint { name: format!("{from}>{to}"), wire: link.wire_id(side), point }
        };
        let Some(link) = plan.links.iter().position(|link| link.name == *name) else {
            let lan = plan.nodes.iter().position(|it| it.name == *name && it.kind == NodeKind::Lan);
            let lan =
                lan.ok_or_else(|| refuse(format!("the slice has no link or LAN `{name}`")))?;
            if self.at.is_some() || self.one_way {
                return Err(refuse("`at` and `one_way` go with a link".into()));
            }
            let members = plan.links_of(lan).map(|it| viewpoint(it.link, 0, Point::Delivered));
            return Ok((lan, members.collect()));
        };
        let ends = plan.links[link].ends.map(|end| end.node);
        let side = self.at.as_ref().map_or(Ok(0), |at| {
            let found = ends.iter().position(|&end| plan.nodes[end].name == *at);
            found.ok_or_else(|| refuse(format!("`{at}` is not an end of link `{name}`")))
        })?;
        let mut all = vec![viewpoint(link, side, Point::Sent)];
        all.extend((!self.one_way).then(|| viewpoint(link, 1 - side, Point::Delivered)));
        Ok((ends[side], all))
    }
}
