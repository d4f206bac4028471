//! Answers the expectations that are about the forwarding state at one moment.

use node_agent::api::Family;

use super::fates::{Fates, Journey};
use crate::experiment::Expectation;

pub struct Answer {
    pub holds: bool,
    pub measured: String,
    /// The nodes that packets pass, of the first pair that is at fault if there are many.
    pub path: Vec<String>,
}

/// When it is to be asked, if it is such an expectation.
pub fn time_of(expectation: &Expectation) -> Option<f64> {
    match expectation {
        Expectation::Path { at, .. }
        | Expectation::Reach { at, .. }
        | Expectation::AllReach { at, .. } => Some(at.as_secs_f64()),
        _ => None,
    }
}

/// The time of the event whose convergence it is about.
pub fn event_of(expectation: &Expectation) -> Option<f64> {
    if let Expectation::Converged { after, .. } = expectation {
        Some(after.as_secs_f64())
    } else {
        None
    }
}

pub fn answer(fates: &Fates, expectation: &Expectation) -> Option<Answer> {
    let goals = || fates.tables.goals.iter().enumerate();
    let goal_of = |node: usize, family: Family| {
        goals().position(|(_, goal)| goal.node == node && Family::of(goal.address) == family)
    };
    let told = |holds: bool, lead: &str, Journey { nodes, trouble }| {
        let path = fates.names(&nodes);
        let trouble = trouble.map(|trouble| format!(", then {trouble}")).unwrap_or_default();
        Answer { holds, measured: format!("{lead}{}{trouble}", shortened(&path)), path }
    };
    Some(match expectation {
        Expectation::Path { nodes, family, .. } => {
            let journey = fates.follow(goal_of(*nodes.last()?, *family)?, nodes);
            match journey.nodes == *nodes && journey.trouble.is_none() {
                true => {
                    Answer { holds: true, measured: "as wanted".into(), path: fates.names(nodes) }
                }
                false => told(false, "", journey),
            }
        }
        &Expectation::Reach { pair: [from, to], family, is_wanted, .. } => {
            let goal = goal_of(to, family)?;
            let fate = fates.all[goal][from];
            let holds =
                if is_wanted { fate.is_clear() } else { !fate.arrives && !fate.is_untraced };
            let lead =
                if fate.arrives && !fate.is_clear() { "only some ways arrive: " } else { "" };
            told(holds, lead, fates.follow(goal, &[from]))
        }
        Expectation::AllReach { family, .. } => {
            let wanted =
                goals().filter(|(_, goal)| family.is_none_or(|it| it == Family::of(goal.address)));
            let pairs = wanted.flat_map(|(index, goal)| {
                (0..fates.all[index].len())
                    .filter(|&node| node != goal.node)
                    .map(move |node| (index, node))
            });
            let (all, mut cut) = (
                pairs.clone().count(),
                pairs.filter(|&(goal, node)| !fates.all[goal][node].is_clear()),
            );
            let Some((goal, node)) = cut.next() else {
                return Some(Answer {
                    holds: all > 0,
                    measured: format!("all {all} pairs"),
                    path: Vec::new(),
                });
            };
            let ends = fates.names(&[node, fates.tables.goals[goal].node]).join(" to ");
            let lead = format!("{} of {all} pairs fail, such as {ends}: ", 1 + cut.count());
            told(false, &lead, fates.follow(goal, &[node]))
        }
        _ => return None,
    })
}

fn shortened(path: &[String]) -> String {
    match path.len() {
        0..=12 => path.join(" > "),
        len => format!("{} > … > {}", path[..5].join(" > "), path[len - 5..].join(" > ")),
    }
}
