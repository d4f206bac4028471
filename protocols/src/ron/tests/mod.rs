//! Whole overlays in memory, on a clock that jumps.
#![allow(clippy::unwrap_used, reason = "only tests and fuzzers have it")]

#[cfg(test)]
mod classes;
pub(crate) mod fuzz;
#[cfg(test)]
mod hostile;
#[cfg(test)]
mod library;
#[cfg(test)]
mod membership;
mod network;
#[cfg(test)]
mod paths;
#[cfg(test)]
mod timing;

use std::time::Duration;

use super::settings::Rules;
use super::timers::Timers;

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn millis(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn fast() -> Rules {
    Rules { timers: Timers::Fast, ..Rules::default() }
}
