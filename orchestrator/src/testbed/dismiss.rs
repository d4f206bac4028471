//! Ends slices, and removes them.

use std::sync::Arc;

use anyhow::Result;
use futures_util::future::join_all;
use node_agent::api::Happening;

use super::policy::after;
use super::record::Ending;
use super::slice::Managed;
use super::{Testbed, unix_ms};
use crate::terminal;

impl Testbed {
    /// Its next round stops it. One that has ended already keeps its own reason.
    pub(super) fn end(&self, slice: &Managed, ending: Ending) -> Result<()> {
        let why = (ending == Ending::Expired).then_some(Happening::Expired);
        let is_news = slice.update(&self.database, |record| {
            let is_news = record.ending.is_none();
            record.ending.get_or_insert(ending);
            record.removal_ms.get_or_insert(after(unix_ms(), self.policy.retention));
            Ok(is_news)
        })?;
        slice.log(why.into_iter().chain([Happening::End]).filter(|_| is_news))
    }

    /// What a lost host keeps goes as an orphan on its return.
    pub(super) async fn remove(&self, slice: &Arc<Managed>) -> Result<()> {
        slice.erase(&self.database)?;
        let (_turn, record) = (slice.turn.lock().await, slice.record());
        let hosts =
            record.shares.iter().filter_map(|share| Some((share, self.hosts.up(&share.host)?)));
        join_all(Vec::from_iter(hosts).into_iter().map(async |(share, host)| {
            host.unless_lost(host.client.slice(&slice.name).delete(&share.key())).await
        }))
        .await;
        let _collecting = slice.collecting.lock().await;
        // What is left goes at the next start.
        let _ = tokio::fs::remove_dir_all(&slice.folder).await;
        self.slices.lock().retain(|_, other| !Arc::ptr_eq(other, slice));
        terminal::note(&format!("slice {} is removed", slice.name));
        Ok(())
    }
}
