//! Whole overlays in memory, on a clock that jumps.

mod classes;
mod hostile;
mod library;
mod membership;
mod network;
mod paths;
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
