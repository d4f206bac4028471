//! Writes a draft as a person would: one line for each node and link, where that fits.

use indexmap::IndexMap;
use serde_json::{Value as Json, json};

use super::{Draft, Entry, Keys};
use crate::terminal::shortened;

const WIDTH: usize = 120;
const LONGEST_REMARK: usize = 200;
/// Keys that go under `defaults` if all links agree on them.
const SHARED: [&str; 7] = ["weight", "delay", "rate", "queue", "loss", "mtu", "area"];
/// With fewer links, that would be longer.
const LEAST_SHARERS: usize = 3;
/// To a reader of YAML 1.1, these are not text.
const KEYWORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];

pub fn write(mut draft: Draft) -> String {
    let shared = take_shared(&mut draft);
    let mut lines = Vec::from_iter(draft.remarks.iter().map(|remark| comment(remark)));
    let mut top = Keys::from_iter(draft.name.map(|name| ("name".into(), name.into())));
    top.extend(draft.top);
    top.iter().for_each(|(key, value)| entry(&mut lines, 0, &format!("{key}:"), value));
    if !shared.is_empty() {
        lines.push("defaults:".into());
        entry(&mut lines, 1, "link:", &shared.into());
    }
    let named = |all: IndexMap<String, Entry>| {
        Vec::from_iter(all.into_iter().map(|(name, it)| (scalar(&name) + ":", it)))
    };
    let listed = |all: Vec<Entry>| Vec::from_iter(all.into_iter().map(|it| ("-".into(), it)));
    let sections = [
        ("nodes", named(draft.nodes)),
        ("links", listed(draft.links)),
        ("lans", listed(draft.lans)),
        ("traffic", named(draft.traffic)),
        ("schedule", listed(draft.schedule)),
    ];
    for (key, entries) in sections.into_iter().filter(|(_, entries)| !entries.is_empty()) {
        lines.push(format!("\n{key}:"));
        for (head, Entry { keys, remark }) in entries {
            let first = lines.len();
            entry(&mut lines, 1, &head, &keys.into());
            lines[first].extend(remark.map(|remark| format!("  {}", comment(&remark))));
        }
    }
    lines.join("\n")
}

fn take_shared(draft: &mut Draft) -> Keys {
    let mut all = Vec::from_iter(draft.links.iter_mut().chain(&mut draft.lans));
    let shared = SHARED.into_iter().filter_map(|key| {
        let value = all.get(LEAST_SHARERS - 1)?.keys.get(key)?;
        all.iter().all(|it| it.keys.get(key) == Some(value)).then(|| (key.into(), value.clone()))
    });
    let shared = Keys::from_iter(shared);
    all.iter_mut().for_each(|it| it.keys.retain(|key, _| !shared.contains_key(key)));
    shared
}

/// `head` is a key with its colon, or a dash.
fn entry(lines: &mut Vec<String>, depth: usize, head: &str, value: &Json) {
    let start = format!("{}{head}", "  ".repeat(depth));
    let whole = format!("{start} {}", flow(value));
    let is_short = whole.len() <= WIDTH;
    let has_commands = |list: &Json| {
        list.as_array().is_some_and(|all| all.len() > 1 && all.iter().any(is_command))
    };
    let inner: Vec<(String, &Json)> = match value {
        Json::Object(keys) if !is_short || keys.values().any(has_commands) => {
            keys.iter().map(|(key, value)| (scalar(key) + ":", value)).collect()
        }
        Json::Array(items) if !is_short || has_commands(value) => {
            items.iter().map(|it| ("-".into(), it)).collect()
        }
        _ => return lines.push(whole),
    };
    lines.extend((head != "-").then(|| start.clone()));
    let first = lines.len();
    inner.into_iter().for_each(|(head, value)| entry(lines, depth + 1, &head, value));
    if head == "-" {
        lines[first].replace_range(..start.len(), &start);
    }
}

fn is_command(value: &Json) -> bool {
    value.as_str().is_some_and(|text| text.contains(' '))
}

fn flow(value: &Json) -> String {
    match value {
        Json::String(text) => scalar(text),
        Json::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(flow)).join(", ")),
        Json::Object(keys) => {
            let each = keys.iter().map(|(key, value)| format!("{}: {}", scalar(key), flow(value)));
            format!("{{{}}}", Vec::from_iter(each).join(", "))
        }
        other => other.to_string(),
    }
}

/// In quotes unless every reader of YAML takes it for this text, wherever it stands.
fn scalar(text: &str) -> String {
    let is_tame = |c: char| c.is_ascii_alphanumeric() || " -_./~@%+=".contains(c);
    let is_keyword = KEYWORDS.iter().any(|it| it.eq_ignore_ascii_case(text));
    let is_numeric = text.parse::<f64>().is_ok()
        || text.starts_with("0x")
        || !text.contains(|c| !"0123456789_-".contains(c));
    let starts_well = text.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '/')
        || text.starts_with("../");
    if starts_well
        && text.chars().all(is_tame)
        && !text.ends_with(' ')
        && !is_keyword
        && !is_numeric
    {
        return text.into();
    }
    // JSON's escapes are YAML's too, but YAML allows less without one.
    let quoted = json!(text).to_string();
    let each = quoted
        .chars()
        .map(|c| if is_odd(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() });
    each.collect()
}

fn comment(text: &str) -> String {
    format!("# {}", shortened(text, LONGEST_REMARK).replace(is_odd, " ").trim())
}

fn is_odd(c: char) -> bool {
    c.is_control() || "\u{a0}\u{2028}\u{2029}\u{feff}\u{fffe}\u{ffff}".contains(c)
}
