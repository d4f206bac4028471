//! What the testbed's owner has decided: how much each user may have, and for how long. No I/O.

use std::time::Duration;

use node_agent::api::{Problem, ProblemKind, is_more};

use super::api::{Amounts, Mode, QuotaChange};
use super::record::Record;
use crate::experiment::Experiment;
use crate::experiment::quantity::{show_cores, show_lifetime};
use crate::terminal::count;

pub const USUAL_QUOTA: Amounts = Amounts { slices: 20, nodes: 5000, cpu: 4.0 };

pub struct Policy {
    /// How long an agent that is cut off keeps its slices.
    pub lease: Duration,
    pub lifetime: Duration,
    /// The most that a slice, or its results, can have left.
    pub max_lifetime: Duration,
    pub retention: Duration,
    /// Of each user who has none of their own.
    pub quota: Amounts,
    pub takes_own_engines: bool,
    /// The bytes that working one experiment out may take.
    pub plan_memory: u64,
    pub is_on_kubernetes: bool,
    pub takes_bases: bool,
    /// The most TTL of an invitation. Without it, none is sent.
    pub discovery: Option<u8>,
}

impl Policy {
    /// Refuses what no room would make acceptable.
    pub fn examine(&self, experiment: &Experiment, mode: Mode) -> Result<(), Problem> {
        let why = if experiment.engine.is_some() && !self.takes_own_engines {
            "this testbed runs no `engine` but its own".into()
        } else if mode == Mode::Run && experiment.duration > self.max_lifetime {
            let most = show_lifetime(self.max_lifetime);
            format!("a run on this testbed has a `duration` of at most {most}")
        } else {
            return Ok(());
        };
        Err(Problem::new(ProblemKind::DoesNotFit, why))
    }

    /// A run is not cut short.
    pub fn lifetime_of(&self, experiment: &Experiment, mode: Mode) -> Duration {
        let start = experiment.start_timeout.min(self.max_lifetime);
        let whole_run = start + experiment.duration + self.lease;
        if mode == Mode::Run { self.lifetime.max(whole_run) } else { self.lifetime }
    }

    /// Moves the slice's end or, once that is past, the removal of its results.
    pub fn renew(
        &self,
        record: &mut Record,
        for_s: Option<f64>,
        now_ms: i64,
    ) -> Result<(), Problem> {
        let (due, usual) = match record.ending {
            None => (&mut record.expires_ms, self.lifetime),
            Some(_) => (&mut record.removal_ms, self.retention),
        };
        let Some(for_s) = for_s else {
            *due = Some(after(now_ms, usual)).max(*due);
            return Ok(());
        };
        let span = Duration::try_from_secs_f64(for_s).ok().filter(|&it| it <= self.max_lifetime);
        let most = show_lifetime(self.max_lifetime);
        let why = format!("this testbed renews a slice for a time from now of at most {most}");
        *due = Some(after(now_ms, span.ok_or(Problem::new(ProblemKind::Invalid, why))?));
        Ok(())
    }
}

impl Amounts {
    pub fn of<'a>(records: impl IntoIterator<Item = &'a Record>) -> Self {
        records.into_iter().fold(Self::default(), |sum, record| Self {
            slices: sum.slices + 1,
            nodes: sum.nodes + record.nodes(),
            cpu: sum.cpu + record.booked * record.hosts_held().len() as f64,
        })
    }

    pub fn with(self, change: QuotaChange) -> Self {
        Self {
            slices: change.slices.unwrap_or(self.slices),
            nodes: change.nodes.unwrap_or(self.nodes),
            cpu: change.cpu.unwrap_or(self.cpu),
        }
    }

    /// Why this quota has no room for `asked` beside `used`. It follows "the quota of NAME".
    pub fn objection(&self, used: &Self, asked: &Self) -> Option<String> {
        let nodes = |number: u64| count(number as usize, "node");
        if asked.slices > 0 && used.slices + asked.slices > self.slices {
            let most = count(self.slices as usize, "slice");
            Some(format!("is {most}, with those that have ended; `vini down` removes one"))
        } else if asked.nodes > self.nodes {
            Some(format!("is {}, and this slice needs {}", nodes(self.nodes), asked.nodes))
        } else if is_more(asked.cpu, self.cpu) {
            let [most, asked] = [self.cpu, asked.cpu].map(show_cores);
            Some(format!("is {most} of a core, and this slice reserves {asked} on all its hosts"))
        } else if asked.nodes > 0 && used.nodes + asked.nodes > self.nodes {
            let [most, asked] = [self.nodes, asked.nodes].map(nodes);
            Some(format!("is {most}; other slices have {}, and this one needs {asked}", used.nodes))
        } else if asked.cpu > 0.0 && is_more(used.cpu + asked.cpu, self.cpu) {
            let [most, used, asked] = [self.cpu, used.cpu, asked.cpu].map(show_cores);
            Some(format!(
                "is {most} of a core; other slices reserve {used}, and this one {asked} on all its hosts"
            ))
        } else {
            None
        }
    }
}

impl QuotaChange {
    pub fn or(self, earlier: Self) -> Self {
        Self {
            slices: self.slices.or(earlier.slices),
            nodes: self.nodes.or(earlier.nodes),
            cpu: self.cpu.or(earlier.cpu),
        }
    }
}

pub fn after(time_ms: i64, span: Duration) -> i64 {
    time_ms + span.as_millis() as i64
}
