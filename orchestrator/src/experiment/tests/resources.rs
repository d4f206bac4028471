use node_agent::api::Resources;

use super::{PAIR, good, refused};

fn of(keys: &str) -> Resources {
    good(&format!("{PAIR}resources: {{{keys}}}")).resources
}

#[test]
fn one_share_of_a_core_is_both_the_reservation_and_the_limit() {
    let (quarter, none) = (Some(0.25), Resources::default());
    assert_eq!(of("cpu: 25%"), Resources { cpu_reserve: quarter, cpu_limit: quarter, ..none });
    assert_eq!(of("cpu: {limit: 25 %}, realtime: false"), Resources { cpu_limit: quarter, ..none });
    assert_eq!(of("bandwidth: 1Mbit"), Resources { bandwidth_bps: Some(1_000_000), ..none });
}

#[test]
fn real_time_is_half_a_core_or_half_the_limit() {
    let shares = ["realtime: true", "realtime: True, cpu: 25%", "realtime: 80%"];
    assert_eq!(shares.map(|keys| of(keys).realtime.unwrap()), [0.5, 0.125, 0.8]);
}

#[test]
fn what_cannot_be_given_is_refused_at_its_place() {
    let cases = [
        ("cpu: 0.25", "0.25", "`25%` is a quarter"),
        ("cpu: 0.5%", "0.5%", "at least 1%"),
        ("cpu: {reserve: 50%, limit: 25%}", "50%", "more than `limit`"),
        ("realtime: 100%", "100%", "from 1% to 90%"),
        ("cpu: 20%, realtime: 20%", "20%", "leaves the nodes nothing"),
        ("memory: 512", "512", "needs a unit"),
        ("processes: 1", "1", "from 16"),
        ("disk: 1GiB", "disk", "storage"),
    ];
    for (keys, place, words) in cases {
        refused(&format!("{PAIR}resources: {{{keys}}}"), place, words);
    }
    let ingress = "ingress: {node: a, type: openvpn}";
    refused(&format!("{PAIR}{ingress}\nresources: {{bandwidth: 1Mbit}}"), "1Mbit", "OpenVPN");
}

#[test]
fn generated_and_written_nodes_count_together_and_each_only_once() {
    assert_eq!(good("topology: {line: 5000}\nnodes: [r7]").nodes.len(), 5000);
    refused("topology: {line: 5000}\nnodes: [x]", "[x]", "5001 nodes are too many");
    let members = "a, ".repeat(1001);
    refused(
        &format!("{PAIR}lans: [{{name: l, members: [{members}]}}]"),
        "[{name",
        "1000 is the most",
    );
}
