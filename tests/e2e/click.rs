//! Nodes with graphs of their own, and engines with elements of their own.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::lab::{IPERF_SERVER, Lab, Slice, assert_within, eventually, in_repository, number};
use crate::turns::{calm, cores};

fn line(graph: &str) -> Lab {
    let lab = Lab::with(&format!(
        "nodes: {{a: {{}}, b: {{click: b.click}}, c: {IPERF_SERVER}}}\nlinks: [{{ends: [a, b]}}, {{ends: [b, c]}}]"
    ));
    lab.write("b.click", graph);
    lab
}

/// The built-in router, with these elements before its way out.
fn router_with(elements: &str) -> String {
    let router = Lab::new().vini("click show").ok();
    assert!(router.contains("EtherNextHop -> ToDevice"));
    router.replace("EtherNextHop -> ToDevice", &format!("EtherNextHop -> {elements} -> ToDevice"))
}

fn read(slice: &Slice, node: &str, handler: &str) -> String {
    slice.lab.vini(&format!("click read test {node} {handler}")).ok().trim().into()
}

#[test]
fn the_shown_router_is_a_start_whose_counters_and_settings_work_while_it_runs() {
    let slice = line(&router_with(
        "seen :: Counter -> Print(hop, 14) -> Queue -> wait :: DelayShaper(10ms)",
    ))
    .up();
    assert_within(slice.rtt_ms("a", "c"), 20.0..40.0);
    assert_eq!(read(&slice, "b", "seen.count"), "20");
    slice.steer("click write", "b wait.delay 30ms");
    slice.steer("click write", "b seen.reset");
    assert_eq!(read(&slice, "b", "seen.count"), "0");
    assert!(slice.lab.vini("click read test b").ok().contains("wait.delay"));

    slice.lab.vini("click write test b wait.delay soon").exits(2).says("soon");
    slice.lab.vini("click write test b seen.count 1").exits(2).says("count");
    slice.lab.vini("click read test b sen.count").exits(2).says("did you mean `seen`?");
    slice.lab.vini("click read test a").exits(2).says("no graph of its own");

    slice.lab.signal("click-lite", Signal::SIGKILL);
    eventually("the engine is back", || slice.reaches("a", "c"));
    assert_within(slice.rtt_ms("a", "c"), 60.0..90.0);
    let lab = slice.collect();
    assert!(
        lab.read("out/logs/b/click.log").lines().filter(|line| line.contains("hop:")).count() >= 40
    );
    assert_eq!(lab.json_lines("out/events.jsonl")[1]["value"], "30ms");
    lab.vini("check out/experiment.yaml").ok();
}

#[test]
fn a_shaper_in_a_graph_limits_tcp_and_apply_swaps_the_graph_in_place() {
    let _cores = cores();
    let slice = line(&router_with("RED(5, 30, 0.1) -> Queue(100) -> BandwidthShaper(10Mbps)")).up();
    let report = slice.sh("a", "iperf3 -J -c c -C cubic -t 2").json();
    assert_within(number(&report["end"]["sum_received"]["bits_per_second"]), 6e6..10e6);

    slice.sh("b", "touch /tmp/mark").ok();
    slice.lab.write("b.click", "FromDevice -> Discard");
    slice.lab.vini("apply test.yaml").ok();
    assert!(!slice.reaches("a", "b"));
    slice.sh("b", "test -e /tmp/mark").ok();
    assert!(number(&slice.status()["nodes"][1]["counters"]["drops"]["discarded"]) >= 1.0);
}

#[test]
fn a_wrong_graph_is_refused_with_its_line_before_anything_is_made() {
    let cases = [
        ("FromDevice\n  -> Countr -> Discard;", "b.click:2:6", "did you mean `Counter`?"),
        ("\nFromDevice -> c :: Counter;", "b.click:2:15", "output 0 of `c` is not connected"),
        (
            "FromDevice -> c :: Counter -> d :: Null;\n\nd -> c;",
            "b.click:3:1",
            "cycle without a queue",
        ),
    ];
    for (graph, place, words) in cases {
        let lab = line(graph);
        for command in ["check", "up"] {
            lab.vini(&format!("{command} test.yaml")).exits(2).says(place).says(words);
        }
        assert!(!lab.home.exists());
    }
}

#[test]
fn the_example_graph_routes_by_source_address() {
    let (_calm, lab) = (calm(), Lab::with_example("source-routing.yaml"));
    assert!(lab.vini("run test.yaml --out out").ok().contains("2 of 2 expectations held"));
    let without_traffic = lab.read("test.yaml").split_once("traffic:").unwrap().0.to_owned();
    lab.write("test.yaml", without_traffic);
    let slice = lab.up();
    let trace = slice.sh("bronze", "traceroute -q 1 server").ok();
    assert!(trace.contains("fork") && trace.contains("slow") && !trace.contains('*'), "{trace}");
    assert_eq!(read(&slice, "fork", "express/sent.count"), "0");
}

#[test]
fn the_example_engine_forwards_on_a_flat_tag() {
    let (_calm, lab) = (calm(), Lab::with_example("flat-tag.yaml"));
    assert!(lab.vini("run test.yaml --out out").ok().contains("1 of 1 expectation held"));
    lab.vini("check out/experiment.yaml").ok();
    let slice = lab.up();
    assert_eq!(read(&slice, "south", "seen.count"), "0");
    slice.steer("click write", "west way.tag 2");
    assert_within(slice.rtt_ms("alice", "-s 1472 bob"), 30.0..50.0);
    assert_eq!(slice.sh("south", "ip route").ok(), "");
    assert_eq!(slice.status()["nodes"][5]["counters"]["to_kernel"], json!(0));
}

#[test]
fn an_engine_checks_its_own_elements_and_another_program_is_no_engine() {
    let lab = Lab::with_example("flat-tag.yaml");
    let experiment = lab.read("test.yaml");
    lab.write("bad.click", "FromDevice ->\nTagSwitch(1 7) -> Discard");
    lab.write("test.yaml", experiment.replace("flat-tag/west.click", "bad.click"));
    lab.vini("check test.yaml").exits(2).says("bad.click:2:1").says("a connected output");
    lab.write("test.yaml", experiment.replace("\nengine: ", "\n# "));
    lab.vini("check test.yaml").exits(2).says("unknown element `PushTag`");
    lab.write("test.yaml", experiment.replace("\nengine: ", "\nengine: /bin/true # "));
    lab.vini("check test.yaml").exits(2).says("this is not an engine");
}

#[test]
fn the_element_reference_in_the_docs_is_the_generated_one() {
    let page = std::fs::read_to_string(in_repository("docs/elements.md")).unwrap();
    assert!(
        page == Lab::new().vini("click elements").ok(),
        "run `vini click elements > docs/elements.md`"
    );
}
