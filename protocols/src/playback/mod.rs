//! Plays MRT files (RFC 6396) back as the updates of one BGP speaker.
//!
//! A file may hold the routes of many peers. The speaker has a prefix while any of them does, by the shortest path.

mod mrt;
mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::net::IpAddr;
use std::ops::Bound;
use std::time::Duration;

use ipnet::IpNet;

use crate::bgp::Update;
pub use mrt::{Cause, Flaw};
use mrt::{Change, Records};
use table::Table;

/// Each takes some hundred bytes, for each session. A full table of one peer has half as many.
const MOST_ROUTES: usize = 2_500_000;
/// Of records or routes in one call, so that the caller can tend its session in between.
const BATCH: usize = 500;

/// Whose routes count, and how they are passed on.
#[derive(Clone, Default)]
pub struct Choice {
    /// Without any, all peers'.
    pub peers: Vec<IpAddr>,
    /// Without it, both families.
    pub is_ipv6: Option<bool>,
    /// It is put before each path that does not start with it.
    pub asn: u32,
}

pub struct Player<'a> {
    /// The first is being read.
    files: VecDeque<Records<'a>>,
    files_done: usize,
    choice: Choice,
    table: Table,
    /// The recorded time of the first update.
    first: Option<Duration>,
    /// The next record's changes, and its time from `first`.
    next: Option<Vec<Change>>,
    due: Duration,
    /// What is due by then only goes into the table, which is then sent.
    silent_until: Option<Duration>,
    /// While the whole table is being sent: from where it goes on.
    cursor: Option<Bound<IpNet>>,
    pub tally: Tally,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tally {
    pub announcements: u64,
    pub withdrawals: u64,
    /// Records and routes that cannot be understood or sent.
    pub skipped: u64,
    /// All that announce anything, chosen or not, with their AS numbers.
    pub peers: BTreeMap<IpAddr, u32>,
    /// That of the first chosen one to do so.
    pub first_asn: Option<u32>,
    /// Whether there are chosen routes for IPv4, and for IPv6.
    pub families: [bool; 2],
}

/// Reads the files through. Returns what is in them, and the time of the last record.
pub fn survey(files: Vec<Box<dyn Read + '_>>, choice: Choice) -> Result<(Tally, Duration), Flaw> {
    let mut player = Player::new(files, choice, None)?;
    while !player.is_done() {
        player.poll(Duration::MAX)?;
    }
    Ok((player.tally, player.due))
}

impl<'a> Player<'a> {
    /// Each file may be plain, gzip or bzip2. All times are the recording's, from its first update. With
    /// `joined`, what happened until then is not played, but the table of that time is sent.
    pub fn new(
        files: Vec<Box<dyn Read + 'a>>,
        choice: Choice,
        joined: Option<Duration>,
    ) -> Result<Self, Flaw> {
        let mut player = Self {
            files: files.into_iter().map(Records::new).collect(),
            files_done: 0,
            choice,
            table: Table::default(),
            first: None,
            next: None,
            due: Duration::ZERO,
            silent_until: joined,
            cursor: None,
            tally: Tally::default(),
        };
        player.read().map(|()| player)
    }

    /// When there is next something to do. `None` once all is played.
    pub fn next_due(&self) -> Option<Duration> {
        let is_busy = self.silent_until.is_some() || self.cursor.is_some();
        is_busy.then_some(Duration::ZERO).or(self.next.as_ref().map(|_| self.due))
    }

    pub fn is_done(&self) -> bool {
        self.next_due().is_none()
    }

    /// Whether its updates are a whole table, which has no time of its own.
    pub fn is_catching_up(&self) -> bool {
        self.silent_until.is_some() || self.cursor.is_some()
    }

    pub fn routes(&self) -> usize {
        self.table.prefixes()
    }

    pub fn send_all_again(&mut self) {
        self.cursor = Some(Bound::Unbounded);
    }

    /// Some of what is due by `now`.
    pub fn poll(&mut self, now: Duration) -> Result<Vec<Update>, Flaw> {
        let mut updates = Vec::new();
        if let Some(joined) = self.silent_until {
            self.play(joined, &mut Vec::new())?;
            if self.next.is_none() || self.due > joined {
                (self.silent_until, self.cursor) = (None, Some(Bound::Unbounded));
            }
        } else if let Some(from) = self.cursor {
            updates.extend(self.table.from(from).take(BATCH));
            self.cursor = updates.last().map(|last: &Update| Bound::Excluded(last.prefix));
        } else {
            self.play(now, &mut updates)?;
        }
        let announcements = updates.iter().filter(|it| it.path.is_some()).count();
        self.tally.announcements += announcements as u64;
        self.tally.withdrawals += (updates.len() - announcements) as u64;
        Ok(updates)
    }

    fn play(&mut self, until: Duration, updates: &mut Vec<Update>) -> Result<(), Flaw> {
        for _ in 0..BATCH {
            let Some(changes) = self.next.take_if(|_| self.due <= until) else { break };
            changes.into_iter().for_each(|change| self.table.apply(change, updates));
            self.read()?;
        }
        Ok(())
    }

    fn read(&mut self) -> Result<(), Flaw> {
        while let Some(file) = self.files.front_mut() {
            let record = match self.table.routes() > MOST_ROUTES {
                true => Err(Cause::TooManyRoutes(MOST_ROUTES)),
                false => file.next(&self.choice, &mut self.tally),
            };
            let Some((time, changes)) =
                record.map_err(|cause| file.flaw(self.files_done, cause))?
            else {
                self.files.pop_front();
                self.files_done += 1;
                continue;
            };
            // Records that are out of order are played in the order of the file.
            let since = time.map(|time| time.saturating_sub(*self.first.get_or_insert(time)));
            (self.next, self.due) = (Some(changes), self.due.max(since.unwrap_or_default()));
            break;
        }
        Ok(())
    }
}
