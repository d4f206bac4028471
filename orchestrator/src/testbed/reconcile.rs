//! Brings a slice's hosts into line with its record, round after round.
//!
//! A round looks, has `judge` decide, and acts. Every request can be repeated, so one that fails, or
//! an orchestrator that dies between two, only means another round.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::{join_all, try_join_all};
use futures_util::{StreamExt, stream};
use node_agent::api::{
    Directions, PeerConfig, PeerHost, Phase, Problem, ProblemKind, Slice, Step, Time, Vpn, now,
    public_key,
};
use reqwest::Method;

use super::bases::base_of;
use super::hosts::Host;
use super::judge::{self, Judge, Seen, present};
use super::record::{Record, ShareRecord, Stage};
use super::slice::Managed;
use super::{Testbed, collect, unix_ns};
use crate::terminal::Trouble;
use crate::{client, trust};

const BUSY: Duration = Duration::from_millis(25);
const CALM: Duration = Duration::from_millis(400);
/// How far ahead time zero is set, beyond the hosts' round trips: it is stored, and then sent.
const NOTICE: Duration = Duration::from_millis(300);
/// Each has the whole topology, and is held until its host has answered.
const PLANS_AT_ONCE: usize = 8;

/// Longer than it takes for a silent host to count as lost.
pub const RETRIES: Duration = Duration::from_secs(6);

pub struct Round<'a> {
    pub testbed: &'a Testbed,
    pub slice: &'a Managed,
}

/// Until the slice is deleted, or has ended and been collected.
pub async fn follow(testbed: Arc<Testbed>, slice: Arc<Managed>) {
    let round = Round { testbed: &testbed, slice: &slice };
    let mut trouble = Trouble::new();
    while !slice.is_deleted() {
        let began = Instant::now();
        let outcome = round.run().await.with_context(|| format!("slice {}", slice.name));
        if slice.is_deleted() {
            return;
        }
        let is_well = trouble.follow(outcome).is_some();
        let record = slice.record();
        if record.ending.is_some() && record.live_shares().next().is_none() {
            return;
        }
        let is_busy = is_well && round.is_busy(&record);
        // Asking many hosts, or slow ones, must leave them time for their work.
        let pause = if is_busy { began.elapsed().clamp(BUSY, CALM) } else { CALM };
        let _woken = tokio::time::timeout(pause, slice.wake.notified()).await;
    }
}

impl Round<'_> {
    /// Goes on until these hosts have what the record now says.
    pub async fn tell(&self, hosts: &[String]) -> Result<()> {
        let deadline = Instant::now() + RETRIES;
        loop {
            let told = self.run().await.unwrap_or_default();
            let Some(host) = hosts.iter().find(|&host| !told.contains(host)) else { return Ok(()) };
            ensure!(
                self.testbed.hosts.up(host).is_some() && Instant::now() < deadline,
                "host {host} cannot be told now. The change is made on the other hosts, and takes effect there when it returns"
            );
            tokio::time::sleep(CALM / 2).await;
        }
    }

    /// Returns the hosts that have taken their directions.
    pub async fn run(&self) -> Result<BTreeSet<String>> {
        let _turn = self.slice.turn.lock().await;
        if self.slice.record().is_waiting() {
            return Ok(BTreeSet::new());
        }
        self.look().await;
        let lost = self.lost(&self.slice.record());
        self.judge(&lost)?;
        let record = self.slice.record();
        let planned = self.slice.planned(&record)?;
        let shares = stream::iter(self.reachable(record.active_shares()));
        let sent = shares.for_each_concurrent(PLANS_AT_ONCE, async |(share, host)| {
            let is_behind = match self.slice.seen.lock().get(&share.id) {
                Some(Seen::Present(slice)) => slice.revision < record.wanted.number,
                seen => matches!(seen, Some(Seen::Absent)),
            };
            if is_behind {
                // The agent in a node is its user's, and is told nothing of the testbed.
                let ports = base_of(&share.host)
                    .map_or_else(|| self.testbed.hosts.control_ports(), |_| Vec::new());
                let plan = planned.for_share(&record, share, ports);
                self.note(
                    share,
                    host.unless_lost(host.client.slice(&record.name).put(&plan)).await,
                    true,
                );
            }
        });
        sent.await;
        let directed = self.direct(&lost).await;
        collect::retire(self.testbed, self.slice).await?;
        directed
    }

    fn is_busy(&self, record: &Record) -> bool {
        let (seen, lost) = (self.slice.seen.lock(), self.lost(record));
        record.ending.is_none()
            && !record.is_stuck()
            && !record.is_waiting()
            && (record.zero_ns.is_none()
                || !record.is_settled()
                || judge::least_reached(record, &seen, &lost) != Some(Step::Started))
    }

    async fn look(&self) {
        let record = self.slice.record();
        join_all(record.live_shares().map(async |share| {
            if let Some(host) = self.testbed.hosts.up(&share.host) {
                self.note(
                    share,
                    host.unless_lost(host.client.slice(&record.name).describe()).await,
                    false,
                );
            }
            if self.testbed.hosts.up(&share.host).is_none() {
                self.slice.seen.lock().insert(share.id, Seen::Lost);
            }
        }))
        .await;
    }

    /// Without an answer, what was seen last still stands. A refusal stands until it is judged.
    fn note(&self, share: &ShareRecord, answer: Result<Slice>, is_of_plan: bool) {
        let seen = match answer {
            Ok(slice) if slice.id == share.key() => {
                // The plan has them, and they would be held once for each host.
                Seen::Present(Slice { nodes: Vec::new(), ..slice }.into())
            }
            // What has its name is an orphan, which is about to be removed.
            Ok(_) => Seen::Absent,
            Err(error)
                if [ProblemKind::NotFound, ProblemKind::NameTaken]
                    .iter()
                    .any(|&kind| client::is(&error, kind)) =>
            {
                Seen::Absent
            }
            Err(error) if is_of_plan && error.is::<Problem>() => Seen::Refused(error.to_string()),
            Err(_) => return,
        };
        let mut all = self.slice.seen.lock();
        if !matches!(all.get(&share.id), Some(Seen::Refused(_))) {
            all.insert(share.id, seen);
        }
    }

    fn judge(&self, lost: &BTreeSet<String>) -> Result<()> {
        let (slice, seen) = (self.slice, self.slice.seen.lock().clone());
        let (time_s, lease_s) = (slice.time_s(), self.testbed.policy.lease.as_secs_f64());
        let events = slice.update(&self.testbed.database, |record| {
            let earlier = record.settled.clone();
            let events =
                Judge { record, seen: &seen, lost, time_s, lease_s, events: Vec::new() }.advance();
            if record.settled != earlier {
                slice.publish(&record.wanted, earlier.as_ref())?;
                let planned = slice.planned(record)?;
                record.vpn.iter_mut().for_each(|vpn| vpn.forget_unserved(&planned.whole));
                record.orders.retain(|given| given.in_force(&planned.whole).is_some());
            }
            for host in
                Vec::from_iter(judge::vacancies(record, lost, time_s).into_iter().map(String::from))
            {
                record.shares.push(ShareRecord::new(
                    &host,
                    u64::from_ne_bytes(trust::random()?),
                    trust::random()?,
                ));
            }
            Ok(events)
        })?;
        slice.seen.lock().retain(|_, seen| !matches!(seen, Seen::Refused(_)));
        slice.log(events)
    }

    async fn direct(&self, lost: &BTreeSet<String>) -> Result<BTreeSet<String>> {
        let zeros = self.zeros().await?;
        let (record, seen) = (self.slice.record(), self.slice.seen.lock().clone());
        let planned = self.slice.planned(&record)?;
        let step = Step::after(judge::least_reached(&record, &seen, lost));
        let peers = Vec::from_iter(record.hosts().into_iter().map(|host| PeerHost {
            host: host.into(),
            engine: self.engine(&record, host),
            is_lost: judge::is_excused(&record, host, lost),
        }));
        let (neighbours, is_busy) = (planned.neighbours(), self.is_busy(&record));
        self.slice.directions.lock().retain(|&id, _| record.active_shares().any(|it| it.id == id));
        let made = record
            .active_shares()
            .filter(|share| share.port.is_some() && present(&seen, share).is_some());
        let taken = join_all(self.reachable(made).map(async |(share, host)| {
            let is_near = |peer: &PeerHost| neighbours.contains(&[&share.host, &peer.host]);
            let peers =
                peers.iter().filter(|peer| peer.is_lost || is_near(peer)).cloned().collect();
            let (orders, zero) = (record.orders.clone(), zeros.get(&share.id).copied());
            let has_ingress = planned.whole.ingresses().any(|(node, _)| node.host == share.host);
            let vpn = record.vpn.as_ref().filter(|_| has_ingress).map(Vpn::for_host);
            let directions =
                Directions { revision: record.wanted.number, step, peers, orders, vpn, zero };
            // One that goes unanswered may yet have been taken, so the last is forgotten first.
            let last = self.slice.directions.lock().remove(&share.id);
            if is_busy || last.as_ref() != Some(&directions) {
                let slice = host.share(self.slice, share);
                let answer =
                    host.unless_lost(slice.call(Method::PUT, "/directions", &directions)).await;
                let is_taken = answer.is_ok();
                self.note(share, answer, false);
                is_taken.then_some(())?;
            }
            self.slice.directions.lock().insert(share.id, directions);
            Some(share.host.clone())
        }));
        Ok(taken.await.into_iter().flatten().collect())
    }

    fn engine(&self, record: &Record, host: &str) -> Option<PeerConfig> {
        let share = record.share_on(host)?;
        let endpoint = SocketAddr::new(self.testbed.hosts.get(host)?.address(), share.port?);
        Some(PeerConfig { id: share.id, endpoint, key: public_key(&share.secret) })
    }

    /// Time zero on the clock of each share that lacks it. It is set once all have first started.
    async fn zeros(&self) -> Result<BTreeMap<u64, Time>> {
        let (record, seen) = (self.slice.record(), self.slice.seen.lock().clone());
        let zero_of = |share: &ShareRecord| Some(present(&seen, share)?.share.as_ref()?.zero);
        let lacking = Vec::from_iter(
            self.reachable(record.active_shares().filter(|share| zero_of(share) == Some(None))),
        );
        if lacking.is_empty() && self.slice.is_zero_sure.load(Ordering::SeqCst)
            || record.settled.is_none()
        {
            return Ok(BTreeMap::new());
        }
        let clocks = try_join_all(lacking.iter().map(|(_, host)| host.read_clock())).await?;
        // A host that has it knows better than an orchestrator that has restarted since.
        let knowing = self
            .reachable(record.active_shares())
            .find_map(|(share, host)| Some((zero_of(share)??, host)));
        // One that was stored and never sent is past by now, and binds nobody.
        let is_unsent = record.ending.is_none()
            && record.shares.iter().all(|share| {
                present(&seen, share).is_some_and(|slice| slice.phase == Phase::Ready)
            });
        let own = self.slice.zero.lock().filter(|&zero| !is_unsent || zero > now());
        let is_sure = knowing.is_some();
        if own.is_none() && !is_sure && lacking.is_empty() {
            return Ok(BTreeMap::new());
        }
        let zero = match (knowing, own) {
            (Some((zero, host)), _) => {
                host.read_clock().await.map(|clock| zero.moved(clock.theirs, clock.ours))?
            }
            (None, Some(zero)) => zero,
            (None, None) => {
                let notice =
                    NOTICE + 2 * clocks.iter().map(|clock| clock.rtt).max().unwrap_or_default();
                let (zero, zero_ns) = (now() + notice, unix_ns() + notice.as_nanos() as i64);
                self.slice
                    .update(&self.testbed.database, |record| Ok(record.zero_ns.replace(zero_ns)))?;
                zero
            }
        };
        *self.slice.zero.lock() = Some(zero);
        self.slice.is_zero_sure.fetch_or(is_sure, Ordering::SeqCst);
        Ok(lacking
            .iter()
            .zip(clocks)
            .map(|((share, _), clock)| (share.id, zero.moved(clock.ours, clock.theirs)))
            .collect())
    }

    fn lost(&self, record: &Record) -> BTreeSet<String> {
        record
            .hosts()
            .into_iter()
            .filter(|host| self.testbed.hosts.up(host).is_none())
            .map(String::from)
            .collect()
    }

    fn reachable<'s>(
        &self,
        shares: impl Iterator<Item = &'s ShareRecord>,
    ) -> std::vec::IntoIter<(&'s ShareRecord, Arc<Host>)> {
        let live = shares.filter(|share| share.stage != Stage::Retired);
        Vec::from_iter(live.filter_map(|share| Some((share, self.testbed.hosts.up(&share.host)?))))
            .into_iter()
    }
}
