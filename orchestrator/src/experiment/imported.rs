//! `topology: {import: SOURCE}`. What the source gives is put into the file's tree, under what the file says itself.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use indexmap::IndexMap;
use serde_json::Value as Json;

use super::{Fetch, quantity};
use crate::import::{self, Draft, Entry, Fault, Keys};
use crate::terminal::count;
use crate::yaml::{Complaint, Diagnostic, Reader, Shape, Span, Value};

/// Imported keys that a written one leaves no use for, beside its namesake.
const DISPLACED: [(&str, &str); 4] =
    [("trace", "rate"), ("subnet", "addresses"), ("addresses", "subnet"), ("click", "forwarding")];

type Entries = Vec<(Value, Value)>;

/// What is imported stands, for all errors, where the file names its source.
struct Merger<'a> {
    root: &'a Value,
    span: &'a Span,
}

/// `root` without its `topology`, if that imports. `None` if the source cannot be used.
pub(super) fn merge(reader: &Reader, root: Value, fetch: Fetch) -> Option<Value> {
    let Some((topology, named)) = root.get("topology").and_then(|it| Some((it, it.get("import")?)))
    else {
        return Some(root);
    };
    for (key, _) in
        reader.map(topology, "`topology`").iter().filter(|it| it.0.text() != Some("import"))
    {
        let message = format!("`{}` cannot stand beside `import`", key.text().unwrap_or_default());
        reader.complain(&key.span, message, "add to an imported network under `nodes` and `links`");
    }
    let source = reader.read(named, |text| {
        let lacking = || Complaint::new("`import` has no source", "name a file or a folder");
        Some(text.to_owned()).filter(|text| !text.is_empty()).ok_or_else(lacking)
    })?;
    let (mut draft, mut notes) = import::read(&source, fetch)
        .map_err(|Fault { complaint, place }| {
            reader.report(Diagnostic { within: place.map(Box::new), ..complaint.at(&named.span) })
        })
        .ok()?;
    let end = root.get("duration").and_then(|it| quantity::positive_time(it.text()?).ok());
    if end.is_some_and(|end| draft.end_at(end)) {
        notes.push(format!("{source}: what happens after this file's `duration` is left out"));
    }
    if !notes.is_empty() {
        let message = format!("{source} is imported with {}", count(notes.len(), "note"));
        let warning = Diagnostic::new(named.span.clone(), message).warning();
        reader.report(Diagnostic { notes, ..warning });
    }
    Some(Merger { root: &root, span: &named.span }.merge(draft))
}

impl Merger<'_> {
    fn merge(&self, draft: Draft) -> Value {
        let Draft { top, nodes, links, lans, traffic, schedule, .. } = draft;
        let nodes = nodes.into_iter().map(|(name, node)| (name, node.keys));
        let schedule = schedule.iter().map(|entry| self.map(&entry.keys));
        let joined = [
            ("nodes", self.by_name("nodes", nodes)),
            ("links", self.links(links)),
            ("lans", self.lans(lans)),
            ("traffic", self.by_name("traffic", traffic.into_iter().map(|it| (it.0, it.1.keys)))),
            (
                "schedule",
                self.written_list("schedule")
                    .map(|own| self.list(schedule.chain(own.iter().cloned()))),
            ),
        ];
        let mut all = self.under(&top, self.root);
        all.retain(|(key, _)| key.text() != Some("topology"));
        for (name, value) in joined.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            all.retain(|(key, _)| key.text() != Some(name));
            all.push((self.text(name), value));
        }
        Value { span: self.root.span.clone(), shape: Shape::Map(all.into()) }
    }

    /// Here and below, `None` leaves a key of the wrong shape for its reader to refuse.
    fn by_name(&self, key: &str, imported: impl Iterator<Item = (String, Keys)>) -> Option<Value> {
        let written: Entries =
            match self.root.get(key).filter(|it| !it.is_null()).map(|it| &it.shape) {
                None => Vec::new(),
                Some(Shape::Map(entries)) => entries.to_vec(),
                Some(Shape::List(names)) if key == "nodes" => names
                    .iter()
                    .map(|name| (name.clone(), Value::plain("", name.span.clone())))
                    .collect(),
                Some(_) => return None,
            };
        let mut imported =
            IndexMap::<_, _>::from_iter(imported.map(|(name, keys)| (name, (keys, None))));
        let mut others = Entries::new();
        for (name, body) in written {
            match name.text().and_then(|name| imported.get_mut(name)) {
                Some((_, own @ None)) => *own = Some((name, body)),
                _ => others.push((name, body)),
            }
        }
        let each = imported.into_iter().map(|(name, (keys, own))| match own {
            Some((name, body)) => (name, self.over(&keys, &body)),
            None => (self.text(&name), self.map(&keys)),
        });
        Some(Value { span: self.span.clone(), shape: Shape::Map(each.chain(others).collect()) })
    }

    /// A written link goes with the imported one of its name. Else the first between two nodes goes with the first, and so on.
    fn links(&self, imported: Vec<Entry>) -> Option<Value> {
        let written = self.written_list("links")?;
        let name = |link: &Entry| link.keys.get("name").and_then(Json::as_str).map(String::from);
        let (names, mut waiting) = (
            BTreeSet::from_iter(imported.iter().filter_map(name)),
            BTreeMap::<_, VecDeque<_>>::new(),
        );
        for (place, link) in written.iter().enumerate() {
            if let Some(ends) = ends_of(link) {
                let own = link.get("name").and_then(Value::text).filter(|&it| names.contains(it));
                waiting
                    .entry((pair(ends), own.map(String::from)))
                    .or_default()
                    .push_back((place, ends));
            }
        }
        let mut rest = BTreeMap::from_iter(written.iter().enumerate());
        let mut all = Vec::from_iter(imported.into_iter().map(|mut link| {
            let own = [name(&link), None]
                .into_iter()
                .find_map(|name| waiting.get_mut(&(pair(link.ends()), name))?.pop_front());
            let Some((written, ends)) =
                own.and_then(|(place, ends)| Some((rest.remove(&place)?, ends)))
            else {
                return self.map(&link.keys);
            };
            if node_of(ends[0]) != node_of(link.ends()[0]) {
                link.turn_round();
            }
            if let Some(Json::Object(reverse)) = link.keys.get_mut("reverse") {
                reverse.retain(|key, _| !is_displaced(key, written));
            }
            let ends =
                [0, 1].map(|it| if ends[it].contains(':') { ends[it] } else { link.ends()[it] });
            let ends = Shape::List(ends.map(|end| Value::plain(end, written.span.clone())).into());
            let mut entries = self.under(&link.keys, written);
            for (key, value) in &mut entries {
                match (key.text(), link.keys.get("reverse")) {
                    (Some("ends"), _) => value.shape = ends.clone(),
                    (Some("reverse"), Some(Json::Object(keys))) => *value = self.over(keys, value),
                    _ => {}
                }
            }
            Value { span: written.span.clone(), shape: Shape::Map(entries.into()) }
        }));
        all.extend(rest.into_values().cloned());
        Some(self.list(all))
    }

    fn lans(&self, imported: Vec<Entry>) -> Option<Value> {
        let mut written = self.written_list("lans")?.to_vec();
        let mut all = Vec::from_iter(imported.iter().map(|lan| {
            let is_its =
                |it: &Value| it.get("name").and_then(Value::text) == lan.keys["name"].as_str();
            let own = written.iter().position(is_its).map(|place| written.remove(place));
            own.map_or_else(|| self.map(&lan.keys), |own| self.over(&lan.keys, &own))
        }));
        all.extend(written);
        Some(self.list(all))
    }

    fn written_list(&self, key: &str) -> Option<&[Value]> {
        match self.root.get(key).filter(|it| !it.is_null()).map(|it| &it.shape) {
            None => Some(&[]),
            Some(Shape::List(items)) => Some(items),
            Some(_) => None,
        }
    }

    fn over(&self, imported: &Keys, written: &Value) -> Value {
        if !written.is_map() && !written.is_null() {
            return written.clone();
        }
        Value {
            span: written.span.clone(),
            shape: Shape::Map(self.under(imported, written).into()),
        }
    }

    /// The entries of `written`, after those that it does not displace.
    fn under(&self, imported: &Keys, written: &Value) -> Entries {
        let kept = imported.iter().filter(|(key, _)| !is_displaced(key, written));
        let own = if let Shape::Map(entries) = &written.shape { &entries[..] } else { &[] };
        kept.map(|(key, value)| (self.text(key), self.value(value)))
            .chain(own.iter().cloned())
            .collect()
    }

    fn value(&self, json: &Json) -> Value {
        match json {
            Json::Object(keys) => self.map(keys),
            Json::Array(items) => self.list(items.iter().map(|item| self.value(item))),
            Json::String(text) => self.text(text),
            other => self.text(&other.to_string()),
        }
    }

    fn map(&self, keys: &Keys) -> Value {
        let entries = keys.iter().map(|(key, value)| (self.text(key), self.value(value)));
        Value { span: self.span.clone(), shape: Shape::Map(entries.collect()) }
    }

    fn list(&self, items: impl IntoIterator<Item = Value>) -> Value {
        Value { span: self.span.clone(), shape: Shape::List(items.into_iter().collect()) }
    }

    fn text(&self, text: &str) -> Value {
        Value { span: self.span.clone(), shape: Shape::Text { text: text.into(), is_plain: false } }
    }
}

fn is_displaced(key: &str, written: &Value) -> bool {
    let others = DISPLACED.iter().filter(|it| it.1 == key).map(|it| it.0);
    others.chain([key]).any(|key| written.get(key).is_some())
}

fn ends_of(link: &Value) -> Option<[&str; 2]> {
    let Shape::List(ends) = &link.get("ends")?.shape else { return None };
    let [a, b] = &ends[..] else { return None };
    Some([a.text()?, b.text()?])
}

fn pair(ends: [&str; 2]) -> [String; 2] {
    let [a, b] = ends.map(node_of);
    [a.min(b).into(), a.max(b).into()]
}

fn node_of(end: &str) -> &str {
    end.split(':').next().unwrap_or(end)
}
