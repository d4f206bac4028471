//! `place`, `base` and `tunnels`: the keys that concern a slice's hosts.

use std::collections::BTreeMap;

use super::words;
use crate::yaml::{Complaint, Fields, Reader, Value};

pub type Labels = BTreeMap<String, String>;

/// The hosts that a node may run on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Place {
    pub host: Option<String>,
    pub labels: Labels,
}

const LONGEST_LABEL: usize = 253;

pub(super) fn read(reader: &Reader, value: &Value) -> Place {
    if !value.is_map() && !value.is_null() {
        let help = "write `place: {host: h1}` or `place: {labels: {site: x}}`";
        reader.complain(&value.span, "`place` must be a map", help);
        return Place::default();
    }
    let fields = reader.fields(value, "`place`", &["host", "labels"]);
    let labels = fields.map("labels").iter();
    Place {
        host: fields.read("host", host),
        labels: labels
            .filter_map(|(key, value)| reader.read(key, label).zip(reader.read(value, label)))
            .collect(),
    }
}

fn host(text: &str) -> Result<String, Complaint> {
    words::name(text).map_err(|error| match text.split_once('.') {
        Some((first, _)) if words::name(first).is_ok() => {
            let help = format!("a node of the `base` goes by its own name, `{first}`");
            Complaint {
                help: Some(error.help.map_or(help.clone(), |own| format!("{own}; {help}"))),
                ..error
            }
        }
        _ => error,
    })
}

pub(super) fn read_base(top: &Fields) -> Option<String> {
    let base = top.read("base", words::name)?;
    top.refuse("resources", "with a `base`, whose own it shares", "give them to the base");
    for key in ["egress", "ingress", "multiplexer"] {
        top.refuse(key, "with a `base`, whose nodes have no way out of their own", "remove one");
    }
    Some(base)
}

/// Whether tunnels are encrypted.
pub(super) fn read_tunnels(top: &Fields) -> bool {
    let fields =
        top.get("tunnels").map(|value| top.reader.fields(value, "`tunnels`", &["encrypt"]));
    fields.and_then(|fields| fields.read("encrypt", words::flag)).unwrap_or(true)
}

/// The key or the value of a label. Those of Kubernetes fit.
pub fn label(text: &str) -> Result<String, Complaint> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_./".contains(c);
    match (1..=LONGEST_LABEL).contains(&text.len()) && text.chars().all(is_allowed) {
        true => Ok(text.into()),
        false => Err(Complaint::new(
            format!("`{text}` cannot be part of a label"),
            "use letters, digits, `-`, `_`, `.` and `/`",
        )),
    }
}

pub fn show_labels(labels: &Labels) -> String {
    Vec::from_iter(labels.iter().map(|(key, value)| format!("{key}={value}"))).join(",")
}
