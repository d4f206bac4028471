//! Keeps a slice for each `Experiment`, from its finalizer to its removal.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use kube::ResourceExt;
use kube::api::DynamicObject;
use kube::runtime::events::Recorder;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::json;
use tokio::task::{block_in_place, spawn_blocking};

use super::decide::{self, Refusal, Step};
use super::report::{self, Facts};
use super::{Duty, LOOK_EVERY, MANAGER, Published, notices, submit};
use crate::kubernetes::cluster::Kind;
use crate::kubernetes::status::{Phase, Status};
use crate::testbed::api::Mode;
use crate::testbed::record::Ending;
use crate::testbed::slice::Managed;
use crate::testbed::{Testbed, conclude, unix_ms};

const FINALIZER: &str = "vini.testbed/slice";
/// How long a deletion waits for a lost host. One that returns later removes its part then.
const FAREWELL_MS: i64 = 30_000;
/// For one that has ended, or that only an edit can help.
const IDLE_LOOK_EVERY: Duration = Duration::from_secs(5);
const TOO_LATE: &str = "this experiment has ended, or is a run that has started, and so cannot change; delete it, or give the new one another name";

pub(super) struct Experiments {
    testbed: Arc<Testbed>,
    kind: Kind,
    recorder: Recorder,
    /// Each namespace has one experiment planned or judged at a time, and holds up no other.
    turns: Mutex<BTreeMap<Option<String>, Arc<tokio::sync::Mutex<()>>>>,
}

#[derive(Default)]
pub(super) struct Notes {
    status: Published<Status>,
    refusal: Option<Refusal>,
}

impl Duty for Experiments {
    type Notes = Notes;

    async fn reconcile(&self, object: &DynamicObject, notes: &mut Notes) -> Result<Duration> {
        let mut finalizers = object.finalizers().to_vec();
        let is_held = finalizers.iter().any(|it| it == FINALIZER);
        match &object.metadata.deletion_timestamp {
            None if is_held => return self.tend(object, notes).await,
            None => finalizers.push(FINALIZER.into()),
            Some(since) => {
                if !self.wind_up(object, notes, since.0.as_millisecond()).await? || !is_held {
                    return Ok(LOOK_EVERY);
                }
                finalizers.retain(|it| it != FINALIZER);
            }
        }
        self.kind.set_metadata(object, "finalizers", json!(finalizers)).await?;
        Ok(IDLE_LOOK_EVERY)
    }

    /// A slice has no `Experiment` if someone has taken the finalizer off.
    async fn sweep(&self, objects: &[Arc<DynamicObject>]) -> Result<()> {
        let uploads = objects.iter().filter_map(|object| {
            Some((object.namespace()?, object.data["spec"]["inputs"]["upload"].as_str()?.into()))
        });
        block_in_place(|| {
            self.testbed.uploads.tidy(&uploads.collect(), self.testbed.policy.retention)
        });
        let known = BTreeSet::from_iter(objects.iter().filter_map(|it| it.uid()));
        for slice in self.testbed.all_slices() {
            let record = slice.record();
            if let Some(origin) = record.origin.as_ref().filter(|_| !known.contains(&record.id)) {
                let present = self.kind.get(Some(&record.owner), &origin.name).await?;
                if present.and_then(|it| it.uid()).as_ref() != Some(&record.id) {
                    self.remove(&slice).await?;
                }
            }
        }
        Ok(())
    }
}

impl Experiments {
    pub fn new(testbed: Arc<Testbed>, kind: Kind, client: kube::Client) -> Self {
        Self {
            testbed,
            kind,
            recorder: Recorder::new(client, MANAGER.into()),
            turns: Mutex::default(),
        }
    }

    async fn tend(&self, object: &DynamicObject, notes: &mut Notes) -> Result<Duration> {
        let (generation, mut earlier) = (generation_of(object), notes.status.last(object));
        let mode = Mode::deserialize(&object.data["spec"]["mode"]).unwrap_or(Mode::Run);
        let slice = self.slice_of(object);
        let record = slice.as_ref().map(|slice| (slice.record(), slice.time_s() >= Some(0.0)));
        let step = decide::step(
            generation,
            mode,
            &earlier,
            record.as_ref().map(|(it, has_zero)| (&**it, *has_zero)),
        );
        notes.refusal.take_if(|refusal| refusal.generation != generation || step == Step::Observe);
        let is_refused = notes.refusal.as_ref().is_some_and(|it| it.stands(Instant::now()));
        let mut warnings = None;
        match step {
            Step::TooLate => {
                notes.refusal = Some(Refusal::for_good(generation, "TooLate", TOO_LATE.into()))
            }
            Step::Create | Step::Replace | Step::Apply if !is_refused => {
                let _turn = self.turn(object).await;
                // What the watch shows may be old, and a run must not begin twice.
                let present =
                    self.kind.get(object.namespace().as_deref(), &object.name_any()).await?;
                if present.is_none_or(|it| it.resource_version() != object.resource_version()) {
                    return Ok(LOOK_EVERY);
                }
                if let Some(slice) = slice.as_ref().filter(|_| step == Step::Replace) {
                    if slice.record().zero_ns.is_some() {
                        return Ok(LOOK_EVERY);
                    }
                    self.remove(slice).await?;
                }
                warnings =
                    Some(self.submit(object, slice.filter(|_| step == Step::Apply), notes).await?);
            }
            _ => {}
        }
        let (slice, mut judged, mut failure) = (self.slice_of(object), None, None);
        if let Some(slice) = &slice {
            let folder = conclude::folder_of(slice);
            if !report::has_judged(&earlier, &folder) {
                earlier.outcome = Default::default();
                if self.testbed.has_handed_in(slice) {
                    let _turn = self.turn(object).await;
                    match conclude::judge(&self.testbed, slice).await {
                        Ok(summary) => judged = Some((summary, folder)),
                        Err(error) => failure = Some(error),
                    }
                }
            }
        }
        let judged = judged.as_ref().map(|(summary, folder)| (summary, folder.as_path()));
        let (refusal, trouble) =
            (notes.refusal.clone(), failure.as_ref().map(|it| format!("{it:#}")));
        let facts = Facts {
            step,
            refusal: refusal.as_ref(),
            warnings,
            judged,
            trouble,
            ..facts(object, &earlier)
        };
        let is_idle = matches!(
            self.publish(object, notes, slice.as_deref(), facts).await?,
            Phase::Finished | Phase::Invalid
        );
        failure.map_or(Ok(if is_idle { IDLE_LOOK_EVERY } else { LOOK_EVERY }), Err)
    }

    /// Returns the warnings, and notes a refusal.
    async fn submit(
        &self,
        object: &DynamicObject,
        slice: Option<Arc<Managed>>,
        notes: &mut Notes,
    ) -> Result<Vec<String>> {
        let (testbed, wanted, began) = (self.testbed.clone(), object.clone(), Instant::now());
        let outcome =
            spawn_blocking(move || submit::submit(&testbed, &wanted, slice.as_deref())).await?;
        let (generation, earlier) = (generation_of(object), notes.refusal.take());
        Ok(outcome.unwrap_or_else(|problem| {
            notes.refusal =
                Some(Refusal::of(generation, problem, earlier.as_ref(), began, Instant::now()));
            Vec::new()
        }))
    }

    /// Returns whether its slice has gone.
    async fn wind_up(
        &self,
        object: &DynamicObject,
        notes: &mut Notes,
        since_ms: i64,
    ) -> Result<bool> {
        let Some(slice) = self.slice_of(object) else { return Ok(true) };
        if let Some(tenant) = self.testbed.tenants(&slice.name).first() {
            let (farewell, earlier) = (
                Some(format!("waiting until slice {tenant}, whose base it is, has gone")),
                notes.status.last(object),
            );
            self.publish(
                object,
                notes,
                Some(&slice),
                Facts { farewell, ..facts(object, &earlier) },
            )
            .await?;
            return Ok(false);
        }
        let record = slice.record();
        let lost = record.live_shares().find(|share| self.testbed.hosts.up(&share.host).is_none());
        let Some(share) = lost.filter(|_| (unix_ms() - since_ms).abs() < FAREWELL_MS) else {
            return self.remove(&slice).await.map(|()| true);
        };
        self.testbed.end(&slice, Ending::Stopped)?;
        let (host, most_s, earlier) = (&share.host, FAREWELL_MS / 1000, notes.status.last(object));
        let farewell = Some(format!(
            "host {host} is lost; waiting up to {most_s} s for it to remove its part"
        ));
        self.publish(object, notes, Some(&slice), Facts { farewell, ..facts(object, &earlier) })
            .await?;
        Ok(false)
    }

    async fn publish(
        &self,
        object: &DynamicObject,
        notes: &mut Notes,
        slice: Option<&Managed>,
        facts: Facts<'_>,
    ) -> Result<Phase> {
        let described =
            slice.map(|slice| slice.describe().map(|it| (slice.record(), it))).transpose()?;
        let earlier = facts.earlier;
        let status = report::status(Facts {
            slice: described.as_ref().map(|(record, it)| (&**record, it)),
            ..facts
        });
        notices::announce(&self.recorder, &self.kind, object, [earlier, &status]);
        let phase = status.phase;
        notes.status.set(&self.kind, object, status).await.map(|()| phase)
    }

    async fn remove(&self, slice: &Arc<Managed>) -> Result<()> {
        self.testbed.remove(slice).await?;
        let action =
            format!("slice {} is removed, as its Experiment no longer wants it", slice.name);
        block_in_place(|| self.testbed.database.enter_own(&action, Some(&slice.record().owner)))
    }

    /// A user's own slice may have any id, but has no origin.
    fn slice_of(&self, object: &DynamicObject) -> Option<Arc<Managed>> {
        self.testbed.all_slices().into_iter().find(|slice| {
            let record = slice.record();
            record.origin.is_some()
                && Some(&record.id) == object.metadata.uid.as_ref()
                && !slice.is_deleted()
        })
    }

    async fn turn(&self, object: &DynamicObject) -> tokio::sync::OwnedMutexGuard<()> {
        let turn = {
            let mut turns = self.turns.lock();
            turns.retain(|_, turn| Arc::strong_count(turn) > 1);
            turns.entry(object.namespace()).or_default().clone()
        };
        turn.lock_owned().await
    }
}

/// With nothing new.
fn facts<'a>(object: &DynamicObject, earlier: &'a Status) -> Facts<'a> {
    let (refusal, slice, warnings, judged, trouble, farewell) = Default::default();
    let (generation, step, now_ms) = (generation_of(object), Step::Observe, unix_ms());
    Facts { generation, earlier, step, refusal, slice, warnings, judged, trouble, farewell, now_ms }
}

fn generation_of(object: &DynamicObject) -> i64 {
    object.metadata.generation.unwrap_or_default()
}
