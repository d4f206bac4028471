//! Tables 4 and 5 of the VINI paper: a path of 100 Mbit/s and 24 ms, beside a slice that burns all cores.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::figure::{Figure, ROUNDS, Target, in_turn, quantile};
use crate::iperf::gigabits;
use crate::world::World;
use crate::{cores, stalls};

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
const ECHOES: usize = 1000;
const LOOPS_PER_CORE: usize = 4;
const LEAST_RATIO: f64 = 0.95;
const MOST_DEVIATION_MS: f64 = 0.4;
/// For each core, so many that a fair share is half of the 25%.
const RIVALS_PER_CORE: usize = 8;
const LIMIT_TIME: Duration = Duration::from_secs(10);

/// It is taken down when dropped.
struct Slice<'a> {
    world: &'a World,
    name: String,
}

struct Run {
    megabits: f64,
    /// Of the whole slice, in percent of a core, while TCP runs.
    cpu: f64,
    round_trips_ms: Vec<f64>,
}

pub fn measure() -> Result<Vec<Figure>> {
    let (world, mut figures) = (&World::new()?, Vec::new());
    let all = in_turn(ROUNDS, CASES, |(_, resources, is_busy)| {
        let path = Slice::up(world, "path", &format!("{PATH}resources: {{{resources}}}"))?;
        let loops = LOOPS_PER_CORE * cores()?;
        let _burner = is_busy.then(|| Slice::burning(world, "burner", loops, "")).transpose()?;
        let round_trips_ms = path.echoes(ECHOES)?.iter().map(milliseconds).collect();
        let (cpu, report) = path.cpu_during(|| path.exec("iperf3 -J -P 20 -O 2 -t 10 -c c"))?;
        Ok(Run { megabits: gigabits(&report)? * 1e3, cpu, round_trips_ms })
    })?;
    let speeds = |runs: &[Run]| Vec::from_iter(runs.iter().map(|run| run.megabits));
    for (case, ((name, ..), runs)) in CASES.iter().zip(&all).enumerate() {
        let is_judged = case == CASES.len() - 1;
        let speed = Figure::new(format!("{name}: 20 TCP streams"), "Mbit/s", speeds(runs));
        let times = Vec::from_iter(runs.iter().flat_map(|run| run.round_trips_ms.clone()));
        let lost = ROUNDS * ECHOES - times.len();
        figures.extend([
            speed
                .beside(CASES[0].0, speeds(&all[0]))
                .wanting(is_judged.then_some(Target::AtLeast(LEAST_RATIO))),
            Figure::new(format!("{name}: CPU"), "% of a core", runs.iter().map(|run| run.cpu)),
            Figure::new(format!("{name}: echoes lost"), "echoes", [lost as f64]),
        ]);
        figures.extend(round_trips(
            name,
            &times,
            is_judged.then_some(Target::AtMost(MOST_DEVIATION_MS)),
        ));
    }
    figures.extend(control(world)?);
    figures.extend(limit(world)?);
    Ok(figures)
}

/// `target` is for their deviation.
fn round_trips(name: &str, times: &[f64], target: Option<Target>) -> [Figure; 3] {
    let (mean, deviation) = moments(times);
    [
        Figure::new(format!("{name}: mean of {} round trips", times.len()), "ms", [mean]),
        Figure::new(format!("{name}: the longest"), "ms", [quantile(times, 1.0)]),
        Figure::new(format!("{name}: their mdev"), "ms", [deviation]).wanting(target),
    ]
}

/// The last case again, to tell the machine's part of the deviation from vini's. It has no target.
fn control(world: &World) -> Result<Vec<Figure>> {
    let [.., (_, resources, _)] = CASES;
    let path = Slice::up(world, "path", &format!("{PATH}resources: {{{resources}}}"))?;
    let _burner = Slice::burning(world, "burner", LOOPS_PER_CORE * cores()?, "")?;
    let (stalls, all) = stalls::during(|| path.echoes(ROUNDS * ECHOES))?;
    let is_clear =
        |echo: &&Range<f64>| stalls.iter().all(|it| it.end < echo.start || echo.end < it.start);
    let clear = Vec::from_iter(all.iter().filter(is_clear).cloned());
    let each =
        [("with real time once more", all), ("the same where the machine did not stall", clear)];
    Ok(Vec::from_iter(each.into_iter().flat_map(|(name, echoes)| {
        round_trips(name, &Vec::from_iter(echoes.iter().map(milliseconds)), None)
    })))
}

/// No more on an idle host, and no less on a crowded one.
fn limit(world: &World) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for rivals in [0, RIVALS_PER_CORE * cores()? - 1] {
        let each =
            (0..rivals).map(|number| Slice::burning(world, &format!("rival{number}"), 2, ""));
        let _rivals = each.collect::<Result<Vec<_>>>()?;
        let limited = Slice::burning(world, "limited", cores()?, "cpu: 25%")?;
        let (share, ()) = limited.cpu_during(|| {
            std::thread::sleep(LIMIT_TIME);
            Ok(())
        })?;
        let work = format!("`cpu: 25%` beside {rivals} burning slices");
        figures
            .push(Figure::new(work, "% of a core", [share]).wanting(Target::Between(22.0, 28.0)));
    }
    Ok(figures)
}

impl<'a> Slice<'a> {
    fn up(world: &'a World, name: &str, experiment: &str) -> Result<Self> {
        world.up(name, experiment).map(|_| Self { world, name: name.into() })
    }

    /// Its loops end by themselves, whatever becomes of the benchmark.
    fn burning(world: &'a World, name: &str, loops: usize, resources: &str) -> Result<Self> {
        let burn = format!("for i in $(seq {loops}); do timeout 120 sha1sum /dev/zero & done");
        Self::up(
            world,
            name,
            &format!("nodes: {{a: {{setup: '{burn}'}}}}\nresources: {{{resources}}}"),
        )
    }

    fn exec(&self, command: &str) -> Result<String> {
        self.world.sh(&format!("vini exec {} a -- {command}", self.name))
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
        let each = self.world.processes()?.into_iter().filter_map(|process| {
            let read = |file| process.read(file);
            let stat = read("cgroup").filter(|groups| groups.contains(&mark)).and(read("stat"))?;
            let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(4);
            Some(times.flat_map(str::parse::<f64>).sum::<f64>())
        });
        each.reduce(|sum, ticks| sum + ticks).context("the slice has no cgroup; see `vini doctor`")
    }
}

impl Drop for Slice<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.world.down(&self.name) {
            println!("{error:#}");
        }
    }
}

fn milliseconds(span: &Range<f64>) -> f64 {
    (span.end - span.start) * 1e3
}

/// The mean and the standard deviation, which is ping's `mdev`.
fn moments(values: &[f64]) -> (f64, f64) {
    let mean = |of: &dyn Fn(&f64) -> f64| values.iter().map(of).sum::<f64>() / values.len() as f64;
    let middle = mean(&|value| *value);
    (middle, mean(&|value| (value - middle).powi(2)).sqrt())
}
