//! Turns an experiment file into its long form, and that back into text for the file's reader.
//!
//! Only shapes change, so defaults stay defaults, and an edit renumbers no more than `vini apply` would. The API
//! server sorts the keys of a map, so a map whose order counts becomes a list.

use anyhow::{Context, Result};
use serde_json::{Map, Value as Json, json};

use crate::experiment::words;
use crate::kubernetes::definitions::schema_of_spec;
use crate::yaml::{Shape, Value};

/// The keys of a spec that no file has.
pub const OWN_KEYS: [&str; 2] = ["mode", "inputs"];
/// Maps that become lists: the key for each entry's name, and that for its value unless this is a map.
pub const ORDERED: [(&str, (&str, Option<&str>)); 8] = [
    ("nodes", ("name", None)),
    ("traffic", ("name", None)),
    ("overlays", ("name", None)),
    ("per_member", ("name", None)),
    ("policies", ("name", None)),
    ("cliques", ("name", Some("members"))),
    ("files", ("path", Some("source"))),
    ("sysctl", ("name", Some("value"))),
];
/// Maps that a file may give as one value, with the keys that get it.
pub const SHORT: [(&str, &[&str]); 10] = [
    ("addressing", &["ipv4", "ipv6"]),
    ("bfd", &["enabled"]),
    ("capture", &["link"]),
    ("cpu", &["reserve", "limit"]),
    ("igp", &["protocol"]),
    ("loss", &["average"]),
    ("nodes", &["name"]),
    ("playback", &["file"]),
    ("reorder", &["share"]),
    ("routing", &["protocol"]),
];
/// Lists in whose place a file may have a word, such as `all`, or a name, even `null`.
const WORDED: [&str; 8] =
    ["from", "to", "members", "fail", "restore", "churn", "reachable", "subnet"];

/// `root` is that of a file without errors, whose parameters are in place.
pub fn lengthen(root: &Value) -> Result<Map<String, Json>> {
    long_map(root, "", &schema_of_spec())
}

/// Keys that it does not know are kept, for the reader to refuse.
pub fn shorten(spec: &Json) -> String {
    let mut keys = spec.as_object().cloned().unwrap_or_default();
    keys.retain(|key, _| !OWN_KEYS.contains(&key.as_str()));
    short("", &keys.into())
}

/// For a key that takes both. Tools that edit resources would round a large number.
pub fn number_or_text(text: &str) -> Json {
    let number = text.parse::<i32>().ok().filter(|it| it.to_string() == text);
    number.map_or(text.into(), Json::from)
}

/// `key` is the one that it stands under, or that its list does.
fn long(value: &Value, key: &str, schema: &Json) -> Result<Json> {
    let text = value.text().unwrap_or_default();
    let bad = || format!("`{key}: {text}` has no long form");
    Ok(match schema["type"].as_str() {
        Some("object") => long_map(value, key, schema)?.into(),
        Some("array") => long_list(value, key, &schema["items"])?.into(),
        Some("boolean") => words::flag(text)?.into(),
        Some("number") => text.parse::<f64>().with_context(bad)?.into(),
        // An AS number may have those letters before it.
        Some("integer") => {
            text.trim_start_matches(char::is_alphabetic).parse::<i64>().with_context(bad)?.into()
        }
        kind => {
            let is_quantity = schema.get("pattern").is_some();
            let text = text.replace(|c: char| is_quantity && c.is_whitespace(), "");
            if kind.is_none() { number_or_text(&text) } else { text.into() }
        }
    })
}

fn long_map(value: &Value, key: &str, schema: &Json) -> Result<Map<String, Json>> {
    let entries = match &value.shape {
        Shape::Map(entries) => {
            Vec::from_iter(entries.iter().map(|(name, it)| (name.text().unwrap_or_default(), it)))
        }
        _ => find(&SHORT, key).unwrap_or_default().iter().map(|&name| (name, value)).collect(),
    };
    let each = entries.into_iter().map(|(name, value)| {
        let inner = schema["properties"].get(name).or(schema.get("additionalProperties"));
        let inner = inner.with_context(|| format!("`{name}` has no long form"))?;
        Ok((name.into(), long(value, name, inner)?))
    });
    each.collect()
}

fn long_list(value: &Value, key: &str, item: &Json) -> Result<Vec<Json>> {
    match (&value.shape, find(&ORDERED, key)) {
        (Shape::List(items), _) => items.iter().map(|it| long(it, key, item)).collect(),
        (Shape::Map(entries), Some((name_key, value_key))) => {
            let each = entries.iter().map(|(name, body)| {
                let mut entry = Map::from_iter([(name_key.into(), json!(name.text()))]);
                match value_key {
                    Some(key) => {
                        entry.extend([(key.into(), long(body, key, &item["properties"][key])?)])
                    }
                    None => entry.extend(long_map(body, "", item)?),
                }
                Ok(entry.into())
            });
            each.collect()
        }
        _ if value.is_null() && !WORDED.contains(&key) => Ok(Vec::new()),
        _ => Ok(vec![long(value, key, item)?]),
    }
}

/// As text, since a JSON map could not keep a name that is there twice.
fn short(key: &str, value: &Json) -> String {
    match value {
        Json::String(text) => quoted(text),
        Json::Array(items) => match (&items[..], find(&ORDERED, key)) {
            (_, Some((name_key, value_key))) => short_map(items.iter().map(|item| {
                let mut body = item.as_object().cloned().unwrap_or_default();
                let name = body.shift_remove(name_key).unwrap_or_default();
                let value = value_key.map_or(Some(body.into()), |key| item.get(key).cloned());
                (
                    name.as_str().unwrap_or_default().to_owned(),
                    short("", &value.unwrap_or_default()),
                )
            })),
            ([only], _) if WORDED.contains(&key) => short("", only),
            _ => format!("[{}]", Vec::from_iter(items.iter().map(|it| short("", it))).join(", ")),
        },
        Json::Object(keys) => {
            let only = |name| keys.get(name).filter(|_| keys.len() == 1);
            let plain = match key {
                "loss" => only("average"),
                "bfd" => only("enabled"),
                _ => None,
            };
            let is_said = |&(name, value): &(&String, &Json)| {
                key != "bfd" || name != "enabled" || value != true
            };
            let entries =
                keys.iter().filter(is_said).map(|(name, it)| (name.clone(), short(name, it)));
            plain.map_or_else(|| short_map(entries), |it| short("", it))
        }
        other => other.to_string(),
    }
}

fn short_map(entries: impl Iterator<Item = (String, String)>) -> String {
    let each = entries.map(|(name, value)| format!("? {}: {value}", quoted(&name)));
    format!("{{{}}}", Vec::from_iter(each).join(",\n "))
}

/// In ASCII, as YAML refuses or alters some other characters.
fn quoted(text: &str) -> String {
    let each = text.chars().map(|c| match c {
        ' '..='~' if !"\"\\".contains(c) => c.to_string(),
        _ => format!("\\U{:08x}", u32::from(c)),
    });
    format!("\"{}\"", String::from_iter(each))
}

pub fn find<T: Copy>(table: &[(&str, T)], key: &str) -> Option<T> {
    table.iter().find(|(name, _)| *name == key).map(|&(_, found)| found)
}
