//! A slice's user namespace, and the ways in which hosts forbid one.

use std::fs;

use anyhow::{Context, Error, Result, anyhow};
use nix::errno::Errno;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{getegid, geteuid};

use super::sysctl;

/// Enters a new user namespace, and an empty network namespace in it.
pub(crate) fn enter() -> Result<()> {
    unshare(CloneFlags::CLONE_NEWUSER).map_err(|error| {
        let remedy = if sysctl("kernel.unprivileged_userns_clone") == Some(0) {
            "Allow them: `sudo sysctl kernel.unprivileged_userns_clone=1`"
        } else if error == Errno::ENOSPC {
            "Their limit is 0 or used up: `sudo sysctl user.max_user_namespaces=10000`"
        } else {
            "A container or chroot may forbid them (Docker: --security-opt seccomp=unconfined)"
        };
        anyhow!("user namespaces are turned off on this host ({}). {remedy}", error.desc())
    })?;
    unshare(CloneFlags::CLONE_NEWNET).map_err(explain)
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

/// Makes us root in the user namespace of process `pid`. Root keeps every user that it has, so that
/// programs in nodes can drop privileges. An ordinary user can map only itself.
pub(crate) fn map_users(pid: u32) -> Result<()> {
    let write = |file: &str, text: &str| {
        fs::write(format!("/proc/{pid}/{file}"), text)
            .with_context(|| format!("cannot write {file} of the slice's user namespace"))
    };
    if geteuid().is_root() {
        for file in ["uid_map", "gid_map"] {
            write(file, &identity(&fs::read_to_string(format!("/proc/self/{file}"))?))?;
        }
        return Ok(());
    }
    write("setgroups", "deny")?;
    write("uid_map", &format!("0 {} 1", geteuid()))?;
    write("gid_map", &format!("0 {} 1", getegid()))
}

/// Maps each range of our own map to itself.
fn identity(own_map: &str) -> String {
    let range = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [first, _, count] => format!("{first} {first} {count}\n"),
        _ => String::new(),
    };
    own_map.lines().map(range).collect()
}
