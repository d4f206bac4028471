//! Copies each share's traces and counters to the orchestrator, as they grow and before it goes.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::future::join_all;
use node_agent::api::{Happening, Network, Problem, ProblemKind, Slice};
use reqwest::Method;
use walkdir::WalkDir;

use super::Testbed;
use super::hosts::Host;
use super::merge::{self, Report};
use super::record::{Ending, ShareRecord, Stage};
use super::slice::Managed;
use crate::client::{self, Mirror, SliceClient};
use crate::home;

const TRACES: &str = "traces";
const NETWORK: &str = "network.json";
/// The most that is lost with a host.
const TRACES_EVERY: Duration = Duration::from_secs(1);
const COUNTERS_EVERY: u32 = 5;
/// The hosts that are asked for a slice's whole network. If all were, the work would grow with their square.
const WITNESSES: usize = 3;
/// A share's copy may be twice its `storage` and this much, which is more than it writes before it is stopped.
const OVERSHOOT: u64 = 256 << 20;

/// Until the slice is deleted, or has ended.
pub async fn follow(testbed: Arc<Testbed>, slice: Arc<Managed>) {
    for turn in (0..COUNTERS_EVERY).cycle() {
        tokio::time::sleep(TRACES_EVERY).await;
        if slice.is_deleted() || slice.record().ending.is_some() {
            return;
        }
        // What fails now is tried again, and reported when the share is retired.
        let _ = traces(&testbed, &slice, false).await;
        if turn == 0 {
            let _collecting = slice.collecting.lock().await;
            let _ = refresh_networks(&testbed, &slice).await;
        }
    }
}

/// From the hosts that answer. Fails only for trouble on the orchestrator's side.
pub async fn traces(testbed: &Testbed, slice: &Managed, with_files: bool) -> Result<()> {
    let _collecting = slice.collecting.lock().await;
    let copies = join_all(sources(testbed, slice).into_iter().map(async |(share, host)| {
        let remote = host.share(slice, &share);
        host.unless_lost(async {
            match with_files {
                true => mirror(slice, &share, &host, remote.describe().await?.share.is_some())?
                    .copy_all(&remote)
                    .await
                    .map(drop),
                false => mirror(slice, &share, &host, true)?.catch_up(&remote).await,
            }
        })
        .await
    }));
    copies
        .await
        .into_iter()
        .filter_map(Result::err)
        .find(anyhow::Error::is::<std::io::Error>)
        .map_or(Ok(()), Err)
}

/// Hosts that do not answer count with what they said last.
pub async fn network(testbed: &Testbed, slice: &Managed) -> Result<Network> {
    let _collecting = slice.collecting.lock().await;
    let fresh = refresh_networks(testbed, slice).await?;
    let record = slice.record();
    let reports = record.shares.iter().filter_map(|share| {
        let network =
            serde_json::from_slice(&fs::read(slice.share_folder(share).join(NETWORK)).ok()?)
                .ok()?;
        Some(Report {
            host: share.host.clone(),
            revision: share.revision,
            is_fresh: fresh.contains(&share.id),
            network,
        })
    });
    Ok(merge::networks(&Vec::from_iter(reports)))
}

/// Stops, collects and removes the shares that are leaving, on the hosts that can be reached.
pub async fn retire(testbed: &Testbed, slice: &Managed) -> Result<()> {
    let record = slice.record();
    let leaving = record.shares.iter().filter(|share| share.stage == Stage::Leaving);
    let leaving =
        Vec::from_iter(leaving.filter_map(|share| Some((share, testbed.hosts.up(&share.host)?))));
    if leaving.is_empty() {
        return Ok(());
    }
    // Whatever keeps one from this shows again below.
    join_all(leaving.iter().map(async |(share, host)| {
        host.unless_lost(host.share(slice, share).call::<Slice>(Method::POST, "/hush", &())).await
    }))
    .await;
    let _collecting = slice.collecting.lock().await;
    let retired = join_all(leaving.iter().enumerate().map(async |(place, (share, host))| {
        let collected = host.unless_lost(collect_for_good(slice, share, host, place)).await;
        let missing = collected
            .with_context(|| format!("cannot collect the traces of host {}", share.host))?;
        slice.log(missing.into_iter().map(|message| Happening::Warning { message }))?;
        slice.update(&testbed.database, |record| {
            record.edit_share(share.id, |share| share.stage = Stage::Retired);
            Ok(())
        })?;
        // If this fails, it goes as an orphan.
        let _ = host.unless_lost(host.client.slice(&slice.name).delete(&share.key())).await;
        Ok(())
    }));
    retired.await.into_iter().collect()
}

pub fn traces_of(slice: &Managed, share: &ShareRecord) -> PathBuf {
    slice.share_folder(share).join(TRACES)
}

/// Returns the shares that have answered.
async fn refresh_networks(testbed: &Testbed, slice: &Managed) -> Result<Vec<u64>> {
    let sources = sources(testbed, slice).into_iter().enumerate();
    let fresh = join_all(sources.map(async |(place, (share, host))| {
        let network =
            host.unless_lost(ask_network(&host.share(slice, &share), place)).await.ok()?;
        Some(keep_network(slice, &share, &network).map(|()| share.id))
    }));
    fresh.await.into_iter().flatten().collect()
}

/// `place` is the share's among those that are asked.
async fn ask_network(remote: &SliceClient<'_>, place: usize) -> Result<Network> {
    if place < WITNESSES { remote.network().await } else { remote.get("/network/part").await }
}

/// Returns warnings about what could not be had.
async fn collect_for_good(
    slice: &Managed,
    share: &ShareRecord,
    host: &Host,
    place: usize,
) -> Result<Vec<String>> {
    let remote = host.share(slice, share);
    let stopped = match remote.stop().await {
        Err(error) if client::is(&error, ProblemKind::NotFound) => return Ok(Vec::new()),
        stopped => stopped?,
    };
    match ask_network(&remote, place).await {
        // Its keeper is dead.
        Err(error) if error.is::<Problem>() => {}
        network => keep_network(slice, share, &network?)?,
    }
    let mut missing =
        mirror(slice, share, host, stopped.share.is_some())?.copy_all(&remote).await?;
    let is_news = share.has_started
        && stopped.share.is_some()
        && slice
            .record()
            .ending
            .as_ref()
            .is_some_and(|ending| !matches!(ending, Ending::Failed(_)));
    missing.extend(
        stopped.detail.filter(|_| is_news).map(|why| format!("on host {}: {why}", share.host)),
    );
    let folder = slice.share_folder(share);
    tokio::task::spawn_blocking(move || sync(&folder)).await??;
    Ok(missing)
}

fn sources(testbed: &Testbed, slice: &Managed) -> Vec<(ShareRecord, Arc<Host>)> {
    let record = slice.record();
    let made = record.active_shares().filter(|share| share.port.is_some() && !slice.is_deleted());
    made.filter_map(|share| Some((share.clone(), testbed.hosts.up(&share.host)?))).collect()
}

fn mirror(slice: &Managed, share: &ShareRecord, host: &Host, is_alive: bool) -> Result<Mirror> {
    let asked = slice.planned(&slice.record())?.whole.resources;
    let storage = asked.or(host.record.offer.provision.ceilings).storage_bytes;
    let most = storage.map_or(u64::MAX, |it| it.saturating_mul(2).saturating_add(OVERSHOOT));
    let mirror = Mirror::new(&traces_of(slice, share)).without_inputs();
    let mut mirror = tokio::task::block_in_place(|| mirror.within(most));
    // A host that has crashed may come back with less than was copied from it.
    mirror.may_shrink = is_alive;
    Ok(mirror)
}

fn keep_network(slice: &Managed, share: &ShareRecord, network: &Network) -> Result<()> {
    home::write_whole(&slice.share_folder(share).join(NETWORK), &serde_json::to_vec(network)?)
}

/// The host's copy is about to go.
fn sync(folder: &Path) -> Result<()> {
    for entry in WalkDir::new(folder).into_iter().flatten() {
        File::open(entry.path())
            .and_then(|file| file.sync_all())
            .with_context(|| format!("cannot write {}", entry.path().display()))?;
    }
    Ok(())
}
