//! The agent of a testbed's host. Its caller puts TLS around it, and talks to the orchestrator.

use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{Agent, Which, router};
use crate::api::{Check, MULTIPLEXER, Network, Phase, Provision, Slice};
use crate::confine::{Site, Terms};
use crate::keeper::control::Request;
use crate::{EgressLimits, host, multiplexer};

/// A node with a routing daemon and a command or two, and the kernel's memory for them.
const NODE_MEMORY: u64 = 16 << 20;

/// Every method but `router` blocks.
#[derive(Clone)]
pub struct TestbedAgent(Arc<Agent>);

impl TestbedAgent {
    /// Fails if the host cannot keep to `terms`.
    pub fn new(
        home: &Path,
        tunnel_ports: RangeInclusive<u16>,
        limits: EgressLimits,
        terms: &Terms,
    ) -> Result<Self> {
        let site = Site::of_testbed(terms)?;
        Ok(Self(Agent::new(home, Some(tunnel_ports), limits, Some(site)).into()))
    }

    pub fn provision(&self) -> Provision {
        self.0.site.as_ref().map(|site| site.provision.clone()).unwrap_or_default()
    }

    pub fn router(&self) -> Router {
        router(self.0.clone())
    }

    pub fn examine_host() -> Vec<Check> {
        host::examine()
    }

    /// How many nodes the host's memory and limits allow.
    pub fn capacity() -> Result<u64> {
        let memory = nix::sys::sysinfo::sysinfo()?.ram_total();
        Ok(host::limits::most_nodes()?.0.min(memory / NODE_MEMORY))
    }

    /// The daemons that are installed, and the multiplexer if one runs.
    pub fn daemons() -> Vec<String> {
        let found =
            host::daemons().filter(|(_, program)| program.find().is_ok()).map(|(name, _)| name);
        found
            .chain(multiplexer::client::is_running().then_some(MULTIPLEXER))
            .map(Into::into)
            .collect()
    }

    pub fn survey(&self) -> Result<Vec<(Slice, Network)>> {
        let with_network = |slice: Slice| {
            let network =
                self.0.ask(&Which::named(&slice.name), &Request::Network, &[]).unwrap_or_default();
            (slice, network)
        };
        Ok(self.0.list()?.into_iter().map(with_network).collect())
    }

    /// From now on it makes no slice.
    pub fn close(&self) {
        self.0.is_closed.store(true, std::sync::atomic::Ordering::SeqCst);
    }

    /// A released slice's keeper holds its port, and waits to be asked for its counters.
    pub fn kill_keepers(&self) -> Result<()> {
        for pid in self.0.list()?.iter().filter_map(|slice| slice.pid) {
            // It may have ended this very moment.
            let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
        }
        Ok(())
    }

    /// Ends the processes of all slices, and keeps their traces. Returns their names.
    pub fn release(&self) -> Result<Vec<String>> {
        let is_live = |slice: &Slice| slice.share.is_some() && slice.phase != Phase::Stopped;
        let names = self.0.list()?.into_iter().filter(is_live).map(|slice| slice.name);
        let stop =
            |name: &String| self.0.ask::<Slice>(&Which::named(name), &Request::Stop, &[]).is_ok();
        Ok(names.filter(stop).collect())
    }
}
