//! What `samples.jsonl` says of when each host was in trouble. No I/O.

use std::collections::BTreeMap;

use node_agent::api::Sample;

/// In one second. A hiccup makes a few late, or a small share of many.
const LEAST_LATE: u64 = 20;
const MOST_LATE: f64 = 0.2;
/// Above this, there was nearly always more to run than there are cores.
const MOST_PRESSURE: f64 = 0.8;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Its amount is the seconds stood still.
    Stall,
    /// These two count late packets: in seconds with any, and in seconds with many.
    Late,
    VeryLate,
    /// These three count seconds.
    Backlog,
    Throttled,
    Pressure,
}

/// From the first sign to the last.
#[derive(Clone, Copy)]
pub struct Spell {
    pub start_s: f64,
    pub end_s: f64,
    pub count: usize,
    pub amount: f64,
}

/// By kind and host.
#[derive(Default)]
pub struct Strain(BTreeMap<(Kind, Option<String>), Spell>);

impl Strain {
    pub fn add(&mut self, sample: &Sample) {
        let mut note = |kind, start_s: f64, end_s: f64, amount: f64| {
            let fresh = Spell { start_s, end_s, count: 0, amount: 0.0 };
            let old = self.0.entry((kind, sample.host.clone())).or_insert(fresh);
            *old = Spell { end_s, count: old.count + 1, amount: old.amount + amount, ..*old };
        };
        sample
            .stalls
            .iter()
            .for_each(|it| note(Kind::Stall, it.t, it.t + it.length_s, it.length_s));
        let late = sample.late as f64;
        let is_very_late = sample.late >= LEAST_LATE && late > MOST_LATE * sample.packets as f64;
        let is_pressed = sample.cpu_pressure >= Some(MOST_PRESSURE);
        let amounts = [
            (Kind::Late, late),
            (Kind::VeryLate, if is_very_late { late } else { 0.0 }),
            (Kind::Backlog, sample.backlog_s),
            (Kind::Throttled, sample.throttled_s),
            (Kind::Pressure, if is_pressed { sample.span_s } else { 0.0 }),
        ];
        for (kind, amount) in amounts.into_iter().filter(|&(_, amount)| amount > 0.0) {
            note(kind, (sample.t - sample.span_s).max(0.0), sample.t, amount);
        }
    }

    /// Each with its host.
    pub fn of(&self, kind: Kind) -> impl Iterator<Item = (Option<&str>, Spell)> {
        let own = self.0.iter().filter(move |((other, _), _)| *other == kind);
        own.map(|((_, host), &spell)| (host.as_deref(), spell))
    }

    /// That of the host which had the most of it.
    pub fn worst(&self, kind: Kind) -> Option<(Option<&str>, Spell)> {
        self.of(kind).max_by(|a, b| a.1.amount.total_cmp(&b.1.amount))
    }
}
