//! Keeps a host for each `TestbedHost`, with the labels and the cordon of its Node.
//!
//! Whoever may write a `TestbedHost` gets a certificate for it, so the cluster's RBAC takes the place of a token.
//! Heartbeats come straight from the agents, as on any testbed, and cost the API server nothing.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::future::{BoxFuture, pending, ready};
use futures_util::{FutureExt, StreamExt};
use k8s_openapi::api::core::v1::Node;
use kube::api::{Api, DynamicObject, ObjectMeta};
use kube::runtime::reflector::{self, ObjectRef, Store};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Resource, ResourceExt};
use node_agent::api::{Problem, ProblemKind};
use serde_json::json;
use tokio::task::block_in_place;

use super::{Duty, LOOK_EVERY, MANAGER, Published};
use crate::kubernetes::cluster::{self, Kind};
use crate::kubernetes::host::{Admission, HostSpec, HostStatus};
use crate::kubernetes::name_for;
use crate::kubernetes::status::Conditions;
use crate::terminal::{self, Trouble};
use crate::testbed::api::{HostState, ensure_compatible};
use crate::testbed::hosts::{Host, HostRecord, Listing};
use crate::testbed::{Testbed, unix_ms};
use crate::trust::tls;

pub(super) struct Hosts {
    pub testbed: Arc<Testbed>,
    pub kind: Kind,
    pub nodes: Store<Node>,
    /// Where agents reach the orchestrator.
    pub address: String,
}

#[derive(Default)]
pub(super) struct Notes {
    status: Published<HostStatus>,
    /// Some clusters let only those set an owner who may also delete.
    may_not_own: bool,
}

/// Returns once it has them all, with what keeps them up to date. A cluster need not have Nodes.
pub(super) async fn watch_nodes(
    client: &kube::Client,
) -> Result<(Store<Node>, BoxFuture<'static, ()>)> {
    let (store, writer) = reflector::store();
    if !Kind::of::<Node>(client, MANAGER).is_served().await? {
        terminal::note("this cluster has no Nodes, so hosts have only their agents' labels");
        return Ok((store, pending().boxed()));
    }
    let changes =
        watcher(Api::<Node>::all(client.clone()), watcher::Config::default()).default_backoff();
    let slim = |node: &mut Node| {
        let ObjectMeta { name, uid, labels, .. } = std::mem::take(&mut node.metadata);
        (node.metadata, node.status) =
            (ObjectMeta { name, uid, labels, ..ObjectMeta::default() }, None);
    };
    let mut trouble = Trouble::new();
    let watching = changes.modify(slim).reflect(writer).for_each(move |change| {
        let why = |error| cluster::explain_watch(error).context("the watch of nodes begins anew");
        trouble.follow(change.map_err(why));
        ready(())
    });
    let mut watching = watching.boxed();
    tokio::select! {
        () = &mut watching => anyhow::bail!("the watch of nodes has ended"),
        filled = store.wait_until_ready() => filled?,
    }
    Ok((store, watching))
}

impl Duty for Hosts {
    type Notes = Notes;

    async fn reconcile(
        &self,
        object: &DynamicObject,
        Notes { status, may_not_own }: &mut Notes,
    ) -> Result<Duration> {
        let (name, node) =
            (name_for(&object.name_any()), self.nodes.get(&ObjectRef::new(&object.name_any())));
        let enrolled = block_in_place(|| self.enrol(object, &name, node.as_deref()));
        let (state, why) = match enrolled.map_err(Problem::from) {
            Ok(host) => state_of(&host),
            Err(Problem { kind: ProblemKind::Invalid, message }) => {
                block_in_place(|| self.shut_out(&name))?;
                ("Unfit", message)
            }
            Err(other) => return Err(other.into()),
        };
        let (earlier, generation) = (status.last(object), object.metadata.generation);
        let conditions = Conditions { earlier: &earlier.conditions, generation, now_ms: unix_ms() };
        let host = self.testbed.hosts.get(&name).filter(|_| state != "Unfit");
        let admission =
            host.and_then(|host| host.record.listing.clone()).map(|listing| Admission {
                operator: self.address.clone(),
                certificate: listing.certificate,
                authority: self.testbed.authority.certificate.clone(),
            });
        let wanted = HostStatus {
            observed_generation: generation,
            conditions: vec![conditions.one("Ready", Some(state == "Up"), state, &why)],
            state: state.into(),
            nodes: self.testbed.all_records().iter().map(|it| it.nodes_on(&name)).sum(),
            host: name,
            admission,
        };
        let is_settled = earlier == wanted;
        status.set(&self.kind, object, wanted).await?;
        // The cluster then removes it with its Node.
        if let Some(owner) = node.and_then(|node| node.owner_ref(&()))
            && is_settled
            && !*may_not_own
            && !object.owner_references().contains(&owner)
        {
            let others = object.owner_references().iter().filter(|it| it.kind != owner.kind);
            let owners = Vec::from_iter(others.chain([&owner]));
            let owned = self.kind.set_metadata(object, "ownerReferences", json!(owners)).await;
            *may_not_own = owned.as_ref().is_err_and(|error| cluster::code_of(error) == Some(403));
            owned?;
        }
        Ok(LOOK_EVERY)
    }

    /// A host that has nodes stays known, as lost, until they have been moved or taken down.
    async fn sweep(&self, objects: &[Arc<DynamicObject>]) -> Result<()> {
        let known = BTreeSet::from_iter(objects.iter().map(|it| it.name_any()));
        for host in self.testbed.hosts.all() {
            let Some(listing) = &host.record.listing else { continue };
            let is_shut_out = host.record.certificate.is_empty();
            if known.contains(&listing.name)
                || !is_shut_out && self.kind.get(None, &listing.name).await?.is_some()
            {
                continue;
            }
            block_in_place(|| self.shut_out(host.name()))?;
            if block_in_place(|| self.testbed.forget(host.name())).is_ok() {
                terminal::note(&format!(
                    "host {} is forgotten, as its TestbedHost has gone",
                    host.name()
                ));
            }
        }
        Ok(())
    }
}

impl Hosts {
    fn enrol(&self, object: &DynamicObject, name: &str, node: Option<&Node>) -> Result<Arc<Host>> {
        let unfit = |why: String| Problem::new(ProblemKind::Invalid, why);
        ensure_compatible(&object.data["spec"])?;
        let spec: HostSpec =
            cluster::part(object, "spec").map_err(|it| unfit(format!("spec: {it}")))?;
        ensure!(spec.health.errors.is_empty(), unfit(spec.health.errors.join("\n")));
        let (request, source) = (spec.certificate_request.clone(), spec.address);
        let mut offer = spec.into_offer(name.into());
        offer.labels.extend(node.iter().flat_map(|node| node.labels().clone()));
        let is_cordoned = node.and_then(|node| node.spec.as_ref()?.unschedulable).unwrap_or(false);
        self.testbed.update_host(name, |present| {
            let present = present.map(|host| &host.record);
            let earlier = present.and_then(|it| it.listing.as_ref());
            ensure!(
                present.is_none() || earlier.is_some_and(|it| it.name == object.name_any()),
                unfit(format!(
                    "another host is called `{name}`; remove that with `vini hosts --forget {name}`"
                ))
            );
            let certificate = match earlier.filter(|it| it.request == request) {
                Some(same) => same.certificate.clone(),
                None => (self.testbed.authority.for_agent(name, &request))
                    .map_err(|it| unfit(format!("{it:#}")))?,
            };
            Ok(HostRecord {
                offer,
                source,
                certificate: tls::fingerprint_of_pem(&certificate)?,
                token: None,
                is_drained: present.is_some_and(|it| it.is_drained),
                listing: Some(Listing {
                    name: object.name_any(),
                    request,
                    certificate,
                    is_cordoned,
                }),
            })
        })
    }

    /// Its heartbeats are refused, and it is sent nothing.
    fn shut_out(&self, name: &str) -> Result<()> {
        let Some(host) = self.testbed.hosts.get(name).filter(|it| it.record.listing.is_some())
        else {
            return Ok(());
        };
        let without = |now: Option<&Host>| {
            Ok(HostRecord { certificate: String::new(), ..now.unwrap_or(&host).record.clone() })
        };
        self.testbed.update_host(name, without).map(drop)
    }
}

/// With why it takes no new nodes.
fn state_of(host: &Host) -> (&'static str, String) {
    let (name, port) = (host.name(), host.record.offer.port);
    match host.state() {
        HostState::Lost => ("Lost", "no heartbeats come from its agent".into()),
        HostState::Unreachable => {
            ("Unreachable", format!("its TCP port {port} does not answer the operator"))
        }
        HostState::Up if host.record.is_cordoned() => ("Cordoned", "its Node is cordoned".into()),
        HostState::Up if host.record.is_drained => {
            ("Drained", format!("`vini drain {name} --undo` opens it"))
        }
        HostState::Up => ("Up", String::new()),
    }
}
