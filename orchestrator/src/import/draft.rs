//! An experiment as an importer makes it: the keys of its file, not yet checked.

use std::time::Duration;

use indexmap::IndexMap;
use serde_json::{Map, Value as Json, json};

use crate::experiment::quantity::{self, show_time};
use crate::experiment::wire;
use crate::json::filled_keys;

pub type Keys = Map<String, Json>;

#[derive(Debug, Default)]
pub struct Draft {
    pub name: Option<String>,
    /// The comments at the top.
    pub remarks: Vec<String>,
    /// Such as `routing`.
    pub top: Keys,
    pub nodes: IndexMap<String, Entry>,
    pub links: Vec<Entry>,
    pub lans: Vec<Entry>,
    pub traffic: IndexMap<String, Entry>,
    pub schedule: Vec<Entry>,
}

#[derive(Clone, Debug, Default)]
pub struct Entry {
    pub keys: Keys,
    /// A comment.
    pub remark: Option<String>,
}

/// The keys of a link whose directions have these.
pub(super) fn both_ways([mut forward, mut reverse]: [Keys; 2]) -> Keys {
    for key in forward.keys() {
        if let Some(usual) = usual(key).filter(|_| !reverse.contains_key(key)) {
            reverse.insert(key.clone(), usual);
        }
    }
    reverse.retain(|key, value| {
        forward.get(key).cloned().or_else(|| usual(key)).as_ref() != Some(value)
    });
    forward.extend(filled_keys(json!({"reverse": reverse})));
    forward
}

fn usual(key: &str) -> Option<Json> {
    wire::USUAL.get(key).cloned()
}

impl Draft {
    /// The LAN gets the wires that most members have, and each other member a link with what differs.
    pub(super) fn add_lan(&mut self, lan: Entry, members: &[(&str, [Keys; 2])]) {
        let mut counts = IndexMap::<String, (usize, &[Keys; 2])>::new();
        members.iter().for_each(|(_, ways)| {
            counts.entry(json!(ways).to_string()).or_insert((0, ways)).0 += 1
        });
        let Some(&(_, general)) = counts.values().rev().max_by_key(|it| it.0) else { return };
        for (member, ways) in members.iter().filter(|it| it.1 != *general) {
            let all = ways.iter().chain(general).flat_map(Keys::keys);
            let differing = Vec::from_iter(all.filter(|&key| {
                [0, 1].iter().any(|&way| ways[way].get(key) != general[way].get(key))
            }));
            let own = ways.each_ref().map(|way| {
                differing
                    .iter()
                    .filter_map(|&key| {
                        Some((key.clone(), way.get(key).cloned().or_else(|| usual(key))?))
                    })
                    .collect()
            });
            self.links
                .push(Entry::new(json!({"ends": [member, lan.keys["name"]]})).with(both_ways(own)));
        }
        self.lans.push(lan.with(both_ways(general.clone())));
    }

    /// Changes the path of each file that it names.
    pub fn move_files(&mut self, change: impl Fn(&str) -> String) {
        for (key, value) in self.nodes.values_mut().flat_map(|node| &mut node.keys) {
            let paths: Vec<&mut Json> = match (key.as_str(), value) {
                ("files", Json::Object(files)) => files.values_mut().collect(),
                ("routing", routing) => match routing.get_mut("config") {
                    Some(Json::Array(parts)) => parts.iter_mut().collect(),
                    only => only.into_iter().collect(),
                },
                _ => continue,
            };
            paths
                .into_iter()
                .for_each(|path| *path = change(path.as_str().unwrap_or_default()).into());
        }
    }

    /// Returns whether that has cut anything short.
    pub fn end_at(&mut self, end: Duration) -> bool {
        let before = self.schedule.len() + self.traffic.len();
        self.schedule.retain(|entry| entry.time("at").is_none_or(|at| at <= end));
        self.traffic.retain(|_, flow| flow.time("at").is_none_or(|at| at < end));
        let mut is_cut = before != self.schedule.len() + self.traffic.len();
        for entry in self.traffic.values_mut().chain(&mut self.schedule) {
            if entry.time("for").is_some_and(|it| entry.time("at").unwrap_or_default() + it > end) {
                is_cut |= entry.keys.shift_remove("for").is_some();
            }
        }
        self.top.insert("duration".into(), show_time(end).into());
        is_cut
    }
}

impl Entry {
    pub(super) fn new(map: Json) -> Self {
        Self { keys: filled_keys(map), remark: None }
    }

    pub(super) fn with(mut self, more: Keys) -> Self {
        self.keys.extend(more);
        self
    }

    /// Those of a link.
    pub fn ends(&self) -> [&str; 2] {
        [0, 1]
            .map(|side| self.keys.get("ends").and_then(|it| it[side].as_str()).unwrap_or_default())
    }

    /// Makes it the same link from its other end.
    pub fn turn_round(&mut self) {
        for (key, value) in &mut self.keys {
            if let ("ends" | "addresses", Json::Array(each)) = (key.as_str(), value) {
                each.reverse();
            }
        }
        let Some(Json::Object(reverse)) = self.keys.shift_remove("reverse") else { return };
        let swapped = reverse.into_iter().filter_map(|(key, value)| {
            let old = self.keys.insert(key.clone(), value).or_else(|| usual(&key))?;
            Some((key, old))
        });
        let reverse = Json::from_iter(swapped);
        self.keys.insert("reverse".into(), reverse);
    }

    fn time(&self, key: &str) -> Option<Duration> {
        quantity::time(self.keys.get(key)?.as_str()?).ok()
    }
}
