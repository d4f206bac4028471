//! `expect`.

use std::time::Duration;

use node_agent::api::Family;

use super::quantity::{self, Range};
use super::{Context, Flow, addresses};
use crate::yaml::{Complaint, Fields};

const TRAFFIC_KEYS: [&str; 4] = ["traffic", "during", "rtt", "loss"];
const PATH_KEYS: [&str; 3] = ["at", "path", "family"];

#[derive(Debug, PartialEq)]
pub enum Expectation {
    /// About the echoes sent from the start of `during` until just before its end.
    Traffic {
        flow: usize,
        during: Range<Duration>,
        rtt: Option<Range<Duration>>,
        loss: Option<Range<f64>>,
    },
    Path {
        at: Duration,
        nodes: Vec<usize>,
        family: Family,
    },
}

pub(super) fn read(top: &Fields, cx: &Context, names: &[&str], flows: &[Flow]) -> Vec<Expectation> {
    let keys = [&TRAFFIC_KEYS[..], &PATH_KEYS].concat();
    let read_one = |value| {
        let fields = cx.reader.fields(value, "an expectation", &keys);
        if fields.get("path").is_some() {
            TRAFFIC_KEYS
                .iter()
                .for_each(|key| fields.refuse(key, "with `path`", "a path takes `at`"));
            return read_path(&fields, cx);
        }
        if fields.lacks(&["traffic", "path"]) {
            let help = "write `{traffic: NAME, rtt: 9ms..11ms}` or `{at: 5s, path: [a, b]}`";
            cx.reader.complain(fields.span, "an expectation needs `traffic` or `path`", help);
        }
        fields.get("traffic")?;
        fields.refuse("at", "with `traffic`", "give a range of times, as in `during: 0s..5s`");
        fields.refuse("family", "with `traffic`", "give it to the flow");
        read_traffic(&fields, cx, names, flows)
    };
    top.list("expect").iter().filter_map(read_one).collect()
}

fn read_traffic(
    fields: &Fields,
    cx: &Context,
    names: &[&str],
    flows: &[Flow],
) -> Option<Expectation> {
    if fields.lacks(&["rtt", "loss"]) {
        cx.reader.complain(
            fields.span,
            "this expects nothing",
            "add `rtt` or `loss`, with a range",
        );
    }
    let during =
        fields.read("during", |text| quantity::range(text, quantity::time)).unwrap_or_default();
    let span = fields.span_of("during");
    match (during.low, during.high) {
        (_, Some(high)) => cx.clock.moment(cx.reader, high, span, "end of this window"),
        (low, None) => cx.clock.beginning(cx.reader, low.unwrap_or_default(), span, "window"),
    }
    let rtt = fields.read("rtt", |text| quantity::range(text, quantity::time));
    let loss = fields.read("loss", |text| match text.contains("..") {
        true => quantity::range(text, quantity::share),
        false => quantity::share(text).map(|exact| Range { low: Some(exact), high: Some(exact) }),
    });
    let flow = fields.read("traffic", |text| match names.contains(&text) {
        true => Ok(flows.iter().position(|flow| flow.name == text)),
        false => Err(Complaint::unknown("flow", text, names.iter().copied())),
    })??;
    let Flow { name, at, lasts, .. } = &flows[flow];
    let start = during.low.unwrap_or_default().max(*at);
    if during.high.into_iter().chain(lasts.map(|lasts| *at + lasts)).any(|end| end <= start) {
        let help = "widen `during`, or change the flow's `at` and `for`";
        cx.reader.complain(span, format!("flow `{name}` sends nothing in this window"), help);
    }
    Some(Expectation::Traffic { flow, during, rtt, loss })
}

fn read_path(fields: &Fields, cx: &Context) -> Option<Expectation> {
    fields.require("at", "5s");
    let at = fields.read("at", quantity::time);
    at.inspect(|&at| cx.clock.moment(cx.reader, at, fields.span_of("at"), "expectation"));
    let listed = cx.reader.one_or_many(fields.get("path")?);
    let [.., _, last] = listed else {
        let help = "list every node on the way, as in `[a, b, c]`";
        cx.reader.complain(fields.span_of("path"), "a path has at least two nodes", help);
        return None;
    };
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
