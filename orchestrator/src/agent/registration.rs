//! `vini agent --kubernetes`: keeps the host's `TestbedHost` as it should be, and takes its credentials from there.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use kube::api::DynamicObject;
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use node_agent::TestbedAgent;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::identity::{self, Identity};
use crate::home;
use crate::kubernetes::TestbedHost;
use crate::kubernetes::cluster::{self, Kind};
use crate::kubernetes::host::{Health, HostSpec, HostStatus};
use crate::terminal::Trouble;
use crate::testbed::api::Offer;
use crate::trust::request_certificate;
use crate::trust::tls::Credentials;

const FILE: &str = "request.json";
/// For daemons that have been installed since. It is also the least time between two writes.
const LOOK_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Registration {
    kind: Kind,
    /// That of the Node.
    name: String,
    folder: PathBuf,
    key: String,
    spec: HostSpec,
}

/// In PEM. It is kept, so that the host keeps its certificate.
#[derive(Serialize, Deserialize)]
struct Request {
    key: String,
    request: String,
}

impl Registration {
    pub async fn new(folder: &Path, address: IpAddr, offer: Offer, health: Health) -> Result<Self> {
        let kind = Kind::of::<TestbedHost>(&cluster::connect().await?, "vini-agent");
        let path = folder.join(FILE);
        let Request { key, request } = match identity::read_json(&path)? {
            Some(kept) => kept,
            None => {
                let new = request_certificate().map(|(key, request)| Request { key, request })?;
                home::write_durably(&path, &serde_json::to_vec_pretty(&new)?).map(|()| new)?
            }
        };
        Ok(Self {
            kind,
            name: offer.name.clone(),
            folder: folder.into(),
            key,
            spec: HostSpec::new(offer, address, health, request),
        })
    }

    pub async fn publish(&self) -> Result<()> {
        let published = self.kind.apply_spec(&self.name, &self.spec).await;
        published.with_context(|| format!("cannot write the TestbedHost {}", self.name))
    }

    /// Makes it again if it is deleted, and gives each new identity that the operator grants.
    pub async fn follow(mut self, identity: &watch::Sender<Option<Identity>>) -> Result<()> {
        let own = watcher::Config::default().fields(&format!("metadata.name={}", self.name));
        let mut changes = pin!(watcher(self.kind.api(None), own).default_backoff());
        let mut looks = tokio::time::interval(LOOK_EVERY);
        looks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        // The spec that the cluster has, as far as is known.
        let (mut shown, mut failures, mut trouble) = (None, 0, Trouble::new());
        loop {
            tokio::select! {
                change = changes.next() => match change.context("the watch of its TestbedHost has ended")? {
                    Ok(Event::Apply(object) | Event::InitApply(object)) => {
                        shown = cluster::part::<HostSpec>(&object, "spec").ok();
                        if shown.as_ref().is_some_and(|it| it.certificate_request == self.spec.certificate_request) {
                            self.adopt(&object, identity)?;
                        }
                    }
                    Ok(Event::Init | Event::Delete(_)) => shown = None,
                    Ok(Event::InitDone) => {}
                    Err(error) => trouble.tell(&format!("the watch of its TestbedHost begins anew: {}", cluster::explain_watch(error))),
                },
                _ = looks.tick() => {
                    self.spec.daemons = TestbedAgent::daemons();
                    if shown.as_ref() == Some(&self.spec) {
                        continue;
                    }
                    match trouble.follow(self.publish().await) {
                        Some(()) => (shown, failures) = (Some(self.spec.clone()), 0),
                        None => {
                            failures += 1;
                            looks.reset_after(LOOK_EVERY.max(cluster::pause_after(failures)));
                        }
                    }
                }
            }
        }
    }

    fn adopt(
        &self,
        object: &DynamicObject,
        identity: &watch::Sender<Option<Identity>>,
    ) -> Result<()> {
        let status: HostStatus = cluster::part(object, "status").unwrap_or_default();
        let is_answer = status.observed_generation == object.metadata.generation;
        let Some(admission) = status.admission.filter(|_| is_answer) else { return Ok(()) };
        let credentials = Credentials {
            certificate: admission.certificate,
            key: self.key.clone(),
            authority: admission.authority,
        };
        let is_known =
            |it: &Identity| it.address == admission.operator && it.credentials == credentials;
        if !identity.borrow().as_ref().is_some_and(is_known) {
            let new = Identity::begin(&self.folder, status.host, admission.operator, credentials)?;
            identity.send_replace(Some(new));
        }
        Ok(())
    }
}
