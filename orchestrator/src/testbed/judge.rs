//! What follows for a slice from what its hosts say. No I/O.
//!
//! A start or a change is all or nothing, so any trouble ends it. Once the slice runs, a lost host is
//! waited for, and a share that has gone is rebuilt.

use std::collections::{BTreeMap, BTreeSet};

use node_agent::api::{Happening, Phase, Setback, Slice, Step, Timings};

use super::api::Mode;
use super::record::{Ending, Record, Revision, ShareRecord, Stage};

const FIRST_RETRY_S: f64 = 2.0;
const LONGEST_RETRY_S: f64 = 600.0;

/// What is known of one share.
#[derive(Clone)]
pub enum Seen {
    Lost,
    Absent,
    /// Its host would not take its plan.
    Refused(String),
    Present(Box<Slice>),
}

/// By share. One that has not answered yet has no entry.
pub type Sightings = BTreeMap<u64, Seen>;

pub struct Judge<'a> {
    pub record: &'a mut Record,
    pub seen: &'a Sightings,
    /// Of the hosts that the slice wants, those that are not up.
    pub lost: &'a BTreeSet<String>,
    /// Since time zero.
    pub time_s: Option<f64>,
    pub lease_s: f64,
    pub events: Vec<Happening>,
}

impl Judge<'_> {
    /// Returns what is to be recorded.
    pub fn advance(mut self) -> Vec<Happening> {
        if self.record.ending.is_none() {
            for share in Vec::from_iter(self.record.active_shares().cloned()) {
                self.examine(&share);
            }
            if let Some(host) = self.lost.first() {
                self.call_off(format!(
                    "host {host} was lost, or its agent's TCP port does not answer; {}",
                    super::bases::advice(host)
                ));
            }
            self.settle();
            self.finish();
        }
        let hosts = BTreeSet::from_iter(self.record.hosts().into_iter().map(String::from));
        for share in Vec::from_iter(
            self.record.active_shares().filter(|share| !hosts.contains(&share.host)).cloned(),
        ) {
            self.dismiss(&share);
        }
        self.events
    }

    fn examine(&mut self, share: &ShareRecord) {
        let (host, Some(seen)) = (&share.host, self.seen.get(&share.id)) else { return };
        let is_lost = matches!(seen, Seen::Lost);
        if is_lost != share.is_lost {
            self.record.edit_share(share.id, |share| share.is_lost = is_lost);
            let name = host.clone();
            self.events.push(if is_lost {
                Happening::HostLost { name }
            } else {
                Happening::HostBack { name }
            });
        }
        let slice = match seen {
            Seen::Absent if share.port.is_some() => {
                return self.miss(share, "it has gone from the host");
            }
            Seen::Lost | Seen::Absent => return,
            Seen::Refused(why) => return self.stumble(share, why),
            Seen::Present(slice) => slice,
        };
        let Some(status) = &slice.share else {
            return self.miss(share, "its processes were killed, or the host restarted");
        };
        self.record.edit_share(share.id, |share| {
            (share.port, share.revision) = (Some(status.port), slice.revision);
            share.has_started |= slice.is_settled;
        });
        let why = slice.detail.as_deref().unwrap_or("it failed");
        match slice.phase {
            Phase::Stopped if status.has_finished => {}
            Phase::Stopped => {
                self.miss(share, "the host was out of touch for longer than the lease")
            }
            Phase::Failed if share.has_started => self.fail(format!("on host {host}: {why}")),
            Phase::Failed => self.stumble(share, why),
            _ => {
                let setback = slice
                    .setback
                    .as_ref()
                    .filter(|setback| setback.revision == self.record.wanted.number);
                match setback {
                    // The others have gone on while its host was lost.
                    Some(setback) if self.record.is_settled() => self.miss(share, &setback.why),
                    Some(setback) => self.set_back(format!("on host {host}: {}", setback.why)),
                    None => {}
                }
            }
        }
    }

    /// The share is no more.
    fn miss(&mut self, share: &ShareRecord, why: &str) {
        let why = format!("host {} lost its part of the slice: {why}", share.host);
        self.call_off(why.clone());
        let remedy = if self.is_over() { "" } else { ". It is rebuilt" };
        self.events.push(Happening::Warning { message: format!("{why}{remedy}") });
        self.dismiss(share);
    }

    /// The share cannot be made, or cannot take the revision.
    fn stumble(&mut self, share: &ShareRecord, why: &str) {
        let why = format!("on host {}: {why}", share.host);
        if share.has_started && self.time_s.is_some() {
            return self.set_back(why);
        }
        if !self.call_off(why.clone()) {
            let on_host = self.record.shares.iter().rev().filter(|other| other.host == share.host);
            let failures = on_host.take_while(|other| !other.has_started).count() as i32;
            let pause_s = LONGEST_RETRY_S.min(FIRST_RETRY_S * 2f64.powi(failures - 1));
            self.record
                .edit_share(share.id, |share| share.retry_s = self.time_s.map(|now| now + pause_s));
            let message =
                format!("the slice cannot be rebuilt {why}\nThe next try is in {pause_s} s");
            self.events.push(Happening::Warning { message });
        }
        self.dismiss(share);
    }

    /// Ends the start, or a change that can be undone. Returns whether there was one.
    fn call_off(&mut self, why: String) -> bool {
        let is_changing = !self.record.is_settled() && !self.record.wanted.is_undoing;
        match self.time_s {
            None => self.fail(why),
            Some(_) if is_changing => self.set_back(why),
            Some(_) => return false,
        }
        true
    }

    fn set_back(&mut self, why: String) {
        let (revision, record) = (self.record.wanted.number, &mut *self.record);
        if record.is_settled() || record.is_stuck() {
            return;
        }
        if let Some(settled) = record.settled.clone().filter(|_| !record.wanted.is_undoing) {
            record.wanted = Revision { number: revision + 1, is_undoing: true, ..settled };
            let changes = vec![format!("undo revision {revision}: {why}")];
            self.events.push(Happening::Apply { revision: revision + 1, changes });
        }
        record.setback = Some(Setback { revision, why });
    }

    fn fail(&mut self, why: String) {
        if self.record.ending.is_none() {
            self.record.ending = Some(Ending::Failed(why));
            self.events.push(Happening::End);
        }
    }

    fn dismiss(&mut self, share: &ShareRecord) {
        let is_lost = matches!(self.seen.get(&share.id), Some(Seen::Lost));
        let until_s = self.time_s.filter(|_| is_lost);
        if is_lost && !share.is_lost {
            self.events.push(Happening::HostLost { name: share.host.clone() });
        }
        self.record
            .edit_share(share.id, |share| (share.stage, share.until_s) = (Stage::Leaving, until_s));
    }

    fn settle(&mut self) {
        let record = &mut *self.record;
        if record.is_settled()
            || record.is_stuck()
            || record.ending.is_some()
            || least_reached(record, self.seen, self.lost) != Some(Step::Started)
        {
            return;
        }
        if record.settled.is_none() {
            let timings = Vec::from_iter(
                record.active_shares().filter_map(|share| Some(present(self.seen, share)?.timings)),
            );
            let longest = |step: fn(&Timings) -> Option<f64>| {
                timings.iter().filter_map(step).reduce(f64::max)
            };
            record.timings = Timings {
                build_s: longest(|t| t.build_s),
                setup_s: longest(|t| t.setup_s),
                routing_s: longest(|t| t.routing_s),
                ready_s: longest(|t| t.ready_s),
            };
        }
        record.settled = Some(record.wanted.clone());
    }

    /// A run that lacks a host for any part of it has not measured what it was meant to.
    fn finish(&mut self) {
        let has_finished = |share: &ShareRecord| {
            let status = present(self.seen, share).and_then(|slice| slice.share.as_ref());
            share.stage == Stage::Active && status.is_some_and(|status| status.has_finished)
        };
        let is_awaited = |share: &ShareRecord| {
            !has_finished(share) && !matches!(self.seen.get(&share.id), Some(Seen::Absent))
        };
        let has_lapsed =
            self.time_s.is_some_and(|time| time > self.record.duration_s + self.lease_s);
        if self.record.ending.is_some()
            || !self.is_over()
            || !has_lapsed && self.record.active_shares().any(is_awaited)
        {
            return;
        }
        self.record.ending =
            Some(match self.record.shares.iter().find(|share| !has_finished(share)) {
                Some(share) => Ending::Failed(format!(
                    "host {} was missing for a part of the run, so its results have a gap",
                    share.host
                )),
                None => Ending::Finished,
            });
    }

    fn is_over(&self) -> bool {
        is_over(self.record, self.time_s)
    }
}

/// The hosts that should be given a share now.
pub fn vacancies<'a>(
    record: &'a Record,
    lost: &BTreeSet<String>,
    time_s: Option<f64>,
) -> Vec<&'a str> {
    let is_vacant = |host: &&str| {
        let last = record.shares.iter().rfind(|share| share.host == *host);
        !lost.contains(*host)
            && last.is_none_or(|last| last.stage == Stage::Retired && last.retry_s <= time_s)
    };
    record.hosts().into_iter().filter(is_vacant).filter(|_| !is_over(record, time_s)).collect()
}

/// Whether the others go on without this host: it is lost, or waits to be rebuilt.
pub fn is_excused(record: &Record, host: &str, lost: &BTreeSet<String>) -> bool {
    let last = record.shares.iter().rfind(|share| share.host == host);
    lost.contains(host) || last.is_some_and(|last| last.retry_s.is_some())
}

/// The last step of the wanted revision that all hosts have done.
pub fn least_reached(record: &Record, seen: &Sightings, lost: &BTreeSet<String>) -> Option<Step> {
    let is_lingering = |share: &ShareRecord| {
        share.stage == Stage::Leaving
            && share.retry_s.is_none()
            && !matches!(seen.get(&share.id), Some(Seen::Lost))
    };
    let awaited = record.hosts().into_iter().filter(|host| !is_excused(record, host, lost));
    let reached = awaited.map(|host| {
        let slice = present(seen, record.share_on(host)?)
            .filter(|slice| slice.revision == record.wanted.number)?;
        // One that cannot even go back must not hold up the others.
        if record.wanted.is_undoing && !slice.is_changing() {
            Some(Step::Started)
        } else {
            slice.share.as_ref()?.reached
        }
    });
    let least = reached.min().unwrap_or(Some(Step::Started));
    least.filter(|_| !record.shares.iter().any(is_lingering))
}

pub fn present<'a>(seen: &'a Sightings, share: &ShareRecord) -> Option<&'a Slice> {
    match seen.get(&share.id)? {
        Seen::Present(slice) => Some(slice),
        _ => None,
    }
}

fn is_over(record: &Record, time_s: Option<f64>) -> bool {
    record.mode == Mode::Run && time_s.is_some_and(|time| time >= record.duration_s)
}
