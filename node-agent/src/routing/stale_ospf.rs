//! Sees in BIRD's log that its OSPF has missed the return of a link.
//!
//! BIRD works out routes when its database changes. If a link fails and returns while the router must
//! hold its announcement back, the database never changes, and routes that were worked out in between stay.

use super::ospf::name;
use crate::api::Family;

/// The instances whose last calculation lacked a neighbour, and that have gained one since.
pub(crate) fn instances(log: &str) -> impl Iterator<Item = &'static str> {
    [Family::Ipv4, Family::Ipv6].map(name).into_iter().filter(|name| is_stale(log, name))
}

fn is_stale(log: &str, instance: &str) -> bool {
    let (prefix, mut has_gained) = (format!("> {instance}: "), false);
    for (_, message) in log.lines().rev().filter_map(|line| line.split_once(&prefix)) {
        has_gained |= message.ends_with(" to Full");
        if message.starts_with("Cannot find next hop") {
            return has_gained;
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
    const FULL: &str =
        "<TRACE> ospf1: Neighbor 10.0.0.2 on eth1 changed state from Loading to Full";
    const DUE: &str = "<TRACE> ospf1: Scheduling routing table calculation with route reload";

    fn stale(lines: &[&str]) -> Vec<&'static str> {
        instances(&lines.join("\n")).collect()
    }

    #[test]
    fn routes_are_stale_only_from_a_missed_neighbours_return_until_the_next_calculation() {
        assert_eq!(stale(&[START, LACK, STEP, FULL]), ["ospf1"]);
        assert_eq!(stale(&[START, LACK, FULL, &START.replace("ospf1", "ospf6")]), ["ospf1"]);
        for lines in [
            &[FULL, START, LACK, STEP][..],
            &[LACK, START, STEP, FULL],
            &[START, LACK, FULL, DUE],
            &[START, LACK, FULL, START],
        ] {
            assert!(stale(lines).is_empty(), "{lines:?}");
        }
    }
}
