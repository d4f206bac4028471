//! `vini fail`, `vini restore` and `vini set`.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use node_agent::api::{
    Aqm, Change, Deed, FailureMode, LinkStatus, Network, Order, Problem, ProblemKind, Weights,
    paths,
};

use crate::client::{Client, SliceClient};
use crate::exit::Exit;
use crate::experiment::wire::{self, WIRE_KEYS, WireReader};
use crate::experiment::{Directory, Inputs, Subject};
use crate::yaml::{Complaint, Diagnostic, Reader, Shape, Value};
use crate::{load, terminal};

/// More than any trace.
const LARGEST_FILE: usize = 64 << 20;

struct Running<'a> {
    slice: SliceClient<'a>,
    network: Network,
    directory: Directory,
}

pub async fn fail(client: &Client, slice: &str, target: &str, silent: bool) -> Result<Exit> {
    let mode = if silent { FailureMode::Silent } else { FailureMode::Carrier };
    Running::open(client, slice).await?.act(target, Deed::Fail { mode }).await
}

pub async fn restore(client: &Client, slice: &str, target: &str) -> Result<Exit> {
    Running::open(client, slice).await?.act(target, Deed::Restore {}).await
}

pub async fn set(client: &Client, slice: &str, text: &str, values: &[String]) -> Result<Exit> {
    let running = Running::open(client, slice).await?;
    let (subject, targets) = running.directory.settable(text)?;
    let links = Vec::from_iter(targets.iter().map(|target| &running.network.links[target.link]));
    let natural_delay =
        links.first().map_or(Ok(Duration::ZERO), |link| running.natural_delay(link));
    let fetch = |source: &str, reading, _| {
        let path = Path::new(source);
        load::fetch(path, reading, LARGEST_FILE)
            .map_err(|error| load::unreadable(path, &error, "name a Mahimahi file"))
    };
    let (reader, inputs) = (Reader::default(), Inputs::new(&fetch));
    let map = as_map(values, &reader)?;
    // The slice knows which weights its routers take.
    let wires = WireReader {
        weights: Weights::of([]),
        are_fixed: false,
        inputs: &inputs,
        natural_delay: &natural_delay,
    };
    let mut changes =
        wires.read_changes(&reader.fields(&map, "`set`", &WIRE_KEYS), targets.first().copied());
    let errors = reader.finish();
    load::show(&errors, &values.join(" "), "arguments");
    anyhow::ensure!(
        errors.is_empty(),
        Complaint { message: "the link is unchanged".into(), help: None }
    );
    changes.rotate_left(running.directory.is_backwards(text, subject).into());
    links
        .iter()
        .find_map(|link| idle_key(link, &changes))
        .inspect(|warning| terminal::warning(warning));
    let place = |name: &str| name.replacen(paths::INPUTS, paths::SET_INPUTS, 1);
    for name in changes.iter_mut().flat_map(|change| change.trace.iter_mut().flatten()) {
        *name = place(name);
    }
    let traces = inputs.traces().into_iter().map(|(name, trace)| (place(&name), trace)).collect();
    running.act(text, Deed::Set { changes: changes.into(), traces }).await
}

impl<'a> Running<'a> {
    async fn open(client: &'a Client, name: &'a str) -> Result<Self> {
        let (slice, state) = client.open(name).await?;
        let network = slice.network().await?;
        anyhow::ensure!(
            state.time_s.is_some(),
            Problem::new(ProblemKind::Invalid, "the slice has not reached time zero")
        );
        let directory = Directory::of(&network)?;
        Ok(Self { slice, network, directory })
    }

    async fn act(&self, text: &str, deed: Deed) -> Result<Exit> {
        let (target, from) = match self.directory.subject(text)? {
            Subject::Link(target) => {
                let link = &self.network.links[target.link];
                (link.name.clone(), target.from.map(|side| link.ends[side].clone()))
            }
            _ => (text.into(), None),
        };
        self.slice.act(&Order { target, from, deed }).await?;
        Ok(Exit::DONE)
    }

    fn natural_delay(&self, link: &LinkStatus) -> Result<Duration, Complaint> {
        match link
            .ends
            .each_ref()
            .map(|end| self.network.nodes.iter().find(|node| node.name == *end))
        {
            [Some(a), Some(b)] => {
                wire::natural_delay([a, b].map(|node| (node.name.as_str(), node.location)))
            }
            _ => Err(wire::no_natural_delay()),
        }
    }
}

/// A warning, if the changes have a key that will do nothing as yet.
fn idle_key(link: &LinkStatus, changes: &[Change; 2]) -> Option<&'static str> {
    let after = [0, 1].map(|side| changes[side].applied_to(link.directions[side].values.clone()));
    let asks_to_mark = changes.iter().any(|change| change.ecn == Some(true));
    let is_about_queue =
        asks_to_mark || changes.iter().any(|change| change.queue.is_some() || change.aqm.is_some());
    if is_about_queue && after.iter().all(|wire| !wire.is_shaped()) {
        return Some("packets do not queue until the link has a `rate` or a `trace`");
    }
    (asks_to_mark && after.iter().all(|wire| wire.aqm == Aqm::Droptail))
        .then_some("`ecn` has no effect until the link has an `aqm`")
}

/// The tree that a schedule entry would have, with places in the arguments joined by spaces.
fn as_map(arguments: &[String], reader: &Reader) -> Result<Value, Complaint> {
    let (mut pairs, mut start) = (Vec::new(), 0);
    for argument in arguments {
        let not_a_pair =
            || Complaint::new(format!("`{argument}` is not KEY=VALUE"), "write `delay=5ms`");
        let (path, value) = argument.split_once('=').ok_or_else(not_a_pair)?;
        if value.starts_with('{') {
            let help = "give each of its keys by itself, as in `loss.average=2% loss.burst=4`";
            return Err(Complaint::new(
                format!("the value of `{path}` cannot be a map here"),
                help,
            ));
        }
        // As deep as `reverse.loss.p`.
        let words = path.splitn(3, '.').chain([value]).map(|word| {
            start += word.len() + 1;
            Value::plain(word, start - 1 - word.len()..start - 1)
        });
        pairs.push(Vec::from_iter(words));
    }
    Ok(nest(Vec::from_iter(pairs.iter().map(Vec::as_slice)), reader))
}

/// Each of `paths` is one or more keys, and then a value.
fn nest(mut paths: Vec<&[Value]>, reader: &Reader) -> Value {
    let mut entries = Vec::<(Value, Value)>::new();
    let ends =
        paths.first().and_then(|path| path.first()).zip(paths.last().and_then(|path| path.last()));
    let span = ends.map_or(0..0, |(first, last)| first.span.start..last.span.end);
    while let Some(&[key, rest @ ..]) = paths.first() {
        let value = match rest {
            [value] => {
                paths.remove(0);
                value.clone()
            }
            _ => nest(
                paths
                    .extract_if(.., |path| path.len() > 2 && path[0].text() == key.text())
                    .map(|path| &path[1..])
                    .collect(),
                reader,
            ),
        };
        if let Some((first, _)) = entries.iter().find(|(other, _)| other.text() == key.text()) {
            reader.report(Diagnostic::duplicate(
                key.text().unwrap_or_default(),
                &key.span,
                &first.span,
            ));
        }
        entries.push((key.clone(), value));
    }
    Value { span, shape: Shape::Map(entries.into()) }
}
