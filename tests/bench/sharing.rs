//! Tables 4 and 5 of the VINI paper: a path of 100 Mbit/s and 24 ms, beside a slice that burns all cores.

use std::fs;
use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::throughput::gigabits;
use super::{VINI, output, quantile, stalls, verdict};

const PATH: &str = "nodes: {a: {}, b: {}, c: {run: iperf3 -s, ready: ss -ltn | grep -q 5201}}
defaults: {link: {rate: 100Mbit, delay: 6ms}}
links: [{ends: [a, b]}, {ends: [b, c]}]\n";
/// Each with its `resources`, and whether the burner runs.
const CASES: [(&str, &str, bool); 4] = [
    ("idle host", "", false),
    ("fair share", "", true),
    ("25% reserved", "cpu: {reserve: 25%}", true),
    ("with real time", "cpu: {reserve: 25%}, realtime: true", true),
];
const ROUNDS: usize = 5;
const ECHOES: usize = 1000;
const LOOPS_PER_CORE: usize = 4;
const LEAST_RATIO: f64 = 0.95;
const MOST_DEVIATION_MS: f64 = 0.4;
/// For each core, so many that a fair share is half of the 25%.
const RIVALS_PER_CORE: usize = 8;
const LIMIT_TIME: Duration = Duration::from_secs(10);

/// It is taken down when dropped.
struct Slice<'a> {
    folder: &'a Path,
    name: String,
}

#[derive(Default)]
struct Figures {
    megabits: Vec<f64>,
    /// Of the whole slice, in percent of a core, while TCP runs.
    cpu: Vec<f64>,
    round_trips_ms: Vec<f64>,
    lost: usize,
}

pub fn measure(folder: &Path) -> Result<bool> {
    if is_in_shared_cgroup()? {
        return measure_in_own_cgroup();
    }
    let mut all = CASES.map(|_| Figures::default());
    for _ in 0..ROUNDS {
        for ((_, resources, is_busy), figures) in CASES.iter().zip(&mut all) {
            let path = Slice::up(folder, "path", &format!("{PATH}resources: {{{resources}}}"))?;
            let loops = LOOPS_PER_CORE * cores()?;
            let _burner =
                is_busy.then(|| Slice::burning(folder, "burner", loops, "")).transpose()?;
            figures.take(&path)?;
        }
    }
    println!(
        "20 TCP streams for 10 s, and {ECHOES} echoes, on 100 Mbit/s and 24 ms: {ROUNDS} rounds"
    );
    println!("{:<16}Mbit/s  stddev  CPU %   min     avg     max     mdev    lost", "");
    for ((name, ..), it) in CASES.iter().zip(&all) {
        let ((speed, spread), (mean, deviation)) =
            (moments(&it.megabits), moments(&it.round_trips_ms));
        let [least, most] = [0.0, 1.0].map(|share| quantile(&it.round_trips_ms, share));
        print!("{name:<16}{speed:<8.2}{spread:<8.2}{:<8.1}", moments(&it.cpu).0);
        println!("{least:<8.2}{mean:<8.2}{most:<8.2}{deviation:<8.3}{}", it.lost);
    }
    let [idle, .., best] = &all;
    let ratio = moments(&best.megabits).0 / moments(&idle.megabits).0;
    let is_steady = moments(&best.round_trips_ms).1 < MOST_DEVIATION_MS;
    println!(
        "with real time: {ratio:.3} of the idle host's; target {LEAST_RATIO}: {}",
        verdict(ratio >= LEAST_RATIO)
    );
    println!("with real time: mdev under {MOST_DEVIATION_MS} ms: {}", verdict(is_steady));
    control(folder)?;
    Ok(limit(folder)? && ratio >= LEAST_RATIO && is_steady)
}

/// Under cgroup v2, vini limits nothing from a cgroup that others are in, unless that is its agents' own.
fn is_in_shared_cgroup() -> Result<bool> {
    let own = fs::read_to_string("/proc/self/cgroup")?;
    Ok(Path::new("/sys/fs/cgroup/cgroup.controllers").exists()
        && !own.trim().ends_with("/vini-agent"))
}

/// All its slices must be beneath the same one, or their weights would mean nothing.
fn measure_in_own_cgroup() -> Result<bool> {
    let enter = r#"own=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)/vini-agent
        mkdir "$own"; echo 0 > "$own/cgroup.procs"; exec "$0" sharing"#;
    let mut again = Command::new("systemd-run");
    again.args(["-q", "--scope", "-p", "Delegate=yes", "sh", "-ec", enter]);
    Ok(again.arg(std::env::current_exe()?).status().context("cannot run systemd-run")?.success())
}

/// The last case again, to tell the machine's part of the deviation from vini's. It has no target.
fn control(folder: &Path) -> Result<()> {
    let [.., (_, resources, _)] = CASES;
    let path = Slice::up(folder, "path", &format!("{PATH}resources: {{{resources}}}"))?;
    let _burner = Slice::burning(folder, "burner", LOOPS_PER_CORE * cores()?, "")?;
    let (stalls, all) = stalls::during(|| path.echoes(ROUNDS * ECHOES))?;
    let is_clear =
        |echo: &&Range<f64>| stalls.iter().all(|it| it.end < echo.start || echo.end < it.start);
    let clear = Vec::from_iter(all.iter().filter(is_clear).cloned());
    for (name, echoes) in
        [("once more", all), ("but for those that met a stall of the machine", clear)]
    {
        let times = Vec::from_iter(echoes.iter().map(milliseconds));
        let (count, most, (_, deviation)) = (times.len(), quantile(&times, 1.0), moments(&times));
        println!("with real time, {name}: {count} echoes, max {most:.2}, mdev {deviation:.3}");
    }
    Ok(())
}

/// No more on an idle host, and no less on a crowded one.
fn limit(folder: &Path) -> Result<bool> {
    let mut is_all_met = true;
    for rivals in [0, RIVALS_PER_CORE * cores()? - 1] {
        let each =
            (0..rivals).map(|number| Slice::burning(folder, &format!("rival{number}"), 2, ""));
        let _rivals = each.collect::<Result<Vec<_>>>()?;
        let limited = Slice::burning(folder, "limited", cores()?, "cpu: 25%")?;
        let (share, ()) = limited.cpu_during(|| {
            std::thread::sleep(LIMIT_TIME);
            Ok(())
        })?;
        let is_met = (22.0..=28.0).contains(&share);
        println!(
            "`cpu: 25%` beside {rivals} burning slices: {share:.1}%; target 25 ± 3: {}",
            verdict(is_met)
        );
        is_all_met &= is_met;
    }
    Ok(is_all_met)
}

impl Figures {
    fn take(&mut self, path: &Slice) -> Result<()> {
        let echoes = path.echoes(ECHOES)?;
        self.lost += ECHOES - echoes.len();
        self.round_trips_ms.extend(echoes.iter().map(milliseconds));
        let (cpu, report) = path.cpu_during(|| path.exec("iperf3 -J -P 20 -O 2 -t 10 -c c"))?;
        self.cpu.push(cpu);
        self.megabits.push(gigabits(&report)? * 1e3);
        Ok(())
    }
}

impl<'a> Slice<'a> {
    fn up(folder: &'a Path, name: &str, experiment: &str) -> Result<Self> {
        fs::write(folder.join("bench.yaml"), experiment)?;
        output(folder, VINI, &["up", "bench.yaml", "--name", name])?;
        Ok(Self { folder, name: name.into() })
    }

    /// Its loops end by themselves, whatever becomes of the benchmark.
    fn burning(folder: &'a Path, name: &str, loops: usize, resources: &str) -> Result<Self> {
        let burn = format!("for i in $(seq {loops}); do timeout 120 sha1sum /dev/zero & done");
        Self::up(
            folder,
            name,
            &format!("nodes: {{a: {{setup: '{burn}'}}}}\nresources: {{{resources}}}"),
        )
    }

    fn exec(&self, command: &str) -> Result<String> {
        output(self.folder, VINI, &["exec", &self.name, "a", "--", "sh", "-c", command])
    }

    /// From when each was sent until it was back, in seconds of Unix time.
    fn echoes(&self, count: usize) -> Result<Vec<Range<f64>>> {
        let lines = self.exec(&format!("ping -Dn -c {count} -i 0.01 c"))?;
        let each = lines.lines().filter_map(|line| {
            let back: f64 = line.strip_prefix('[')?.split_once(']')?.0.parse().ok()?;
            let time: f64 = line.split_once("time=")?.1.split(' ').next()?.parse().ok()?;
            Some(back - time / 1e3..back)
        });
        Ok(each.collect())
    }

    /// In percent of a core, by the kernel's account of each process.
    fn cpu_during<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<(f64, T)> {
        let (began, before) = (Instant::now(), self.ticks()?);
        let outcome = work()?;
        Ok(((self.ticks()? - before) / began.elapsed().as_secs_f64(), outcome))
    }

    /// Hundredths of a second, with those of children that have ended.
    fn ticks(&self) -> Result<f64> {
        let mark = format!("/vini/{}.", self.name);
        let each = fs::read_dir("/proc")?.flatten().filter_map(|process| {
            let read = |file| fs::read_to_string(process.path().join(file)).ok();
            let stat = read("cgroup").filter(|groups| groups.contains(&mark)).and(read("stat"))?;
            let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(4);
            Some(times.flat_map(str::parse::<f64>).sum::<f64>())
        });
        each.reduce(|sum, ticks| sum + ticks).context("the slice has no cgroup; see `vini doctor`")
    }
}

impl Drop for Slice<'_> {
    fn drop(&mut self) {
        if let Err(error) = output(self.folder, VINI, &["down", &self.name]) {
            println!("{error:#}");
        }
    }
}

fn milliseconds(span: &Range<f64>) -> f64 {
    (span.end - span.start) * 1e3
}

fn cores() -> Result<usize> {
    Ok(std::thread::available_parallelism()?.get())
}

/// The mean and the standard deviation, which is ping's `mdev`.
fn moments(values: &[f64]) -> (f64, f64) {
    let mean = |of: &dyn Fn(&f64) -> f64| values.iter().map(of).sum::<f64>() / values.len() as f64;
    let middle = mean(&|value| *value);
    (middle, mean(&|value| (value - middle).powi(2)).sqrt())
}
