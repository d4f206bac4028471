//! Measures what a slice keeps on the host's disk.
//!
//! Few file systems have quotas turned on, so its files are counted: now and then, and at once when the disk has
//! lost more room than the slice has left.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::sys::statvfs::statvfs;

use crate::beneath;
use crate::store::TRACES;

const COUNT_EVERY: Duration = Duration::from_secs(1);
/// Counting now and then takes one moment in this many.
const LEISURE: u32 = 20;
/// What even an empty file takes, as its inode is one fewer for others.
const LEAST_SIZE: u64 = 4096;
/// More than a disk or its cache takes.
const MOST_BYTES_PER_NS: u64 = 8;

pub(super) struct Meter {
    allowance: u64,
    /// At the last count: the files that have names, and those that are only held open.
    named: u64,
    unnamed: u64,
    /// The most room that the disk has had since both were counted.
    most_free: u64,
    next_count: Instant,
}

impl Meter {
    pub fn new(allowance: u64) -> Self {
        Self { allowance, named: 0, unnamed: 0, most_free: free(), next_count: Instant::now() }
    }

    pub fn is_over(&mut self) -> bool {
        let (began, free) = (Instant::now(), free());
        self.most_free = self.most_free.max(free);
        let is_suspect = self.most_free - free >= self.allowance.saturating_sub(self.used());
        if is_suspect || self.next_count <= began {
            self.named = named();
            if is_suspect || self.unnamed > 0 {
                (self.unnamed, self.most_free) = (unnamed(), free);
            }
            self.next_count = began + COUNT_EVERY.max(LEISURE * began.elapsed());
        }
        self.used() > self.allowance
    }

    /// What is left, at the least.
    pub fn lasts_for(&self) -> Duration {
        Duration::from_nanos(self.allowance.saturating_sub(self.used()) / MOST_BYTES_PER_NS)
    }

    fn used(&self) -> u64 {
        self.named.saturating_add(self.unnamed)
    }
}

fn free() -> u64 {
    statvfs(TRACES).map_or(0, |disk| disk.blocks_free() * disk.fragment_size())
}

/// Holes and second names count too, as they take room once the results are copied. What lies too deep to be
/// counted is too much.
fn named() -> u64 {
    let mut sum = 0u64;
    let is_whole = beneath::walk(Path::new(TRACES), &mut |_, about| {
        sum = sum.saturating_add((about.st_size.max(about.st_blocks * 512) as u64).max(LEAST_SIZE));
        true
    });
    if is_whole { sum } else { u64::MAX }
}

/// The keeper's `/proc` is the host's, in which it may look into its own slice's processes only.
fn unnamed() -> u64 {
    let entries = |folder: &Path| folder.read_dir().into_iter().flatten().flatten();
    let disk = Path::new(TRACES).metadata().map(|about| about.dev()).ok();
    let open = entries(Path::new("/proc")).flat_map(|process| entries(&process.path().join("fd")));
    let open = open.flat_map(|fd| fd.path().metadata());
    let removed = open.filter(|it| it.is_file() && it.nlink() == 0 && Some(it.dev()) == disk);
    BTreeMap::from_iter(removed.map(|it| (it.ino(), it.blocks() * 512))).values().sum()
}
