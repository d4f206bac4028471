//! What happens as time passes: slices leave the queue, expire, and have their results removed.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::record::Ending;
use super::slice::Managed;
use super::{Testbed, unix_ms};
use crate::terminal::Trouble;

const EVERY: Duration = Duration::from_millis(500);
/// In rounds.
const AUDIT_EVERY: u32 = 7200;
const AUDIT_KEPT: Duration = Duration::from_hours(366 * 24);

pub async fn follow(testbed: Arc<Testbed>) {
    let mut trouble = Trouble::new();
    for turn in (0..AUDIT_EVERY).cycle() {
        trouble.follow(tokio::task::block_in_place(|| round(&testbed, turn == 0)));
        tokio::time::sleep(EVERY).await;
    }
}

fn round(testbed: &Arc<Testbed>, prunes_audit: bool) -> Result<()> {
    let slices = testbed.all_slices();
    let aged = slices.iter().filter(|slice| !slice.is_deleted()).map(|slice| age(testbed, slice));
    let aged = aged.fold(Ok(()), Result::and);
    // Whoever holds it may take long, and the next round comes soon.
    if let Some(_placing) = testbed.placing.try_lock() {
        testbed.follow_bases();
        testbed.move_queue();
    }
    if prunes_audit {
        testbed.database.forget_entries_before(unix_ms() - AUDIT_KEPT.as_millis() as i64)?;
    }
    aged
}

fn age(testbed: &Arc<Testbed>, slice: &Arc<Managed>) -> Result<()> {
    let (record, is_due) =
        (slice.record(), |time: Option<i64>| time.is_some_and(|ms| ms <= unix_ms()));
    let enter = |what| {
        testbed.database.enter_own(&format!("slice {} {what}", slice.name), Some(&record.owner))
    };
    match &record.ending {
        None if is_due(record.expires_ms) && testbed.tenants(&slice.name).is_empty() => {
            testbed.end(slice, Ending::Expired).and_then(|()| enter("expires"))
        }
        // It has ended by itself, and its retention begins.
        Some(ending) if record.removal_ms.is_none() => testbed.end(slice, ending.clone()),
        Some(_) if is_due(record.removal_ms) => {
            slice.erase(&testbed.database)?;
            let (testbed, slice) = (testbed.clone(), slice.clone());
            tokio::spawn(async move { testbed.remove(&slice).await });
            enter("is removed with its results, whose retention has ended")
        }
        _ => Ok(()),
    }
}
