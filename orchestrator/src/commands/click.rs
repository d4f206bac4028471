//! `vini click`.

use anyhow::Result;
use node_agent::api::{ElementReport, HandlerValue, ROUTER, reference};

use crate::cli::ClickCommand;
use crate::client::{Client, SliceClient};
use crate::exit::Exit;
use crate::terminal::{self, printable, table};
use crate::yaml::Complaint;

pub async fn click(client: impl Fn(&str) -> Result<Client>, command: ClickCommand) -> Result<Exit> {
    match command {
        ClickCommand::Show => terminal::print(ROUTER.trim_end())?,
        ClickCommand::Elements => terminal::print(reference(&[]).trim_end())?,
        ClickCommand::Read { slice, node, handler, json } => {
            let elements = elements(&client(&slice)?.open(&slice).await?.0, &node).await?;
            read(elements, handler.as_deref(), json)?;
        }
        ClickCommand::Write { slice, node, handler, value } => {
            let no_handler = || {
                Complaint::new(
                    format!("`{handler}` is not ELEMENT.HANDLER"),
                    "write such as `shaper.rate 5Mbps`",
                )
            };
            let ((element, handler), client) =
                (handler.split_once('.').ok_or_else(no_handler)?, client(&slice)?);
            let slice = client.open(&slice).await?.0;
            find(elements(&slice, &node).await?, element)?;
            slice
                .write_handler(
                    &node,
                    &HandlerValue {
                        element: element.into(),
                        handler: handler.into(),
                        value: value.join(" "),
                    },
                )
                .await?;
        }
    }
    Ok(Exit::DONE)
}

async fn elements(slice: &SliceClient<'_>, name: &str) -> Result<Vec<ElementReport>> {
    let nodes = slice.network().await?.nodes;
    let node = nodes.iter().find(|node| node.name == name);
    let node = node.ok_or_else(|| {
        Complaint::unknown("node", name, nodes.iter().map(|node| node.name.as_str()))
    })?;
    let help = "give it one with `click: FILE`; `vini click show` prints one to start from";
    anyhow::ensure!(
        !node.elements.is_empty(),
        Complaint::new(format!("node {name} has no graph of its own"), help)
    );
    Ok(node.elements.clone())
}

fn read(mut elements: Vec<ElementReport>, which: Option<&str>, json: bool) -> Result<()> {
    if let Some((name, handler)) = which.and_then(|which| which.split_once('.')) {
        let handlers = find(elements, name)?.handlers;
        let value = handlers.get(handler).ok_or_else(|| {
            Complaint::unknown("readable handler", handler, handlers.keys().map(String::as_str))
        })?;
        return Ok(if json {
            terminal::print_json(value)
        } else {
            terminal::print(&printable(value))
        }?);
    }
    if let Some(name) = which {
        elements = vec![find(elements, name)?];
    }
    if json {
        return Ok(terminal::print_json(&elements)?);
    }
    let rows = elements.iter().flat_map(|ElementReport { name, class, handlers }| {
        handlers.iter().map(move |(handler, value)| {
            [format!("{name}.{handler}"), class.clone(), printable(value)]
        })
    });
    Ok(terminal::print(&table(["HANDLER", "CLASS", "VALUE"], rows))?)
}

fn find(elements: Vec<ElementReport>, name: &str) -> Result<ElementReport, Complaint> {
    let found = elements.iter().find(|element| element.name == name).cloned();
    found.ok_or_else(|| {
        Complaint::unknown("element", name, elements.iter().map(|element| element.name.as_str()))
    })
}
