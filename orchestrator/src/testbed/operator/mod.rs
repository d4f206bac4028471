//! `vini serve --kubernetes`: takes what is wanted from a cluster's resources, and writes back what has come of it.
//!
//! `experiments` makes, changes and removes a slice for each `Experiment` by the same steps as the routes do, as
//! `decide` says, and `report` words its status. `hosts` does so for each `TestbedHost`. From the slice's record on,
//! all is as on any testbed, so slices go on while the API server is away.

mod decide;
mod experiments;
mod hosts;
mod notices;
mod report;
mod submit;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::StreamExt;
use kube::ResourceExt;
use kube::api::DynamicObject;
use kube::runtime::controller::{self, Action, Controller};
use kube::runtime::reflector::Store;
use kube::runtime::watcher;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Testbed;
use crate::kubernetes::cluster::{self, Kind};
use crate::kubernetes::{Experiment, TestbedHost};
use crate::terminal::{self, Trouble};

const MANAGER: &str = "vini-operator";
/// The testbed has no watch of its own. A look that finds nothing new makes no request.
const LOOK_EVERY: Duration = Duration::from_millis(500);
const SWEEP_EVERY: Duration = Duration::from_secs(2);

/// What is done about the objects of one kind.
trait Duty: Send + Sync + 'static {
    /// What is remembered of an object. A restart may lose it.
    type Notes: Default + Send;

    /// Returns when to look again, if the object does not change.
    fn reconcile(
        &self,
        object: &DynamicObject,
        notes: &mut Self::Notes,
    ) -> impl Future<Output = Result<Duration>> + Send;

    /// Removes what belongs to none of these objects.
    fn sweep(&self, objects: &[Arc<DynamicObject>]) -> impl Future<Output = Result<()>> + Send;
}

#[derive(Default)]
struct Memory<N> {
    notes: N,
    failures: u32,
    trouble: Trouble,
}

/// By each object's UID.
type Memories<N> = Mutex<BTreeMap<Option<String>, Memory<N>>>;

/// An object's status as it should be, which a watch may not show yet.
#[derive(Default)]
struct Published<S> {
    wanted: Option<S>,
    /// The object's version when that was written.
    over: Option<String>,
}

/// Returns only if it cannot go on.
pub async fn run(testbed: Arc<Testbed>, client: kube::Client, address: String) -> Result<()> {
    let experiments = Kind::of::<Experiment>(&client, MANAGER);
    let hosts = Kind::of::<TestbedHost>(&client, MANAGER);
    experiments.ensure_installed().await?;
    hosts.ensure_installed().await?;
    let (nodes, watching) = hosts::watch_nodes(&client).await?;
    terminal::note("watching experiments and hosts");
    let of_hosts = hosts::Hosts { testbed: testbed.clone(), kind: hosts.clone(), nodes, address };
    let of_experiments = experiments::Experiments::new(testbed, experiments.clone(), client);
    // Tasks of their own, as a sweep may block.
    tokio::select! {
        ended = tokio::spawn(watching) => ended?,
        ended = tokio::spawn(control(hosts, of_hosts)) => ended?,
        ended = tokio::spawn(control(experiments, of_experiments)) => ended?,
    }
    bail!("a watch of the cluster has ended")
}

async fn control<D: Duty>(kind: Kind, duty: D) {
    let controller =
        Controller::new_with(kind.api(None), watcher::Config::default(), kind.resource.clone());
    let (store, shared) = (controller.store(), Arc::new((duty, Memories::default())));
    let mut trouble = Trouble::new();
    let reconciling = controller
        .run(attempt::<D>, |_, never, _| match *never {}, shared.clone())
        .for_each(|outcome| {
            if let Err(controller::Error::QueueError(error)) = outcome {
                let (plural, why) = (&kind.resource.plural, cluster::explain_watch(error));
                trouble.tell(&format!("the watch of {plural} begins anew: {why}"));
            }
            std::future::ready(())
        });
    tokio::select! {
        () = reconciling => {}
        () = sweep(&shared.0, &shared.1, store) => {}
    }
}

/// Each failure in a row doubles the pause.
async fn attempt<D: Duty>(
    object: Arc<DynamicObject>,
    shared: Arc<(D, Memories<D::Notes>)>,
) -> Result<Action, Infallible> {
    let (duty, memories) = &*shared;
    let mut memory = memories.lock().remove(&object.uid()).unwrap_or_default();
    let pause = match duty.reconcile(&object, &mut memory.notes).await {
        Ok(pause) => {
            (memory.failures, memory.trouble) = Default::default();
            pause
        }
        Err(error) => {
            // The object has changed or gone meanwhile, which the watch is about to tell.
            if !matches!(cluster::code_of(&error), Some(404 | 409)) {
                memory.trouble.tell(&format!("{}: {error:#}", cluster::full_name(&object)));
            }
            memory.failures += 1;
            cluster::pause_after(memory.failures)
        }
    };
    memories.lock().insert(object.uid(), memory);
    Ok(Action::requeue(pause))
}

async fn sweep<D: Duty>(duty: &D, memories: &Memories<D::Notes>, store: Store<DynamicObject>) {
    let mut trouble = Trouble::new();
    while store.wait_until_ready().await.is_ok() {
        let objects = store.state();
        let known = std::collections::BTreeSet::from_iter(objects.iter().map(|it| it.uid()));
        memories.lock().retain(|uid, _| known.contains(uid));
        trouble.follow(duty.sweep(&objects).await);
        tokio::time::sleep(SWEEP_EVERY).await;
    }
}

impl<S: Clone + Default + PartialEq + Serialize + DeserializeOwned> Published<S> {
    fn last(&self, object: &DynamicObject) -> S {
        self.wanted.clone().unwrap_or_else(|| cluster::part(object, "status").unwrap_or_default())
    }

    /// Writes it only if the object has another.
    async fn set(&mut self, kind: &Kind, object: &DynamicObject, status: S) -> Result<()> {
        let is_same = self.wanted.as_ref().is_none_or(|wanted| *wanted == status);
        let is_shown = cluster::part(object, "status").is_ok_and(|shown: S| shown == status);
        if is_same && (is_shown || self.over == object.resource_version()) {
            return Ok(());
        }
        self.over = None;
        kind.apply_status(object, self.wanted.insert(status)).await?;
        self.over = object.resource_version();
        Ok(())
    }
}
