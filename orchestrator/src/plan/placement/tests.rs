use proptest::prelude::*;

use super::*;
use crate::experiment::tests::good;

fn hosts(capacities: &[u64]) -> Vec<Candidate> {
    let host = |(number, &capacity)| Candidate {
        name: format!("h{number}"),
        labels: Labels::new(),
        daemons: vec!["bird".into()],
        capacity,
        used: 0,
        closed: None,
        is_vacated: false,
        refusal: None,
    };
    capacities.iter().enumerate().map(host).collect()
}

/// `keys` are those of each node.
fn graph(keys: &[String], links: impl IntoIterator<Item = (usize, usize)>) -> Experiment {
    let nodes = String::from_iter(
        keys.iter().enumerate().map(|(node, keys)| format!("n{node}: {{{keys}}}, ")),
    );
    let links =
        String::from_iter(links.into_iter().map(|(a, b)| format!("{{ends: [n{a}, n{b}]}}, ")));
    good(&format!("nodes: {{{nodes}}}\nlinks: [{links}]"))
}

fn fresh(experiment: &Experiment, hosts: &[Candidate]) -> Placement {
    place(experiment, hosts, &Placement::new(), false).unwrap()
}

fn counts(placement: &Placement, hosts: &[Candidate]) -> Vec<u64> {
    hosts
        .iter()
        .map(|host| placement.values().filter(|&name| *name == host.name).count() as u64)
        .collect()
}

fn crossing<'a>(experiment: &'a Experiment, placement: &Placement) -> Vec<&'a str> {
    let host = |node: usize| &placement[&experiment.nodes[node].name];
    experiment
        .links
        .iter()
        .filter(|link| host(link.ends[0]) != host(link.ends[1]))
        .map(|link| link.name.as_str())
        .collect()
}

#[test]
fn a_ring_and_a_grid_are_cut_in_few_places_whatever_the_order_of_the_file() {
    let (hosts, plain) = (hosts(&[100; 4]), vec![String::new(); 100]);
    let shuffled = |(a, b): (usize, usize)| (a * 37 % 100, b * 37 % 100);
    let ring = graph(&plain, (0..100).map(|n| (n, (n + 1) % 100)).map(shuffled));
    assert_eq!(counts(&fresh(&ring, &hosts), &hosts), [25; 4]);
    assert_eq!(crossing(&ring, &fresh(&ring, &hosts)).len(), 4);
    let across = (0..100).filter(|n| n % 10 < 9).map(|n| (n, n + 1));
    let grid = graph(&plain, across.chain((0..90).map(|n| (n, n + 10))).map(shuffled));
    // The best is 20, and chance gives 135.
    let cut = crossing(&grid, &fresh(&grid, &hosts)).len();
    assert!(cut <= 30, "{cut}");
}

#[test]
fn the_links_that_cross_are_those_with_delay_and_without_traffic() {
    let square = |delay: &str, traffic: &str| {
        good(&format!(
            "nodes: [a, b, c, d]\nlinks: [{{ends: [a, b], delay: {delay}}}, {{ends: [b, c]}}, {{ends: [c, d], delay: {delay}}}, {{ends: [d, a]}}]\n{traffic}"
        ))
    };
    for experiment in
        [square("10ms", ""), square("0", "traffic: {p: {type: ping, from: b, to: c}}")]
    {
        assert_eq!(crossing(&experiment, &fresh(&experiment, &hosts(&[9, 9]))), ["a~b", "c~d"]);
    }
}

#[test]
fn hosts_are_filled_by_their_room_and_routers_go_where_their_daemon_is() {
    let mut hosts = hosts(&[10, 30, 10]);
    hosts[2].used = 8;
    assert_eq!(counts(&fresh(&graph(&vec![String::new(); 8], []), &hosts), &hosts), [2, 6, 0]);
    hosts[1].daemons.clear();
    let ospf = good("routing: ospf\nnodes: {a: {}, b: {}, h: {kind: host}}");
    assert_eq!(Vec::from_iter(fresh(&ospf, &hosts).values()), ["h0", "h0", "h1"]);
    assert!(
        place(&ospf, &hosts[1..2], &Placement::new(), false)
            .unwrap_err()
            .contains("h1 lacks `bird`")
    );
}

#[test]
fn nodes_stay_where_they_are_and_leave_a_drained_host_as_far_as_there_is_room() {
    let (mut hosts, line) =
        (hosts(&[4, 3]), graph(&vec![String::new(); 4], [(0, 1), (1, 2), (2, 3)]));
    let lopsided = Placement::from_iter((0..4).map(|node| (format!("n{node}"), "h0".into())));
    hosts[0].closed = Some("drained");
    assert_eq!(place(&line, &hosts, &lopsided, true).unwrap(), lopsided);
    hosts[0].is_vacated = true;
    assert_eq!(counts(&place(&line, &hosts, &lopsided, true).unwrap(), &hosts), [1, 3]);
}

#[test]
fn a_drain_says_what_keeps_each_node() {
    let keys = ["place: {host: h0}", "place: {labels: {site: x}}", "", "", ""].map(String::from);
    let (mut hosts, line) = (hosts(&[5, 1]), graph(&keys, (0..4).map(|it| (it, it + 1))));
    let before = Placement::from_iter((0..5).map(|node| (format!("n{node}"), "h0".into())));
    (hosts[0].closed, hosts[0].is_vacated) = (Some("drained"), true);
    let after = place(&line, &hosts, &before, true).unwrap();
    assert_eq!(
        left_on("h0", &line, &hosts, &after),
        [
            "n0, as `place` names this host",
            "n3, n4, as no other host will do:\n    h1 has room for only 1 node (its capacity is 1)",
            "n1, as no other host will do:\n    h1 lacks the labels site=x",
        ]
    );
    assert_eq!(
        left_on("h0", &line, &hosts[..1], &before)[1],
        "n1, n2, n3, n4, as there is no other host"
    );
}

proptest! {
    /// Each node's label is on the host of its own number, so there is always one way to fit.
    #[test]
    fn a_slice_that_can_fit_does_and_every_wish_is_kept(labelled in prop::collection::vec(prop::collection::vec(any::<bool>(), 6), 6), turn in 0..6usize) {
        let mut hosts = hosts(&[1; 6]);
        for (number, host) in hosts.iter_mut().enumerate() {
            let nodes = (0..6).filter(|&node| labelled[number][node] || (node + turn) % 6 == number);
            host.labels = nodes.map(|node| (format!("n{node}"), "yes".into())).collect();
        }
        let keys = Vec::from_iter((0..6).map(|node| format!("place: {{labels: {{n{node}: yes}}}}")));
        let placement = fresh(&graph(&keys, (0..5).map(|n| (n, n + 1))), &hosts);
        prop_assert_eq!(counts(&placement, &hosts), [1; 6]);
        prop_assert!(hosts.iter().all(|host| placement.iter().all(|(node, there)| *there != host.name || host.labels.contains_key(node))));
    }
}
