//! Writes `samples.jsonl`: for each second, how the host coped and what the links carried.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use click_lite::driver::now;
use click_lite::{Counters, Time};
use parking_lot::Mutex;

use super::{Keeper, captures, logs, survey};
use crate::api::{Sample, Stall, paths};
use crate::host::strain::Strain;

pub(super) const EVERY: Duration = Duration::from_secs(1);
/// More than a routing protocol's hellos come to.
const LEAST_BYTES: u64 = 500;
/// A host that is less pressed than this has nothing to tell.
const LEAST_PRESSURE: f64 = 0.25;

/// How things stood at the last sample, from time zero until the end.
#[derive(Default)]
pub(super) struct Samples(Mutex<Option<Reading>>);

struct Reading {
    zero: Time,
    time: Time,
    counters: Counters,
    strain: Strain,
}

/// Until the slice ends.
pub(super) fn follow(keeper: &Keeper, zero: Time) -> Result<()> {
    keeper.progress.sleep_until(zero);
    keeper.fabric.sample_engine();
    let counters = Counters { lateness: Default::default(), ..keeper.fabric.tally.lock().total() };
    *keeper.samples.0.lock() =
        Some(Reading { zero, time: now(), counters, strain: Strain::read() });
    while keeper
        .progress
        .sleep_until(zero + Duration::from_secs(now().since(zero).as_secs()) + EVERY)
    {
        take(keeper, false)?;
    }
    Ok(())
}

pub(super) fn take(keeper: &Keeper, is_last: bool) -> Result<()> {
    let mut last = keeper.samples.0.lock();
    survey::sample(keeper)?;
    let pulse = keeper.fabric.engine().pulse().unwrap_or_default();
    captures::hear(keeper, pulse.probes)?;
    if let Some(why) = pulse.route_error {
        bail!("cannot record routes: {why}");
    }
    let (wiring, present) = (keeper.fabric.wiring(), keeper.fabric.tally.lock().present.clone());
    // On a testbed, packets also queue on other hosts.
    if wiring.board.plan.share.is_none() {
        keeper.flows.patience.lock().see_queues(wiring.board.longest_queue(&present), now());
    }
    drop(wiring);
    let Some(before) = last.take() else { return Ok(()) };
    let (zero, counters) = (before.zero, keeper.fabric.tally.lock().total());
    let reading = Reading { zero, time: now(), counters, strain: Strain::read() };
    let stalls = pulse.stalls.iter().filter(|stall| stall.end > zero).map(|stall| Stall {
        t: stall.start.seconds_from(zero),
        length_s: stall.end.seconds_from(stall.start),
    });
    let sample = Sample { stalls: stalls.collect(), ..difference(keeper, &before, &reading) };
    *last = Some(reading).filter(|_| !is_last);
    let is_quiet = sample.late == 0
        && sample.backlog_s + sample.throttled_s == 0.0
        && sample.cpu_pressure < Some(LEAST_PRESSURE)
        && sample.stalls.is_empty()
        && sample.bytes.is_empty();
    let mut file = logs::append(Path::new(paths::SAMPLES))?;
    let line = if is_quiet { String::new() } else { serde_json::to_string(&sample)? + "\n" };
    file.write_all(line.as_bytes()).with_context(|| format!("cannot write {}", paths::SAMPLES))
}

fn difference(keeper: &Keeper, before: &Reading, now: &Reading) -> Sample {
    let plan = keeper.fabric.wiring().board.plan.clone();
    let (span, lateness) =
        (now.time.since(before.time), now.counters.lateness.since(&before.counters.lateness));
    let bytes = plan.links.iter().filter_map(|link| {
        let both = [0, 1].map(|side| {
            let [old, new] = [before, now].map(|reading| {
                reading.counters.wires.get(&link.wire_id(side)).map_or(0, |it| it.delivered_bytes)
            });
            new.saturating_sub(old)
        });
        both.iter().any(|&bytes| bytes >= LEAST_BYTES).then(|| (link.name.clone(), both))
    });
    let waited =
        now.strain.waited.zip(before.strain.waited).map(|(new, old)| new.saturating_sub(old));
    let round = |value: f64, scale: f64| (value * scale).round() / scale;
    Sample {
        t: now.time.seconds_from(now.zero),
        span_s: now.time.seconds_from(before.time),
        host: plan.share.as_ref().map(|share| share.host.clone()),
        packets: lateness.packets,
        late: lateness.late,
        worst_s: round(lateness.worst_s, 1e6),
        backlog_s: round(lateness.backlog_s, 1e6),
        stalls: Vec::new(),
        throttled_s: now.strain.throttled.saturating_sub(before.strain.throttled).as_secs_f64(),
        // Over a short time it says little.
        cpu_pressure: waited
            .filter(|_| span > EVERY / 2)
            .map(|waited| round(waited.div_duration_f64(span).min(1.0), 1e2)),
        bytes: bytes.collect(),
    }
}
