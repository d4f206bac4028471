//! `vini fail`, `vini restore` and `vini set`.

use anyhow::Result;
use node_agent::api::{Action, FailureMode, Routing, Target};

use crate::client::Client;
use crate::exit::Exit;
use crate::experiment::{Directory, WIRE_KEYS, read_changes};
use crate::load;
use crate::yaml::{Complaint, Diagnostic, Reader, Shape, Span, Value};

pub async fn fail(slice: &str, target: &str, silent: bool) -> Result<Exit> {
    let mode = if silent { FailureMode::Silent } else { FailureMode::Carrier };
    act(slice, target, |target, _| Ok(Action::Fail { targets: vec![target], mode })).await
}

pub async fn restore(slice: &str, target: &str) -> Result<Exit> {
    act(slice, target, |target, _| Ok(Action::Restore { targets: vec![target] })).await
}

pub async fn set(slice: &str, link: &str, values: &[String]) -> Result<Exit> {
    act(slice, link, |target, routing| {
        let reader = Reader::default();
        let map = as_map(values, &reader)?;
        let changes =
            read_changes(&reader.fields(&map, "`set`", &WIRE_KEYS), Some(target), routing);
        let errors = reader.finish();
        load::show(&errors, &values.join(" "), "arguments");
        let refusal = || Complaint { message: "the link is unchanged".into(), help: None };
        errors.is_empty().then_some(Action::Set { target, changes }).ok_or_else(refusal)
    })
    .await
}

async fn act(
    name: &str,
    target: &str,
    action: impl FnOnce(Target, Routing) -> Result<Action, Complaint>,
) -> Result<Exit> {
    let client = Client::local()?;
    let (slice, state) = client.open(name).await?;
    let mut directory = Directory::new(state.nodes);
    for link in slice.network().await?.links {
        let ends = [directory.node(&link.ends[0])?, directory.node(&link.ends[1])?];
        directory.add_link(Some(link.name), Some(ends));
    }
    let mut action = action(directory.target(target)?, state.routing)?;
    if let Action::Set { target: found, changes } = &mut action {
        *changes = directory.oriented(target, *found, *changes);
    }
    slice.act(&action).await?;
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
