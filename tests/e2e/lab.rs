//! A folder with a `VINI_HOME` of its own, and ways to run vini there.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::TempDir;

pub const VINI: &str = env!("CARGO_BIN_EXE_vini");
/// A node may not see the folder that vini was built in, but its first process is vini.
pub const VINI_IN_NODE: &str = "/proc/1/exe";
pub const PAIR: &str = "nodes: [a, b]\nlinks: [{ends: [a, b]}]\n";
pub const LINE: &str = "nodes: [a, b, c]\nlinks: [{ends: [a, b]}, {ends: [b, c]}]\n";
pub const IPERF_SERVER: &str = "{run: iperf3 -s, ready: ss -ltn | grep -q 5201}";
/// Only a test that is failing waits this long.
const PATIENCE: Duration = Duration::from_secs(90);

pub struct Lab {
    folder: TempDir,
    pub home: PathBuf,
}

/// A slice called `test`, in a lab of its own.
pub struct Slice {
    pub lab: Lab,
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

/// A process that the test started. It is killed when dropped.
pub struct Started(Option<Child>);

impl Lab {
    pub fn new() -> Self {
        let folder = TempDir::with_prefix("vini-test-").unwrap();
        Self { home: folder.path().join("home"), folder }
    }

    /// With `test.yaml`.
    pub fn with(experiment: &str) -> Self {
        let lab = Self::new();
        lab.write("test.yaml", experiment);
        lab
    }

    /// With one of `experiments/` as `test.yaml`, and all the others beside it.
    pub fn with_example(name: &str) -> Self {
        let lab = Self::new();
        for entry in fs::read_dir(in_repository("experiments")).unwrap().flatten() {
            std::os::unix::fs::symlink(entry.path(), lab.folder.path().join(entry.file_name()))
                .unwrap();
        }
        // Cargo has built it beside vini, with whichever profile.
        let engine = Path::new(VINI).with_file_name("flat-tag");
        lab.write(
            "test.yaml",
            lab.read(name).replace("../target/release/flat-tag", engine.to_str().unwrap()),
        );
        lab
    }

    pub fn up(self) -> Slice {
        self.vini("up test.yaml").ok();
        Slice { lab: self }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn json_lines(&self, name: &str) -> Vec<Value> {
        self.read(name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The send time and round trip of each echo.
    pub fn pings(&self, name: &str) -> Vec<(f64, Option<f64>)> {
        let text = self.read(name);
        assert_eq!(text.lines().next(), Some("t,flow,seq,rtt_ms"));
        let rows = text.lines().skip(1).map(|line| Vec::from_iter(line.split(',')));
        rows.map(|row| (row[0].parse().unwrap(), row[3].parse().ok())).collect()
    }

    /// The rows of a CSV file, with numbers as numbers and empty cells as null.
    pub fn table(&self, name: &str) -> Vec<Value> {
        let cell = |text: &str| {
            text.parse::<f64>()
                .map_or_else(|_| json!((!text.is_empty()).then_some(text)), |it| json!(it))
        };
        let rows = csv::Reader::from_path(self.path(name))
            .unwrap()
            .into_deserialize::<BTreeMap<String, String>>();
        rows.map(|row| row.unwrap().iter().map(|(key, text)| (key.as_str(), cell(text))).collect())
            .collect()
    }

    /// Runs `test.yaml` into `out`, and returns its summary.
    #[track_caller]
    pub fn run(&self, exit_code: i32) -> Value {
        self.vini("run test.yaml --out out").exits(exit_code);
        self.json("out/summary.json")
    }

    /// The wanted fields of each packet of a capture.
    pub fn tshark(&self, file: &str, filter: &str, fields: &str) -> Vec<Vec<String>> {
        let checks = ["ip", "tcp", "udp"]
            .map(|protocol| format!("-o {protocol}.check_checksum:TRUE"))
            .join(" ");
        let fields = String::from_iter(fields.split(' ').map(|field| format!(" -e {field}")));
        let out = self
            .sh(&format!("tshark -n {checks} -r '{file}' -Y '{filter}' -T fields{fields}"))
            .ok();
        out.lines().map(|line| line.split('\t').map(Into::into).collect()).collect()
    }

    /// `LANG` holds the lab's folder, by which [`Lab::processes`] knows even a node's commands.
    pub fn command(&self, program: &str) -> Command {
        let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap());
        let mut command = Command::new(program);
        command.current_dir(self.folder.path()).stdin(Stdio::null());
        command.env("VINI_HOME", &self.home).env("VINI", VINI).env("PATH", path);
        command.env("TZ", "UTC").env("LC_ALL", "C").env("LANG", self.folder.path());
        command.env_remove("CLICOLOR_FORCE");
        command
    }

    pub fn vini(&self, arguments: &str) -> Ran {
        self.start(arguments).finish()
    }

    pub fn start(&self, arguments: &str) -> Started {
        Started::new(self.command(VINI).args(arguments.split(' ')))
    }

    /// The script finds vini as `$VINI`.
    pub fn sh(&self, script: &str) -> Ran {
        Started::new(self.command("sh").args(["-ec", script])).finish()
    }

    /// On a make-believe host: user, mount and network namespaces that the script may change.
    pub fn sh_on_own_host(&self, script: &str) -> Ran {
        Started::new(self.command("unshare").args(["-Urmn", "sh", "-ec", script])).finish()
    }

    /// Every process that descends from this lab's commands, with its name.
    pub fn processes(&self) -> Vec<(Pid, String)> {
        let mark = format!("LANG={}\0", self.folder.path().display());
        let ours = fs::read_dir("/proc").unwrap().flatten().filter_map(|entry| {
            let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
            let environment = fs::read(entry.path().join("environ")).ok()?;
            let name = fs::read_to_string(entry.path().join("comm")).ok()?;
            String::from_utf8_lossy(&environment).contains(&mark).then(|| (pid, name.trim().into()))
        });
        ours.collect()
    }

    /// Signals every process of this lab that has this name.
    pub fn signal(&self, name: &str, signal: Signal) {
        let found = Vec::from_iter(self.processes().into_iter().filter(|(_, other)| other == name));
        assert!(!found.is_empty(), "no process {name}");
        // Killing one may take the others with it.
        found.into_iter().for_each(|(pid, _)| _ = kill(pid, signal));
    }

    pub fn slice_folders(&self) -> usize {
        fs::read_dir(self.home.join("slices")).map_or(0, Iterator::count)
    }

    #[track_caller]
    pub fn assert_all_gone(&self) {
        // A keeper's parent clears the folder away after the slice is gone.
        eventually("no process is left", || self.processes().is_empty());
        assert_eq!(self.slice_folders(), 0);
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        for slice in fs::read_dir(self.home.join("slices")).into_iter().flatten().flatten() {
            let _ = self.command(VINI).args(["down", "--force"]).arg(slice.file_name()).output();
        }
    }
}

impl Slice {
    pub fn up(experiment: &str) -> Self {
        Lab::with(experiment).up()
    }

    pub fn start(&self, node: &str, script: &str) -> Started {
        Started::new(self.lab.command(VINI).args(["exec", "test", node, "--", "sh", "-ec", script]))
    }

    pub fn sh(&self, node: &str, script: &str) -> Ran {
        self.start(node, script).finish()
    }

    /// Such as `steer("fail", "a~b --silent")`.
    #[track_caller]
    pub fn steer(&self, command: &str, arguments: &str) {
        self.lab.vini(&format!("{command} test {arguments}")).ok();
    }

    pub fn status(&self) -> Value {
        self.lab.vini("status test --json").json()
    }

    pub fn reaches(&self, from: &str, to: &str) -> bool {
        let ran = self.sh(from, &format!("ping -c 1 -W 2 {to}"));
        assert!(
            ran.out.contains("1 packets transmitted") || ran.err.contains("unreachable"),
            "{ran:?}"
        );
        ran.code == Some(0)
    }

    /// How many routers the answer to a ping has passed, if one comes. `to` may have options before it.
    pub fn hops(&self, from: &str, to: &str) -> Option<u32> {
        let report = self.sh(from, &format!("ping -n -c 1 -W 1 {to}")).out;
        report.split_once(" ttl=")?.1.split(' ').next()?.parse().ok().map(|ttl: u32| 64 - ttl)
    }

    /// The interface that a node sends to an address by.
    pub fn exit_to(&self, node: &str, address: &str) -> String {
        let route = self.sh(node, &format!("ip route get {address}")).out;
        route.split(" dev ").nth(1).unwrap_or_default().split(' ').next().unwrap().into()
    }

    pub fn trace(&self, path: &str) -> String {
        self.lab.read(&format!("home/slices/test/traces/{path}"))
    }

    /// The least of a few round trips, which a busy host disturbs the least.
    pub fn rtt_ms(&self, from: &str, to: &str) -> f64 {
        least_rtt_ms(&self.sh(from, &format!("ping -q -c 10 -i 0.02 -W 5 {to}")).ok())
    }

    /// The sequence number and the round trip in ms of each answer to `ping`, as they came.
    pub fn echoes(&self, from: &str, arguments: &str) -> Vec<(u32, f64)> {
        let report = self.sh(from, &format!("ping -n -W 5 {arguments}")).out;
        let echoes = report.lines().filter_map(|line| {
            let value = |key| line.split_once(key)?.1.split(' ').next();
            Some((value("icmp_seq=")?.parse().ok()?, value("time=")?.parse().ok()?))
        });
        echoes.collect()
    }

    /// One of the node's kernel's own counters, such as `IpForwDatagrams`.
    pub fn kernel_counter(&self, node: &str, name: &str) -> u64 {
        self.sh(node, &format!("nstat -asz {name}"))
            .ok()
            .split_whitespace()
            .nth(2)
            .unwrap()
            .parse()
            .unwrap()
    }

    /// Takes the slice down, with its results in `out`.
    pub fn collect(self) -> Lab {
        self.lab.vini("down test --out out").ok();
        self.lab
    }
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> String {
        self.exits(0).out
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}\n{}", self.out, self.err);
        self
    }

    /// On standard error.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.err.contains(words), "`{words}` is not in:\n{}", self.err);
        self
    }
}

impl Started {
    pub fn new(command: &mut Command) -> Self {
        Self(Some(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()))
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    /// Fails, and does not hang, if the process or its streams never end.
    pub fn finish(mut self) -> Ran {
        let (pid, child) = (self.pid(), self.0.take().unwrap());
        let (sender, ended) = std::sync::mpsc::channel();
        std::thread::spawn(move || sender.send(child.wait_with_output().unwrap()));
        let Ok(Output { status, stdout, stderr }) = ended.recv_timeout(3 * PATIENCE) else {
            panic!("process {pid} did not end; killing it gave {:?}", kill(pid, Signal::SIGKILL));
        };
        let [out, err] = [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Ran { code: status.code(), out, err }
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.0.as_ref().unwrap().id() as i32)
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Runs all cases side by side, and names those that fail.
pub fn each_of<T: std::fmt::Debug + Sync>(cases: &[T], test: impl Fn(&T) + Sync) {
    std::thread::scope(|scope| {
        let named = |case| std::thread::Builder::new().name(format!("{case:?}"));
        let threads = Vec::from_iter(
            cases
                .iter()
                .map(|case| (case, named(case).spawn_scoped(scope, || test(case)).unwrap())),
        );
        let failed = Vec::from_iter(
            threads.into_iter().filter_map(|(case, thread)| thread.join().err().map(|_| case)),
        );
        assert!(failed.is_empty(), "{failed:?}");
    });
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// `a` and `b`, on a link with these keys.
pub fn pair(keys: &str) -> String {
    format!("nodes: [a, b]\nlinks: [{{ends: [a, b], {keys}}}]\n")
}

/// The whole frames of a capture.
pub fn frames(pcap: &[u8]) -> Vec<&[u8]> {
    let (mut rest, mut frames) = (pcap.get(24..).unwrap_or_default(), Vec::new());
    while let Some(length) =
        rest.get(8..12).map(|bytes| u32::from_ne_bytes(bytes.try_into().unwrap()) as usize)
        && let Some(frame) = rest.get(16..16 + length)
    {
        frames.push(frame);
        rest = &rest[16 + length..];
    }
    frames
}

/// Of what `ping` has printed.
pub fn least_rtt_ms(report: &str) -> f64 {
    report.split(" = ").nth(1).unwrap().split('/').next().unwrap().parse().unwrap()
}

pub fn kinds(events: &[Value]) -> Vec<&str> {
    events.iter().map(|event| event["kind"].as_str().unwrap()).collect()
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut sorted = Vec::from_iter(values);
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() / 2]
}

#[track_caller]
pub fn assert_within(value: f64, range: std::ops::Range<f64>) {
    assert!(range.contains(&value), "{value} is not in {range:?}");
}

/// A file of the real samples, which the project may not contain.
pub fn in_corpus(path: &str) -> String {
    format!("{}/{path}", std::env::var("VINI_CORPUS").unwrap())
}
