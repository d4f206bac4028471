//! Sees in BIRD's log that its OSPF has missed the return of a link.
//!
//! BIRD works out routes when its database changes. If a link fails and returns while the router must
//! hold its announcement back, the database never changes, and routes that were worked out in between stay.

use super::ospf::name;
use crate::api::Family;

/// The instances whose last calculation lacked a link, and that have since found nothing to announce.
/// Until then a calculation would lack it again, even with the neighbour back.
pub(crate) fn instances(log: &str) -> impl Iterator<Item = &'static str> {
    [Family::Ipv4, Family::Ipv6].map(name).into_iter().filter(|name| is_stale(log, name))
}

fn is_stale(log: &str, instance: &str) -> bool {
    let (prefix, mut has_had_its_turn) = (format!("> {instance}: "), false);
    for (_, message) in log.lines().rev().filter_map(|line| line.split_once(&prefix)) {
        has_had_its_turn |= message.starts_with("Updating router state");
        if message.starts_with("Cannot find next hop") {
            return has_had_its_turn;
        }
        if message == "Starting routing table calculation"
            || message.starts_with("Scheduling routing table calculation")
        {
            break;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: &str = "<TRACE> ospf1: Starting routing table calculation";
    const LACK: &str = "<WARN> ospf1: Cannot find next hop for LSA (Type: 2001, Id: 10.0.0.2)";
    const STEP: &str = "<TRACE> ospf1: Starting routing table calculation for ext routes";
    const TURN: &str = "<TRACE> ospf1: Updating router state for area 0.0.0.0";
    const DUE: &str = "<TRACE> ospf1: Scheduling routing table calculation with route reload";

    fn stale(lines: &[&str]) -> Vec<&'static str> {
        instances(&lines.join("\n")).collect()
    }

    #[test]
    fn routes_that_lack_a_link_are_stale_from_the_turn_to_announce_until_the_next_calculation() {
        assert_eq!(stale(&[START, LACK, STEP, TURN]), ["ospf1"]);
        assert_eq!(stale(&[START, LACK, TURN, &START.replace("ospf1", "ospf6")]), ["ospf1"]);
        for lines in [
            &[TURN, START, LACK, STEP][..],
            &[LACK, START, STEP, TURN],
            &[START, LACK, TURN, DUE],
            &[START, LACK, TURN, START],
        ] {
            assert!(stale(lines).is_empty(), "{lines:?}");
        }
    }
}
