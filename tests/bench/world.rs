//! Network, mount and PID namespaces for one part of the benchmark, with a folder that is vini's home.
//!
//! Nothing in it has a route out, and all that was started in it ends with it.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;

const VINI: &str = env!("CARGO_BIN_EXE_vini");
/// Its PID 1. Names of `ip netns` live in a `/run` of its own.
const HOLD: &str = "mount -t tmpfs tmpfs /run; ip link set lo up; echo; cat; true";
/// For scripts: `await CONDITION`.
const PRELUDE: &str =
    r#"await() { timeout 60 sh -c "until $1; do sleep 0.05; done" > /dev/null 2>&1; }"#;
const PATIENCE: Duration = Duration::from_secs(120);

pub struct World {
    folder: TempDir,
    holder: Child,
    /// Its PID 1, as we see it.
    init: String,
    is_root: bool,
}

/// A folder under a `/proc`.
pub struct Process(pub PathBuf);

impl World {
    /// With the real root's rights.
    pub fn new() -> Result<Self> {
        Self::make(true)
    }

    /// In a user namespace.
    pub fn unprivileged() -> Result<Self> {
        Self::make(false)
    }

    fn make(is_root: bool) -> Result<Self> {
        let folder = TempDir::with_prefix("vini-bench-")?;
        let mut command = Command::new("unshare");
        command.args([
            if is_root { "-mnpf" } else { "-Urmnpf" },
            "--mount-proc",
            "sh",
            "-ec",
            HOLD,
        ]);
        let holder =
            command.env("PATH", search_path()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut holder = holder.spawn().context("cannot run unshare")?;
        let greeting = holder.stdout.as_mut().context("no pipe")?;
        greeting.read_exact(&mut [0]).context("cannot make namespaces")?;
        let children = fs::read_to_string(format!("/proc/{0}/task/{0}/children", holder.id()))?;
        Ok(Self { folder, holder, init: children.trim().into(), is_root })
    }

    /// The script starts in the world's folder, and finds `vini` on its search path.
    pub fn command(&self, script: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["-U", "--preserve-credentials"].iter().filter(|_| !self.is_root));
        command.args(["-m", "-n", "-p", "-t", &self.init, "sh", "-ec"]);
        command.arg(format!("cd \"$VINI_HOME\"; {PRELUDE}\n{script}"));
        command.env("VINI_HOME", self.folder.path()).env("PATH", search_path());
        command.stdin(Stdio::null());
        command
    }

    /// Returns what it printed. What it leaves running must write elsewhere.
    pub fn sh(&self, script: &str) -> Result<String> {
        let ran = self.command(script).output().context("cannot run nsenter")?;
        let [out, errors] =
            [ran.stdout, ran.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        ensure!(ran.status.success(), "`{script:.200}` failed:\n{out:.2000}\n{errors:.2000}");
        Ok(out)
    }

    pub fn seconds(&self, script: &str) -> Result<f64> {
        let began = Instant::now();
        self.sh(script).map(|_| began.elapsed().as_secs_f64())
    }

    /// The seconds and the peak resident megabytes of a command that must exit with `code`. Its
    /// complaints are left in `errors`.
    pub fn cost(&self, command: &str, code: u8) -> Result<[f64; 2]> {
        let timed = format!("env time -q -o cost -f '%e %M %x' {command} > /dev/null 2> errors");
        let report = self.sh(&format!("{timed} || true; cat cost"))?;
        let numbers = report.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>()?;
        let &[seconds, kib, exit] = numbers.first_chunk().context("`time` has said too little")?;
        ensure!(exit == f64::from(code), "`{command}` gave {exit}:\n{}", self.read("errors")?);
        Ok([seconds, megabytes(kib)])
    }

    pub fn json(&self, script: &str) -> Result<Value> {
        serde_json::from_str(&self.sh(script)?).with_context(|| format!("`{script}` gave no JSON"))
    }

    /// Returns the seconds that it took.
    pub fn up(&self, name: &str, experiment: &str) -> Result<f64> {
        self.write(&format!("{name}.yaml"), experiment)?;
        self.seconds(&format!("vini up {name}.yaml"))
    }

    pub fn down(&self, name: &str) -> Result<f64> {
        self.seconds(&format!("vini down {name}"))
    }

    /// Leaves its results in `out`, in place of the last run's, and returns their summary.
    pub fn run(&self, experiment: &str) -> Result<Value> {
        self.write("bench.yaml", experiment)?;
        self.json("rm -rf out; vini run bench.yaml --out out >&2; cat out/summary.json")
    }

    /// When each echo of a flow of the last run was sent, and its round trip in ms.
    pub fn echoes(&self, flow: &str) -> Result<Vec<(f64, Option<f64>)>> {
        let rows = csv::Reader::from_path(self.path(&format!("out/traffic/{flow}.csv")))?;
        let rows = rows.into_deserialize::<(f64, String, u64, Option<f64>)>();
        Ok(rows.map(|row| row.map(|(t, .., rtt)| (t, rtt))).collect::<Result<_, _>>()?)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A path as the world sees it.
    pub fn inside(&self, path: &str) -> PathBuf {
        format!("/proc/{}/root{path}", self.init).into()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<()> {
        fs::write(self.path(name), contents).with_context(|| format!("cannot write {name}"))
    }

    pub fn read(&self, name: &str) -> Result<String> {
        fs::read_to_string(self.path(name)).with_context(|| format!("cannot read {name}"))
    }

    pub fn processes(&self) -> Result<Vec<Process>> {
        let all = fs::read_dir(self.inside("/proc"))?.flatten();
        let is_process =
            |it: &fs::DirEntry| it.file_name().to_string_lossy().parse::<u32>().is_ok();
        Ok(all.filter(is_process).map(|entry| Process(entry.path())).collect())
    }

    pub fn named(&self, name: &str) -> Result<Vec<Process>> {
        let all = self.processes()?.into_iter();
        Ok(all.filter(|it| it.read("comm").is_some_and(|own| own.trim() == name)).collect())
    }

    pub fn engine(&self) -> Result<Process> {
        self.named("click-lite")?.pop().context("the engine has gone")
    }
}

impl Drop for World {
    fn drop(&mut self) {
        // A slice that is killed leaves its cgroups until the next one starts.
        let down = "for slice in $(ls slices); do vini --local down $slice || true; done";
        if let Err(error) = self.sh(down).and_then(|_| Ok(self.holder.wait()?)) {
            println!("{error:#}");
        }
    }
}

impl Process {
    /// `None` if it has gone.
    pub fn read(&self, file: &str) -> Option<String> {
        fs::read_to_string(self.0.join(file)).ok()
    }

    pub fn peak_megabytes(&self) -> Result<f64> {
        let status = self.read("status").context("a process has gone")?;
        number_after(&status, "VmHWM:").map(megabytes)
    }

    /// Of the threads that it has now, by the scheduler's own count.
    pub fn cpu_seconds(&self) -> f64 {
        let threads = fs::read_dir(self.0.join("task")).into_iter().flatten().flatten();
        let each = threads.filter_map(|thread| {
            Process(thread.path()).read("schedstat")?.split(' ').next()?.parse::<f64>().ok()
        });
        each.sum::<f64>() / 1e9
    }
}

/// In percent of a core, over that time.
pub fn cpu_share(processes: &[Process], span: Duration) -> f64 {
    let used = || processes.iter().map(Process::cpu_seconds).sum::<f64>();
    let (before, began) = (used(), Instant::now());
    std::thread::sleep(span);
    100.0 * (used() - before) / began.elapsed().as_secs_f64()
}

/// What the whole machine uses but for cached files, so with all that the kernel spends on namespaces and
/// devices. It first waits until that has stopped falling, as the kernel frees those by and by.
pub fn used_megabytes() -> Result<f64> {
    let read = || -> Result<f64> {
        let info = fs::read_to_string("/proc/meminfo")?;
        let [total, free, buffers, cached, shared] =
            ["MemTotal:", "MemFree:", "Buffers:", "Cached:", "Shmem:"]
                .map(|key| number_after(&info, key));
        // Free pages that each core keeps at hand.
        let zones = fs::read_to_string("/proc/zoneinfo")?;
        let pages: f64 = zones.lines().flat_map(|line| number_after(line.trim(), "count:")).sum();
        let page = nix::unistd::sysconf(nix::unistd::SysconfVar::PAGE_SIZE)?.context("no page")?;
        let at_hand = pages * page as f64 / 1024.0;
        Ok(megabytes(total? - free? - at_hand - buffers? - cached? + shared?))
    };
    let (mut last, deadline) = (read()?, Instant::now() + PATIENCE);
    loop {
        std::thread::sleep(Duration::from_secs(1));
        let now = read()?;
        if std::mem::replace(&mut last, now) - now < 1.0 || Instant::now() > deadline {
            return Ok(now);
        }
    }
}

fn megabytes(kib: f64) -> f64 {
    kib * 1024.0 / 1e6
}

fn number_after(text: &str, key: &str) -> Result<f64> {
    let word = text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next());
    Ok(word.with_context(|| format!("no `{key}`"))?.parse()?)
}

fn search_path() -> String {
    let own = Path::new(VINI).parent().unwrap_or(Path::new("/")).display();
    format!("{own}:{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default())
}
