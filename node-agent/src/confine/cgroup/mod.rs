//! A slice's cgroups, in each `hierarchy` that has something to limit.
//!
//! ```text
//! the agent's cgroup / vini / SLICE / keeper
//!                               │   └ guests    the nodes and the engine: memory and processes
//!                               └ the processor: a weight by `booking`, and the limit
//! ```
//!
//! A slice's folder is locked while it is in use, so whoever comes next removes one that a killed warden has left.

mod booking;
mod hierarchy;

use std::fmt::Display;
use std::fs::{self, DirBuilder, File};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use crate::api::{Provision, Resource, Resources, hex, random};
use booking::Booking;
use hierarchy::CONTROLLERS;
pub(super) use hierarchy::{Hierarchy, find};

const SLICES: &str = "vini";
const KEEPER: &str = "keeper";
const GUESTS: &str = "guests";
/// Against the processes beside them, all slices together weigh as much as this many for each core.
const WEIGHT_PER_CORE: f64 = 4.0;
/// A slice at its limit waits for the rest of a period, so short ones keep its delays short.
const PERIOD_US: f64 = 20_000.0;
/// The kernel's least.
const LEAST_QUOTA_US: f64 = 1000.0;
/// The keeper's memory beyond the slice's allowance. It only guards against nodes that answer without end.
const KEEPERS_MEMORY: u64 = 1 << 30;
/// How long the kernel may take to end the processes of a keeper that was killed.
const DYING: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Groups(Vec<Group>);

/// Files that count how often the slice has met a limit.
#[derive(Default)]
pub(crate) struct Counters(Vec<(Resource, File)>);

struct Group {
    hierarchy: Hierarchy,
    path: PathBuf,
    lock: File,
}

/// The folder of all slices, while no other process can add or remove one.
struct Slices<'a> {
    hierarchy: &'a Hierarchy,
    path: PathBuf,
    _lock: File,
}

pub(super) fn cores() -> f64 {
    std::thread::available_parallelism().map_or(1.0, |cores| cores.get() as f64)
}

/// The cores that the slices beneath this process's cgroup have reserved.
pub(super) fn booked(hierarchies: &[Hierarchy]) -> f64 {
    let of_cpu = hierarchies.iter().filter(|it| it.controls.contains(&Resource::Cpu));
    let all = of_cpu.flat_map(|hierarchy| bookings(&hierarchy.base.join(SLICES)));
    all.fold(0.0, |sum, (_, booking)| sum + booking.cores())
}

impl Groups {
    /// With `offered`, it refuses a reservation that the slices which are there leave no room for. What it has
    /// made before an error must still be removed.
    pub fn make(
        &mut self,
        hierarchies: &[Hierarchy],
        name: &str,
        resources: &Resources,
        offered: Option<&Provision>,
    ) -> Result<()> {
        let name = Booking::of(resources).after(&format!("{name}.{}", hex(&random::<4>()?)));
        let is_needed = |&it: &Resource| it == Resource::Cpu || resources.amount(it).is_some();
        for hierarchy in hierarchies.iter().filter(|it| it.controls.iter().any(is_needed)) {
            let slices = Slices::lock(hierarchy)?;
            let booked = bookings(&slices.path).iter().map(|(_, booking)| booking.cores()).sum();
            let path = slices.path.join(&name);
            let lock = fs::create_dir(&path).and_then(|()| File::open(&path));
            let lock =
                lock.with_context(|| format!("cannot make the cgroup {}", path.display()))?;
            lock.lock()?;
            let group = Group { hierarchy: hierarchy.clone(), path, lock };
            let outcome = group.limit(resources).and_then(|()| slices.weigh());
            self.0.push(group);
            let offered = offered.filter(|_| hierarchy.controls.contains(&Resource::Cpu));
            if let Some(why) = offered.and_then(|it| it.objection(resources, booked)) {
                bail!("this host {why}");
            }
            outcome?;
        }
        Ok(())
    }

    /// The process must have one thread.
    pub fn join_as_keeper(&self) -> Result<()> {
        self.0.iter().try_for_each(|group| set(&group.leaf(KEEPER), group.entrance(), 0))
    }

    /// The kernel goes by the rights of whoever opened them.
    pub fn open_for_keeper(&self) -> Result<(Vec<File>, Counters)> {
        let (mut entrances, mut counters) = (Vec::new(), Vec::new());
        for group in self.0.iter().filter(|group| group.has_leaves()) {
            let guests = group.leaf(GUESTS);
            entrances.push(File::options().write(true).open(guests.join(group.entrance()))?);
            for &resource in &group.hierarchy.controls {
                let file = match resource {
                    Resource::Memory if group.hierarchy.is_unified => "memory.events",
                    Resource::Memory => "memory.oom_control",
                    Resource::Processes => "pids.events",
                    _ => continue,
                };
                counters.push((resource, File::open(guests.join(file))?));
            }
        }
        Ok((entrances, Counters(counters)))
    }

    /// Those of the engine and the nodes, and perhaps the keeper's.
    pub fn threads(&self) -> Result<Vec<i32>> {
        let group = self.0.first().context("the slice has no cgroup")?;
        let file = if group.hierarchy.is_unified { "cgroup.threads" } else { "tasks" };
        Ok(fs::read_to_string(group.leaf(GUESTS).join(file))?
            .lines()
            .flat_map(str::parse)
            .collect())
    }

    /// Once the slice's processes have ended or been killed.
    pub fn remove(self) -> Result<()> {
        let deadline = Instant::now() + DYING;
        let removed = self.0.into_iter().map(|Group { hierarchy, path, lock }| {
            while remove_group(&path).is_err() && Instant::now() < deadline {
                std::thread::sleep(Duration::from_millis(5));
            }
            drop(lock);
            let slices = Slices::lock(&hierarchy)?;
            // It stays while it holds any.
            fs::remove_dir(&slices.path).or_else(|_| slices.weigh())
        });
        removed.fold(Ok(()), Result::and)
    }
}

impl Counters {
    /// Whether a process has been killed for memory, or a new one refused.
    pub fn has_run_out(&self, resource: Resource) -> bool {
        let key = if resource == Resource::Memory { "oom_kill " } else { "max " };
        self.0.iter().filter(|(other, _)| *other == resource).any(|(_, file)| {
            let mut text = [0; 256];
            let len = file.read_at(&mut text, 0).unwrap_or(0);
            let text = String::from_utf8_lossy(&text[..len]);
            text.lines().filter_map(|line| line.strip_prefix(key)).any(|count| count != "0")
        })
    }
}

impl Group {
    fn limit(&self, resources: &Resources) -> Result<()> {
        let Hierarchy { is_unified, controls, .. } = &self.hierarchy;
        if self.has_leaves() {
            pass_on(&self.hierarchy, &self.path, |resource| resource != Resource::Cpu)?;
            [KEEPER, GUESTS].iter().try_for_each(|leaf| fs::create_dir(self.path.join(leaf)))?;
        }
        let own = |resource| controls.contains(&resource);
        if let Some(limit) = resources.ordinary_limit().filter(|_| own(Resource::Cpu)) {
            let quota = (limit * PERIOD_US).max(LEAST_QUOTA_US).round();
            let period = (quota / limit).round();
            if *is_unified {
                set(&self.path, "cpu.max", format!("{quota} {period}"))?;
            } else {
                set(&self.path, "cpu.cfs_period_us", period)?;
                set(&self.path, "cpu.cfs_quota_us", quota)?;
            }
        }
        if let Some(most) = resources.memory_bytes.filter(|_| own(Resource::Memory)) {
            self.limit_memory(GUESTS, most)?;
            self.limit_memory(KEEPER, most + KEEPERS_MEMORY)?;
        }
        let processes = resources.processes.filter(|_| own(Resource::Processes));
        processes.map_or(Ok(()), |most| set(&self.leaf(GUESTS), "pids.max", most))
    }

    /// Swap is no way round it, if the kernel counts that.
    fn limit_memory(&self, leaf: &str, most: u64) -> Result<()> {
        let (folder, (limit, swap, most_swap)) = (
            self.leaf(leaf),
            match self.hierarchy.is_unified {
                true => ("memory.max", "memory.swap.max", 0),
                false => ("memory.limit_in_bytes", "memory.memsw.limit_in_bytes", most),
            },
        );
        set(&folder, limit, most)?;
        if folder.join(swap).exists() { set(&folder, swap, most_swap) } else { Ok(()) }
    }

    fn has_leaves(&self) -> bool {
        self.hierarchy.controls != [Resource::Cpu]
    }

    fn leaf(&self, name: &str) -> PathBuf {
        if self.has_leaves() { self.path.join(name) } else { self.path.clone() }
    }

    /// Version 1 moves a single thread without waiting for all cores.
    fn entrance(&self) -> &'static str {
        if self.hierarchy.is_unified { "cgroup.procs" } else { "tasks" }
    }
}

impl<'a> Slices<'a> {
    /// Makes it if need be, and removes what dead slices have left in it.
    fn lock(hierarchy: &'a Hierarchy) -> Result<Self> {
        let path = hierarchy.base.join(SLICES);
        let try_once = || {
            // Others may pass through it, but not open it, and so not hold its lock.
            DirBuilder::new().recursive(true).mode(0o711).create(&path)?;
            let lock = File::open(&path)?;
            lock.lock()?;
            let is_same = path.metadata()?.ino() == lock.metadata()?.ino();
            std::io::Result::Ok(is_same.then_some(lock))
        };
        let lock = loop {
            // Its last holder may have removed it.
            match try_once() {
                Ok(Some(lock)) => break lock,
                Err(error) if error.kind() != ErrorKind::NotFound || !hierarchy.base.exists() => {
                    bail!("cannot make the cgroup {}: {error}", path.display())
                }
                _ => {}
            }
        };
        pass_on(hierarchy, &path, |_| true)?;
        let slices = Self { hierarchy, path, _lock: lock };
        for (group, _) in bookings(&slices.path) {
            if File::open(&group).is_ok_and(|group| group.try_lock().is_ok()) {
                // Its processes may still be ending.
                let _ = remove_group(&group);
            }
        }
        Ok(slices)
    }

    fn weigh(&self) -> Result<()> {
        if !self.hierarchy.controls.contains(&Resource::Cpu) {
            return Ok(());
        }
        // The file, the weight of one ordinary process, and the least and the most that it takes.
        let (file, usual, least, most): (_, f64, f64, f64) = match self.hierarchy.is_unified {
            true => ("cpu.weight", 100.0, 1.0, 10_000.0),
            false => ("cpu.shares", 1024.0, 2.0, 262_144.0),
        };
        let (groups, bookings): (Vec<_>, Vec<_>) = bookings(&self.path).into_iter().unzip();
        for (group, portion) in groups.iter().zip(booking::portions(cores(), &bookings)) {
            // Another slice may be going this very moment.
            set(group, file, (portion * most).round().max(least))
                .or_else(|error| if group.exists() { Err(error) } else { Ok(()) })?;
        }
        set(&self.path, file, (WEIGHT_PER_CORE * cores() * usual).min(most))
    }
}

fn bookings(slices: &Path) -> Vec<(PathBuf, Booking)> {
    let entries = slices.read_dir().into_iter().flatten().flatten();
    let groups = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    groups.map(|it| (it.path(), Booking::in_name(&it.file_name().to_string_lossy()))).collect()
}

/// Under version 2, gives the children of `group` these controllers.
fn pass_on(hierarchy: &Hierarchy, group: &Path, is_wanted: fn(Resource) -> bool) -> Result<()> {
    let wanted = CONTROLLERS.iter().filter(|(resource, _)| {
        hierarchy.is_unified && hierarchy.controls.contains(resource) && is_wanted(*resource)
    });
    wanted
        .into_iter()
        .try_for_each(|(_, name)| set(group, "cgroup.subtree_control", format!("+{name}")))
}

fn set(group: &Path, file: &str, value: impl Display) -> Result<()> {
    let path = group.join(file);
    fs::write(&path, value.to_string())
        .with_context(|| format!("cannot write {value} to {}", path.display()))
}

fn remove_group(group: &Path) -> std::io::Result<()> {
    [group.join(GUESTS), group.join(KEEPER), group.into()].iter().try_for_each(|path| {
        fs::remove_dir(path)
            .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
    })
}
