//! Whether the host lets this process run: cgroups' limits, and the wait for cores.

use std::fs::read_to_string;
use std::path::Path;
use std::time::Duration;

const CGROUPS: &str = "/sys/fs/cgroup";

/// Times that only grow.
#[derive(Clone, Copy, Default)]
pub(crate) struct Strain {
    /// By the limits of this process's cgroup and of those above it.
    pub throttled: Duration,
    /// In which some process of the host waited for a core, if the kernel tells.
    pub waited: Option<Duration>,
}

impl Strain {
    pub fn read() -> Self {
        let memberships = read_to_string("/proc/self/cgroup").unwrap_or_default();
        let folders = memberships.lines().filter_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            let is_of_cpu = controllers.split(',').any(|name| ["cpu", ""].contains(&name));
            is_of_cpu.then(|| Path::new(CGROUPS).join(controllers).join(path.trim_matches('/')))
        });
        let throttled = folders.map(|folder| {
            let levels = folder.ancestors().take_while(|level| level.starts_with(CGROUPS));
            let stats = levels.flat_map(|level| read_to_string(level.join("cpu.stat")));
            stats.filter_map(|stat| throttled(&stat)).sum::<Duration>()
        });
        let pressure = read_to_string("/proc/pressure/cpu").ok();
        let waited = pressure.and_then(|text| number_after(&text, "total="));
        Self { throttled: throttled.sum(), waited: waited.map(Duration::from_micros) }
    }
}

/// Of version 2 or version 1.
fn throttled(stat: &str) -> Option<Duration> {
    let new = number_after(stat, "throttled_usec ").map(Duration::from_micros);
    new.or_else(|| number_after(stat, "throttled_time ").map(Duration::from_nanos))
}

fn number_after(text: &str, key: &str) -> Option<u64> {
    text.split_once(key)?.1.lines().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_versions_of_cgroups_are_read() {
        let found = ["nr_throttled 3\nthrottled_usec 2000\n", "throttled_time 2000000\n", "x 1\n"];
        let some = Some(Duration::from_millis(2));
        assert_eq!(found.map(throttled), [some, some, None]);
    }
}
