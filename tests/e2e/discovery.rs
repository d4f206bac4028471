//! A testbed that finds its hosts. Its machines are the nodes of a slice, which forwards multicast.

use crate::lab::{Ran, Slice, Started, VINI_IN_NODE, eventually};
use crate::turns::busy;

/// `hN` is N hops from the orchestrator, and the rest are next to it.
const CAMPUS: &str = "multicast: true\nnodes: [om, h1, h2, h3, h4, h5, alien, picky]
links: [{ends: [om, h1]}, {ends: [h1, h2]}, {ends: [h2, h3]}, {ends: [h3, h4]}, {ends: [h4, h5]}, {ends: [om, alien]}, {ends: [om, picky]}]";

fn start(campus: &Slice, machine: &str, arguments: &str, greeting: &str) -> Started {
    let server = campus
        .start(machine, &format!("VINI_HOME=/tmp/state exec {VINI_IN_NODE} {arguments} 2> log"));
    eventually("it has started", || log(campus, machine).contains(greeting));
    server
}

fn log(campus: &Slice, machine: &str) -> String {
    campus.sh(machine, "cat log").out
}

fn vini(campus: &Slice, arguments: &str) -> Ran {
    campus.sh("om", &format!("VINI_HOME=/tmp/state {VINI_IN_NODE} {arguments}"))
}

fn hosts(campus: &Slice) -> Vec<String> {
    vini(campus, "hosts --json")
        .json()
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["name"].as_str().unwrap().into())
        .collect()
}

#[test]
fn invitations_go_as_far_as_a_slice_needs_and_only_willing_hosts_of_this_testbed_answer() {
    let (_busy, campus) = (busy(), Slice::up(CAMPUS));
    let _orchestrator = start(&campus, "om", "serve --discover 8 --allow-bases", "serving on");
    let token = vini(&campus, "token agent --discover").ok().trim().to_owned();
    assert!(token.contains("@/"));
    vini(&campus, &format!("login {}", vini(&campus, "token user ada").ok())).ok();
    let foreign = format!("vini://00@/{}", "0".repeat(64));
    let agents = (1..=5).map(|it| (format!("h{it}"), format!("{token} --capacity 12")));
    let agents = agents.chain([
        ("alien".into(), foreign),
        ("picky".into(), format!("{token} --allow-user grace")),
    ]);
    let _agents = Vec::from_iter(agents.map(|(host, rest)| {
        start(&campus, &host, &format!("agent --join {rest}"), "waits for an invitation")
    }));
    assert!(hosts(&campus).is_empty());
    let up = |name: &str, file: &str| {
        campus.sh("om", &format!("echo '{file}' > {name}.yaml")).ok();
        vini(&campus, &format!("up {name}.yaml"))
    };

    up("six", "topology: {ring: 6, hosts: 3}").ok();
    // One that is slow to join lets the search go a ring further.
    assert!(
        hosts(&campus).starts_with(&["h1".into(), "h2".into()])
            && !hosts(&campus).contains(&"h5".into())
    );
    vini(&campus, "exec six h1 -- ping -c 1 -W 5 h18").ok();
    assert!(
        log(&campus, "alien").contains("dropped as foreign")
            && log(&campus, "picky").contains("takes no slices of ada")
    );

    up("top", "{base: six, nodes: {a: {place: {host: h1}}, b: {place: {host: h10}}}, links: [{ends: [a, b]}]}").ok();
    vini(&campus, "exec top a -- ping -c 1 -W 5 b").ok();
    vini(&campus, "down six").exits(2).says("slice six is the base of top");
    vini(&campus, "down six --force").ok();

    up("fifty", "topology: {ring: 50}").ok();
    assert_eq!(hosts(&campus), ["h1", "h2", "h3", "h4", "h5"]);
    vini(&campus, "exec fifty r1 -- ping -c 1 -W 5 r26").ok();
    vini(&campus, "down fifty").ok();
    up("huge", "topology: {ring: 70}").exits(3).says("does not fit");
}
