//! The forms of `expect`, and `--junit`.

use serde_json::json;

use crate::lab::{LINE, Lab, PAIR, Slice, eventually, number};

#[test]
fn each_form_passes_and_fails_and_junit_shows_wanted_beside_measured() {
    let lab = Lab::with(&format!(
        r#"duration: 4s
{LINE}traffic: {{p: {{type: ping, from: a, to: c, every: 1s}}}}
schedule:
  - {{at: 1s, fail: b~c}}
  - {{at: 2s, node: a, run: ip route replace blackhole 10.0.0.3}}
expect:
  - {{at: 0s, reachable: all}}
  - {{at: 1s, reachable: all}}
  - {{at: 1s, reachable: [a, b]}}
  - {{at: 1s, reachable: [a, c]}}
  - {{at: 1s, unreachable: [c, a]}}
  - {{at: 1s, unreachable: [b, a]}}
  - {{after: 2s, converged: ..2s}}
  - {{after: 1s, converged: ..1s}}
  - {{at: 0s, node: a, succeeds: ping -c 1 b}}
  - {{at: 0s, node: a, succeeds: "printf 'x\n<no> & \\033[31m]]>\n'; exit 7"}}
  - {{traffic: p, during: 1s.., loss: 100%}}
  - {{traffic: p, during: 3.7s..3.9s, loss: 0%..100%}}
  - {{at: 1s, node: b, succeeds: sleep 100}}"#
    ));
    let out = lab.vini("run test.yaml --out out --junit ci/results.xml").exits(1).out;
    let verdicts = lab.json("out/summary.json")["expectations"].take();
    let statuses =
        verdicts.as_array().unwrap().iter().map(|it| &it["status"].as_str().unwrap()[..1]);
    assert_eq!(String::from_iter(statuses), "pfpfpfpfpfpff", "{out}");
    let measured = [1, 3, 7, 11, 12].map(|index| &verdicts[index]["measured"]);
    let wanted = [
        "4 of 6 pairs fail, such as c to a: c, then lost on b~c",
        "a > b, then lost on b~c",
        "no route changed",
        "no samples",
        "it had not ended when the run did",
    ];
    assert_eq!(json!(measured), json!(wanted));
    assert!(out.contains("exit code 7: <no> &") && !out.contains('\x1b'), "{out}");

    let query = |path: &str| lab.sh(&format!("xmllint --xpath '{path}' ci/results.xml")).ok();
    assert_eq!(query("concat(//testsuite/@tests, \" \", //testsuite/@failures)"), "14 7\n");
    assert_eq!(
        query("string((//failure)[2]/@message)"),
        "wanted reachable, measured a > b, then lost on b~c\n"
    );
    assert!(query("string((//failure)[5]/@message)").contains("exit code 7: <no> & "));
}

#[test]
fn a_junit_file_that_cannot_be_written_is_refused_first_and_an_error_is_in_it() {
    let lab = Lab::with("nodes: {a: {setup: exit 9}}");
    lab.vini("run test.yaml --out out --junit test.yaml/x.xml").exits(2).says("test.yaml/x.xml");
    assert!(!lab.path("out").exists());
    lab.vini("run test.yaml --out out --junit out/x.xml").exits(3);
    assert!(lab.read("out/x.xml").contains("<error message=\"node a"));
}

#[test]
fn what_nodes_do_to_themselves_makes_pairs_unreachable() {
    let deeds = [
        ("b", "sysctl -w net.ipv4.ip_forward=0", "a > b, then b does not forward"),
        ("c", "ip link set eth1 down", "a > b, then c has its interface down"),
        ("b", "ip address add 10.0.0.3/32 dev lo", "a > b, then b has their address itself"),
        ("c", "ip address del 10.0.0.3/32 dev lo", "a > b > c, then c is a host"),
    ];
    for (node, command, measured) in deeds {
        let lab = Lab::with(&format!(
            "duration: 2s
nodes: {{a: {{}}, b: {{}}, c: {{kind: host}}}}
links: [{{ends: [a, b]}}, {{ends: [b, c]}}]
schedule: [{{at: 100ms, node: {node}, name: deed, run: {command}}}]
expect: [{{at: 0s, reachable: all}}, {{at: 2s, unreachable: [a, c]}}]"
        ));
        let summary = lab.run(0);
        assert_eq!(summary["expectations"][1]["measured"], measured);
        assert_eq!(summary["convergence"]["events"][0]["event"], format!("deed in {node}"));
    }
}

#[test]
fn a_command_or_a_moment_of_an_earlier_revision_proves_nothing_of_the_last() {
    let slice = Slice::up(&format!("{PAIR}expect: [{{at: 0s, node: a, succeeds: 'true'}}]"));
    eventually("it has run", || number(&slice.status()["time_s"]) > 1.0);
    let expect = "expect: [{at: 0s, node: a, succeeds: 'false'}, {at: 0s, unreachable: [a, b]}]";
    slice.lab.write("test.yaml", PAIR.replace("b]}", "b], loss: 100%}") + expect);
    slice.lab.vini("apply test.yaml").ok();
    let verdicts = slice.collect().json("out/summary.json")["expectations"].take();
    assert_eq!([&verdicts[0]["status"], &verdicts[1]["status"]], ["not_reached"; 2]);
}

#[test]
fn ospf_has_not_converged_while_it_has_yet_to_notice_a_failure() {
    let lab = Lab::with(
        "duration: 9s
routing: {protocol: ospf, dead: 20s}
topology: {ring: 4}
links: [{ends: [r1, r3]}]
schedule: [{at: 6s, fail: r1~r2}, {at: 6s, fail: r3~r4, mode: silent}]
expect: [{after: 6s, converged: ..3s}]",
    );
    let measured = lab.run(1)["expectations"][0]["measured"].to_string();
    assert!(measured.contains("routes still lacked"), "{measured}");
}
