use std::time::Duration;

use node_agent::api::{Action, HostPlan, Lifetime};
use proptest::proptest;

use super::{Plan, pinned};
use crate::experiment::tests::{FULL, PAIR, good};

fn host_plan(source: &str) -> HostPlan {
    Plan::new(good(source), None).unwrap().for_host("id".into(), Lifetime::Tied).unwrap()
}

/// The starts and ends of all failures, in seconds.
fn failures(source: &str) -> Vec<(f64, f64)> {
    let schedule = host_plan(source).schedule;
    let times = schedule.iter().map(|it| (it.at, it.at + it.lasts.unwrap()));
    times.map(|(start, end)| (start.as_secs_f64(), end.as_secs_f64())).collect()
}

fn again(source: &str) -> HostPlan {
    host_plan(&pinned::write(&Plan::new(good(source), None).unwrap()).unwrap())
}

/// The interfaces by which `from` sends to `prefix`.
fn exits(plan: &HostPlan, from: usize, prefix: &str) -> Vec<String> {
    let node = &plan.nodes[from];
    let groups =
        node.routes.iter().filter(|group| group.prefixes.contains(&prefix.parse().unwrap()));
    groups
        .flat_map(|group| &group.hops)
        .map(|hop| node.interfaces[hop.interface].name.clone())
        .collect()
}

#[test]
fn addresses_and_interfaces_are_given_in_order_around_those_that_are_stated() {
    let plan = host_plan(
        "nodes: {a: {}, b: {address: 10.0.0.2}, c: {}}\n\
         links: [{ends: [a, b]}, {ends: [a:eth1, c], subnet: 10.128.0.0/29}, {ends: [a, c]}]",
    );
    let addresses = Vec::from_iter(plan.nodes.iter().map(|node| node.addresses[0].to_string()));
    assert_eq!(addresses, ["10.0.0.1", "10.0.0.2", "10.0.0.3"]);
    let of_a = plan.nodes[0].interfaces.iter().map(|i| format!("{} {}", i.name, i.addresses[0]));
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
        Plan::new(good("nodes: [a, b, c]\nlinks: [{ends: [a, b]}, {ends: [a, c]}]"), None).unwrap();
    let after = |source| Plan::read(source, "test", &Default::default(), Some(&before)).unwrap();
    let grown = after("nodes: [d, c, a]\nlinks: [{ends: [a, d]}, {ends: [a, c]}]").allocation;
    assert_eq!(grown.nodes, [1, 2, 0].map(|node| before.allocation.nodes[node].clone()));
    assert_eq!(grown.links[1], before.allocation.links[1]);
    assert_eq!(grown.links[0].interfaces, ["eth1", "eth1"]);

    let claimed = after(
        "nodes: {a: {}, b: {address: 10.0.0.1}, c: {}}\nlinks: [{ends: [a:eth2, b], subnet: 10.128.0.0/29}, {ends: [a, c]}]",
    );
    assert_eq!(
        claimed.allocation.nodes,
        [1, 0, 2].map(|node| before.allocation.nodes[node].clone())
    );
    assert_eq!(claimed.allocation.links[1].interfaces, ["eth1", "eth1"]);
    assert_eq!(claimed.allocation.links[1].addresses[0][0].to_string(), "10.128.0.9/30");
    assert_eq!(
        claimed.changes_from(&before).unwrap(),
        ["rebuild node a", "rebuild node b", "change link a~b", "change link a~c"]
    );
}

#[test]
fn an_ingress_keeps_its_port_and_its_subnet_when_others_come_and_go() {
    let source = |ingresses| format!("nodes: [a, b, c]\ningress: [{ingresses}]");
    let before = Plan::new(good(&source("{node: a}, {node: b}")), None).unwrap();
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
    let error = Plan::new(good(source), None).err().unwrap();
    assert_eq!(&source[error[0].span.clone()], "10.0.0.0/29");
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
            .all(|node| node.routes.is_empty() && node.interfaces[0].addresses.len() == 1)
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
    assert_eq!(plan.patience.in_flight + plan.patience.in_queue, Duration::from_secs(8));
}

#[test]
fn a_ping_waits_out_one_full_queue_each_way_however_many_there_are() {
    let plan = host_plan("topology: {ring: 20}\ndefaults: {link: {rate: 1514kbit, queue: 124}}");
    assert_eq!(plan.patience.in_flight + plan.patience.in_queue, Duration::from_secs(4));
}

#[test]
fn reverse_is_the_way_back_as_the_entry_names_the_link() {
    for (link, slow_side) in [("a~b", 1), ("b~a", 0)] {
        let plan = host_plan(&format!(
            "{PAIR}schedule: [{{at: 0s, set: {link}, reverse: {{delay: 1s}}}}]"
        ));
        let Action::Set { changes, .. } = &plan.schedule[0].action else { panic!() };
        assert_eq!(changes.iter().position(|change| change.delay.is_some()), Some(slow_side));
    }
}

#[test]
fn an_entry_is_repeated_with_its_undoing() {
    let source = format!("{PAIR}schedule: [{{at: 1s, fail: a, for: 2s, every: 5s, times: 3}}]");
    assert_eq!(failures(&source), [(1.0, 3.0), (6.0, 8.0), (11.0, 13.0)]);
    assert_eq!(good(&source).duration, Duration::from_secs(18));
}

#[test]
fn churn_has_its_means_stays_in_its_window_and_follows_the_seed() {
    let churn = |seed: u8| {
        failures(&format!(
            "seed: {seed}\n{PAIR}schedule: [{{at: 5s, churn: a~b, mtbf: 9s, mttr: 1s, for: 50000s}}]"
        ))
    };
    let outages = churn(1);
    let failed: f64 = outages.iter().map(|(start, end)| end - start).sum();
    assert!(
        (4800..5200).contains(&outages.len()) && (4700.0..5300.0).contains(&failed),
        "{failed}"
    );
    assert!(outages.is_sorted_by(|earlier, later| earlier.1 < later.0));
    assert!(outages[0].0 > 5.0 && outages.last().unwrap().1 <= 50005.0);
    assert!(outages == churn(1) && outages != churn(2));
}

#[test]
fn members_of_a_lan_share_a_subnet_of_each_family_and_route_across_it() {
    let plan = host_plan(
        "addressing: {ipv6: auto}\nnodes: [a, b, c, d]\nlinks: [{ends: [c, d]}]\n\
         lans: [{name: x, members: [a, b, c]}]",
    );
    let of_c = &plan.nodes[2].interfaces[1].addresses;
    assert_eq!(of_c.iter().map(|it| it.prefix_len()).collect::<Vec<_>>(), [24, 64]);
    for (family, own) in of_c.iter().enumerate() {
        assert_eq!(own.trunc(), plan.nodes[0].interfaces[0].addresses[family].trunc());
        let to_d = plan.nodes[3].addresses[family].into();
        let route = plan.nodes[0].routes.iter().find(|group| group.prefixes.contains(&to_d));
        assert_eq!(Vec::from_iter(route.unwrap().hops.iter().map(|hop| hop.gateway)), [own.addr()]);
    }
}

#[test]
fn the_pinned_experiment_gives_the_same_plan() {
    for source in [FULL, "addressing: none\nrouting: none\nnodes: [a, b]\nlinks: [{ends: [a, b]}]"]
    {
        assert_eq!(again(source), host_plan(source));
        let pinned = pinned::write(&Plan::new(good(source), None).unwrap()).unwrap();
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
