//! What keeps a slice from the host and from other slices.
//!
//! A [`Site`] is what a host can do. A slice's `warden` does it: it gives the slice `users` of its own, a
//! `view` of the host's files, `cgroup`s and `realtime`, and takes them back at the end. The keeper passes
//! its [`Confines`] on to the nodes and to the `engine`.

mod cgroup;
pub(crate) mod engine;
mod realtime;
mod site;
mod users;
pub(crate) mod view;
pub(crate) mod warden;

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;

use anyhow::{Context, Result};
use click_lite::driver::Channel;
use nix::sys::resource::{Resource as Limit, setrlimit};

use crate::api::Resources;
pub(crate) use cgroup::Counters;
pub use site::Terms;
pub(crate) use site::{Charter, Site, examine, local_provision};
use warden::{Plea, Warden};

/// As the keeper has them. It stays outside the limits on memory and processes, so that it can tell of them.
pub(crate) struct Confines {
    pub has_view: bool,
    pub resources: Resources,
    pub counters: Counters,
    /// Whoever writes to these joins the cgroups that have those limits.
    entrances: Vec<File>,
    warden: Warden,
}

impl Confines {
    /// On a new process, which must [`accept`] them.
    pub fn impose(&self, child: &Channel) -> std::io::Result<()> {
        let entrances = Vec::from_iter(self.entrances.iter().map(AsFd::as_fd));
        child.send_with_fds(&(self.has_view, self.resources.storage_bytes), &entrances)
    }

    /// For each new engine, once its threads have their names.
    pub fn grant_realtime(&self) -> Result<()> {
        self.warden.ask(Plea::Realtime)
    }
}

/// Returns whether the slice has a view. The process must have one thread.
pub(crate) fn accept(keeper: &Channel) -> Result<bool> {
    let ((has_view, storage), entrances): ((bool, Option<u64>), _) = keeper.receive_with_fds()?;
    for entrance in entrances {
        File::from(entrance).write_all(b"0").context("cannot join the slice's cgroup")?;
    }
    // So one file can never be far beyond the allowance, however fast it is written.
    if let Some(most) = storage {
        setrlimit(Limit::RLIMIT_FSIZE, most, most).context("cannot limit the size of files")?;
    }
    Ok(has_view)
}
