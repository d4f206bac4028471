//! However a slice ends, nothing of it stays.

use std::fs;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};
use serde_json::json;

use crate::lab::{LINE, Lab, PAIR, Slice, eventually};
use crate::turns::{busy, calm};

const STUBBORN: &str = "defaults: {node: {run: \"trap '' TERM; sleep 600\"}}\n";

/// The parts of the host that an emulator might change.
fn host() -> [String; 3] {
    let devices = fs::read_to_string("/proc/net/dev").unwrap();
    let names = devices.lines().filter_map(|line| Some(line.split_once(':')?.0));
    let [mounts, hosts] =
        ["/proc/self/mountinfo", "/etc/hosts"].map(|path| fs::read_to_string(path).unwrap());
    [names.collect(), mounts, hosts]
}

#[test]
fn a_killed_run_is_gone_within_five_seconds_and_keeps_what_it_measured() {
    let _calm = calm();
    let ping = "traffic: {p: {type: ping, from: a, to: c, every: 10ms}}";
    let lab = Lab::with(&format!("duration: 10min\nrouting: ospf\n{STUBBORN}{LINE}{ping}"));
    let run = lab.start("run test.yaml --out out");
    eventually("echoes are recorded", || {
        lab.path("out/traffic/p.csv").metadata().is_ok_and(|file| file.len() > 200)
    });
    assert_eq!(lab.processes().iter().filter(|(_, name)| name == "bird").count(), 3);
    let killed = Instant::now();
    run.signal(Signal::SIGKILL);
    assert_eq!(run.finish().code, None);
    lab.assert_all_gone();
    assert!(killed.elapsed() < Duration::from_secs(5), "{:?}", killed.elapsed());
    assert_eq!(lab.json("out/summary.json")["status"], "interrupted");
}

#[test]
fn a_command_killed_at_any_moment_can_be_started_again() {
    let _busy = busy();
    let (before, lab) = (host(), Lab::with(&format!("duration: 50ms\n{LINE}")));
    let began = Instant::now();
    lab.vini("run test.yaml").ok();
    let (whole, mut random) = (began.elapsed(), Pcg64Mcg::seed_from_u64(1));
    let mut kill_midway = |arguments, share: u32| {
        let command = lab.start(arguments);
        std::thread::sleep(whole * (random.next_u32() % 1000) / 1000 / share);
        command.signal(Signal::SIGKILL);
        command.finish();
    };
    for _ in 0..20 {
        kill_midway("run test.yaml", 1);
        kill_midway("up test.yaml", 3);
        // A kill that came after time zero has left a slice, as it should.
        if lab.vini("ls --json").json() == json!([]) {
            lab.vini("up test.yaml").ok();
        }
        lab.vini("exec test a -- ping -c 1 c").ok();
        kill_midway("down test", 4);
        assert!(matches!(lab.vini("down test").code, Some(0 | 2)));
    }
    lab.vini("run test.yaml").ok();
    lab.assert_all_gone();
    assert_eq!(host(), before);
}

#[test]
fn down_needs_no_file_and_returns_when_all_is_gone() {
    for change in ["rm test.yaml", "echo 'nodes: [other]' > test.yaml"] {
        let slice = Slice::up(&format!("{STUBBORN}{PAIR}"));
        slice.sh("a", "setsid sleep 600 >/dev/null 2>&1 &").ok();
        slice.lab.sh(change).ok();
        let lab = slice.collect();
        let left = lab.processes();
        assert!(left.len() <= 1 && left.iter().all(|(_, name)| name == "vini-warden"), "{left:?}");
        assert_eq!(lab.json("out/summary.json")["name"], "test");
        assert_eq!(lab.vini("ls --json").json(), json!([]));
        lab.assert_all_gone();
    }
}

#[test]
fn eight_slices_start_and_stop_at_once() {
    let _busy = busy();
    let ping = "traffic: {p: {type: ping, from: a, to: c, every: 100ms}}\nexpect: [{traffic: p, loss: 0%}]";
    let (before, lab) = (host(), Lab::with(&format!("duration: 2s\n{LINE}{ping}")));
    let each =
        |arguments: &str| [1, 2, 3, 4].map(|n| lab.start(&arguments.replace('#', &n.to_string())));
    for started in [each("run test.yaml"), each("up test.yaml --name s#")].into_iter().flatten() {
        started.finish().ok();
    }
    assert_eq!(fs::read_dir(lab.path("results")).unwrap().count(), 4);
    assert_eq!(lab.vini("ls --json").json().as_array().unwrap().len(), 4);
    assert_eq!(host(), before);
    for arguments in ["exec s# a -- ping -c 1 c", "down s#"] {
        for started in each(arguments) {
            started.finish().ok();
        }
    }
    lab.assert_all_gone();
}

#[test]
fn a_slice_whose_keeper_is_killed_shows_as_failed_and_keeps_its_traces() {
    let slice = Slice::up(&format!("{STUBBORN}{PAIR}"));
    slice.steer("fail", "a~b");
    slice.lab.signal("vini-keeper", Signal::SIGKILL);
    eventually("the kernel has removed the slice", || slice.lab.processes().is_empty());
    assert_eq!(slice.status()["phase"], "failed");
    slice.sh("a", "true").exits(3).says("processes are gone");
    slice.lab.vini("down test --out out").exits(3);
    assert_eq!(slice.lab.json_lines("out/events.jsonl")[1]["kind"], "fail");
    slice.lab.assert_all_gone();
}

#[test]
fn an_interrupted_up_leaves_nothing() {
    let lab = Lab::with("nodes: {a: {ready: sleep 600}}");
    let up = lab.start("up test.yaml");
    eventually("it waits for the node", || lab.processes().iter().any(|(_, name)| name == "sleep"));
    up.signal(Signal::SIGINT);
    up.finish().exits(130);
    lab.assert_all_gone();
}
