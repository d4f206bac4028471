//! `resources`. Every slice here that overreaches stops by itself at a few times its allowance.

use std::fs;
use std::time::{Duration, Instant};

use nix::unistd::Pid;
use serde_json::{Value, json};

use super::own_cgroup;
use crate::lab::{IPERF_SERVER, Lab, PAIR, each_of, eventually, number};
use crate::testbed::{ADMIN, HUB, Testbed, of_kind};
use crate::turns::cores;

const NEIGHBOUR: &str =
    "duration: 10min\ntraffic: {p: {type: ping, from: a, to: b, every: 50ms}}\n";

fn one_host(of_orchestrator: &str, of_agent: &str) -> Testbed {
    let mut testbed = Testbed::of_root(1, of_orchestrator);
    testbed.join_as_root("h1", "", of_agent);
    testbed
}

#[test]
fn a_slice_that_exhausts_an_allowance_is_stopped_or_held_and_its_neighbour_passes() {
    let (_cores, testbed) = (cores(), one_host("", "--limit storage=20MiB"));
    testbed.up(&format!("{PAIR}{NEIGHBOUR}"));
    // Those without `resources` meet the host's own limit.
    let cases = [
        ("memory", "memory: 64MiB", "head -c 300M /dev/zero | tail"),
        (
            "memory",
            "memory: 64MiB",
            "for i in $(seq 30); do head -c 10M /dev/zero > /tmp/f$i; done",
        ),
        ("processes", "processes: 40", "for i in $(seq 200); do sleep 20 & done; wait"),
        ("storage", "storage: 8MiB", "for i in $(seq 20); do head -c 2M /dev/zero > f$i; done"),
        ("storage", "", "head -c 100M /dev/zero"),
        (
            "storage",
            "",
            "for i in 3 4 5; do eval \"exec $i>f\"; rm f; head -c 15M /dev/zero >&$i; done; sleep 60",
        ),
    ];
    let cases = Vec::from_iter(cases.into_iter().zip(0..));
    for ((_, allowance, command), number) in &cases {
        let command = format!("until test -e go; do sleep 0.2; done; {command}");
        let schedule = json!([{"at": "0s", "run": command, "node": "a"}]);
        let file = format!("{PAIR}resources: {{{allowance}}}\nschedule: {schedule}");
        testbed.lab.write(&format!("greedy{number}.yaml"), file);
        testbed.by("bo", &format!("up greedy{number}.yaml")).ok();
    }
    each_of(&cases, |((resource, ..), number)| {
        let (name, is_held) = (format!("greedy{number}"), *resource == "processes");
        // The slice may be stopped before this has ended.
        testbed.by("bo", &format!("exec {name} a -- touch go"));
        eventually("it is told", || {
            testbed.by("bo", &format!("status {name}")).out.contains(&format!("of `{resource}`"))
        });
        testbed.wait_for_phase("bo", &name, if is_held { "running" } else { "failed" });
        let ran = testbed.by("bo", &format!("down {name} --out {name}"));
        assert_eq!(ran.code, Some(if is_held { 0 } else { 3 }), "{ran:?}");
        let events = testbed.lab.json_lines(&format!("{name}/events.jsonl"));
        let told = Vec::from_iter(of_kind(&events, "exhausted").iter().map(|it| &it["resource"]));
        assert_eq!(told, [resource], "{events:?}");
    });
    let so_far = number(&testbed.status()["time_s"]);
    let expect = format!("expect: [{{traffic: p, during: 0s..{so_far:.1}s, loss: 0%}}]");
    testbed.with(&format!("{PAIR}{NEIGHBOUR}{expect}"), "apply").finish().ok();
    eventually("that is past", || number(&testbed.status()["time_s"]) > so_far + 0.1);
    testbed.vini("down test --out out").ok();
    let summary = testbed.lab.json("out/summary.json");
    assert_eq!(summary["expectations"][0]["status"], "passed");
    assert_eq!(summary["resources"]["h1"]["storage_bytes"], 20 << 20);
    testbed.assert_no_slice_is_left();
}

#[test]
fn holes_in_files_do_not_fill_the_orchestrators_disk() {
    let testbed = one_host("", "");
    testbed.up("nodes: [a]\nresources: {storage: 16MiB}");
    testbed.in_node("a", "echo kept > small; truncate -s 16M $(seq 40)");
    testbed.wait_for_phase("ada", "test", "failed");
    testbed.vini("traces test --out out");
    assert_eq!(testbed.lab.read("out/files/a/small"), "kept\n");
    let megabytes: u32 = testbed.lab.sh("du -sm hub | cut -f 1").ok().trim().parse().unwrap();
    assert!(megabytes < 300, "{megabytes}");
}

#[test]
fn a_cpu_limit_holds_and_only_the_engines_forwarder_runs_in_real_time() {
    let (_cores, testbed) = (cores(), one_host("", ""));
    let burn = "defaults: {node: {setup: 'timeout 60 sha1sum /dev/zero > /dev/null 2>&1 &'}}";
    testbed.up(&format!("{PAIR}{burn}\nresources: {{cpu: 30%, realtime: 5%}}"));
    let burners = testbed.processes_named("sha1sum");
    let used = || burners.iter().map(|pid| stat(&format!("/proc/{pid}/schedstat"), 0)).sum::<f64>();
    let (began, before) = (Instant::now(), used());
    std::thread::sleep(Duration::from_secs(3));
    let share = (used() - before) / began.elapsed().as_nanos() as f64;
    assert!(burners.len() == 2 && (0.125..0.3).contains(&share), "{share}");

    let in_real_time = || {
        let threads = testbed
            .lab
            .processes()
            .into_iter()
            .flat_map(|(pid, _)| fs::read_dir(format!("/proc/{pid}/task")));
        let threads = threads.flatten().flatten().map(|it| it.path().display().to_string());
        let special = threads.filter(|it| stat(&format!("{it}/stat"), 40) > 0.0);
        Vec::from_iter(
            special.map(|it| it.split('/').nth(2).unwrap().parse().map(Pid::from_raw).unwrap()),
        )
    };
    let engine = testbed.processes_named("click-lite");
    assert_eq!(in_real_time(), engine);
    testbed.in_node("a", "chrt -f 1 true").exits(1);
    testbed.kill("h1", "click-lite");
    eventually("the next engine has it", || ![vec![], engine.clone()].contains(&in_real_time()));
    testbed.with(PAIR, "apply").finish().exits(2).says("`resources` cannot change");
}

#[test]
fn cgroups_are_beneath_the_agents_own_and_go_with_the_slice_however_it_ends() {
    let testbed = one_host("", "");
    let groups =
        |pid: &dyn std::fmt::Display| fs::read_to_string(format!("/proc/{pid}/cgroup")).unwrap();
    let own = groups(&testbed.servers["h1"].id()).replace("/vini-agent", "");
    let left = || testbed.lab.sh("find /sys/fs/cgroup -name 'beneath.*' 2> /dev/null || true").ok();
    for victim in [None, Some("vini-keeper"), Some("vini-warden")] {
        testbed.lab.write("beneath.yaml", "nodes: {a: {run: sleep 600}}");
        testbed.vini("up beneath.yaml").ok();
        eventually("it runs", || testbed.processes_named("sleep").len() == 1);
        let theirs = groups(&testbed.processes_named("sleep")[0]);
        assert!(theirs.lines().zip(own.lines()).all(|(it, own)| it.starts_with(own)), "{theirs}");
        assert!(theirs.contains("/vini/beneath.") && !left().is_empty(), "{theirs}");
        victim.inspect(|name| testbed.kill("h1", name));
        testbed.vini("down beneath").ok();
        testbed.assert_no_slice_is_left();
        eventually("its cgroups have gone", || {
            // What a killed warden leaves, the next slice removes.
            if victim == Some("vini-warden") {
                testbed.with("duration: 1ms\nnodes: [a]", "run").finish().ok();
            }
            left().is_empty()
        });
    }
}

#[test]
fn a_run_that_is_killed_at_any_moment_leaves_no_cgroup_table_or_link() {
    let (_cores, testbed) = (cores(), Testbed::wired_for(1, true));
    testbed.lab.write(
        "killed.yaml",
        format!("duration: 50ms\n{PAIR}egress: {{node: a}}\nresources: {{memory: 200MiB}}"),
    );
    testbed.sh("h1", "echo 1 > /proc/sys/net/ipv4/ip_forward").ok();
    let host = || {
        testbed.sh("h1", "ip -br link | cut -d ' ' -f 1; nft list ruleset; find /sys/fs/cgroup -name 'killed*' 2> /dev/null || true").ok()
    };
    let run = || testbed.start_sh("h1", &format!("exec {}$VINI run killed.yaml", own_cgroup()));
    let (before, began) = (host(), Instant::now());
    run().finish().ok();
    let whole = began.elapsed();
    for moment in 0..20 {
        let command = run();
        std::thread::sleep(whole * moment / 20);
        command.signal(nix::sys::signal::Signal::SIGKILL);
        command.finish();
    }
    run().finish().ok();
    eventually("the host is as before", || host() == before);
    testbed.assert_no_slice_is_left();
}

#[test]
fn no_host_is_overbooked_and_no_user_reserves_beyond_their_quota() {
    let testbed = one_host("--quota cpu=15%", "--reservable 20% --limit memory=1GiB");
    let up = |user, name: &str, resources: &str, options| {
        testbed
            .lab
            .write(&format!("{name}.yaml"), format!("nodes: [a]\nresources: {{{resources}}}"));
        testbed.start_by(user, &format!("up {name}.yaml {options}"))
    };
    let tenth = "cpu: {reserve: 10%}";
    up("ada", "one", tenth, "").finish().ok();
    up("ada", "two", tenth, "").finish().exits(3).says("the quota of ada is 15% of a core");
    up("bo", "two", "memory: 2GiB", "--wait").finish().exits(3).says("at most 1024MiB of `memory`");
    let rivals = ["bo", "cy", ADMIN].map(|user| up(user, user, tenth, "")).map(|it| it.finish());
    let (won, lost): (Vec<_>, Vec<_>) = rivals.into_iter().partition(|it| it.code == Some(0));
    assert_eq!(won.len(), 1, "{lost:?}");
    for ran in lost {
        ran.exits(3).says("h1 cannot reserve 10% of a core: 0% of its 20% is free");
    }
    up("ada", "free", "", "").finish().ok();
    let waiting = up("di", "later", "cpu: {reserve: 5%}, realtime: 5%", "--wait");
    testbed.wait_for_phase("di", "later", "queued");
    testbed.vini("down one").ok();
    waiting.finish().ok();
    assert_eq!(testbed.vini("hosts --json").json()[0]["reserved"], 0.2);
}

#[test]
fn bandwidth_bounds_what_leaves_a_host_and_nothing_within_it() {
    let (_cores, mut testbed) = (cores(), Testbed::of_root(2, ""));
    ["h1", "h2"].into_iter().for_each(|host| testbed.join_as_root(host, "", ""));
    let server = |host| IPERF_SERVER.replace('}', &format!(", place: {{host: {host}}}}}"));
    testbed.up(&format!(
        "resources: {{bandwidth: 5Mbit}}\nnodes: {{a: {{place: {{host: h1}}}}, near: {}, far: {}}}
links: [{{ends: [a, near], rate: 50Mbit}}, {{ends: [a, far], rate: 50Mbit}}]",
        server("h1"),
        server("h2")
    ));
    let speed = |to| {
        let report: Value = testbed.in_node("a", &format!("iperf3 -J -t 3 -c {to}")).json();
        number(&report["end"]["sum_received"]["bits_per_second"]) / 1e6
    };
    let (near, far) = (speed("near"), speed("far"));
    assert!(near > 10.0 && (1.0..5.2).contains(&far), "{near} {far}");
    assert!(testbed.vini("status test").ok().contains("than its `bandwidth`"));
}

#[test]
fn what_a_host_cannot_enforce_is_refused_and_the_same_file_runs_locally_where_it_can() {
    let mut testbed = Testbed::of_root(1, "");
    let without_cgroups = "mount -t tmpfs -o ro tmpfs /sys/fs/cgroup";
    testbed.join_as_root("h1", without_cgroups, "");
    for (key, value) in [("cpu", "5%"), ("memory", "1GiB"), ("processes", "99"), ("realtime", "5%")]
    {
        let lab = Lab::with(&format!("duration: 1ms\n{PAIR}resources: {{{key}: {value}}}"));
        let refusal = format!("cannot enforce `{key}`");
        testbed.with(&lab.read("test.yaml"), "up").finish().exits(3).says(&refusal);
        let script = format!("unshare -m sh -ec '{without_cgroups}; $VINI run test.yaml'");
        lab.sh(&script).exits(3).says(&refusal);
        lab.sh(&format!("{}$VINI run test.yaml --out out", own_cgroup())).ok();
        assert!(lab.read("out/experiment.yaml").contains(value));
    }
    testbed.up(PAIR);
    let agent = format!(
        "{without_cgroups}; VINI_HOME=other $VINI agent --join agent.token --limit memory=1GiB"
    );
    testbed
        .sh(HUB, &format!("unshare -m sh -ec '{agent}'"))
        .exits(3)
        .says("cannot enforce `memory`");
}

/// A number of a file in `/proc`, by its place from 0. It is 0 for a thread that has ended.
fn stat(path: &str, place: usize) -> f64 {
    let text = fs::read_to_string(path).unwrap_or_default();
    let after_name = text.rsplit_once(')').map(|(_, rest)| format!("pid name{rest}"));
    after_name.unwrap_or(text).split_whitespace().nth(place).map_or(0.0, |it| it.parse().unwrap())
}
