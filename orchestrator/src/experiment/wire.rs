//! The keys of a link that can change while a slice runs: reading them, and writing them back.

use std::sync::LazyLock;
use std::time::Duration;

use node_agent::api::{Aqm, Bursts, Change, MTUS, Seconds, Target, Weights, WirePlan};
use serde_json::{Map, Value as Json, json};

use super::quantity::{self, show_queue_limit, show_rate, show_share, show_time};
use super::{Inputs, routing, words};
use crate::yaml::{Complaint, Fields, Reader, Value};

/// All but the last two can differ by direction.
pub const WIRE_KEYS: [&str; 14] = [
    "weight",
    "delay",
    "jitter",
    "loss",
    "rate",
    "trace",
    "queue",
    "aqm",
    "ecn",
    "duplicate",
    "reorder",
    "corrupt",
    "mtu",
    "reverse",
];
pub const AQMS: [(&str, Aqm); 5] = [
    ("droptail", Aqm::Droptail),
    ("red", Aqm::Red),
    ("codel", Aqm::Codel),
    ("fq_codel", Aqm::FqCodel),
    ("pie", Aqm::Pie),
];
/// What a link's keys are if they are left out.
pub static USUAL: LazyLock<Map<String, Json>> =
    LazyLock::new(|| keys_of(&WirePlan::default().into()));
const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in fibre, at two thirds of its speed in a vacuum.
const MICROSECONDS_PER_KM: f64 = 5.0;

/// What the keys' values depend on.
#[derive(Clone, Copy)]
pub struct WireReader<'a> {
    pub weights: Weights,
    /// No end has a daemon to tell of a new weight.
    pub are_fixed: bool,
    pub inputs: &'a Inputs<'a>,
    /// For `delay: auto`.
    pub natural_delay: &'a Result<Duration, Complaint>,
}

impl WireReader<'_> {
    /// What a `set` changes in the direction that leaves each end.
    pub fn read_changes(self, fields: &Fields, target: Option<Target>) -> [Change; 2] {
        if fields.lacks(&WIRE_KEYS) {
            fields.reader.complain(
                fields.span,
                "this `set` changes nothing",
                "add a key, as in `delay: 5ms`",
            );
        }
        let mut changes = self.read(fields);
        if self.are_fixed && changes.iter().any(|change| change.weight.is_some()) {
            let help = "a new weight needs generated routing, such as `routing: ospf`";
            fields.reader.complain(
                fields.span_of("weight"),
                "the routes over this link never change",
                help,
            );
        }
        if let Some(side) = target.and_then(|target| target.from) {
            for key in ["reverse", "mtu"] {
                fields.refuse(key, "on one direction", "name the whole link, without `@`");
            }
            changes[1 - side] = Change::default();
        }
        changes
    }

    pub(super) fn read(self, fields: &Fields) -> [Change; 2] {
        let mtus = u64::from(*MTUS.start())..=u64::from(*MTUS.end());
        let mtu =
            fields.read("mtu", |text| quantity::whole(text, "an MTU", mtus)).map(|mtu| mtu as u32);
        let forward = Change { mtu, ..self.read_one_way(fields) };
        let one_way_keys = &WIRE_KEYS[..WIRE_KEYS.len() - 2];
        let reverse = fields.get("reverse").map(|value| {
            self.read_one_way(&fields.reader.fields(value, "`reverse`", one_way_keys))
        });
        [forward.clone(), reverse.unwrap_or_default().or(forward)]
    }

    fn read_one_way(self, fields: &Fields) -> Change {
        let reader = fields.reader;
        let delay = |text: &str| {
            if text == "auto" { self.natural_delay.clone() } else { quantity::time(text) }
        };
        let (rate, trace) = (
            fields.read("rate", |text| (text != "none").then(|| quantity::rate(text)).transpose()),
            fields.get("trace").and_then(|value| match value.text() {
                Some("none") => Some(None),
                _ => self.inputs.read_trace(reader, value).map(Some),
            }),
        );
        if let (Some(Some(_)), Some(Some(_))) = (rate, &trace) {
            fields.refuse(
                "rate",
                "beside a `trace`, which takes its place",
                "remove one of the two",
            );
        }
        let (reorder, reorder_by) =
            fields.get("reorder").and_then(|value| read_reorder(reader, value)).unzip();
        let bursts = fields.get("loss").filter(|value| value.is_map());
        let change = Change {
            weight: fields.read("weight", |text| routing::weight(text, self.weights)),
            delay: fields.read("delay", delay).map(Seconds),
            jitter: fields.read("jitter", quantity::time).map(Seconds),
            loss: if bursts.is_none() { fields.read("loss", quantity::share) } else { None },
            bursts: bursts.and_then(|value| read_bursts(reader, value)).map(Some),
            queue: fields.read("queue", quantity::queue_limit),
            aqm: fields.read("aqm", |text| words::choice(text, "queue discipline", &AQMS)),
            ecn: fields.read("ecn", words::flag),
            duplicate: fields.read("duplicate", quantity::share),
            corrupt: fields.read("corrupt", quantity::share),
            mtu: None,
            rate,
            trace,
            reorder,
            reorder_by,
        };
        change.completed()
    }
}

/// Along the great circle between two ends, each given by its name and its location.
pub fn natural_delay(ends: [(&str, Option<[f64; 2]>); 2]) -> Result<Duration, Complaint> {
    let [from, to] = ends.map(|(name, location)| {
        let lacking = || {
            Complaint::new(
                format!("`delay: auto` needs a `location` of `{name}`"),
                "give each node one, or state the delay",
            )
        };
        location.map(|degrees| degrees.map(f64::to_radians)).ok_or_else(lacking)
    });
    let (from, to, haversine) = (from?, to?, |angle: f64| (angle / 2.0).sin().powi(2));
    let half_chord = (haversine(to[0] - from[0])
        + from[0].cos() * to[0].cos() * haversine(to[1] - from[1]))
    .sqrt();
    let km = 2.0 * EARTH_RADIUS_KM * half_chord.min(1.0).asin();
    Ok(Duration::from_micros((km * MICROSECONDS_PER_KM).round() as u64))
}

pub fn no_natural_delay() -> Complaint {
    Complaint::new("a LAN has no location, and so no `delay: auto`", "state its delay")
}

/// The keys that give this change.
pub fn keys_of(change: &Change) -> Map<String, Json> {
    let time = |time: Seconds| show_time(time.0);
    let loss = match change.bursts.flatten() {
        Some(it) => {
            json!({"p": show_share(it.p), "r": show_share(it.r), "good": show_share(it.good), "bad": show_share(it.bad)})
        }
        None => json!(change.loss.map(show_share)),
    };
    let reorder = match (change.reorder.map(show_share), change.reorder_by.flatten()) {
        (Some(share), Some(by)) => json!({"share": share, "by": time(by)}),
        (share, _) => json!(share),
    };
    let keys = [
        ("weight", json!(change.weight)),
        ("delay", json!(change.delay.map(time))),
        ("jitter", json!(change.jitter.map(time))),
        ("loss", loss),
        ("rate", json!(change.rate.map(|rate| rate.map_or("none".into(), show_rate)))),
        ("trace", json!(change.trace.as_ref().map(|trace| trace.as_deref().unwrap_or("none")))),
        ("queue", json!(change.queue.map(show_queue_limit))),
        ("aqm", json!(change.aqm.map(|aqm| words::word(aqm, &AQMS)))),
        ("ecn", json!(change.ecn)),
        ("duplicate", json!(change.duplicate.map(show_share))),
        ("reorder", reorder),
        ("corrupt", json!(change.corrupt.map(show_share))),
        ("mtu", json!(change.mtu)),
    ];
    keys.into_iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(key, value)| (key.into(), value))
        .collect()
}

fn read_bursts(reader: &Reader, value: &Value) -> Option<Bursts> {
    let fields =
        reader.fields(value, "a loss in bursts", &["average", "burst", "p", "r", "good", "bad"]);
    let share = |key| fields.read(key, quantity::share);
    if fields.get("p").is_some() || fields.get("r").is_some() {
        fields.require("p", "1%").and(fields.require("r", "25%"));
        for key in ["average", "burst"] {
            fields.refuse(
                key,
                "beside `p` and `r`",
                "give either `average` and `burst`, or `p` and `r`",
            );
        }
        let (p, r, good, bad) = (share("p"), share("r"), share("good"), share("bad"));
        return Some(Bursts { p: p?, r: r?, good: good.unwrap_or(0.0), bad: bad.unwrap_or(1.0) });
    }
    fields.require("average", "2%").and(fields.require("burst", "4"));
    for key in ["good", "bad"] {
        fields.refuse(key, "without `p` and `r`", "remove it");
    }
    let burst = fields.read("burst", |text| {
        let bad = || {
            Complaint::new(
                format!("`{text}` is not the length of a burst"),
                "write the mean number of packets, from 1",
            )
        };
        text.parse::<f64>().ok().filter(|burst| (1.0..=1e6).contains(burst)).ok_or_else(bad)
    });
    let (average, r) = (share("average")?, 1.0 / burst?);
    let p = average * r / (1.0 - average);
    if p > 1.0 {
        reader.complain(
            fields.span_of("average"),
            "bursts this short cannot lose so much",
            if average < 1.0 { "lower it, or raise `burst`" } else { "write `loss: 100%`" },
        );
    }
    // So that they are written back exactly.
    let [p, r] = [p, r].map(|chance| (chance * 1e14).round() / 1e14);
    Some(Bursts { p, r, good: 0.0, bad: 1.0 })
}

fn read_reorder(reader: &Reader, value: &Value) -> Option<(f64, Option<Seconds>)> {
    if !value.is_map() {
        return Some((reader.read(value, quantity::share)?, None));
    }
    let fields = reader.fields(value, "`reorder`", &["share", "by"]);
    fields.require("share", "1%");
    let by = fields.read("by", quantity::positive_time).map(Seconds);
    Some((fields.read("share", quantity::share)?, by))
}
