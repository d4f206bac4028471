//! The record of what a script has called, as `sandbox.tcl` writes it, and the values in it.

use std::time::Duration;

use crate::experiment::quantity;
use crate::import::source::quote;
use crate::import::{Fault, Outcome, Source};

const TIME_UNITS: [(&str, f64); 6] =
    [("", 1.0), ("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9), ("ps", 1e-12)];
const PREFIXES: [(&str, f64); 7] =
    [("", 1.0), ("k", 1e3), ("K", 1e3), ("m", 1e6), ("M", 1e6), ("g", 1e9), ("G", 1e9)];

#[derive(Clone)]
pub struct Call<'a> {
    pub source: &'a Source,
    pub at: usize,
    /// `None` outside events.
    pub time: Option<Duration>,
    /// A handle, a class, or nothing for a plain command.
    pub object: &'a str,
    pub method: &'a str,
    pub arguments: Vec<&'a str>,
}

pub fn parse<'a>(source: &'a Source, record: &'a str) -> Vec<Call<'a>> {
    let starts = Vec::from_iter(source.lines().map(|(at, _)| at));
    let each = record.split('\x1e').filter_map(|call| {
        let mut fields = call.split_terminator('\x1f');
        let at = starts
            .get(fields.next()?.parse::<usize>().ok()?.saturating_sub(1))
            .copied()
            .unwrap_or(0);
        let time = fields.next()?.parse().ok().and_then(seconds);
        Some(Call {
            source,
            at,
            time,
            object: fields.next()?,
            method: fields.next()?,
            arguments: fields.collect(),
        })
    });
    each.collect()
}

impl<'a> Call<'a> {
    pub fn note(&self, message: impl Into<String>) {
        self.source.note(self.at, message);
    }

    pub fn fault(&self, message: impl Into<String>, help: impl Into<String>) -> Fault {
        self.source.fault(self.at, message, help)
    }

    /// The first so many arguments. `form` shows them.
    pub fn take<const N: usize>(&self, skip: usize, form: &str) -> Outcome<[&'a str; N]> {
        let found = self.arguments.get(skip..).and_then(|rest| rest.first_chunk().copied());
        found.ok_or_else(|| self.fault("this call lacks an argument", format!("it takes {form}")))
    }

    /// A bare number is seconds.
    pub fn delay(&self, text: &str) -> Outcome<Duration> {
        let found = TIME_UNITS.iter().find_map(|(unit, factor)| {
            seconds(text.strip_suffix(unit)?.parse::<f64>().ok()? * factor)
        });
        found.ok_or_else(|| {
            self.fault(format!("{} is not a delay", quote(text)), "write `10ms`, or seconds")
        })
    }

    /// In bit/s. `B` is bytes, and Emulab's `*` is any rate.
    pub fn bandwidth(&self, text: &str) -> Outcome<Option<u64>> {
        let short = text.strip_suffix("ps").unwrap_or(text);
        let (rest, bits) = short
            .strip_suffix('B')
            .map_or((short.strip_suffix('b').unwrap_or(short), 1.0), |it| (it, 8.0));
        let number = PREFIXES.iter().find_map(|(prefix, factor)| {
            Some(rest.strip_suffix(prefix)?.parse::<f64>().ok()? * factor)
        });
        let bad =
            || self.fault(format!("{} is not a bandwidth", quote(text)), "write `10Mb`, or bit/s");
        let rate = number
            .and_then(|number| quantity::rate(&format!("{}bit", (number * bits).round())).ok());
        (text != "*").then(|| rate.ok_or_else(bad)).transpose()
    }

    pub fn chance(&self, text: &str) -> Outcome<f64> {
        let bad = || {
            self.fault(
                format!("{} is not a rate of loss", quote(text)),
                "write a number from 0 to 1",
            )
        };
        text.parse().ok().filter(|it| (0.0..=1.0).contains(it)).ok_or_else(bad)
    }

    pub fn whole(&self, text: &str) -> Outcome<u32> {
        let bad =
            || self.fault(format!("{} is not a whole number", quote(text)), "write one from 1 on");
        text.parse()
            .ok()
            .filter(|it: &f64| it.fract() == 0.0 && (1.0..4e9).contains(it))
            .map(|it| it as u32)
            .ok_or_else(bad)
    }
}

/// To the nanosecond.
fn seconds(number: f64) -> Option<Duration> {
    (0.0..=quantity::LONGEST.as_secs_f64())
        .contains(&number)
        .then(|| Duration::from_nanos((number * 1e9).round() as u64))
}
