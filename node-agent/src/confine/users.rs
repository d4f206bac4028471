//! The users and groups of the host that one slice runs as, and no other slice or person does.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, lchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;
use nix::libc;
use nix::unistd::{Gid, Uid, geteuid, setgroups, setresgid, setresuid};
use walkdir::WalkDir;

use crate::api::random;
use crate::host::namespaces;

/// Above the numbers that systemd and `useradd` give to containers, and below those that look negative.
const FIRST: u32 = 0x7000_0000;
const EACH: u32 = 1 << 16;
const RANGES: u32 = 4000;
/// Only root can make a file there, and all agents of a host see the same.
const LOCKS: &str = "/run";

pub(super) struct Users {
    first: u32,
    path: PathBuf,
    _lock: File,
}

/// Whether this process can give them out. Root in a container often has too few.
pub(super) fn are_available() -> bool {
    let has_all = |file| fs::read_to_string(file).is_ok_and(|map| covers(&map));
    geteuid().is_root()
        && namespaces::may_mount()
        && ["/proc/self/uid_map", "/proc/self/gid_map"].into_iter().all(has_all)
}

/// A session's keyring passes to children, whichever user they become.
pub(super) fn leave_keyring() -> nix::Result<()> {
    // SAFETY: with no name, the call reads no memory.
    let outcome =
        unsafe { libc::syscall(libc::SYS_keyctl, libc::KEYCTL_JOIN_SESSION_KEYRING, 0usize) };
    match Errno::result(outcome) {
        // The kernel has no keyrings, or a container forbids their use, to the slice too.
        Err(Errno::ENOSYS | Errno::EPERM) => Ok(()),
        outcome => outcome.map(drop),
    }
}

impl Users {
    /// It starts anywhere, so that a range is seldom used twice running.
    pub fn claim() -> Result<Self> {
        ensure!(
            fs::metadata("/proc/self/exe")?.mode() & libc::S_IXOTH != 0,
            "slices run as users of their own, who may not run vini's program; `chmod a+rx` it"
        );
        let start = u32::from(u16::from_ne_bytes(random()?));
        for first in (start..start + RANGES).map(|range| FIRST + range % RANGES * EACH) {
            let path = Path::new(LOCKS).join(format!("vini-users-{first}.lock"));
            let lock = File::options().create(true).append(true).mode(0o600).open(&path);
            let lock = lock.with_context(|| format!("cannot write {}", path.display()))?;
            match lock.try_lock() {
                Err(TryLockError::WouldBlock) => continue,
                outcome => outcome?,
            }
            // Its last holder may have removed it meanwhile.
            if lock.metadata()?.nlink() > 0 {
                return Ok(Self { first, path, _lock: lock });
            }
        }
        bail!("this host runs {RANGES} slices, and has no users left for another")
    }

    /// Before any process of the slice runs.
    pub fn give(&self, folder: &Path) -> Result<()> {
        for entry in WalkDir::new(folder) {
            lchown(entry?.path(), Some(self.first), Some(self.first))
                .context("cannot give the slice its folder; keep VINI_HOME on a local disk")?;
        }
        Ok(())
    }

    /// Becomes the first of them, so that the kernel counts the slice's namespaces as that user's. It keeps its
    /// capabilities until it enters one, as some hosts let nobody else do so.
    pub fn assume(&self) -> nix::Result<()> {
        let (user, group) = (Uid::from_raw(self.first), Gid::from_raw(self.first));
        let keep = libc::SECBIT_NO_SETUID_FIXUP as libc::c_ulong;
        // SAFETY: this request takes its argument by value.
        Errno::result(unsafe { libc::prctl(libc::PR_SET_SECUREBITS, keep, 0, 0, 0) })?;
        setgroups(&[])?;
        setresgid(group, group, group)?;
        setresuid(user, user, user)
    }

    pub fn map(&self) -> String {
        format!("0 {} {EACH}", self.first)
    }

    pub fn release(self) {
        // One that stays is only used again.
        let _ = fs::remove_file(self.path);
    }
}

fn covers(map: &str) -> bool {
    map.lines().any(|line| {
        let numbers = Vec::from_iter(line.split_whitespace().flat_map(str::parse::<u64>));
        matches!(numbers[..], [first, _, count]
            if first <= FIRST.into() && first + count >= (FIRST + RANGES * EACH).into())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_root_that_has_all_the_numbers_gives_them_out() {
        assert!(covers("         0          0 4294967295\n"));
        assert!(!covers("0 1000 1\n1 100000 65536\n"));
    }
}
