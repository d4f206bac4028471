//! Testbeds whose hosts are network namespaces on one bridge, which has no route out.

mod access;
mod admission;
mod as_root;
mod changes;
mod clients;
mod cluster;
mod egress;
mod evidence;
mod faults;
mod ingress;
mod internet;
mod limits;
mod models;
mod multiplexer;
mod routing;
mod slices;
mod soak;
mod stored;
mod tunnels;
mod users;
mod web;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::lab::{Lab, Ran, Started, VINI, eventually, frames, least_rtt_ms};

/// Where the orchestrator and the user are. Host `hN` has 192.0.2.1N and fd00::1N.
const HUB: &str = "hub";
const ADMIN: &str = "grace";
/// `a` on `h1`, `b` on `h2` and `c` on `h3`.
const SPREAD: &str =
    "nodes: {a: {place: {host: h1}}, b: {place: {host: h2}}, c: {place: {host: h3}}}
links: [{ends: [a, b]}, {ends: [b, c]}]\n";
const SPLIT: &str = "nodes: {a: {place: {host: h1}}, b: {place: {host: h2}}}\n";

pub struct Testbed {
    lab: Lab,
    /// A process in each machine's namespaces.
    machines: BTreeMap<String, u32>,
    holders: Vec<Child>,
    servers: BTreeMap<String, Child>,
    /// Its machines are in the host's own user namespace, so its agents are the real root.
    is_root: bool,
}

impl Testbed {
    /// With its orchestrator, its agents, and a user who is logged in.
    fn new(hosts: usize) -> Self {
        let mut testbed = Self::wired(hosts);
        testbed.open("");
        (1..=hosts).for_each(|number| testbed.join(&format!("h{number}"), ""));
        testbed
    }

    /// Only the machines.
    fn wired(hosts: usize) -> Self {
        Self::wired_for(hosts, false)
    }

    fn wired_for(hosts: usize, is_root: bool) -> Self {
        let mut testbed = Self::on(Lab::new(), BTreeMap::new());
        testbed.is_root = is_root;
        let mut hub = testbed.lab.command("unshare");
        testbed.hold(HUB, hub.args([if is_root { "-n" } else { "-Urn" }, "cat"]));
        // A link-local address comes seconds after its link, and Chromium drops its requests when one does.
        testbed
            .sh(
                HUB,
                "echo 1 > /proc/sys/net/ipv6/conf/default/addr_gen_mode
            ip link set lo up; ip link add hub type bridge; ip link set hub up
            ip address add 192.0.2.1/24 dev hub; ip address add fd00::1/64 dev hub nodad",
            )
            .ok();
        for number in 1..=hosts {
            let (host, mut holder) = (format!("h{number}"), testbed.command(HUB));
            let pid = testbed.hold(&host, holder.args(["unshare", "-n", "cat"]));
            let wire = format!(
                "ip link add {host} type veth peer name eth0 netns {pid}; ip link set {host} master hub up"
            );
            testbed.sh(HUB, &wire).ok();
            testbed.sh(&host, &format!("ip link set lo up; ip link set eth0 up
                ip address add 192.0.2.1{number}/24 dev eth0; ip address add fd00::1{number}/64 dev eth0 nodad")).ok();
        }
        testbed
    }

    fn on(lab: Lab, machines: BTreeMap<String, u32>) -> Self {
        Self { lab, machines, holders: Vec::new(), servers: BTreeMap::new(), is_root: false }
    }

    /// Starts the orchestrator, and logs in.
    fn open(&mut self, options: &str) {
        self.serve(options);
        self.sh(HUB, "$VINI token agent > agent.token; $VINI token user ada > user.token").ok();
        self.vini("login user.token").ok();
    }

    fn serve(&mut self, options: &str) {
        self.start_server(HUB, &format!("$VINI serve {options}"), "serving on");
    }

    fn join(&mut self, host: &str, options: &str) {
        self.start_server(
            host,
            &format!("$VINI agent --join agent.token --name {host} {options}"),
            "of the testbed",
        );
        self.wait_for_host(host, "up");
    }

    fn start_server(&mut self, machine: &str, script: &str, greeting: &str) {
        let log = format!("{machine}.log");
        let mut command = self.command(machine);
        command
            .args(["sh", "-c", &format!("exec {script}")])
            .stderr(File::create(self.lab.path(&log)).unwrap());
        let mut child = command.spawn().unwrap();
        eventually("the server has started", || {
            assert_eq!(child.try_wait().unwrap(), None, "{}", self.lab.read(&log));
            self.lab.read(&log).contains(greeting)
        });
        self.servers.insert(machine.into(), child);
    }

    fn kill_server(&mut self, machine: &str) {
        let mut server = self.servers.remove(machine).unwrap();
        server.kill().and_then(|()| server.wait()).unwrap();
    }

    /// Each machine has a home of its own.
    fn command(&self, machine: &str) -> Command {
        let mut command = self.lab.command("nsenter");
        command.args(["-U", "--preserve-credentials"].iter().filter(|_| !self.is_root));
        command.args(["-n", "-t", &self.machines[machine].to_string(), "--"]);
        command.env("VINI_HOME", self.lab.path(machine));
        command
    }

    fn start_sh(&self, machine: &str, script: &str) -> Started {
        Started::new(self.command(machine).args(["sh", "-ec", script]))
    }

    fn sh(&self, machine: &str, script: &str) -> Ran {
        self.start_sh(machine, script).finish()
    }

    fn start(&self, arguments: &str) -> Started {
        Started::new(self.command(HUB).arg(VINI).args(arguments.split(' ')))
    }

    fn vini(&self, arguments: &str) -> Ran {
        self.start(arguments).finish()
    }

    /// As `test.yaml`, and so as the slice `test`.
    fn with(&self, experiment: &str, command: &str) -> Started {
        self.lab.write("test.yaml", experiment);
        self.start(&format!("{command} test.yaml"))
    }

    #[track_caller]
    fn up(&self, experiment: &str) {
        self.with(experiment, "up").finish().ok();
    }

    fn in_node(&self, node: &str, script: &str) -> Ran {
        Started::new(
            self.command(HUB).args([VINI, "exec", "test", node, "--", "sh", "-ec", script]),
        )
        .finish()
    }

    fn reaches(&self, from: &str, to: &str) -> bool {
        self.in_node(from, &format!("ping -c 1 -W 2 {to}")).code == Some(0)
    }

    fn least_rtt_ms(&self, from: &str, to: &str) -> f64 {
        least_rtt_ms(&self.in_node(from, &format!("ping -q -c 20 -i 0.02 -W 5 {to}")).ok())
    }

    fn status(&self) -> Value {
        self.vini("status test --json").json()
    }

    fn placement(&self) -> BTreeMap<String, String> {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        self.status()["nodes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|node| (text(&node["name"]), text(&node["host"])))
            .collect()
    }

    fn wait_for_host(&self, name: &str, state: &str) {
        eventually(&format!("{name} is {state}"), || {
            let hosts = self.vini("hosts --json").json();
            hosts
                .as_array()
                .unwrap()
                .iter()
                .any(|host| host["name"] == name && host["state"] == state)
        });
    }

    /// As `vini ls` shows it to the user.
    fn listed(&self, user: &str, slice: &str) -> Value {
        let all = self.by(user, "ls --json").json();
        all.as_array().unwrap().iter().find(|it| it["name"] == slice).cloned().unwrap_or_default()
    }

    fn wait_for_phase(&self, user: &str, slice: &str, phase: &str) {
        eventually(&format!("{slice} is {phase}"), || self.listed(user, slice)["phase"] == phase);
    }

    fn wait_until_time(&self, seconds: f64) {
        eventually("the slice has run that long", || {
            self.vini("ls --json").json()[0]["time_s"].as_f64().is_some_and(|time| time >= seconds)
        });
    }

    /// Drops what matches `rule`, both ways. An empty one cuts the host off.
    fn block(&self, host: &str, rule: &str) {
        let chain =
            |hook| format!("chain {hook} {{ type filter hook {hook} priority 0; {rule} drop; }};");
        self.sh(
            host,
            &format!("nft 'table inet cut {{ {} {} }}'", chain("input"), chain("output")),
        )
        .ok();
    }

    fn unblock(&self, host: &str) {
        self.sh(host, "nft delete table inet cut").ok();
    }

    /// The keepers or the engines of one host.
    fn processes(&self, host: &str, name: &str) -> Vec<Pid> {
        let home = format!("VINI_HOME={}\0", self.lab.path(host).display());
        let is_there = |pid: &Pid| {
            fs::read(format!("/proc/{pid}/environ"))
                .is_ok_and(|all| String::from_utf8_lossy(&all).contains(&home))
        };
        self.processes_named(name).into_iter().filter(is_there).collect()
    }

    fn processes_named(&self, name: &str) -> Vec<Pid> {
        self.lab.processes().into_iter().filter(|it| it.1 == name).map(|(pid, _)| pid).collect()
    }

    fn kill(&self, host: &str, name: &str) {
        let found = self.processes(host, name);
        assert!(!found.is_empty(), "no {name} on {host}");
        // Killing one may take the others with it.
        found.into_iter().for_each(|pid| _ = kill(pid, Signal::SIGKILL));
    }

    /// Of all that passes the host's interface. It ends with `SIGINT`.
    fn capture(&self, host: &str, file: &str) -> Started {
        let capture =
            self.start_sh(host, &format!("exec dumpcap -q -P -i eth0 -w - > {file} 2> {file}.log"));
        eventually("dumpcap listens", || {
            fs::read_to_string(self.lab.path(&format!("{file}.log")))
                .is_ok_and(|log| log.contains("File:"))
        });
        capture
    }

    #[track_caller]
    fn assert_no_slice_is_left(&self) {
        eventually("no slice's process is left", || {
            self.lab.processes().iter().all(|(_, name)| !name.starts_with("vini-"))
        });
        for folder in self.machines.keys().flat_map(|name| {
            [format!("{name}/agent/slices"), format!("{name}/orchestrator/slices")]
        }) {
            eventually(&format!("{folder} is empty"), || {
                fs::read_dir(self.lab.path(&folder)).map_or(0, Iterator::count) == 0
            });
        }
    }

    fn hold(&mut self, machine: &str, command: &mut Command) -> u32 {
        let holder = command.stdin(Stdio::piped()).spawn().unwrap();
        let pid = holder.id();
        eventually("the namespace is made", || {
            fs::read_to_string(format!("/proc/{pid}/comm")).unwrap() == "cat\n"
        });
        self.holders.push(holder);
        self.machines.insert(machine.into(), pid);
        pid
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for machine in self.machines.keys() {
                println!(
                    "{machine}:\n{}",
                    fs::read_to_string(self.lab.path(&format!("{machine}.log")))
                        .unwrap_or_default()
                );
            }
        }
        for child in self.servers.values_mut().chain(&mut self.holders) {
            let _ = child.kill().and_then(|()| child.wait());
        }
        // Slices outlive their agents. A warden ends by itself, once it has removed its cgroups.
        let others = self.lab.processes().into_iter().filter(|(_, name)| name != "vini-warden");
        others.for_each(|(pid, _)| _ = kill(pid, Signal::SIGKILL));
    }
}

fn contains(haystack: &[u8], needle: &[u8]) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle)
}

/// The lines of an event log that have this kind.
fn of_kind<'a>(events: &'a [Value], kind: &str) -> Vec<&'a Value> {
    events.iter().filter(|event| event["kind"] == kind).collect()
}

/// Without the warnings that a busy machine brings.
fn events(testbed: &Testbed, folder: &str) -> Vec<Value> {
    let mut events = testbed.lab.json_lines(&format!("{folder}/events.jsonl"));
    events.retain(|event| {
        !event["message"].as_str().is_some_and(|text| {
            text.contains("fell behind") || text.contains("cannot have its delay")
        })
    });
    events
}
