//! Watching and steering a slice.

use serde_json::json;

use super::{HUB, Testbed, UI, round_trips};
use crate::lab::{eventually, in_repository, kinds};
use crate::turns::{busy, cores};

const NORTH: &str =
    "washington > new-york > chicago > indianapolis > kansas-city > denver > seattle";
const TRIANGLE: &str = "routing: ospf\nnodes: {a: {run: 'echo \"<b>bold</b>\"; sleep 1h'}, b: {}, c: {}}
links: [{ends: [a, b]}, {ends: [a, c]}, {ends: [b, c]}]\ntraffic: {rtt: {type: ping, from: a, to: b, every: 100ms}}";

#[test]
fn a_click_fails_a_link_of_abilene_and_the_path_moves_to_atlanta_and_back() {
    let (_cores, testbed) = (cores(), Testbed::new(2));
    let mut page = testbed.signed_in("user.token");
    page.press("New experiment");
    page.until("$('#example')?.length > 1");
    page.enter("example", "abilene");
    page.sees("#verdict", "11 nodes, 14 links");
    page.look("example");
    // The test is to be the only cause of a failure.
    let source = std::fs::read_to_string(in_repository("experiments/abilene.yaml")).unwrap();
    assert_eq!(page.eval("$('#source').value"), source);
    page.write("source", source.split("schedule:").next().unwrap());
    page.press("Start");
    page.sees("#facts", "running");
    page.sees("#path", NORTH);
    round_trips(&mut page, 77.0..85.0);

    page.click(".link", "denver~kansas-city");
    page.sees("#panel h2", "denver~kansas-city");
    page.click("button.danger:first-child", "Fail");
    page.sees("#path", "washington > atlanta > houston > los-angeles > sunnyvale > seattle");
    round_trips(&mut page, 90.0..100.0);
    page.sees("#events", "fail denver~kansas-city (carrier)");
    page.sees("#panel .badge", "failed");
    assert_eq!(page.eval("[$$('.link.cut').length, $$('.route.taken').length]"), json!([1, 5]));
    assert!(page.eval("$$('#plots circle').length").as_u64().unwrap() > 5);
    page.sees("#facts", "fidelity: ");
    page.look("link");

    page.press("Restore");
    page.sees("#path", NORTH);
    round_trips(&mut page, 77.0..85.0);
    page.press("Download results");
    testbed.sh(HUB, &format!("tar xf {}", testbed.saved("abilene.tar.gz"))).ok();
    let events = testbed.lab.json_lines("abilene/events.jsonl");
    assert!(kinds(&events).contains(&"fail") && kinds(&events).contains(&"restore"));
    assert!(testbed.lab.pings("abilene/traffic/rtt.csv").iter().any(|it| it.1 > Some(90.0)));
    assert_eq!(testbed.lab.json("abilene/summary.json")["name"], "abilene");

    page.press("Stop");
    page.click("dialog button", "Stop");
    page.sees("#facts", "stopped");
    page.press("Slices");
    page.sees("#finished", "abilene");
    page.look("testbed");
    page.press("Report");
    page.until("$('iframe')");
    page.look("report");
}

#[test]
fn a_link_is_reshaped_and_captured_a_node_is_looked_into_and_all_can_be_repeated() {
    let (_cores, machine) = (cores(), Testbed::with_ui());
    machine.up(TRIANGLE);
    let mut page = machine.page("slices/test");
    page.sees("#path", "a > b");
    page.click(".link", "a~b");
    page.until("$('#delay_s')?.value == '0'");
    page.write("delay_s", "20");
    page.key("Enter", 13);
    round_trips(&mut page, 40.0..50.0);
    page.enter("way", "From b");
    page.write("rate_bps", "2.5");
    page.press("Reshape");
    page.sees("#events", "2.5Mbit");
    page.write("filter", "icmp");
    page.press("Capture");
    page.until("parseFloat($('#panel output').value) > 2");
    page.press("Stop and save");
    let packets = machine.lab.tshark(&machine.saved("a-b.pcapng"), "frame", "ip.proto");
    assert!(packets.len() > 5 && packets.iter().all(|it| it[0] == "1"));

    page.click(".node", "a");
    page.sees("#routes", "10.0.0.3/32");
    page.look("routes");
    page.press("Logs");
    page.until("$('#log').length > 1");
    page.enter("log", "run-1.log");
    page.sees("#text", "<b>bold</b>");
    page.press("Command");
    page.write("command", "echo \"<img src=x> $VINI_NODE\"; cat; exit 3");
    page.key("Enter", 13);
    page.sees("#outcome", "Exit code 3");
    assert_eq!(
        page.eval("[$('#output').textContent, $$('main img, main b').length]"),
        json!(["<img src=x> a\n", 0])
    );
    page.look("command");
    page.write("command", "exec sleep 77777");
    page.press("Run");
    eventually("it runs", || {
        machine.in_node("a", "grep -q '7777[7]' /proc/*/cmdline").code == Some(0)
    });
    page.click("#panel button", "Stop");
    eventually("it has ended", || {
        machine.in_node("a", "grep -q '7777[7]' /proc/*/cmdline").code != Some(0)
    });

    page.enter("finder", "c");
    page.press("Fail");
    page.sees("#state", "Failed: c, a~c, b~c");
    page.enter("to", "c");
    page.sees("#path", "a, then no route");
    page.press("Save as schedule");
    page.sees("#schedule", "fail: c");
    page.look("schedule");
    page.press("Download the experiment");
    machine.vini(&format!("run {} --out again", machine.saved("test.yaml"))).ok();
    let deeds = |all: Vec<serde_json::Value>| {
        let each = all.into_iter().filter(|it| it["link"].is_string());
        Vec::from_iter(each.map(|it| {
            (["kind", "target", "directions"].map(|key| it[key].clone()), it["t"].as_f64().unwrap())
        }))
    };
    let [first, again] = ["hub/slices/test/traces", "again"]
        .map(|it| deeds(machine.lab.json_lines(&format!("{it}/events.jsonl"))));
    assert_eq!((first.len(), again.len()), (4, 4));
    assert!(first.iter().zip(again).all(|(a, b)| a.0 == b.0 && (a.1 - b.1).abs() < 1.0));

    page.key("Escape", 27);
    page.press("Remove");
    page.click("dialog button", "Remove");
    page.sees("#live", "No slice is running");
}

#[test]
fn a_panels_buttons_stay_in_place_when_its_facts_arrive() {
    let machine = Testbed::with_ui();
    machine.up(crate::lab::PAIR);
    let mut page = machine.page("slices/test");
    page.sees("#path", "a > b");
    let places = "$$('#panel button').map(it => it.getBoundingClientRect().y)";
    for (subject, facts) in [("a~b", "From b: "), ("a", "router, 10.0.0.1")] {
        // In one script, so that no answer can come in between.
        let first = page
            .eval(&format!("$('#finder').value = '{subject}'; $('#finder').onchange(); {places}"));
        page.sees("#panel", facts);
        assert!(first[3].is_number(), "{first}");
        assert_eq!(page.eval(places), first, "{subject}");
    }
}

#[test]
fn a_map_of_300_nodes_is_moved_zoomed_and_used_by_keyboard() {
    let (_busy, machine) = (busy(), Testbed::with_ui());
    machine.up(
        "topology: {grid: [15, 20]}\ntraffic: {bulk: {type: udp, from: r1, to: r20, rate: 1Mbit}}",
    );
    let mut page = machine.page("slices/test");
    page.sees("#path", "r1 > r2 > r3");
    page.sees("#state", "Busiest: r");
    page.look("large");
    let view = "$('.map').viewBox.baseVal";
    let [width, left] = ["width", "x"].map(|it| format!("{view}.{it}"));
    let whole = page.eval(&width).as_f64().unwrap();
    assert_eq!(page.eval("$('.map').classList.contains('crowded')"), true);
    for _ in 0..20 {
        if page.eval("document.activeElement.matches('.canvas')") != true {
            page.key("Tab", 9);
        }
    }
    (0..3).for_each(|_| page.key("+", 187));
    assert!(page.eval(&width).as_f64().unwrap() < whole / 3.0);
    assert_eq!(page.eval("$('.map').classList.contains('crowded')"), false);
    let before = page.eval(&left).as_f64();
    page.key("ArrowRight", 39);
    let moved = page.eval(&left).as_f64();
    page.drag([300.0, 300.0], [500.0, 300.0]);
    assert!(page.eval(&left).as_f64() < before && before < moved);
    assert_eq!(page.eval("$('#finder').value"), "");

    page.eval("$('#finder').focus()");
    page.key("ArrowDown", 40);
    page.sees("#panel h2", "r1");
    page.look("zoomed");
    page.key("Tab", 9);
    page.key("Enter", 13);
    page.sees("#state", "Failed: r1");
}

#[test]
fn a_lost_connection_shows_until_it_is_back_and_so_does_a_slice_that_has_gone() {
    let mut testbed = Testbed::new(1);
    testbed.up(crate::lab::PAIR);
    let mut page = testbed.signed_in("user.token");
    page.press("test");
    page.sees("#path", "a > b");
    page.allowing_errors(|page| {
        testbed.kill_server(HUB);
        page.until("!$('#lost').hidden");
        page.sees("#lost", "The connection to vini is lost");
        page.look("lost");
        testbed.serve("");
        page.until("$('#lost').hidden");
    });
    testbed.wait_for_host("h1", "up");
    testbed.vini("fail test a~b").ok();
    page.sees("#state", "Failed: a~b");
    testbed.vini("down test").ok();
    page.sees("#gone", "This slice has gone");
}

#[test]
fn a_change_of_the_slice_and_a_slice_on_a_base_are_shown() {
    let (_busy, machine) = (busy(), Testbed::with_ui());
    machine.up("topology: {line: 2}");
    let mut page = machine.page("slices/test");
    page.sees("#path", "r1 > r2");
    machine.with("topology: {line: 4}", "apply").finish().ok();
    page.until("$$('.node').length == 4");
    machine
        .sh(HUB, "$VINI set test r1~r2 delay=9ms; $VINI fail test r3~r4; $VINI fail test r2~r3")
        .ok();
    machine.with("topology: {line: 3}", "apply").finish().ok();
    machine.vini("restore test r2~r3").ok();
    page.press("Save as schedule");
    let schedule = page.sees("#schedule", "restore: r2~r3");
    assert_eq!(schedule.matches("- at:").count(), 2, "{schedule}");
    page.press("Open in the editor");
    page.sees("#verdict", "3 nodes");
    page.write("name", "top");
    page.write("source", "name: top\nbase: test\ntopology: {ring: 3}");
    page.press("Start");
    page.sees("#path", "r1 > r3");
    page.go(&format!("{UI}/#/slices/test"));
    page.sees("#path", "r1 > r2 > r3");
    page.press("Remove");
    page.allowing_errors(|page| {
        page.click("dialog button", "Remove");
        page.sees("dialog", "slice test is the base of top");
    });
}
