//! Makes a node what its plan says, from the inside: at first, and after each change.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::sethostname;

use super::network::Network;
use super::{Furnished, HOME, Setup, mounts, sysctl};
use crate::host::namespaces::explain;

pub(super) struct Furnishing {
    network: Network,
    /// Each with its text.
    name_files: Vec<(File, String)>,
}

impl Furnishing {
    pub fn new(setup: &Setup, has_view: bool) -> Result<(Self, Vec<Furnished>)> {
        let own = CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS;
        unshare(own | CloneFlags::CLONE_NEWIPC | CloneFlags::CLONE_NEWUTS).map_err(explain)?;
        sethostname(&setup.node.name)?;
        let name_files = mounts::arrange(&setup.node, has_view)?
            .into_iter()
            .map(|file| (file, String::new()))
            .collect();
        sysctl::set_defaults(&setup.node)?;
        let mut this = Self { network: Network::new(&setup.node)?, name_files };
        let interfaces = this.network.add(&setup.devices)?;
        this.reroute(setup)?;
        sysctl::set_own(&setup.node)?;
        std::env::set_current_dir(HOME)?;
        Ok((this, interfaces))
    }

    pub fn extend(&mut self, setup: &Setup, names: &[String]) -> Result<Vec<Furnished>> {
        let new = setup.devices.iter().filter(|device| names.contains(&device.name));
        let interfaces = self.network.add(new)?;
        sysctl::set_own(&setup.node).map(|()| interfaces)
    }

    pub fn reroute(&mut self, setup: &Setup) -> Result<()> {
        for ((file, text), wanted) in self
            .name_files
            .iter_mut()
            .zip(&setup.names)
            .filter(|((_, text), wanted)| text != *wanted)
        {
            text.clone_from(wanted);
            // Cut to length afterwards, so that no look-up finds it empty.
            file.write_all_at(text.as_bytes(), 0)
                .and_then(|()| file.set_len(text.len() as u64))
                .context("cannot write its names")?;
        }
        self.network.meet_neighbours(&setup.devices)?;
        self.network.route(&setup.node, &setup.devices)
    }
}
