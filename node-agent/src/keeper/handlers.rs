//! Writes the handlers of nodes' own graphs.

use anyhow::Result;

use super::Keeper;
use super::wiring::Setting;
use crate::api::{HandlerValue, Happening, Problem, ProblemKind};

pub(super) fn write(keeper: &Keeper, node: String, value: HandlerValue) -> Result<()> {
    let refuse = |why: String| Problem::new(ProblemKind::Invalid, format!("node {node}: {why}"));
    anyhow::ensure!(!keeper.progress.is_ending(), refuse("the slice has stopped".into()));
    let member = keeper.find_member(&node)?.id;
    let mut wiring = keeper.fabric.wiring();
    let graph = wiring
        .graph_of(&node)
        .ok_or_else(|| refuse("it has no `click` graph of its own".into()))?;
    if keeper.fabric.engine().write(member, value.clone())?.map_err(refuse)? {
        let is_same = |old: &Setting| {
            (old.member, &old.value.element, &old.value.handler)
                == (member, &value.element, &value.handler)
        };
        wiring.settings.retain(|old| !is_same(old));
        wiring.settings.push(Setting { member, node: node.clone(), graph, value: value.clone() });
    }
    keeper.events.write(Happening::Write { node, value }, None)
}
