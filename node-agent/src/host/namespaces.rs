//! A slice's user namespace, and the ways in which hosts forbid one.

use std::fs;

use anyhow::{Context, Error, Result, anyhow};
use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

use super::sysctl;

/// Enters a new user namespace, and an empty network namespace in it.
pub(crate) fn enter() -> Result<()> {
    enter_user().and_then(|()| enter_network())
}

pub(crate) fn enter_user() -> Result<()> {
    unshare(CloneFlags::CLONE_NEWUSER).map_err(|error| {
        let remedy = if sysctl("kernel.unprivileged_userns_clone") == Some(0) {
            "Allow them: `sudo sysctl kernel.unprivileged_userns_clone=1`"
        } else if error == Errno::ENOSPC {
            "Their limit is 0 or used up: `sudo sysctl user.max_user_namespaces=10000`"
        } else {
            "A container or chroot may forbid them (Docker: --security-opt seccomp=unconfined)"
        };
        anyhow!("user namespaces are turned off on this host ({}). {remedy}", error.desc())
    })
}

pub(crate) fn enter_network() -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNET).map_err(explain)
}

/// Enters a new user namespace, whose only user is this one, as its root.
pub(crate) fn enter_as_root() -> Result<()> {
    let own = sole_maps();
    enter_user()?;
    // Where capabilities are withheld, this is the first thing to fail.
    write_maps("self", &own).map_err(|_| explain(Errno::EPERM))
}

/// Whether this process has `CAP_SYS_ADMIN`.
pub(crate) fn may_mount() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let held = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    held.and_then(|it| u64::from_str_radix(it.trim(), 16).ok()).is_some_and(|it| it & 1 << 21 != 0)
}

/// Explains a refusal inside the user namespace, where we should be allowed everything.
pub(crate) fn explain(error: Errno) -> Error {
    match error {
        Errno::EPERM | Errno::EACCES => anyhow!(
            "user namespaces are allowed on this host, but without capabilities, as AppArmor has \
             it since Ubuntu 24.04. Run vini with sudo, or lift the restriction: \
             `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`"
        ),
        Errno::ENOSPC => anyhow!(
            "the host's limit on namespaces is reached. Stop other slices, or raise the limits \
             that `sysctl user` shows"
        ),
        _ => anyhow!("cannot make a namespace: {}", error.desc()),
    }
}

/// Gives the user namespace of process `pid` its users, unless it has some. Without a `map`, we are its root.
/// Root then keeps every user that it has, so that programs in nodes can drop privileges. An ordinary user can
/// map only itself.
pub(crate) fn map_users(pid: u32, map: Option<String>) -> Result<()> {
    if !fs::read(format!("/proc/{pid}/uid_map"))?.is_empty() {
        return Ok(());
    }
    let own =
        |file| fs::read_to_string(format!("/proc/self/{file}")).map(|it| (file, identity(&it)));
    let maps = match map {
        Some(map) => vec![("uid_map", map.clone()), ("gid_map", map)],
        None if geteuid().is_root() => vec![own("uid_map")?, own("gid_map")?],
        None => sole_maps(),
    };
    write_maps(&pid.to_string(), &maps)
}

fn sole_maps() -> Vec<(&'static str, String)> {
    let (user, group) = (format!("0 {} 1", geteuid()), format!("0 {} 1", getegid()));
    vec![("setgroups", "deny".into()), ("uid_map", user), ("gid_map", group)]
}

fn write_maps(process: &str, maps: &[(&str, String)]) -> Result<()> {
    maps.iter().try_for_each(|(file, text)| {
        fs::write(format!("/proc/{process}/{file}"), text)
            .with_context(|| format!("cannot write {file} of the slice's user namespace"))
    })
}

/// Maps each range of our own map to itself.
fn identity(own_map: &str) -> String {
    let range = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [first, _, count] => format!("{first} {first} {count}\n"),
        _ => String::new(),
    };
    own_map.lines().map(range).collect()
}
