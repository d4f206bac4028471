//! The hosts that have joined, and whether each can be heard and reached.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use node_agent::api::{ControlPorts, Problem, ProblemKind, Time, is_name, now};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Testbed;
use super::api::{HostState, Offer};
use super::bases::{Guest, base_of};
use super::database::Table;
use super::record::{ShareRecord, Stage};
use super::slice::Managed;
use crate::client::{Client, SliceClient};
use crate::phrases::tag;
use crate::terminal;
use crate::trust::tls::Expected;
use crate::yaml::Complaint;

pub const HEARTBEAT: Duration = Duration::from_secs(1);
/// Three heartbeats and a half.
const SILENCE: Duration = Duration::from_millis(3500);
/// How long a Kubernetes Service may take to lead heartbeats to an operator that has just started.
const REROUTING: Duration = Duration::from_secs(30);
const SWEEP_EVERY: Duration = Duration::from_secs(2);
const CLOCK_SAMPLES: usize = 12;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct HostRecord {
    pub offer: Offer,
    /// Where its last heartbeat came from.
    pub source: IpAddr,
    /// The fingerprint of its certificate.
    pub certificate: String,
    /// The token that it joined with.
    pub token: Option<i64>,
    pub is_drained: bool,
    /// The record then follows that, and not the heartbeats.
    pub listing: Option<Listing>,
}

/// The `TestbedHost` resource by which a host has joined.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    pub name: String,
    /// These two are in PEM.
    pub request: String,
    pub certificate: String,
    pub is_cordoned: bool,
}

/// Replaced when its record changes.
pub struct Host {
    pub record: HostRecord,
    pub client: Client,
    signs: Arc<Mutex<Signs>>,
}

/// When it last sent a heartbeat, and last answered.
struct Signs {
    heard: Instant,
    answered: Instant,
}

#[derive(Default)]
pub struct Hosts(Mutex<BTreeMap<String, Arc<Host>>>);

/// One moment, on a host's clock and on the orchestrator's.
#[derive(Clone, Copy)]
pub struct ClockReading {
    pub theirs: Time,
    pub ours: Time,
    pub rtt: Duration,
}

impl HostRecord {
    pub fn is_cordoned(&self) -> bool {
        self.listing.as_ref().is_some_and(|listing| listing.is_cordoned)
    }
}

impl Hosts {
    /// Without the nodes of bases.
    pub fn all(&self) -> Vec<Arc<Host>> {
        self.0.lock().values().filter(|host| base_of(host.name()).is_none()).cloned().collect()
    }

    pub(super) fn keep_guests(&self, is_used: impl Fn(&str) -> bool) {
        self.0.lock().retain(|name, _| base_of(name).is_none() || is_used(name));
    }

    pub fn get(&self, name: &str) -> Option<Arc<Host>> {
        self.0.lock().get(name).cloned()
    }

    pub fn up(&self, name: &str) -> Option<Arc<Host>> {
        self.get(name).filter(|host| host.state() == HostState::Up)
    }

    pub fn control_ports(&self) -> Vec<ControlPorts> {
        let each = self.all().into_iter().flat_map(|host| {
            let Offer { address, listens_on, port, tunnel_ports, .. } = host.record.offer.clone();
            let addresses = BTreeSet::from_iter(
                [address, listens_on, Some(host.record.source)].into_iter().flatten(),
            );
            addresses.into_iter().filter_map(move |address| {
                let IpAddr::V4(address) = address else { return None };
                Some(ControlPorts {
                    address: address.into(),
                    tcp: port,
                    udp: Some(tunnel_ports.clone()),
                })
            })
        });
        each.collect()
    }

    pub fn find(&self, name: &str) -> Result<Arc<Host>, Problem> {
        let hosts = self.0.lock();
        let unknown =
            || Complaint::unknown("host", name, hosts.keys().map(String::as_str)).to_string();
        hosts.get(name).cloned().ok_or_else(|| Problem::new(ProblemKind::NotFound, unknown()))
    }
}

impl Testbed {
    pub(super) fn load_hosts(self: &Arc<Self>) -> Result<()> {
        for record in self.database.all::<HostRecord>(Table::Hosts)? {
            let (now, grace) = (
                Instant::now(),
                if self.policy.is_on_kubernetes { REROUTING } else { Duration::ZERO },
            );
            self.install(
                &mut self.hosts.0.lock(),
                record,
                Signs { heard: now + grace, answered: now },
            )?;
        }
        Ok(())
    }

    /// Replaces a host's record by what `edit` makes of the host, if there is one.
    pub(super) fn update_host(
        self: &Arc<Self>,
        name: &str,
        edit: impl FnOnce(Option<&Host>) -> Result<HostRecord>,
    ) -> Result<Arc<Host>> {
        ensure!(is_name(name), Problem::new(ProblemKind::Invalid, "a host cannot have that name"));
        let mut hosts = self.hosts.0.lock();
        let record = edit(hosts.get(name).map(|host| &**host))?;
        if let Some(same) = hosts.get(name).filter(|host| host.record == record) {
            return Ok(same.clone());
        }
        self.database.put(Table::Hosts, name, &record)?;
        // A resource, unlike a request, is no sign of life.
        let silent_for = if record.listing.is_some() { 2 * SILENCE } else { Duration::ZERO };
        let since = Instant::now().checked_sub(silent_for).unwrap_or_else(Instant::now);
        self.install(&mut hosts, record, Signs { heard: since, answered: since })
    }

    /// Refuses while it has nodes. It blocks.
    pub(super) fn forget(&self, name: &str) -> Result<()> {
        let (_placing, slices) = (self.placing.lock(), self.all_slices());
        if let Some(slice) = slices.iter().find(|slice| slice.record().nodes_on(name) > 0) {
            let why = format!(
                "slice {} has nodes on host {name}; drain the host, or take the slice down",
                slice.name
            );
            return Err(Problem::new(ProblemKind::Invalid, why).into());
        }
        for slice in slices {
            slice.update(&self.database, |record| {
                let left = record.shares.iter_mut().filter(|share| share.host == name);
                left.for_each(|share| share.stage = Stage::Retired);
                Ok(())
            })?;
        }
        let mut hosts = self.hosts.0.lock();
        self.database.remove(Table::Hosts, name)?;
        hosts.remove(name);
        Ok(())
    }

    /// `first` is for a host that is new to this process.
    fn install(
        self: &Arc<Self>,
        hosts: &mut BTreeMap<String, Arc<Host>>,
        record: HostRecord,
        first: Signs,
    ) -> Result<Arc<Host>> {
        let Offer { name, listens_on, port, .. } = &record.offer;
        let address = SocketAddr::new(listens_on.unwrap_or(record.source), *port).to_string();
        let expected = Expected::Certificate(record.certificate.clone());
        let client =
            Client::over_tls(&format!("host {name}"), &address, expected, Some(&self.credentials))?;
        Ok(self.enlist(hosts, record, client, first))
    }

    pub(super) fn install_guest(self: &Arc<Self>, Guest { offer, address, client }: Guest) {
        let (certificate, now) = (String::new(), Instant::now());
        let record = HostRecord {
            offer,
            source: address,
            certificate,
            token: None,
            is_drained: false,
            listing: None,
        };
        self.enlist(&mut self.hosts.0.lock(), record, client, Signs { heard: now, answered: now });
    }

    fn enlist(
        self: &Arc<Self>,
        hosts: &mut BTreeMap<String, Arc<Host>>,
        record: HostRecord,
        client: Client,
        first: Signs,
    ) -> Arc<Host> {
        let name = record.offer.name.clone();
        let known = hosts.get(&name).map(|earlier| earlier.signs.clone());
        let signs = known.unwrap_or_else(|| {
            let signs = Arc::new(Mutex::new(first));
            tokio::spawn(watch(self.clone(), name.clone(), signs.clone()));
            signs
        });
        let host = Arc::new(Host { record, client, signs });
        hosts.insert(name, host.clone());
        host
    }
}

impl Host {
    /// It never reaches another slice of the same name, which may be another user's.
    pub fn share(&self, slice: &Managed, share: &ShareRecord) -> SliceClient<'_> {
        self.client.slice(&slice.name).with_id(share.key())
    }

    pub fn name(&self) -> &str {
        &self.record.offer.name
    }

    pub fn address(&self) -> IpAddr {
        self.record.offer.address.unwrap_or(self.record.source)
    }

    pub fn state(&self) -> HostState {
        let signs = self.signs.lock();
        // When both stop, the answers may have been the first to.
        let is_quiet = signs.heard.elapsed() > HEARTBEAT * 2;
        match (signs.heard.elapsed() > SILENCE, signs.answered.elapsed() > SILENCE) {
            (false, false) => HostState::Up,
            (false, true) if !is_quiet => HostState::Unreachable,
            _ => HostState::Lost,
        }
    }

    pub fn note_heartbeat(&self) {
        self.signs.lock().heard = Instant::now();
    }

    /// A request to a host that is cut off would otherwise wait for TCP to give up.
    pub async fn unless_lost<T>(&self, request: impl Future<Output = Result<T>>) -> Result<T> {
        let lost = async {
            while self.state() == HostState::Up {
                tokio::time::sleep(HEARTBEAT / 10).await;
            }
        };
        tokio::select! {
            biased;
            () = lost => Err(anyhow!("host {} is lost; {}", self.name(), super::bases::advice(self.name()))),
            answer = request => answer,
        }
    }

    /// By the quickest of several round trips, which is off by half its length at most.
    pub async fn read_clock(&self) -> Result<ClockReading> {
        let mut readings = Vec::new();
        for _ in 0..CLOCK_SAMPLES {
            let asked = now();
            let theirs = self.unless_lost(self.client.get("/v1/clock")).await?;
            let rtt = now().since(asked);
            readings.push(ClockReading { theirs, ours: asked + rtt / 2, rtt });
        }
        readings.into_iter().min_by_key(|reading| reading.rtt).ok_or_else(|| anyhow!("no reading"))
    }
}

/// Tries the host's port, logs its comings and goings, and removes shares that no slice wants.
async fn watch(testbed: Arc<Testbed>, name: String, signs: Arc<Mutex<Signs>>) {
    let current = || testbed.hosts.get(&name).filter(|host| Arc::ptr_eq(&host.signs, &signs));
    let probe = async {
        let mut state = current().map_or(HostState::Up, |host| host.state());
        while let Some(host) = current() {
            let answer =
                tokio::time::timeout(2 * HEARTBEAT, host.client.get::<Time>("/v1/clock")).await;
            if let Ok(Ok(_)) = answer {
                signs.lock().answered = Instant::now();
                // The agent in a node sends no heartbeats.
                base_of(&name).inspect(|_| host.note_heartbeat());
            }
            if std::mem::replace(&mut state, host.state()) != state {
                terminal::note(&format!("host {name} is {}", tag(&state)));
            }
            tokio::time::sleep(HEARTBEAT / 2).await;
        }
    };
    let sweep = async {
        while let Some(host) = current() {
            // What fails is tried again.
            let _ = host.unless_lost(remove_orphans(&testbed, &host)).await;
            tokio::time::sleep(SWEEP_EVERY).await;
        }
    };
    tokio::join!(probe, sweep);
}

async fn remove_orphans(testbed: &Testbed, host: &Host) -> Result<()> {
    for share in host.client.slices().await? {
        let slice = testbed.slices.lock().get(&share.name).cloned();
        if slice
            .is_none_or(|slice| !slice.record().live_shares().any(|known| known.key() == share.id))
        {
            // One that cannot go must not keep the others.
            let _ = host.client.slice(&share.name).delete(&share.id).await;
        }
    }
    Ok(())
}
