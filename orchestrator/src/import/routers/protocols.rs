//! The `routing` of the whole file and of each router.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value as Json, json};

use super::model::{Circuit, Igp, Router, is_loopback};
use crate::json::filled_keys;

/// Also returns that of each router which differs from it.
pub fn of(routers: &[Router], remarks: &mut Vec<String>) -> (Json, Vec<Option<Json>>) {
    let first = routers.iter().find_map(Router::igp).unwrap_or(Igp::Ospf);
    let timers = Igp::ALL.map(|igp| timers(routers, igp));
    let each = Vec::from_iter(routers.iter().map(|router| {
        if router.igp() == Some(Igp::Ospf) {
            for port in router.ports.values().filter(|port| port.circuits[Igp::Isis as usize].is_on) {
                port.place.note("IS-IS is left out, as the router has OSPF too");
            }
        }
        let igp = router.igp().unwrap_or(first);
        let interior = timers[igp as usize].map_or(json!(igp.protocol().traits().word), |[hello, dead]| {
            json!({"protocol": igp.protocol().traits().word, "hello": format!("{hello}s"), "dead": format!("{dead}s")})
        });
        match (router.bgp, router.igp()) {
            (Some(_), _) if interior == "ospf" => json!("bgp"),
            (Some(_), _) => filled_keys(json!({"protocol": "bgp", "igp": interior})).into(),
            (None, Some(_)) => interior,
            (None, None) => json!("static"),
        }
    }));
    if routers.iter().filter_map(Router::igp).any(|igp| timers[igp as usize].is_none()) {
        remarks.push("Timers are vini's, which are faster than a router's own defaults.".into());
    }
    let mut counts = BTreeMap::<String, (usize, &Json)>::new();
    each.iter()
        .filter(|&it| it != "static")
        .for_each(|it| counts.entry(it.to_string()).or_insert((0, it)).0 += 1);
    let general =
        counts.into_values().max_by_key(|it| it.0).map_or(json!("static"), |it| it.1.clone());
    // A node's `routing` adds to the general one, so one for BGP must say its `igp`.
    let own = each.into_iter().map(|own| match own {
        _ if own == general => None,
        _ if own == "bgp" && general["protocol"] == "bgp" => {
            Some(json!({"protocol": "bgp", "igp": "ospf"}))
        }
        _ => Some(own),
    });
    let own = own.collect();
    (general, own)
}

/// In seconds, if all interfaces state the same ones, and vini's daemons take those.
fn timers(routers: &[Router], igp: Igp) -> Option<[u32; 2]> {
    let ports = routers.iter().filter(|it| it.igp() == Some(igp)).flat_map(|it| &it.ports);
    let circuits = ports
        .filter(|(name, port)| port.absence.is_none() && !is_loopback(name))
        .map(|(_, port)| &port.circuits[igp as usize]);
    let circuits = Vec::<&Circuit>::from_iter(circuits.filter(|it| it.is_on && !it.is_passive));
    let stated = BTreeSet::from_iter(circuits.iter().map(|it| {
        let (hello, _) = it.hello?;
        let dead =
            it.dead.map_or(hello.saturating_mul(if igp == Igp::Ospf { 4 } else { 3 }), |it| it.0);
        let fits = igp == Igp::Ospf || dead % hello.max(1) == 0 && dead / hello.max(1) <= 100;
        Some([hello, dead]).filter(|_| {
            (1..=600).contains(&hello) && (hello + 1..=u16::MAX.into()).contains(&dead) && fits
        })
    }));
    let shared = stated.first().copied().flatten().filter(|_| stated.len() == 1);
    for (_, place) in circuits
        .iter()
        .flat_map(|it| it.hello.into_iter().chain(it.dead))
        .filter(|_| shared.is_none())
    {
        place.note("timers are carried over only if all interfaces have the same");
    }
    shared
}
