//! The keys of a RON, which are the same in an experiment and in the file of `vini ron`.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use indexmap::IndexSet;
use protocols::ron::internal::{
    Class, Clique, MOST_CLIQUES, MOST_INTERMEDIATES, MOST_MEMBERS, MOST_POLICIES, Policy, Rules,
    pattern,
};
use protocols::ron::{Metric, Timers};
use serde_json::{Map, Value as Json, json};

use crate::experiment::quantity::{self, show_share};
use crate::experiment::words::{self, word};
use crate::yaml::{Complaint, Fields, Reader, Value};

pub const KEYS: [&str; 8] = [
    "metric",
    "timers",
    "hysteresis",
    "intermediates",
    "membership",
    "classes",
    "policies",
    "cliques",
];
pub const METRICS: [(&str, Metric); 3] =
    [("latency", Metric::Latency), ("loss", Metric::Loss), ("throughput", Metric::Throughput)];
pub const TIMERS: [(&str, Timers); 2] = [("paper", Timers::Paper), ("fast", Timers::Fast)];
pub const MEMBERSHIPS: [(&str, bool); 2] = [("static", false), ("dynamic", true)];
/// Each packet may have to pass them all.
const MOST_CLASSES: usize = 100;

struct Members<'a> {
    reader: &'a Reader,
    names: &'a IndexSet<String>,
}

/// `names` are those of the members, each of which is its place in that list.
pub(super) fn read(fields: &Fields, names: &IndexSet<String>) -> Rules<usize> {
    let (members, usual) = (Members { reader: fields.reader, names }, Rules::<usize>::default());
    if names.len() > MOST_MEMBERS {
        let message = format!("{} members are too many", names.len());
        let help = format!("each probes all others, and {MOST_MEMBERS} is the most");
        fields.reader.complain(fields.span_of("members"), message, help);
    }
    let intermediates = fields.read("intermediates", |text| {
        quantity::whole(text, "a number of intermediates", 0..=MOST_INTERMEDIATES.into())
    });
    let classes = at_most(fields, "classes", fields.list("classes"), MOST_CLASSES);
    let policies = at_most(fields, "policies", fields.map("policies"), MOST_POLICIES);
    let cliques = at_most(fields, "cliques", fields.map("cliques"), MOST_CLIQUES);
    Rules {
        timers: choose(fields, "timers", &TIMERS).unwrap_or(usual.timers),
        metric: read_metric(fields).unwrap_or(usual.metric),
        hysteresis: fields.read("hysteresis", quantity::share).unwrap_or(usual.hysteresis),
        intermediates: intermediates.map_or(usual.intermediates, |most| most as u8),
        is_dynamic: choose(fields, "membership", &MEMBERSHIPS).unwrap_or(usual.is_dynamic),
        classes: classes.iter().filter_map(|it| members.class(it)).collect(),
        policies: policies.iter().filter_map(|(name, it)| members.policy(name, it)).collect(),
        cliques: cliques.iter().filter_map(|(name, it)| members.clique(name, it)).collect(),
    }
}

pub fn read_metric(fields: &Fields) -> Option<Metric> {
    choose(fields, "metric", &METRICS)
}

/// As a file has them, with every default spelt out.
pub(super) fn keys_of(rules: &Rules<usize>, names: &[&str]) -> Json {
    let classes = rules.classes.iter().map(|it| json!({"match": it.pattern, "metric": it.metric}));
    let policies = rules.policies.iter().map(|Policy { name, pattern, denied }| {
        let links = denied.iter().filter_map(|&[from, to]| match denied.contains(&[to, from]) {
            true => (from < to).then(|| format!("{}~{}", names[from], names[to])),
            false => Some(format!("{0}~{1}@{0}", names[from], names[to])),
        });
        (name.clone(), json!({"match": pattern, "deny": Vec::from_iter(links)}))
    });
    let cliques = rules.cliques.iter().map(|Clique { name, members }| {
        (name.clone(), members.iter().map(|&member| names[member]).collect())
    });
    json!({
        "metric": rules.metric,
        "timers": rules.timers,
        "hysteresis": show_share(rules.hysteresis),
        "intermediates": rules.intermediates,
        "membership": word(rules.is_dynamic, &MEMBERSHIPS),
        "classes": Vec::from_iter(classes),
        "policies": Map::from_iter(policies),
        "cliques": Map::from_iter(cliques),
    })
}

impl Members<'_> {
    fn class(&self, value: &Value) -> Option<Class> {
        let fields = self.reader.fields(value, "a class", &["match", "metric"]);
        fields.require("match", "udp port 53");
        fields.require("metric", "latency");
        let (pattern, metric) = (self.pattern(&fields), read_metric(&fields));
        Some(Class { pattern: pattern?, metric: metric? })
    }

    fn policy(&self, name: &Value, value: &Value) -> Option<Policy<usize>> {
        let fields = self.reader.fields(value, "a policy", &["match", "deny"]);
        fields.require("match", "tcp port 22");
        let listed = fields.get("deny").map_or(&[][..], |it| self.reader.one_or_many(it));
        let links =
            listed.iter().filter_map(|it| self.reader.read(it, |text| self.directions(text)));
        let mut denied = Vec::from_iter(links.flatten());
        denied.sort();
        denied.dedup();
        let (name, pattern) = (self.reader.read(name, words::name), self.pattern(&fields));
        Some(Policy { name: name?, pattern: pattern?, denied })
    }

    fn clique(&self, name: &Value, value: &Value) -> Option<Clique<usize>> {
        let listed = self.reader.list(value, "a clique").iter();
        let members = Vec::from_iter(listed.map(|it| self.reader.read(it, |text| self.find(text))));
        let members = members.into_iter().collect::<Option<IndexSet<_>>>()?;
        if members.len() < 2 && (value.is_list() || value.is_null()) {
            let help = "list at least two, as in `[a, b]`";
            self.reader.complain(&value.span, "this clique has no link among its members", help);
        }
        Some(Clique {
            name: self.reader.read(name, words::name)?,
            members: Vec::from_iter(members),
        })
    }

    fn pattern(&self, fields: &Fields) -> Option<String> {
        let names = self.names.iter().map(|name| (name.clone(), Ipv4Addr::UNSPECIFIED));
        let help =
            "write one like tcpdump's, such as `udp port 53` or `dst host b`; `all` matches all";
        fields.read("match", |text| {
            let checked = pattern(text, &BTreeMap::from_iter(names));
            checked.map(|_| text.into()).map_err(|why| Complaint::new(why, help))
        })
    }

    fn directions(&self, text: &str) -> Result<Vec<[usize; 2]>, Complaint> {
        let help = "write `a~b` for two members, or `a~b@a` for the direction that leaves `a`";
        let bad = || Complaint::new(format!("`{text}` is no virtual link"), help);
        let (link, leaving) = text.split_once('@').map_or((text, None), |it| (it.0, Some(it.1)));
        let (a, b) = link.split_once('~').filter(|(a, b)| a != b).ok_or_else(bad)?;
        let forth = [self.find(a)?, self.find(b)?];
        match leaving {
            None => Ok(vec![forth, [forth[1], forth[0]]]),
            Some(from) if from == a => Ok(vec![forth]),
            Some(from) if from == b => Ok(vec![[forth[1], forth[0]]]),
            Some(_) => Err(bad()),
        }
    }

    fn find(&self, name: &str) -> Result<usize, Complaint> {
        super::design::place_of(self.names, name)
    }
}

fn choose<T: Copy>(fields: &Fields, key: &str, choices: &[(&str, T)]) -> Option<T> {
    fields.read(key, |text| words::choice(text, key, choices))
}

fn at_most<'a, T>(fields: &Fields, key: &str, listed: &'a [T], most: usize) -> &'a [T] {
    if listed.len() > most {
        let message = format!("{} {key} are too many", listed.len());
        fields.reader.complain(fields.span_of(key), message, format!("{most} is the most"));
    }
    &listed[..listed.len().min(most)]
}
