//! Makes a results folder of a slice that has ended, for when no command waits to do that.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use node_agent::api::{Trace, paths};

use super::api::Mode;
use super::record::{Ending, ShareRecord};
use super::slice::Managed;
use super::traces::{self, Content};
use super::{Testbed, collect};
use crate::results::{self, Collected, Folder, Summary};

const RESULTS: &str = "results";

impl Testbed {
    /// A run that has finished waits for a lost host's traces as long as the lease.
    pub(super) fn awaited_share(&self, slice: &Managed) -> Option<ShareRecord> {
        let record = slice.record();
        let may_return = slice.time_s() < Some(record.duration_s + self.policy.lease.as_secs_f64());
        let is_awaited = record.ending == Some(Ending::Finished) && may_return;
        record.live_shares().next().filter(|_| is_awaited).cloned()
    }

    /// Whether it has ended, its retention has begun, and no more of its traces are to be expected.
    pub(super) fn has_handed_in(&self, slice: &Managed) -> bool {
        let record = slice.record();
        record.removal_ms.is_some()
            && record.live_shares().all(|share| self.hosts.up(&share.host).is_none())
            && self.awaited_share(slice).is_none()
    }
}

pub fn folder_of(slice: &Managed) -> PathBuf {
    slice.folder.join(RESULTS)
}

/// As `vini run` would have, or `vini down`.
pub async fn judge(testbed: &Testbed, slice: &Arc<Managed>) -> Result<Summary> {
    let collected = Collected::new(slice.describe()?, collect::network(testbed, slice).await?);
    let (_collecting, slice) = (slice.collecting.lock().await, slice.clone());
    let work = move || {
        anyhow::ensure!(!slice.is_deleted(), slice.gone());
        let (record, folder) =
            (slice.record(), gather(&slice).context("cannot write its results")?);
        let ending = match record.ending.clone() {
            Some(Ending::Finished) => results::Ending::Complete,
            Some(Ending::Failed(why)) => results::Ending::Error(why),
            _ if record.mode == Mode::Run => results::Ending::Interrupted,
            _ => results::Ending::TakenDown,
        };
        let plan = crate::load::stored(&folder.path().join(paths::EXPERIMENT))?;
        results::conclude(&plan, &folder, Some(collected), ending, None)
    };
    tokio::task::spawn_blocking(work).await?
}

/// What needs no merging is linked, and takes no more room.
fn gather(slice: &Managed) -> Result<Folder> {
    let root = folder_of(slice);
    if root.exists() {
        fs::remove_dir_all(&root)?;
    }
    for trace in traces::list(slice, true) {
        let path = root.join(Trace::decode(&trace.path).context("a trace has no path")?);
        // On one host a node's file may have the name that a folder had on another.
        if path.parent().is_some_and(|folder| folder.ancestors().any(|it| it.is_file())) {
            continue;
        }
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        match traces::read(slice, &trace.path)? {
            Content::Merged(bytes) => fs::write(&path, bytes)?,
            Content::File(file) => {
                fs::hard_link(&file, &path).or_else(|_| fs::copy(&file, &path).map(drop))?
            }
        }
    }
    Ok(Folder::at(&root))
}
