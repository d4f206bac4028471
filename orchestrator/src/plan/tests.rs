use std::time::Duration;

use node_agent::api::{HostPlan, Lifetime};
use proptest::proptest;

use super::{Plan, pinned};
use crate::experiment::tests::{FULL, good};

fn host_plan(source: &str) -> HostPlan {
    Plan::new(good(source)).unwrap().for_host("id".into(), Lifetime::Tied).unwrap()
}

fn again(source: &str) -> HostPlan {
    host_plan(&pinned::write(&Plan::new(good(source)).unwrap()).unwrap())
}

/// The interfaces by which `from` sends to `prefix`.
fn exits(plan: &HostPlan, from: usize, prefix: &str) -> Vec<String> {
    let node = &plan.nodes[from];
    let groups =
        node.routes.iter().filter(|group| group.prefixes.contains(&prefix.parse().unwrap()));
    groups
        .flat_map(|group| &group.interfaces)
        .map(|&index| node.interfaces[index].name.clone())
        .collect()
}

#[test]
fn addresses_and_interfaces_are_given_in_order_around_those_that_are_stated() {
    let plan = host_plan(
        "nodes: {a: {}, b: {address: 10.0.0.2}, c: {}}\n\
         links: [{ends: [a, b]}, {ends: [a:eth1, c], subnet: 10.128.0.0/29}, {ends: [a, c]}]",
    );
    let addresses = Vec::from_iter(plan.nodes.iter().map(|node| node.address.unwrap().to_string()));
    assert_eq!(addresses, ["10.0.0.1", "10.0.0.2", "10.0.0.3"]);
    let of_a =
        plan.nodes[0].interfaces.iter().map(|i| format!("{} {}", i.name, i.address.unwrap()));
    assert_eq!(
        Vec::from_iter(of_a),
        ["eth2 10.128.0.9/30", "eth1 10.128.0.1/29", "eth3 10.128.0.13/30"]
    );
    assert!(
        plan.hosts_file.contains("10.0.0.3 c\n") && plan.hosts_file.contains("10.128.0.2 eth1.c\n")
    );
}

#[test]
fn a_later_plan_keeps_what_was_given_out_unless_the_file_claims_it() {
    let before =
        Plan::new(good("nodes: [a, b, c]\nlinks: [{ends: [a, b]}, {ends: [a, c]}]")).unwrap();
    let after = |source| Plan::read(source, "test", &Default::default(), Some(&before)).unwrap();
    let grown = after("nodes: [d, c, a]\nlinks: [{ends: [a, d]}, {ends: [a, c]}]").allocation;
    assert_eq!(grown.nodes, [1, 2, 0].map(|node| before.allocation.nodes[node]));
    assert_eq!(grown.links[1], before.allocation.links[1]);
    assert_eq!(grown.links[0].interfaces, ["eth1", "eth1"]);

    let claimed = after(
        "nodes: {a: {}, b: {address: 10.0.0.1}, c: {}}\nlinks: [{ends: [a:eth2, b], subnet: 10.128.0.0/29}, {ends: [a, c]}]",
    );
    assert_eq!(claimed.allocation.nodes, [1, 0, 2].map(|node| before.allocation.nodes[node]));
    assert_eq!(claimed.allocation.links[1].interfaces, ["eth1", "eth1"]);
    assert_eq!(claimed.allocation.links[1].addresses.unwrap()[0].to_string(), "10.128.0.9/30");
    assert_eq!(
        claimed.changes_from(&before).unwrap(),
        ["rebuild node a", "rebuild node b", "change link a~b", "change link a~c"]
    );
}

#[test]
fn an_ingress_keeps_its_port_and_its_subnet_when_others_come_and_go() {
    let source = |ingresses| format!("nodes: [a, b, c]\ningress: [{ingresses}]");
    let before = Plan::new(good(&source("{node: a}, {node: b}"))).unwrap();
    let after =
        Plan::read(&source("{node: b}, {node: c}"), "test", &Default::default(), Some(&before))
            .unwrap();
    assert_eq!(after.allocation.ingresses, [1, 0].map(|place| before.allocation.ingresses[place]));
    assert_eq!(after.allocation.ingresses[0].port, 51821);
}

#[test]
fn a_pool_that_is_too_small_is_an_error_at_the_pool() {
    let source =
        "addressing: {ipv4: 10.0.0.0/29}\nnodes: [a, b]\nlinks: [{ends: [a, b]}, {ends: [a, b]}]";
    let error = Plan::new(good(source)).err().unwrap();
    assert_eq!(&source[error.span], "10.0.0.0/29");
}

#[test]
fn routes_take_all_shortest_paths_of_their_own_direction_and_avoid_hosts() {
    let plan = host_plan(
        "nodes: {a: {}, b: {}, c: {}, d: {}, h: {kind: host}}\n\
         links:\n\
         - {ends: [a, b], weight: 5, reverse: {weight: 9}}\n\
         - {ends: [a, c], weight: 5}\n\
         - {ends: [b, d], weight: 5}\n\
         - {ends: [c, d], weight: 5}\n\
         - {ends: [a, h]}\n\
         - {ends: [h, d]}",
    );
    assert_eq!(exits(&plan, 0, "10.0.0.4/32"), ["eth1", "eth2"]);
    assert_eq!(exits(&plan, 3, "10.0.0.1/32"), ["eth2"]);
    assert_eq!(exits(&plan, 1, "10.0.0.5/32"), ["eth2"]);
    assert_eq!(exits(&plan, 4, "10.0.0.4/32"), ["eth2"]);
    assert_eq!(exits(&plan, 4, "0.0.0.0/0"), ["eth1", "eth2"]);
}

#[test]
fn without_routing_there_are_no_routes() {
    let plan = host_plan("routing: none\nnodes: {a: {}, h: {kind: host}}\nlinks: [{ends: [a, h]}]");
    assert!(
        plan.nodes
            .iter()
            .all(|node| node.routes.is_empty() && node.interfaces[0].address.is_some())
    );
}

#[test]
fn a_links_random_stream_follows_the_seed_and_not_its_place_in_the_file() {
    let seeds = |head: &str, others: &str| {
        let plan =
            host_plan(&format!("{head}\nnodes: [a, b, c]\nlinks: [{others}{{ends: [a, b]}}]"));
        plan.links.last().unwrap().seeds
    };
    assert_eq!(seeds("seed: 1", ""), seeds("seed: 1", "{ends: [b, c]}, "));
    assert_ne!(seeds("seed: 1", ""), seeds("seed: 2", ""));
    assert_ne!(seeds("", "")[0], seeds("", "")[1]);
}

#[test]
fn a_ping_waits_out_the_longest_delay_that_the_schedule_sets() {
    let plan = host_plan(
        "nodes: [a, b]\nlinks: [{ends: [a, b], delay: 1s}]\ntraffic: {p: {type: ping, from: a, to: b}}\n\
         schedule: [{at: 1s, set: a~b, delay: 3s}]",
    );
    assert_eq!(plan.ping_patience, Duration::from_secs(8));
}

#[test]
fn the_pinned_experiment_gives_the_same_plan() {
    for source in [FULL, "addressing: none\nrouting: none\nnodes: [a, b]\nlinks: [{ends: [a, b]}]"]
    {
        assert_eq!(again(source), host_plan(source));
        let pinned = pinned::write(&Plan::new(good(source)).unwrap()).unwrap();
        assert_eq!(good(&pinned).expectations, good(source).expectations);
    }
}

proptest! {
    #[test]
    fn any_command_survives_pinning(command in "[ -~\n\t\ré\u{1b}\u{85}\u{2028}]{0,100}x[ \n]{0,3}") {
        let escaped = String::from_iter(command.chars().map(|c| format!("\\u{:04x}", c as u32)));
        assert_eq!(again(&format!("nodes: {{a: {{run: \"{escaped}\"}}}}")).nodes[0].run, [command]);
    }
}
