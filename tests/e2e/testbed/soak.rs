//! `make soak`: seeded random work on five hosts, with a fault during nearly every step.
//!
//! A command that fails meanwhile must leave its slice as it was, and one that succeeds must have had its effect.

use std::collections::BTreeMap;
use std::fs;
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::{Rng, SeedableRng};
use serde_json::Value;

use super::as_root::status_of;
use super::{HUB, Testbed};
use crate::lab::{Ran, eventually, number};

const HOSTS: u64 = 5;
/// A host may still be found lost after a shorter cut has ended, as TCP waits to send its heartbeat again.
const NOTICED: Duration = Duration::from_secs(4);
const MOST_SLICES: usize = 4;
/// What a server's heap may keep of its peak.
const SLACK_KB: u64 = 24 << 10;

struct Soak {
    testbed: Testbed,
    random: Pcg64Mcg,
    /// By name: its routing, and its count of nodes.
    slices: BTreeMap<String, (&'static str, u64)>,
    counts: BTreeMap<String, u64>,
    /// A leak shows only in a server that lives long. So `h5`'s agent is never killed, and in the second half neither is the orchestrator.
    spares_hub: bool,
}

#[test]
fn nothing_is_lost_and_nothing_is_left() {
    let setting =
        |name| std::env::var(name).expect("`make soak` runs this").parse::<u64>().unwrap();
    let (span, seed) =
        (Duration::from_mins(setting("VINI_SOAK_MINUTES")), setting("VINI_SOAK_SEED"));
    let (testbed, random) = (Testbed::of_root(HOSTS as usize, ""), Pcg64Mcg::seed_from_u64(seed));
    let (slices, counts) = Default::default();
    let mut soak = Soak { testbed, random, slices, counts, spares_hub: false };
    (1..=HOSTS).for_each(|host| soak.testbed.join_as_root(&format!("h{host}"), "", ""));
    // What is made once, on first use, is no leak.
    soak.testbed
        .with(&format!("duration: 2s\n{}", file("ospf", 10)), "run --out first")
        .finish()
        .ok();
    soak.testbed.assert_no_slice_is_left();
    let (before, began) = (soak.holdings(), Instant::now());
    for step in (0..).take_while(|_| began.elapsed() < span) {
        soak.spares_hub = began.elapsed() > span / 2;
        soak.step(&format!("s{step}"));
    }
    while let Some(name) = soak.slices.keys().next().cloned() {
        soak.down(&name);
    }
    soak.testbed.assert_no_slice_is_left();
    println!("{:#?}\nbefore: {before:?}\nat once: {:?}", soak.counts, soak.holdings());
    eventually("all is given back", || {
        let slack = |what: &str| if what.ends_with("kB") { SLACK_KB } else { 0 };
        soak.holdings().iter().all(|(what, &now)| now <= before[what] + slack(what))
    });
    println!("after: {:?}", soak.holdings());
}

impl Soak {
    fn step(&mut self, new: &str) {
        let (routing, size) = (["static", "ospf"][self.below(2) as usize], 3 + self.below(8));
        let place = self.below(MOST_SLICES as u64) as usize;
        let old = self.slices.keys().nth(place).cloned();
        match (old, self.below(6)) {
            (None, 0) => {
                self.testbed.lab.write(
                    "new.yaml",
                    format!("name: {new}\nduration: 6s\n{}", file(routing, size)),
                );
                let ran = self.amid_fault(&format!("run new.yaml --out {new}"));
                if ran.code == Some(0) {
                    self.assert_whole(new, 5.5);
                }
            }
            (None, _) => {
                self.testbed.lab.write("new.yaml", file(routing, size));
                if self.amid_fault(&format!("up new.yaml --name {new}")).code == Some(0) {
                    self.slices.insert(new.into(), (routing, size));
                }
            }
            (Some(name), 0) => self.down(&name),
            (Some(name), 1 | 2) => {
                let routing = self.slices[&name].0;
                self.testbed.lab.write("new.yaml", file(routing, size));
                if self.amid_fault(&format!("apply new.yaml --name {name}")).code == Some(0) {
                    self.slices.insert(name, (routing, size));
                }
            }
            (Some(name), _) => {
                let target = ["r1~r2", "r2~r3", "r2"][self.below(3) as usize];
                self.amid_fault(&format!("fail {name} {target}"));
                self.assert_as_expected();
                self.testbed.vini(&format!("restore {name} {target}")).ok();
            }
        }
        self.assert_as_expected();
    }

    /// Only the testbed's own trouble may fail it.
    fn amid_fault(&mut self, arguments: &str) -> Ran {
        let (command, host) =
            (self.testbed.start(arguments), format!("h{}", 1 + self.below(HOSTS - 1)));
        // Some commands take a second, and some a hundredth.
        sleep(Duration::from_millis(self.below(2000) >> self.below(6)));
        let pause = Duration::from_millis(self.below(7000));
        let fault = match self.below(5) {
            0 if !self.spares_hub => {
                self.testbed.kill_server(HUB);
                sleep(pause);
                self.testbed.serve("");
                "the orchestrator killed"
            }
            1 => {
                self.testbed.kill_server(&host);
                sleep(pause);
                self.testbed.join_as_root(&host, "", "");
                "an agent killed"
            }
            2 => {
                self.testbed.block(&host, "");
                sleep(pause);
                self.testbed.unblock(&host);
                sleep(NOTICED.saturating_sub(pause));
                "a host cut off"
            }
            3 => {
                let engines = self.testbed.processes_named("click-lite");
                let place = self.below(engines.len().max(1) as u64) as usize;
                engines.get(place).inspect(|&&pid| _ = kill(pid, Signal::SIGKILL));
                "an engine killed"
            }
            _ => "no fault",
        };
        let (ran, verb) = (command.finish(), arguments.split(' ').next().unwrap());
        println!(
            "{arguments}, {fault} ({host}, {pause:?}): {:?} {}",
            ran.code,
            ran.err.lines().last().unwrap_or_default()
        );
        assert!(ran.code == Some(0) || ran.code == Some(3) && fault != "no fault", "{ran:?}");
        for what in [fault.into(), format!("{verb} exits with {}", ran.code.unwrap())] {
            *self.counts.entry(what).or_default() += 1;
        }
        ran
    }

    fn down(&mut self, name: &str) {
        let age_s = number(&self.listed()[name]["time_s"]);
        self.testbed.vini(&format!("down {name} --out {name}")).ok();
        self.assert_whole(name, age_s - 1.0);
        self.slices.remove(name);
        *self.counts.entry("down with whole results".into()).or_default() += 1;
    }

    /// Its flow has a row for nearly each turn, until that time at least.
    fn assert_whole(&self, folder: &str, until_s: f64) {
        let lab = &self.testbed.lab;
        assert_eq!(lab.json(&format!("{folder}/summary.json"))["status"], "passed");
        let mut times = Vec::from_iter(
            lab.pings(&format!("{folder}/traffic/p.csv")).into_iter().map(|it| it.0),
        );
        times.extend([0.0, until_s]);
        times.sort_by(f64::total_cmp);
        assert_eq!(times.windows(2).find(|it| it[1] - it[0] > 2.0), None, "{folder}");
    }

    fn assert_as_expected(&self) {
        (1..=HOSTS).for_each(|host| self.testbed.wait_for_host(&format!("h{host}"), "up"));
        let wanted = Vec::from_iter(
            self.slices.iter().map(|(name, it)| format!("{name} \"running\" true {}", it.1)),
        );
        let (began, mut is_told) = (Instant::now(), false);
        eventually("the slices are as the commands have said", || {
            let each = self.listed().into_iter();
            let found = Vec::from_iter(each.map(|(name, it)| {
                format!("{name} {} {} {}", it["phase"], it["is_settled"], it["node_count"])
            }));
            if began.elapsed().as_secs() > 30 && !std::mem::replace(&mut is_told, true) {
                println!("still {found:?}, not {wanted:?}");
            }
            found == wanted
        });
    }

    fn listed(&self) -> BTreeMap<String, Value> {
        let all: Vec<Value> =
            serde_json::from_value(self.testbed.vini("ls --json").json()).unwrap();
        all.into_iter().map(|it| (it["name"].as_str().unwrap().into(), it)).collect()
    }

    fn holdings(&self) -> BTreeMap<String, u64> {
        let cgroups = walkdir::WalkDir::new("/sys/fs/cgroup").into_iter().flatten();
        let cgroups = cgroups
            .filter(|it| it.file_type().is_dir() && it.path().to_string_lossy().contains("vini"));
        let mut all = BTreeMap::from([
            ("processes".into(), self.testbed.lab.processes().len() as u64),
            ("cgroups".into(), cgroups.count() as u64),
        ]);
        for (machine, server) in &self.testbed.servers {
            let memory = status_of(Pid::from_raw(server.id() as i32), "RssAnon");
            all.insert(
                format!("{machine} kB"),
                memory.split_whitespace().next().unwrap().parse().unwrap(),
            );
            all.insert(
                format!("{machine} descriptors"),
                fs::read_dir(format!("/proc/{}/fd", server.id())).unwrap().count() as u64,
            );
        }
        all
    }

    fn below(&mut self, limit: u64) -> u64 {
        self.random.next_u64() % limit
    }
}

/// `r1` and `r3` are in every size of it.
fn file(routing: &str, size: u64) -> String {
    format!(
        "routing: {routing}\ntopology: {{ring: {size}}}\ndefaults: {{link: {{delay: 5ms}}}}
traffic: {{p: {{type: ping, from: r1, to: r3, every: 100ms}}, u: {{type: udp, from: r3, to: r1, rate: 500kbit}}}}"
    )
}
