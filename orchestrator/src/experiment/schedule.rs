//! `schedule`.

use std::time::Duration;

use ipnet::IpNet;
use node_agent::api::{Change, FailureMode, NodeKind, Target};

use super::wire::WIRE_KEYS;
use super::{Context, Expectation, Subject, bgp, links, quantity, words};
use crate::yaml::{Complaint, Fields, Span};

pub const MODES: [(&str, FailureMode); 2] =
    [("carrier", FailureMode::Carrier), ("silent", FailureMode::Silent)];

const OWN_LOGS: [&str; 8] =
    ["setup", "ready", "bird", "frr", "vtysh", "playback", "openvpn", "click"];
/// With all its repetitions and random failures. Every host gets the whole schedule.
const MOST_EVENTS: u64 = 100_000;

#[derive(Debug)]
pub struct Entry {
    pub at: Duration,
    pub lasts: Option<Duration>,
    /// `every` and `times`.
    pub repeats: Option<(Duration, u32)>,
    pub deed: Deed,
}

#[derive(Debug)]
pub enum Deed {
    Fail {
        subjects: Vec<Subject>,
        mode: FailureMode,
    },
    Restore {
        subjects: Vec<Subject>,
    },
    /// `changes` are for the way that `text` names the link, and for the way back.
    Set {
        text: String,
        targets: Vec<Target>,
        is_backwards: bool,
        changes: Box<[Change; 2]>,
    },
    Run {
        node: usize,
        name: String,
        command: String,
    },
    Announce {
        node: usize,
        prefixes: Vec<IpNet>,
        is_withdrawal: bool,
    },
    /// The mean times for which each subject works, and for which it has failed.
    Churn {
        subjects: Vec<Subject>,
        mode: FailureMode,
        mtbf: Duration,
        mttr: Duration,
    },
}

type ReadDeed = fn(&Fields, &Context, usize) -> Option<Deed>;

const REPEAT_KEYS: [&str; 2] = ["every", "times"];
/// Each action, with the keys that go with it.
const ACTIONS: [(&str, &[&[&str]], ReadDeed); 7] = [
    ("fail", &[&["mode", "for"], &REPEAT_KEYS], |fields, cx, _| {
        read_failure(fields, "fail", cx).map(|(subjects, mode)| Deed::Fail { subjects, mode })
    }),
    ("restore", &[&REPEAT_KEYS], |fields, cx, _| {
        Some(Deed::Restore { subjects: subjects(fields, "restore", cx)? })
    }),
    ("set", &[&WIRE_KEYS, &["for"], &REPEAT_KEYS], read_set),
    ("run", &[&["node", "name", "for"], &REPEAT_KEYS], read_run),
    ("churn", &[&["mtbf", "mttr", "mode", "for"]], read_churn),
    ("announce", &[&["node", "for"], &REPEAT_KEYS], |fields, cx, _| {
        read_announcement(fields, "announce", cx)
    }),
    ("withdraw", &[&["node", "for"], &REPEAT_KEYS], |fields, cx, _| {
        read_announcement(fields, "withdraw", cx)
    }),
];

pub(super) fn read(top: &Fields, cx: &Context) -> Vec<Entry> {
    let mut keys = vec!["at"];
    for key in
        ACTIONS.iter().flat_map(|(action, keys, _)| [*action].into_iter().chain(keys.concat()))
    {
        if !keys.contains(&key) {
            keys.push(key);
        }
    }
    let mut events = 0.0;
    let entries = top.list("schedule").iter().enumerate().filter_map(|(index, value)| {
        let entry =
            read_entry(&cx.reader.fields(value, "a schedule entry", &keys), cx, &keys, index + 1)?;
        if events + entry.expected_events() > MOST_EVENTS as f64 {
            let message =
                format!("with this, the schedule comes to more than {MOST_EVENTS} events");
            cx.reader.complain(&value.span, message, "make it shorter, or its events rarer");
            return None;
        }
        events += entry.expected_events();
        Some((entry, &value.span))
    });
    let entries = Vec::from_iter(entries);
    check_withdrawals(cx, &entries);
    entries.into_iter().map(|(entry, _)| entry).collect()
}

impl Entry {
    /// When it is done or undone.
    pub fn times(&self) -> impl Iterator<Item = Duration> {
        let (every, times) = self.repeats.unwrap_or((Duration::ZERO, 1));
        let starts = (0..times).map(move |time| self.at + every * time);
        starts.flat_map(|at| [at].into_iter().chain(self.lasts.map(|lasts| at + lasts)))
    }

    fn expected_events(&self) -> f64 {
        match (&self.deed, self.lasts) {
            (Deed::Churn { subjects, mtbf, mttr, .. }, Some(lasts)) => {
                subjects.len() as f64 * lasts.div_duration_f64(*mtbf + *mttr)
            }
            _ => self.repeats.map_or(1, |(_, times)| times).into(),
        }
    }
}

fn read_entry(fields: &Fields, cx: &Context, keys: &[&str], number: usize) -> Option<Entry> {
    fields.require("at", "5s");
    let (at, lasts) =
        (fields.read("at", quantity::time), fields.read("for", quantity::positive_time));
    let names = ACTIONS.map(|(name, ..)| name);
    let present = Vec::from_iter(ACTIONS.iter().filter(|(name, ..)| fields.get(name).is_some()));
    let repeats = if fields.get("churn").is_none() { read_repeats(fields) } else { None };
    if let Some(at) = at {
        cx.clock.moment(cx.reader, at, fields.span_of("at"), "event");
        let last = at + repeats.map_or(Duration::ZERO, |(every, times)| every * (times - 1));
        if last > at {
            cx.clock.moment(cx.reader, last, fields.span_of("times"), "last repetition");
        }
        lasts.inspect(|&lasts| cx.clock.ending(cx.reader, last + lasts, fields.span_of("for")));
    }
    let [(name, companions, read_deed)] = present[..] else {
        if fields.lacks(&names) || !present.is_empty() {
            let help = format!("give each entry one of {}", names.join(", "));
            cx.reader.complain(fields.span, "a schedule entry needs exactly one action", help);
        }
        return None;
    };
    for key in
        keys.iter().filter(|key| !["at", name].contains(key) && !companions.concat().contains(key))
    {
        fields.refuse(key, &format!("on `{name}`"), "remove it");
    }
    Some(Entry { deed: read_deed(fields, cx, number)?, at: at?, lasts, repeats })
}

fn read_repeats(fields: &Fields) -> Option<(Duration, u32)> {
    fields.get("every").or(fields.get("times"))?;
    fields.require("every", "10s").and(fields.require("times", "5"));
    let every = fields.read("every", quantity::positive_time);
    let times = fields.read("times", |text| {
        let times = quantity::whole(text, "a number of times", 1..=MOST_EVENTS)? as u32;
        let too_long = || Complaint::new("these repetitions take too long", "a year is the most");
        every
            .is_none_or(|every| every * times <= quantity::LONGEST)
            .then_some(times)
            .ok_or_else(too_long)
    });
    every.zip(times)
}

fn read_failure(fields: &Fields, key: &str, cx: &Context) -> Option<(Vec<Subject>, FailureMode)> {
    let mode = fields.read("mode", |text| words::choice(text, "mode", &MODES));
    let subjects = subjects(fields, key, cx)?;
    if mode == Some(FailureMode::Carrier) && subjects.iter().all(|subject| subject.is_one_way()) {
        fields.refuse("mode", "on one direction, which always fails silently", "remove it");
    }
    if mode == Some(FailureMode::Silent)
        && subjects.iter().any(|it| matches!(it, Subject::Session(_)))
    {
        fields.refuse(
            "mode",
            "on a session, which is shut down openly",
            "to cut it in silence, fail its link",
        );
    }
    Some((subjects, mode.unwrap_or(FailureMode::Carrier)))
}

fn read_churn(fields: &Fields, cx: &Context, _: usize) -> Option<Deed> {
    for (key, example) in [("mtbf", "30s"), ("mttr", "2s"), ("for", "5min")] {
        fields.require(key, example);
    }
    let [mtbf, mttr] = ["mtbf", "mttr"].map(|key| fields.read(key, quantity::positive_time));
    let (subjects, mode) = read_failure(fields, "churn", cx)?;
    Some(Deed::Churn { subjects, mode, mtbf: mtbf?, mttr: mttr? })
}

fn read_set(fields: &Fields, cx: &Context, _: usize) -> Option<Deed> {
    let text = fields.get("set")?.text().unwrap_or_default();
    let found = (!cx.directory.is_broken(text))
        .then(|| fields.read("set", |text| cx.directory.settable(text)))
        .flatten();
    let first = found.as_ref().and_then(|(_, targets)| targets.first().copied());
    let natural_delay =
        first.map_or(Ok(Duration::ZERO), |target| cx.natural_delay(&cx.links[target.link]));
    let all = found.iter().flat_map(|(_, targets)| targets);
    let ends = Vec::from_iter(all.flat_map(|target| cx.links[target.link].ends));
    let (changes, (subject, targets)) =
        (cx.wires(&ends, &natural_delay).read_changes(fields, first), found?);
    for target in &targets {
        links::check_mtu(&cx.links[target.link], fields, &changes);
        cx.idle_keys.note(target.link, fields, &changes);
    }
    let is_backwards = cx.directory.is_backwards(text, subject);
    let [there, back] = [is_backwards, !is_backwards].map(|side| changes[usize::from(side)].weight);
    let is_of_lan =
        first.is_some_and(|it| cx.nodes[cx.links[it.link].ends[1]].kind == NodeKind::Lan);
    if is_of_lan && back.is_some() && back != there {
        links::refuse_weight_from_lan(fields.reader, fields.span);
    }
    Some(Deed::Set { text: text.into(), targets, is_backwards, changes: changes.into() })
}

fn read_run(fields: &Fields, cx: &Context, number: usize) -> Option<Deed> {
    fields.require("node", "a");
    let node = fields.read("node", |text| cx.directory.node(text));
    let name = fields.read("name", log_name).unwrap_or_else(|| format!("schedule-{number}"));
    Some(Deed::Run { command: fields.read("run", words::command)?, node: node?, name })
}

fn read_announcement(fields: &Fields, key: &str, cx: &Context) -> Option<Deed> {
    fields.require("node", "a");
    let value = fields.get(key)?;
    if cx.reader.one_or_many(value).is_empty() {
        cx.reader.complain(
            &value.span,
            "this list is empty",
            "name a prefix, as in `203.0.113.0/24`",
        );
    }
    let prefixes = bgp::read_prefixes(cx.reader, value);
    let node = fields.read("node", |text| {
        let node = cx.directory.node(text)?;
        bgp::refusal_to_announce(&cx.nodes[node], true).map_or(Ok(node), Err)
    })?;
    bgp::check_families(cx, node, &prefixes);
    let prefixes = prefixes.into_iter().map(|(prefix, _)| prefix).collect();
    Some(Deed::Announce { node, prefixes, is_withdrawal: key == "withdraw" })
}

/// Complains of a withdrawal of what is never announced.
fn check_withdrawals(cx: &Context, entries: &[(Entry, &Span)]) {
    for (entry, span) in entries {
        let Deed::Announce { node, prefixes, is_withdrawal: true } = &entry.deed else { continue };
        let is_announced = |prefix: &&IpNet| {
            cx.nodes[*node].announce.iter().any(|(own, _)| own == *prefix)
                || entries.iter().any(|(other, _)| {
                    matches!(&other.deed, Deed::Announce { node: its, prefixes, is_withdrawal: false }
                        if its == node && prefixes.contains(prefix))
                })
        };
        if let Some(prefix) = prefixes.iter().find(|it| !is_announced(it)) {
            let message = format!("`{}` never announces {prefix}", cx.nodes[*node].name);
            cx.reader.complain(span, message, "add it to the node's `announce`");
        }
    }
}

fn subjects(fields: &Fields, key: &str, cx: &Context) -> Option<Vec<Subject>> {
    let value = fields.get(key)?;
    if key == "churn" && value.text() == Some("all") && cx.directory.subject("all").is_err() {
        return Some(
            (0..cx.links.len()).map(|link| Subject::Link(Target { link, from: None })).collect(),
        )
        .filter(|_| !cx.links.is_empty())
        .or_else(|| {
            fields.read(key, |_| Err(Complaint::new("there are no links", "name a node")))
        });
    }
    let listed = cx.reader.one_or_many(value);
    if listed.is_empty() {
        cx.reader.complain(fields.span_of(key), "this list is empty", "name a link, as in `a~b`");
    }
    let read = listed.iter().map(|value| match value.text() {
        Some(text) if cx.directory.is_broken(text) => None,
        _ => cx.reader.read(value, |text| cx.directory.subject(text)).inspect(|subject| {
            if let &Subject::Session(ends) = subject {
                cx.named_sessions.borrow_mut().push((ends, value.span.clone()));
            }
        }),
    });
    Vec::from_iter(read).into_iter().collect()
}

fn log_name(text: &str) -> Result<String, Complaint> {
    let is_numbered = Expectation::is_command(text)
        || text.strip_prefix("run-").is_some_and(|rest| rest.parse::<u32>().is_ok());
    match is_numbered || OWN_LOGS.contains(&text) {
        true => Err(Complaint::new(
            format!("`{text}.log` is one of a node's own logs"),
            "choose another name",
        )),
        false => words::name(text),
    }
}
