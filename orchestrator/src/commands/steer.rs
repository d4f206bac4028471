//! `vini fail`, `vini restore` and `vini set`.

use anyhow::Result;
use node_agent::api::{Deed, FailureMode, Network, Order, Problem, ProblemKind, Routing, Target};

use crate::client::Client;
use crate::exit::Exit;
use crate::experiment::{Directory, WIRE_KEYS, read_changes};
use crate::load;
use crate::yaml::{Complaint, Diagnostic, Reader, Shape, Span, Value};

pub async fn fail(client: &Client, slice: &str, target: &str, silent: bool) -> Result<Exit> {
    let mode = if silent { FailureMode::Silent } else { FailureMode::Carrier };
    act(client, slice, target, |_, _| Ok(Deed::Fail { mode })).await
}

pub async fn restore(client: &Client, slice: &str, target: &str) -> Result<Exit> {
    act(client, slice, target, |_, _| Ok(Deed::Restore {})).await
}

pub async fn set(client: &Client, slice: &str, link: &str, values: &[String]) -> Result<Exit> {
    act(client, slice, link, |target, routing| {
        let reader = Reader::default();
        let map = as_map(values, &reader)?;
        let changes =
            read_changes(&reader.fields(&map, "`set`", &WIRE_KEYS), Some(target), routing);
        let errors = reader.finish();
        load::show(&errors, &values.join(" "), "arguments");
        let refusal = || Complaint { message: "the link is unchanged".into(), help: None };
        errors.is_empty().then_some(Deed::Set { changes }).ok_or_else(refusal)
    })
    .await
}

async fn act(
    client: &Client,
    name: &str,
    text: &str,
    deed: impl FnOnce(Target, Routing) -> Result<Deed, Complaint>,
) -> Result<Exit> {
    let (slice, state) = client.open(name).await?;
    let Network { nodes, links, .. } = slice.network().await?;
    let too_early = Problem::new(ProblemKind::Invalid, "the slice has not reached time zero");
    anyhow::ensure!(state.time_s.is_some(), too_early);
    let mut directory = Directory::new(nodes.into_iter().map(|node| node.name));
    for link in &links {
        let ends = [directory.node(&link.ends[0])?, directory.node(&link.ends[1])?];
        directory.add_link(Some(link.name.clone()), Some(ends));
    }
    let target = directory.target(text)?;
    let (mut deed, link) = (deed(target, state.routing)?, &links[target.link]);
    if let Deed::Set { changes } = &mut deed {
        *changes = directory.oriented(text, target, *changes);
    }
    slice
        .act(&Order {
            link: link.name.clone(),
            from: target.from.map(|side| link.ends[side].clone()),
            deed,
        })
        .await?;
    Ok(Exit::DONE)
}

/// The tree that a schedule entry would have, with places in the arguments joined by spaces.
fn as_map(arguments: &[String], reader: &Reader) -> Result<Value, Complaint> {
    let text = |text: &str, start: usize| Value {
        span: start..start + text.len(),
        shape: Shape::Text { text: text.into(), is_plain: true },
    };
    let map = |entries: Vec<_>, span: Span| Value { span, shape: Shape::Map(entries.into()) };
    let (mut forward, mut reverse, mut start) = (Vec::<(Value, Value)>::new(), Vec::new(), 0);
    for argument in arguments {
        let not_a_pair =
            || Complaint::new(format!("`{argument}` is not KEY=VALUE"), "write `delay=5ms`");
        let (path, value) = argument.split_once('=').ok_or_else(not_a_pair)?;
        let (entries, name) = match path.strip_prefix("reverse.") {
            Some(name) => (&mut reverse, name),
            None => (&mut forward, path),
        };
        let key = text(name, start + path.len() - name.len());
        if let Some((first, _)) = entries.iter().find(|(other, _)| other.text() == Some(name)) {
            reader.report(Diagnostic::duplicate(name, &key.span, &first.span));
        }
        entries.push((key, text(value, start + path.len() + 1)));
        start += argument.len() + 1;
    }
    if let Some((first, _)) = reverse.first() {
        let key = text("reverse", first.span.start - "reverse.".len());
        forward.push((key.clone(), map(reverse, key.span)));
    }
    Ok(map(forward, 0..start - 1))
}
