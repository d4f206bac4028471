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
    hosts_file: File,
    names: String,
}

impl Furnishing {
    pub fn new(setup: &Setup) -> Result<(Self, Vec<Furnished>)> {
        let own = CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS;
        unshare(own | CloneFlags::CLONE_NEWIPC | CloneFlags::CLONE_NEWUTS).map_err(explain)?;
        sethostname(&setup.node.name)?;
        let hosts_file = mounts::arrange(&setup.node)?;
        sysctl::set_defaults(&setup.node)?;
        let mut this =
            Self { network: Network::new(&setup.node)?, hosts_file, names: String::new() };
        let interfaces = this.network.add(&setup.node.interfaces, &setup.groups)?;
        this.reroute(setup)?;
        sysctl::set_own(&setup.node)?;
        std::env::set_current_dir(HOME)?;
        Ok((this, interfaces))
    }

    pub fn extend(&mut self, setup: &Setup, names: &[String]) -> Result<Vec<Furnished>> {
        let new = setup.node.interfaces.iter().filter(|interface| names.contains(&interface.name));
        let interfaces = self.network.add(new, &setup.groups)?;
        sysctl::set_own(&setup.node).map(|()| interfaces)
    }

    pub fn reroute(&mut self, setup: &Setup) -> Result<()> {
        if self.names != setup.hosts_file {
            self.names.clone_from(&setup.hosts_file);
            // Cut to length afterwards, so that no look-up finds it empty.
            let written = self.hosts_file.write_all_at(self.names.as_bytes(), 0);
            written
                .and_then(|()| self.hosts_file.set_len(self.names.len() as u64))
                .context("/etc/hosts")?;
        }
        self.network.route(&setup.node)
    }
}
