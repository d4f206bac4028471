//! Becomes a slice's engine, the built-in one or the experiment's own, with nothing that it does not need.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use click_lite::driver::Channel;
use nix::errno::Errno;
use nix::libc;
use nix::sched::{CloneFlags, unshare};
use nix::unistd::{Gid, setresgid};

use super::view::{self, within};
use crate::api::paths;
use crate::host::mounts::{bind, mount_tmpfs};
use crate::store::TRACES;

/// Its working directory in the view. As in the slice's folder, its logs are below that.
const FOLDER: &str = "/run";
/// Any but the keeper's, whose limits it could otherwise change.
const GROUP: Gid = Gid::from_raw(65_534);
/// `_LINUX_CAPABILITY_VERSION_3`, which has two sets of three words.
const CAPABILITY_VERSION: u32 = 0x2008_0522;

pub(crate) fn run(keeper: Channel) -> Result<()> {
    let has_view = super::accept(&keeper)?;
    let own: Option<String> = keeper.receive()?;
    let own = own.map(|path| Path::new(TRACES).join(path));
    if has_view {
        withdraw(own.as_deref()).context("cannot hide the host's files from the engine")?;
    }
    renounce().context("cannot take the engine's privileges away")?;
    match own {
        None => Ok(click_lite::driver::run(keeper, &[])?),
        Some(program) => {
            nix::unistd::dup2_stdin(keeper)?;
            Err(Command::new(program).arg("run").exec()).context("cannot start the engine")
        }
    }
}

/// Leaves it the host's programs, its own program, and the slice's logs.
fn withdraw(own: Option<&Path>) -> Result<()> {
    unshare(CloneFlags::CLONE_NEWNS)?;
    let folder = within(view::take()?, FOLDER);
    mount_tmpfs(&folder)?;
    let logs = PathBuf::from_iter([TRACES, paths::LOGS]);
    fs::create_dir_all(folder.join(&logs))?;
    bind(&logs, &folder.join(&logs))?;
    if let Some(program) = own {
        let stand_in = folder.join(program);
        stand_in.parent().map_or(Ok(()), fs::create_dir_all)?;
        File::create(&stand_in)?;
        bind(program, &stand_in)?;
    }
    view::enter()?;
    Ok(std::env::set_current_dir(FOLDER)?)
}

/// Gives up all capabilities, and every way of getting one back by starting a program.
fn renounce() -> nix::Result<()> {
    match setresgid(GROUP, GROUP, GROUP) {
        // The slice has only one.
        Err(Errno::EINVAL) => {}
        outcome => outcome?,
    }
    nix::sys::prctl::set_no_new_privs()?;
    for capability in 0u64.. {
        // SAFETY: this request takes its argument by value.
        match Errno::result(unsafe { libc::prctl(libc::PR_CAPBSET_DROP, capability, 0, 0, 0) }) {
            // It is beyond the kernel's last.
            Err(Errno::EINVAL) => break,
            outcome => outcome?,
        };
    }
    let (header, none) = ([CAPABILITY_VERSION, 0], [0u32; 6]);
    // SAFETY: the call reads a header of two words and two sets of three, which outlive it.
    Errno::result(unsafe { libc::syscall(libc::SYS_capset, &header, &none) }).map(drop)
}
