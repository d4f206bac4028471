//! Finds the cgroups that this process was started in, of either version, and readies them for children.

use std::collections::BTreeMap;
use std::fs::{self, read_to_string};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use nix::unistd::{AccessFlags, access};
use serde::{Deserialize, Serialize};

use crate::api::Resource;

/// What each limits, by its name in the kernel.
pub(super) const CONTROLLERS: [(Resource, &str); 3] =
    [(Resource::Cpu, "cpu"), (Resource::Memory, "memory"), (Resource::Processes, "pids")];
/// Under version 2 a cgroup has either processes or limited children, so an agent moves to this child.
const AGENT: &str = "vini-agent";
const REMEDY: &str = "start vini in a cgroup of its own, with `Delegate=yes` in its unit or by \
    `systemd-run --scope -p Delegate=yes`, which without root takes `--user`";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hierarchy {
    /// The cgroup that the agent was started in.
    pub base: PathBuf,
    pub is_unified: bool,
    pub controls: Vec<Resource>,
}

/// Those that can be used, and for each other resource why it has none.
pub(crate) fn find() -> (Vec<Hierarchy>, BTreeMap<Resource, String>) {
    let [memberships, mounts] = ["/proc/self/cgroup", "/proc/self/mountinfo"]
        .map(|it| read_to_string(it).unwrap_or_default());
    let (mut found, mut lacks) = (Vec::<Hierarchy>::new(), BTreeMap::new());
    for (resource, controller) in CONTROLLERS {
        let located = locate(controller, &memberships, &mounts)
            .with_context(|| format!("no cgroup with the controller `{controller}` is mounted"));
        match located.and_then(|it| ready(&it.0, it.1, controller).map(|()| it)) {
            Ok((base, is_unified)) => match found.iter_mut().find(|known| known.base == base) {
                Some(known) => known.controls.push(resource),
                None => found.push(Hierarchy { base, is_unified, controls: vec![resource] }),
            },
            Err(error) => _ = lacks.insert(resource, format!("{error:#}")),
        }
    }
    (found, lacks)
}

/// The folder, and whether it is of version 2. A controller is in that version unless version 1 has it.
fn locate(controller: &str, memberships: &str, mounts: &str) -> Option<(PathBuf, bool)> {
    let has = |list: &str| list.split(',').any(|name| name == controller);
    let lines = || memberships.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    let (list, own) =
        lines().find(|it| has(it.0)).or_else(|| lines().find(|it| it.0.is_empty()))?;
    let is_unified = list.is_empty();
    let own = Path::new(own);
    let own = own.parent().filter(|_| is_unified && own.ends_with(AGENT)).unwrap_or(own);
    let folder = mounts.lines().rev().find_map(|line| {
        let (mount, source) = line.split_once(" - ")?;
        let (root, point) = (mount.split(' ').nth(3)?, mount.split(' ').nth(4)?);
        let is_it = match Vec::from_iter(source.split(' '))[..] {
            ["cgroup2", ..] => is_unified,
            ["cgroup", _, options] => has(options),
            _ => false,
        };
        let below = own.strip_prefix(root).ok().filter(|_| is_it)?;
        Some(Path::new(point).components().chain(below.components()).collect())
    });
    Some((folder?, is_unified))
}

fn ready(base: &Path, is_unified: bool, controller: &str) -> Result<()> {
    let shown = base.display();
    access(base, AccessFlags::W_OK).map_err(|_| match is_unified {
        true => anyhow!("the cgroup {shown} cannot be written; {REMEDY}"),
        false => anyhow!("the cgroup {shown} cannot be written; run vini as root"),
    })?;
    let lists = |file| {
        let list = read_to_string(base.join(file)).unwrap_or_default();
        list.split_whitespace().any(|name| name == controller)
    };
    if !is_unified || lists("cgroup.subtree_control") {
        return Ok(());
    }
    ensure!(
        lists("cgroup.controllers"),
        "the cgroup {shown} is not given `{controller}`; {REMEDY}"
    );
    // Only the true root, which has no type, may have both processes and limited children.
    if base.join("cgroup.type").exists() {
        let own = std::process::id().to_string();
        let members = read_to_string(base.join("cgroup.procs"))?;
        ensure!(
            members.lines().all(|it| it == own),
            "the cgroup {shown} has other processes; {REMEDY}"
        );
        fs::create_dir_all(base.join(AGENT))?;
        fs::write(base.join(AGENT).join("cgroup.procs"), own)?;
    }
    fs::write(base.join("cgroup.subtree_control"), format!("+{controller}"))
        .with_context(|| format!("cannot turn `{controller}` on in the cgroup {shown}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_own_cgroup_is_found_under_each_version_and_in_a_container() {
        let both = "30 24 0:26 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw
31 24 0:27 / /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
32 24 0:28 /pod /sys/fs/cgroup/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct";
        let own = "3:cpuset:/\n2:cpu,cpuacct:/pod/a\n0::/system.slice/x.service/vini-agent\n";
        let found = |controller, own| {
            locate(controller, own, both)
                .map(|(path, is_unified)| (path.display().to_string(), is_unified))
        };
        assert_eq!(found("cpu", own), Some(("/sys/fs/cgroup/cpu,cpuacct/a".into(), false)));
        assert_eq!(
            found("pids", own),
            Some(("/sys/fs/cgroup/unified/system.slice/x.service".into(), true))
        );
        assert_eq!(found("pids", "0::/"), Some(("/sys/fs/cgroup/unified".into(), true)));
        assert_eq!([found("cpu", "2:cpu:/elsewhere"), found("cpu", "")], [None, None]);
    }
}
