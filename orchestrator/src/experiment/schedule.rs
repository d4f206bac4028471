//! `schedule`.

use node_agent::api::{Action, FailureMode, Scheduled, Target};

use super::{Context, WIRE_KEYS, quantity, read_changes, words};
use crate::yaml::{Complaint, Fields};

pub const MODES: [(&str, FailureMode); 2] =
    [("carrier", FailureMode::Carrier), ("silent", FailureMode::Silent)];

type ReadAction = fn(&Fields, &Context, usize) -> Option<Action>;

/// Each action, with the keys that go with it.
const ACTIONS: [(&str, &[&str], ReadAction); 4] = [
    ("fail", &["mode", "for"], read_fail),
    ("restore", &[], |fields, cx, _| {
        Some(Action::Restore { targets: targets(fields, "restore", cx)? })
    }),
    ("set", &SET_KEYS, read_set),
    ("run", &["node", "name", "for"], read_run),
];
const SET_KEYS: [&str; WIRE_KEYS.len() + 1] = {
    let mut keys = ["for"; WIRE_KEYS.len() + 1];
    keys.split_at_mut(WIRE_KEYS.len()).0.copy_from_slice(&WIRE_KEYS);
    keys
};

pub(super) fn read(top: &Fields, cx: &Context) -> Vec<Scheduled> {
    let mut keys = vec!["at"];
    for key in ACTIONS.iter().flat_map(|(action, keys, _)| [action].into_iter().chain(*keys)) {
        if !keys.contains(key) {
            keys.push(key);
        }
    }
    let entries = top.list("schedule").iter().enumerate().filter_map(|(index, value)| {
        read_entry(&cx.reader.fields(value, "a schedule entry", &keys), cx, &keys, index + 1)
    });
    entries.collect()
}

fn read_entry(fields: &Fields, cx: &Context, keys: &[&str], number: usize) -> Option<Scheduled> {
    fields.require("at", "5s");
    let at = fields.read("at", quantity::time);
    let lasts = fields.read("for", quantity::positive_time);
    if let Some(at) = at {
        cx.clock.moment(cx.reader, at, fields.span_of("at"), "event");
        lasts.inspect(|&lasts| cx.clock.ending(cx.reader, at + lasts, fields.span_of("for")));
    }
    let names = ACTIONS.map(|(name, ..)| name);
    let present = Vec::from_iter(ACTIONS.iter().filter(|(name, ..)| fields.get(name).is_some()));
    let [(name, companions, read_action)] = present[..] else {
        if fields.lacks(&names) || !present.is_empty() {
            let help = format!("give each entry one of {}", names.join(", "));
            cx.reader.complain(fields.span, "a schedule entry needs exactly one action", help);
        }
        return None;
    };
    for key in keys.iter().filter(|key| !["at", name].contains(key) && !companions.contains(key)) {
        fields.refuse(key, &format!("on `{name}`"), "remove it");
    }
    Some(Scheduled { action: read_action(fields, cx, number)?, at: at?, lasts })
}

fn read_fail(fields: &Fields, cx: &Context, _: usize) -> Option<Action> {
    let mode = fields.read("mode", |text| words::choice(text, "mode", &MODES));
    let targets = targets(fields, "fail", cx)?;
    if mode == Some(FailureMode::Carrier) && targets.iter().all(|target| target.from.is_some()) {
        fields.refuse("mode", "on one direction, which always fails silently", "remove it");
    }
    Some(Action::Fail { targets, mode: mode.unwrap_or(FailureMode::Carrier) })
}

fn read_set(fields: &Fields, cx: &Context, _: usize) -> Option<Action> {
    let target = fields.read("set", |text| cx.directory.target(text));
    let changes = read_changes(fields, target, cx.routing);
    let changes = cx.directory.oriented(fields.get("set")?.text()?, target?, changes);
    Some(Action::Set { target: target?, changes })
}

fn read_run(fields: &Fields, cx: &Context, number: usize) -> Option<Action> {
    fields.require("node", "a");
    let node = fields.read("node", |text| cx.directory.node(text));
    let name = fields.read("name", log_name).unwrap_or_else(|| format!("schedule-{number}"));
    Some(Action::Run { command: fields.read("run", words::command)?, node: node?, name })
}

fn targets(fields: &Fields, key: &str, cx: &Context) -> Option<Vec<Target>> {
    let listed = cx.reader.one_or_many(fields.get(key)?);
    if listed.is_empty() {
        cx.reader.complain(fields.span_of(key), "this list is empty", "name a link, as in `a~b`");
    }
    let read = listed.iter().map(|value| cx.reader.read(value, |text| cx.directory.target(text)));
    Vec::from_iter(read).into_iter().collect()
}

fn log_name(text: &str) -> Result<String, Complaint> {
    let is_numbered = text.strip_prefix("run-").is_some_and(|rest| rest.parse::<u32>().is_ok());
    match is_numbered || ["setup", "ready", "bird", "openvpn"].contains(&text) {
        true => Err(Complaint::new(
            format!("`{text}.log` is one of a node's own logs"),
            "choose another name",
        )),
        false => words::name(text),
    }
}
