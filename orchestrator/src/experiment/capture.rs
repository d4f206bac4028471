//! `capture`.

use std::time::Duration;

use node_agent::api::{self, CapturePlan, LARGEST_SNAPLEN, paths};

use super::quantity::{self, Range};
use super::{Context, Directory, Subject};
use crate::yaml::{Complaint, Fields, Span, Value};

const KEYS: [&str; 5] = ["link", "filter", "snaplen", "during", "limit"];
pub const USUAL_LIMIT: u64 = 100 << 20;

#[derive(Debug)]
pub struct Capture {
    /// As the file names it.
    pub link: String,
    pub during: Range<Duration>,
    pub plan: CapturePlan,
    pub filter_span: Span,
}

pub(super) fn read(top: &Fields, cx: &Context) -> Vec<Capture> {
    let mut all = Vec::<Capture>::new();
    for value in top.list("capture") {
        let Some(mut capture) = read_one(value, cx) else { continue };
        let stem = std::mem::take(&mut capture.plan.path);
        let path = |number| match number {
            1 => format!("{}/{stem}.pcapng", paths::CAPTURES),
            _ => format!("{}/{stem}.{number}.pcapng", paths::CAPTURES),
        };
        let free = (1..).map(path).find(|path| all.iter().all(|other| other.plan.path != *path));
        capture.plan.path = free.unwrap_or_default();
        all.push(capture);
    }
    all
}

pub fn snaplen(text: &str) -> Result<u32, Complaint> {
    quantity::packet_size(text, 1..=LARGEST_SNAPLEN.into()).map(|bytes| bytes as u32)
}

pub fn limit(text: &str) -> Result<u64, Complaint> {
    quantity::size(text, 1000..=1 << 40)
}

pub fn filter(text: &str) -> Result<String, Complaint> {
    let empty = || Complaint::new("the filter is empty", "write one for tcpdump, such as `icmp`");
    (!text.trim().is_empty()).then(|| text.into()).ok_or_else(empty)
}

/// All of what `text` names, at the end that it names first.
pub fn aim(text: &str, directory: &Directory) -> Result<api::Capture, Complaint> {
    let (subject, _) = directory.settable(text)?;
    let (at, one_way) = match subject {
        Subject::Link(link) => {
            let side = link.from.unwrap_or(directory.is_backwards(text, subject).into());
            (Some(directory.end_name(link.link, side).into()), link.from.is_some())
        }
        _ => (None, false),
    };
    let target = directory.name(subject).into();
    Ok(api::Capture { target, at, one_way, filter: None, snaplen: None, limit: None })
}

/// Its path is only the stem of its file.
fn read_one(value: &Value, cx: &Context) -> Option<Capture> {
    let whole;
    let value = if value.text().is_some() {
        let entry = (Value::plain("link", value.span.clone()), value.clone());
        whole = Value { span: value.span.clone(), shape: crate::yaml::Shape::Map([entry].into()) };
        &whole
    } else {
        value
    };
    let fields = cx.reader.fields(value, "a capture", &KEYS);
    let link = fields.require("link", "a~b").and_then(Value::text).unwrap_or_default();
    let is_broken = cx.directory.is_broken(link);
    let aimed = (!is_broken).then(|| fields.read("link", |text| aim(text, &cx.directory)));
    let during = cx.read_window(&fields);
    if during.high.is_some_and(|high| high <= during.low.unwrap_or_default()) {
        cx.reader.complain(fields.span_of("during"), "this window is empty", "widen it");
    }
    let (filter, snaplen) = (fields.read("filter", filter), fields.read("snaplen", snaplen));
    let limit = fields.read("limit", limit).or(Some(USUAL_LIMIT));
    let capture = api::Capture { filter, snaplen, limit, ..aimed?? };
    let leaving = capture.at.iter().filter(|_| capture.one_way).map(|at| format!("@{at}"));
    let path = capture.target.clone() + &String::from_iter(leaving);
    Some(Capture {
        link: link.into(),
        during,
        plan: CapturePlan {
            path,
            capture,
            start: during.low.unwrap_or_default(),
            end: during.high,
        },
        filter_span: fields.span_of("filter").clone(),
    })
}
