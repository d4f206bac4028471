//! Writes `events.jsonl`.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use click_lite::Time;
use click_lite::driver::now;
use parking_lot::Mutex;

use super::logs;
use crate::api::{Event, Happening, paths};

/// Of the events that a node can make up. They wait in the keeper's memory, which no limit of the slice's bounds.
const MOST_EARLY: usize = 200_000;

pub(super) struct EventLog(Mutex<Inner>);

struct Inner {
    file: File,
    host: Option<String>,
    zero: Option<Time>,
    /// What happened before time zero, which gets its negative time once that is known.
    early: Vec<(Time, Happening)>,
}

impl EventLog {
    pub fn create(host: Option<String>) -> Result<Self> {
        let file = logs::append(Path::new(paths::EVENTS))?;
        Ok(Self(Mutex::new(Inner { file, host, zero: None, early: Vec::new() })))
    }

    pub fn begin(&self, zero: Time) -> Result<()> {
        let mut inner = self.0.lock();
        inner.zero = Some(zero);
        let mut early = std::mem::take(&mut inner.early);
        early.insert(early.partition_point(|&(time, _)| time < zero), (zero, Happening::Start));
        early.into_iter().try_for_each(|(time, what)| inner.write(time, what, None))
    }

    pub fn write(&self, what: Happening, planned: Option<Duration>) -> Result<()> {
        self.write_at(now(), what, planned)
    }

    pub fn write_at(&self, time: Time, what: Happening, planned: Option<Duration>) -> Result<()> {
        self.0.lock().write(time, what, planned)
    }
}

impl Inner {
    fn write(&mut self, time: Time, what: Happening, planned: Option<Duration>) -> Result<()> {
        let has_room = self.early.len() < MOST_EARLY || what.overlay().is_none();
        let Some(zero) = self.zero else {
            self.early.extend(Some((time, what)).filter(|_| has_room));
            return Ok(());
        };
        let planned = planned.map(|planned| (zero + planned).seconds_from(zero));
        let mut line = serde_json::to_vec(&Event {
            t: time.seconds_from(zero),
            what,
            planned,
            host: self.host.clone(),
        })?;
        line.push(b'\n');
        self.file.write_all(&line).context("cannot write the event log")
    }
}
