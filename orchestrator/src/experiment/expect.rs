//! `expect`.

use std::collections::BTreeSet;
use std::time::Duration;

use node_agent::api::{Family, Load};
use protocols::ron::Metric;

use super::overlays::ron;
use super::quantity::{self, Range, show_rate, show_share, show_time};
use super::{Context, Deed, Entry, Flow, addresses, words};
use crate::yaml::{Complaint, Fields, Value};

/// Each by the key that tells it, with the keys that go with it.
const FORMS: [(&str, &[&str]); 7] = [
    ("path", &["at", "family", "metric", "policy"]),
    ("traffic", &["during", "rtt", "loss", "throughput", "jitter", "delay"]),
    ("reachable", &["at", "family"]),
    ("unreachable", &["at", "family"]),
    ("converged", &["after"]),
    ("succeeds", &["at", "node"]),
    ("tunnels", &["at", "overlay"]),
];

#[derive(Debug, PartialEq)]
pub enum Expectation {
    /// About the time from the start of `during` until just before its end.
    Traffic {
        flow: usize,
        during: Range<Duration>,
        bounds: Vec<Bound>,
    },
    Path {
        at: Duration,
        nodes: Vec<usize>,
        family: Family,
    },
    OverlayPath(OverlayPath),
    /// All that an overlay has, each by its members' names in their order as text.
    Tunnels {
        at: Duration,
        overlay: usize,
        pairs: BTreeSet<[String; 2]>,
    },
    /// From the first node to the second.
    Reach {
        at: Duration,
        pair: [usize; 2],
        family: Family,
        is_wanted: bool,
    },
    /// Without a family, by each.
    AllReach {
        at: Duration,
        family: Option<Family>,
    },
    Converged {
        after: Duration,
        within: Range<Duration>,
    },
    /// `name` is that of its log.
    Succeeds {
        at: Duration,
        node: usize,
        command: String,
        name: String,
    },
}

/// The path that its first member has chosen.
#[derive(Debug, PartialEq)]
pub struct OverlayPath {
    pub at: Duration,
    pub overlay: usize,
    /// Nodes.
    pub members: Vec<usize>,
    pub metric: Metric,
    pub policy: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bound {
    Rtt(Range<Duration>),
    Loss(Range<f64>),
    /// In bit/s.
    Throughput(Range<u64>),
    Jitter(Range<Duration>),
    Delay(Range<Duration>),
}

/// What expectations refer to.
pub(super) struct Subjects<'a> {
    /// With those of flows that are wrong.
    pub flow_names: &'a [&'a str],
    pub flows: &'a [Flow],
    pub schedule: &'a [Entry],
}

impl Expectation {
    /// Whether this is the name that one gives to its command.
    pub fn is_command(name: &str) -> bool {
        name.strip_prefix("expect-").is_some_and(|number| number.parse::<u32>().is_ok())
    }
}

impl Bound {
    /// Its key and its range, as a file has them.
    pub fn show(self) -> (&'static str, String) {
        match self {
            Self::Rtt(range) => ("rtt", range.show(show_time)),
            Self::Loss(Range { low: Some(low), high }) if high == Some(low) => {
                ("loss", show_share(low))
            }
            Self::Loss(range) => ("loss", range.show(show_share)),
            Self::Throughput(range) => ("throughput", range.show(show_rate)),
            Self::Jitter(range) => ("jitter", range.show(show_time)),
            Self::Delay(range) => ("delay", range.show(show_time)),
        }
    }
}

pub(super) fn read(top: &Fields, cx: &Context, subjects: &Subjects) -> Vec<Expectation> {
    let (forms, mut keys) = (FORMS.map(|(form, _)| form), Vec::new());
    for key in FORMS.iter().flat_map(|(form, keys)| [form].into_iter().chain(*keys)) {
        keys.extend(Some(*key).filter(|key| !keys.contains(key)));
    }
    let read_one = |(value, number): (_, usize)| {
        let fields = cx.reader.fields(value, "an expectation", &keys);
        if fields.lacks(&forms) {
            let help = "write `{traffic: NAME, rtt: 9ms..11ms}` or `{at: 5s, path: [a, b]}`";
            let message = format!("an expectation needs one of {}", forms.join(", "));
            cx.reader.complain(fields.span, message, help);
        }
        let &(form, own) = FORMS.iter().find(|(form, _)| fields.get(form).is_some())?;
        for &key in keys.iter().filter(|&key| *key != form && !own.contains(key)) {
            let help = match (form, key) {
                ("traffic", "at") => "give a range of times, as in `during: 0s..5s`".into(),
                ("traffic", "family") => "give it to the flow".into(),
                _ => format!("`{form}` takes {}", own.join(", ")),
            };
            fields.refuse(key, &format!("with `{form}`"), &help);
        }
        match form {
            "traffic" => read_traffic(&fields, cx, subjects),
            "tunnels" => read_tunnels(&fields, cx),
            "path" => read_path(&fields, cx),
            "converged" => read_converged(&fields, cx, subjects.schedule),
            "succeeds" => read_succeeds(&fields, cx, number),
            _ => read_reach(&fields, form, cx),
        }
    };
    top.list("expect").iter().zip(1..).filter_map(read_one).collect()
}

fn read_traffic(fields: &Fields, cx: &Context, subjects: &Subjects) -> Option<Expectation> {
    let (all_keys, Subjects { flow_names, flows, .. }) = (&FORMS[1].1[1..], subjects);
    if fields.lacks(all_keys) {
        let help = format!("add one of {}, with a range", all_keys.join(", "));
        cx.reader.complain(fields.span, "this expects nothing", help);
    }
    let (during, span) = (cx.read_window(fields), fields.span_of("during"));
    let times = |key| fields.read(key, |text| quantity::range(text, quantity::time));
    let loss = fields.read("loss", |text| match text.contains("..") {
        true => quantity::range(text, quantity::share),
        false => quantity::share(text).map(|exact| Range { low: Some(exact), high: Some(exact) }),
    });
    let throughput =
        fields.read("throughput", |text| quantity::range(text, quantity::rate_or_zero));
    let bounds = [
        times("rtt").map(Bound::Rtt),
        loss.map(Bound::Loss),
        throughput.map(Bound::Throughput),
        times("jitter").map(Bound::Jitter),
        times("delay").map(Bound::Delay),
    ];
    let index = fields.read("traffic", |text| match flow_names.contains(&text) {
        true => Ok(flows.iter().position(|flow| flow.name == text)),
        false => Err(Complaint::unknown("flow", text, flow_names.iter().copied())),
    })??;
    let flow @ Flow { name, at, lasts, .. } = &flows[index];
    let measured = match flow.load {
        Load::Ping => &["rtt", "loss", "jitter"][..],
        Load::Tcp { .. } => &["throughput", "rtt"],
        Load::Udp { .. } => &["throughput", "loss", "jitter", "delay"],
    };
    for key in all_keys.iter().filter(|key| !measured.contains(key)) {
        let help = format!("it measures {}", measured.join(", "));
        fields.refuse(key, &format!("on a flow of {}", flow.kind()), &help);
    }
    let start = during.low.unwrap_or_default().max(*at);
    if during.high.into_iter().chain(lasts.map(|lasts| *at + lasts)).any(|end| end <= start) {
        let help = "widen `during`, or change the flow's `at` and `for`";
        cx.reader.complain(span, format!("flow `{name}` sends nothing in this window"), help);
    }
    Some(Expectation::Traffic {
        flow: index,
        during,
        bounds: bounds.into_iter().flatten().collect(),
    })
}

fn read_moment(fields: &Fields, cx: &Context) -> Option<Duration> {
    fields.require("at", "5s");
    let at = fields.read("at", quantity::time);
    at.inspect(|&at| cx.clock.moment(cx.reader, at, fields.span_of("at"), "expectation"))
}

fn read_reach(fields: &Fields, key: &str, cx: &Context) -> Option<Expectation> {
    let (at, family) = (read_moment(fields, cx), addresses::read_family(fields));
    let (value, is_wanted) = (fields.get(key)?, key == "reachable");
    if is_wanted && value.text() == Some("all") {
        let has_goals = cx.nodes.iter().any(|node| cx.addressed_node(&node.name, family).is_ok());
        if !has_goals {
            let help = "give `addressing` a pool, as in `{ipv6: auto}`";
            cx.reader.complain(&value.span, "no node has such an address", help);
        }
        return Some(Expectation::AllReach { at: at?, family });
    }
    let [from, to] = cx.reader.one_or_many(value) else {
        let help = format!("write `[a, b]`{}", if is_wanted { " or `all`" } else { "" });
        cx.reader.complain(&value.span, format!("`{key}` takes two nodes"), help);
        return None;
    };
    let from = cx.reader.read(from, |text| cx.directory.node(text));
    let (to, family) = cx.reader.read(to, |text| {
        let itself = || Complaint::new("a node always reaches itself", "name another");
        Some(cx.addressed_node(text, family)?).filter(|it| Some(it.0) != from).ok_or_else(itself)
    })?;
    Some(Expectation::Reach { at: at?, pair: [from?, to], family, is_wanted })
}

fn read_converged(fields: &Fields, cx: &Context, schedule: &[Entry]) -> Option<Expectation> {
    fields.require("after", "5s");
    let within = fields.read("converged", |text| quantity::range(text, quantity::time));
    let after = fields.read("after", |text| {
        let after = quantity::time(text)?;
        let planned = schedule.iter().filter(|entry| !matches!(entry.deed, Deed::Churn { .. }));
        match planned.flat_map(Entry::times).min_by_key(|time| time.abs_diff(after)) {
            Some(nearest) if nearest == after => Ok(after),
            nearest => Err(Complaint::new(
                format!("the schedule has no event at {}", show_time(after)),
                nearest
                    .map_or("add one".into(), |it| format!("the nearest is at {}", show_time(it))),
            )),
        }
    });
    let (after, within) = after.zip(within)?;
    let last = after + within.high.or(within.low).unwrap_or_default();
    cx.clock.moment(cx.reader, last, fields.span_of("converged"), "end of this range");
    Some(Expectation::Converged { after, within })
}

fn read_succeeds(fields: &Fields, cx: &Context, number: usize) -> Option<Expectation> {
    fields.require("at", "5s");
    fields.require("node", "a");
    let (at, node) =
        (fields.read("at", quantity::time), fields.read("node", |it| cx.directory.node(it)));
    at.inspect(|&at| cx.clock.beginning(cx.reader, at, fields.span_of("at"), "command"));
    let (command, name) = (fields.read("succeeds", words::command)?, format!("expect-{number}"));
    Some(Expectation::Succeeds { at: at?, node: node?, command, name })
}

fn read_path(fields: &Fields, cx: &Context) -> Option<Expectation> {
    let at = read_moment(fields, cx);
    let listed = cx.reader.one_or_many(fields.get("path")?);
    let [.., _, last] = listed else {
        let help = "list every node on the way, as in `[a, b, c]`";
        cx.reader.complain(fields.span_of("path"), "a path has at least two nodes", help);
        return None;
    };
    if let Some((_, name)) = listed.iter().find_map(|value| value.text()?.split_once('.')) {
        return read_overlay_path(fields, cx, (at, name), listed).map(Expectation::OverlayPath);
    }
    for key in ["metric", "policy"] {
        fields.refuse(key, "outside an overlay", "name an overlay's members, as in `[a.x, b.x]`");
    }
    let mut family = addresses::read_family(fields);
    let nodes = Vec::from_iter(listed.iter().map(|value| {
        cx.reader.read(value, |text| match std::ptr::eq(value, last) {
            true => cx.addressed_node(text, family).map(|(node, found)| {
                family = Some(found);
                node
            }),
            false => cx.directory.node(text),
        })
    }));
    for (pair, value) in nodes.windows(2).zip(&listed[1..]) {
        if let [Some(a), Some(b)] = *pair
            && !cx.directory.are_joined(a, b)
        {
            let message =
                format!("no link or LAN joins `{}` and `{}`", cx.nodes[a].name, cx.nodes[b].name);
            cx.reader.complain(&value.span, message, "list every node on the way");
        }
    }
    Some(Expectation::Path {
        at: at?,
        family: family?,
        nodes: nodes.into_iter().collect::<Option<_>>()?,
    })
}

fn read_overlay_path(
    fields: &Fields,
    cx: &Context,
    (at, name): (Option<Duration>, &str),
    listed: &[Value],
) -> Option<OverlayPath> {
    fields.refuse("family", "in an overlay, which carries IPv4", "remove it");
    let mut members = Vec::new();
    for value in listed {
        members.extend(cx.reader.read(value, |text| {
            let help = format!("name each member once, as `NODE.{name}`");
            let stray = || Complaint::new(format!("`{text}` does not belong in this path"), help);
            let member = cx.overlay_member(text).filter(|_| text.ends_with(&format!(".{name}")));
            member.transpose()?.map(|it| it.1).filter(|it| !members.contains(it)).ok_or_else(stray)
        }));
    }
    let overlay = cx.overlay(name).ok()?;
    let Some(rules) = cx.overlays[overlay].design.ron() else {
        let help =
            format!("expect its tunnels, as in `{{at: 5s, overlay: {name}, tunnels: [a~b]}}`");
        cx.reader.complain(fields.span_of("path"), "only a RON records its paths", help);
        return None;
    };
    if listed.len() - 2 > rules.intermediates.into() {
        let message = format!("no path of overlay `{name}` is this long");
        cx.reader.complain(fields.span_of("path"), message, "raise its `intermediates`");
    }
    let metric = ron::read_metric(fields).unwrap_or(rules.metric);
    if !rules.metrics().contains(&metric) {
        let message = format!("no packet of overlay `{name}` goes by {metric}");
        cx.reader.complain(
            fields.span_of("metric"),
            message,
            "make it its `metric`, or that of a class",
        );
    }
    let policy = fields.read("policy", |text| {
        let names = || rules.policies.iter().map(|policy| policy.name.as_str());
        names().find(|&it| it == text).ok_or_else(|| Complaint::unknown("policy", text, names()))
    });
    Some(OverlayPath { at: at?, overlay, members, metric, policy: policy.map(Into::into) })
}

fn read_tunnels(fields: &Fields, cx: &Context) -> Option<Expectation> {
    fields.require("overlay", "x");
    let at = read_moment(fields, cx);
    let overlay = fields.read("overlay", |text| {
        let meshed = Complaint::new("a RON has a link between any two members", "expect a `path`");
        Some(cx.overlay(text)?).filter(|&it| cx.overlays[it].design.ron().is_none()).ok_or(meshed)
    })?;
    let read_pair = |text: &str| {
        let odd =
            || Complaint::new(format!("`{text}` is no tunnel"), "write `a~b` for two members");
        let (a, b) = text.split_once('~').filter(|(a, b)| a != b).ok_or_else(odd)?;
        [a, b]
            .into_iter()
            .try_for_each(|name| cx.ensure_member(overlay, cx.directory.node(name)?))?;
        Ok([a.min(b), a.max(b)].map(String::from))
    };
    let listed = cx.reader.one_or_many(fields.get("tunnels")?).iter();
    let pairs = listed.filter_map(|value| cx.reader.read(value, read_pair)).collect();
    Some(Expectation::Tunnels { at: at?, overlay, pairs })
}
