use std::collections::BTreeSet;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::outages::State;
use super::*;
use crate::experiment::tests::good;
use crate::results::tests::{SQUARE, link_event, route, usual_routes};

fn analysed(routes: &[Value], events: &[Value]) -> (Convergence, Vec<Outage>) {
    let (plan, mut outages) = (Plan::new(good(SQUARE), None).unwrap(), Vec::new());
    let events: Vec<Event> = serde_json::from_value(json!(events)).unwrap();
    let lines = [&usual_routes(), routes].concat();
    let lines = lines.into_iter().map(|line| serde_json::from_value(line).unwrap());
    let found = analyse(&plan, &events, lines, 10.0, &mut |outage| outages.push(outage.clone()));
    (found.convergence, outages)
}

fn to_d(t: f64, node: &str, interfaces: &[&str]) -> Value {
    route(t, node, "10.0.0.4/32", "unicast", interfaces)
}

#[test]
fn a_failure_cuts_off_then_loops_and_is_given_all_of_it() {
    let routes = [to_d(3.0, "b", &["eth1"]), to_d(3.5, "a", &["eth2"])];
    let (found, outages) = analysed(&routes, &[link_event(1.0, [true, true])]);
    let rows = outages
        .iter()
        .map(|it| (it.from.as_str(), it.start_s, it.end_s, it.partial, it.cause.as_str()));
    let mut rows = Vec::from_iter(rows);
    rows.sort_by(|a, b| a.partial_cmp(b).unwrap());
    let wanted = [
        ("a", 1.0, Some(3.0), true, "lost on b~d"),
        ("a", 3.0, Some(3.5), true, "loop a b"),
        ("b", 1.0, Some(3.0), false, "lost on b~d"),
        ("b", 3.0, Some(3.5), true, "loop a b"),
    ];
    assert_eq!(rows, wanted);
    let incident = Incident {
        t: 1.0,
        event: "fail b~d".into(),
        route_changes: 2,
        converged_s: Some(2.5),
        pairs: 2,
        looping_pairs: 2,
        longest_outage_s: 2.5,
        pair_seconds: 5.0,
        pairs_cut_at_end: 0,
    };
    assert_eq!((found.events, found.outages.never_connected), (vec![incident], 9));
    let [only] = &found.outages.loops[..] else { panic!("{:?}", found.outages.loops) };
    assert_eq!(
        json!([only.nodes, only.length_s, only.destinations, only.pairs]),
        json!([["a", "b"], 0.5, ["d"], 2])
    );
}

#[test]
fn a_table_that_is_written_anew_is_no_change() {
    let again = [json!({"t": 2.0, "node": "c", "op": "clear"}), to_d(2.0, "c", &["eth2"])];
    let (found, outages) = analysed(&again, &[]);
    assert_eq!((found.events, outages), (vec![], vec![]));
}

#[test]
fn a_command_is_the_cause_only_of_what_its_own_node_does_at_once_while_routes_were_at_rest() {
    let run =
        |t: f64, node| json!({"t": t, "kind": "run", "node": node, "name": "x", "command": "x"});
    let events = [link_event(1.0, [true, true]), run(2.0, "b"), run(2.8, "a"), run(9.0, "c")];
    let routes = [to_d(2.1, "b", &["eth1"]), to_d(3.0, "a", &["eth2"]), to_d(9.2, "c", &["eth1"])];
    let (found, _) = analysed(&routes, &events);
    let seen =
        found.events.iter().map(|it| (it.event.as_str(), it.converged_s, it.pairs_cut_at_end));
    assert_eq!(Vec::from_iter(seen), [("fail b~d", Some(2.0), 0), ("x in c", Some(0.2), 3)]);
}

/// Whether some way from `node` arrives, is lost, or loops. Each of `tables` is a set of interfaces.
fn walk(tables: &[u8; 3], is_failed: bool, node: usize, seen: &BTreeSet<usize>) -> [bool; 3] {
    if node == 3 || seen.contains(&node) || tables[node] == 0 {
        return [node == 3, node != 3 && !seen.contains(&node), seen.contains(&node)];
    }
    let seen = seen.iter().copied().chain([node]).collect();
    let nexts = [[1, 2], [0, 3], [0, 3]][node].into_iter().enumerate();
    let ways = nexts.filter(|(bit, _)| tables[node] >> bit & 1 == 1).map(|(_, next)| {
        if is_failed && (node, next) == (1, 3) {
            [false, true, false]
        } else {
            walk(tables, is_failed, next, &seen)
        }
    });
    ways.fold([false; 3], |all, way| std::array::from_fn(|at| all[at] || way[at]))
}

proptest! {
    #[test]
    fn the_intervals_agree_with_walking_every_way_at_every_moment(
        steps in prop::collection::vec((0..4usize, 0..4u8), 1..40),
    ) {
        let (mut tables, mut is_failed) = ([3, 2, 2], false);
        let (mut routes, mut events, mut states) = (Vec::new(), Vec::new(), Vec::new());
        for (t, (node, ways)) in (1..).map(|step| f64::from(step) / 5.0).zip(steps) {
            if node == 3 {
                is_failed = !is_failed;
                events.push(link_event(t, [is_failed; 2]));
            } else {
                tables[node] = ways;
                routes.push(to_d(t, ["a", "b", "c"][node], [&[][..], &["eth1"], &["eth2"], &["eth1", "eth2"]][ways as usize]));
            }
            states.push((t, tables, is_failed));
        }
        let (_, outages) = analysed(&routes, &events);
        for (t, tables, is_failed) in states {
            for (node, name) in ["a", "b", "c"].into_iter().enumerate() {
                let [arrives, is_lost, loops] = walk(&tables, is_failed, node, &BTreeSet::new());
                let state = if loops { State::Looping } else { State::CutOff };
                let now = outages.iter().filter(|it| it.from == name && it.start_s <= t && t < it.end_s.unwrap_or(10.0));
                let wanted = Vec::from_iter((is_lost || loops).then_some((state, arrives)));
                prop_assert_eq!(Vec::from_iter(now.map(|it| (it.state, it.partial))), wanted);
            }
        }
    }
}
