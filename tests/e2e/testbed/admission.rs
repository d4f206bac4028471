//! Quotas, the queue, lifetimes and retention.

use nix::sys::signal::Signal;
use serde_json::json;

use super::{ADMIN, HUB, Testbed, of_kind};
use crate::lab::{LINE, PAIR, assert_within, eventually, number};

fn testbed(of_orchestrator: &str, of_agent: &str) -> Testbed {
    let mut testbed = Testbed::wired(1);
    testbed.open(of_orchestrator);
    testbed.join("h1", of_agent);
    testbed.lab.write("pair.yaml", format!("duration: 200ms\n{PAIR}"));
    testbed.lab.write("line.yaml", LINE);
    testbed
}

#[test]
fn a_quota_bounds_one_users_slices_and_nodes_until_an_administrator_changes_it() {
    let testbed = testbed("--quota slices=2 --quota nodes=4", "");
    testbed.vini("up pair.yaml --name one").ok();
    (testbed.vini("up line.yaml").exits(3))
        .says("the quota of ada is 4 nodes; other slices have 2, and this one needs 3")
        .says("--wait");
    testbed.vini("up pair.yaml --name two").ok();
    testbed.vini("apply line.yaml --name two").exits(3).says("the quota of ada is 4 nodes");
    testbed.vini("run pair.yaml --wait").exits(3).says("the quota of ada is 2 slices");
    testbed.by("bo", "up line.yaml").ok();

    testbed.vini("quota ada nodes=99").exits(2).says("only an administrator");
    testbed.by(ADMIN, "quota adda nodes=5").exits(2).says("did you mean `ada`?");
    testbed.by(ADMIN, "quota ada nodes=5").ok();
    testbed.by(ADMIN, "quota ada cpu=0").ok();
    testbed.vini("apply line.yaml --name two").ok();
    let amounts = json!({"slices": 2, "nodes": 5, "cpu": 0.0});
    let account = json!([{"user": "ada", "quota": amounts, "used": amounts}]);
    assert_eq!(testbed.vini("quota --json").json(), account);
    assert!(testbed.by(ADMIN, "quota ada --reset").ok().contains("5 of 4"));
    assert!(testbed.vini("audit").ok().contains("PATCH /v1/quotas/ada"));
    // Beyond its quota, it may still change without growing.
    testbed.vini("apply line.yaml --name two").ok();
}

#[test]
fn slices_wait_for_room_in_order_even_across_a_restart() {
    let mut testbed = testbed("", "--capacity 3");
    testbed.by("bo", "up line.yaml").ok();
    testbed.lab.write("large.yaml", "topology: {line: 4}");
    testbed.vini("up large.yaml --wait").exits(3).says("its capacity is 3");
    testbed.vini("up pair.yaml --wait --local").exits(2).says("for a testbed");
    let waiting = ["up pair.yaml --name given-up", "up pair.yaml --name first", "run pair.yaml"];
    let [given_up, first, second] = waiting.map(|command| {
        let started = testbed.start(&format!("{command} --wait"));
        let name = command.split_once("--name ").map_or("pair", |(_, name)| name);
        testbed.wait_for_phase(ADMIN, name, "queued");
        started
    });
    testbed.vini("exec first a -- true").exits(3).says("waits in the queue");
    assert!(testbed.vini("status first").ok().contains("h1 has room for only 0 nodes"));
    given_up.signal(Signal::SIGINT);
    given_up.finish().exits(130);
    assert_eq!(testbed.listed(ADMIN, "given-up"), json!(null));

    testbed.kill_server(HUB);
    testbed.serve("");
    testbed.by("bo", "down line").ok();
    first.finish().exits(0).says("waits in the queue");
    testbed.vini("exec first a -- ping -c 1 b").ok();
    assert_eq!(testbed.listed(ADMIN, "pair")["phase"], "queued");
    testbed.vini("down first").ok();
    second.finish().ok();
    testbed.assert_no_slice_is_left();
}

#[test]
fn a_slice_expires_unless_it_is_renewed_and_its_results_are_kept_for_a_time() {
    let mut testbed = testbed("--lifetime 1h --max-lifetime 2d --retention 3h", "");
    let left = |testbed: &Testbed| number(&testbed.listed(ADMIN, "line")["expires_s"]) / 3600.0;
    testbed.vini("up line.yaml").exits(0).says("is stopped in 1h");
    testbed.vini("renew line --for 3d").exits(2).says("at most 2d");
    testbed.vini("renew line --for 1.5d").ok();
    testbed.vini("renew line").ok();
    assert_within(left(&testbed), 35.9..36.0);
    testbed.lab.write("long.yaml", format!("duration: 49h\n{PAIR}"));
    testbed.vini("run long.yaml").exits(3).says("`duration` of at most 2d");

    testbed.vini("renew line --for 1s").ok();
    testbed.wait_for_phase(ADMIN, "line", "stopped");
    eventually("its nodes have gone", || testbed.processes("h1", "vini-keeper").is_empty());
    assert_within(left(&testbed), 2.9..3.0);
    testbed.vini("exec line a -- true").exits(3).says("its lifetime has ended");
    testbed.vini("traces line --out kept").ok();
    assert_eq!(of_kind(&testbed.lab.json_lines("kept/events.jsonl"), "expired").len(), 1);
    testbed.vini("renew line --for 1s").exits(0).says("its results are kept");
    testbed.assert_no_slice_is_left();
    assert!(testbed.vini("audit").ok().contains("whose retention has ended"));

    // A run outlasts the usual lifetime, and one that nobody collects goes by itself.
    testbed.kill_server(HUB);
    testbed.serve("--lifetime 1s --retention 1s");
    let new = json!({"experiment": {"source": format!("duration: 3s\n{PAIR}")}, "mode": "run"});
    assert_eq!(testbed.send("user.token", "PUT", "/v1/slices/left", new)["owner"], "ada");
    eventually("it has gone", || testbed.vini("ls --json").json() == json!([]));
    let log = testbed.vini("audit").ok();
    assert!(log.contains("slice left is removed") && !log.contains("slice left expires"), "{log}");
}

#[test]
fn no_ingress_takes_a_port_of_the_hosts_and_a_slice_waits_for_a_tunnel_port() {
    let testbed = testbed("", "--tunnel-ports 7710..7710");
    for port in [53, 7710] {
        let experiment = format!("{PAIR}ingress: {{node: a, port: {port}}}");
        testbed.with(&experiment, "up").finish().exits(3).says("keeps UDP ports below 1024");
    }
    testbed.by("bo", "up line.yaml").ok();
    for (command, code, words) in
        [("down pair", 130, "was taken down"), ("renew pair --for 1s", 3, "a whole lifetime")]
    {
        let waiting = testbed.start("up pair.yaml --wait");
        testbed.wait_for_phase(ADMIN, "pair", "queued");
        testbed.vini(command).ok();
        waiting.finish().exits(code).says(words);
    }
    let waiting = testbed.start("run pair.yaml --wait");
    testbed.wait_for_phase(ADMIN, "pair", "queued");
    assert!(testbed.vini("status pair").ok().contains("`--tunnel-ports`"));
    testbed.by("bo", "down line").ok();
    waiting.finish().ok();
}

#[test]
fn a_testbed_may_refuse_engines_of_users_own() {
    let testbed = testbed("--no-own-engines", "");
    let engine = std::path::Path::new(crate::lab::VINI).with_file_name("flat-tag");
    let experiment = format!("engine: {}\n{PAIR}", engine.display());
    testbed.with(&experiment, "up").finish().exits(3).says("runs no `engine` but its own");
    let limited = format!("{experiment}resources: {{bandwidth: 1Mbit}}");
    testbed.with(&limited, "up").finish().exits(2).says("`bandwidth` cannot be enforced");
}
