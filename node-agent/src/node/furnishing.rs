//! Makes a node what its plan says, from the inside: at first, and after each change.

use std::os::fd::OwnedFd;

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::sethostname;

use super::names::OwnNames;
use super::network::Network;
use super::{Furnished, HOME, Setup, mounts, sysctl};
use crate::host::namespaces::explain;

pub(super) struct Furnishing {
    network: Network,
    names: OwnNames,
}

impl Furnishing {
    pub fn new(
        setup: &Setup,
        names: Vec<OwnedFd>,
        has_view: bool,
    ) -> Result<(Self, Vec<Furnished>)> {
        let own = CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWNS;
        unshare(own | CloneFlags::CLONE_NEWIPC | CloneFlags::CLONE_NEWUTS).map_err(explain)?;
        sethostname(&setup.node.name)?;
        let own_names = OwnNames::new(mounts::arrange(&setup.node, has_view)?);
        sysctl::set_defaults(&setup.node)?;
        let mut this = Self { network: Network::new(&setup.node)?, names: own_names };
        let interfaces = this.network.add(&setup.devices)?;
        this.reroute(setup, names)?;
        sysctl::set_own(&setup.node)?;
        std::env::set_current_dir(HOME)?;
        Ok((this, interfaces))
    }

    pub fn extend(&mut self, setup: &Setup, names: &[String]) -> Result<Vec<Furnished>> {
        let new = setup.devices.iter().filter(|device| names.contains(&device.name));
        let interfaces = self.network.add(new)?;
        sysctl::set_own(&setup.node).map(|()| interfaces)
    }

    pub fn reroute(&mut self, setup: &Setup, names: Vec<OwnedFd>) -> Result<()> {
        self.names.follow(setup.names, names).context("cannot write its names")?;
        self.network.meet_neighbours(&setup.devices)?;
        self.network.route(&setup.node, &setup.devices)
    }
}
