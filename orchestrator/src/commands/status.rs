//! `vini ls` and `vini status`.

use std::time::Duration;

use anyhow::Result;
use node_agent::api::{Network, NodeKind, Phase, Slice};
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::Exit;
use crate::experiment::quantity::show_lifetime;
use crate::experiment::resources;
use crate::phrases::{or_dash, spaced, tag};
use crate::results::{Fidelity, Strain, drops, tables, wording};
use crate::terminal::{self, table};

pub async fn ls(client: &Client, json: bool) -> Result<Exit> {
    let slices = client.all_slices().await?;
    if json {
        terminal::print_json(&Vec::from_iter(slices.iter().map(as_json)))?;
        return Ok(Exit::DONE);
    }
    let rows = slices.iter().map(|slice| {
        let (nodes, links) = (slice.nodes.len().to_string(), slice.links.to_string());
        let left = slice.expires_s.and_then(|it| Duration::try_from_secs_f64(it).ok());
        [
            slice.name.clone(),
            slice.experiment.clone(),
            tag(&slice.phase),
            time(slice),
            nodes,
            links,
            or_dash(slice.owner.as_ref()),
            or_dash(left.map(show_lifetime)),
        ]
    });
    let headings =
        ["SLICE", "EXPERIMENT", "PHASE", "TIME", "NODES", "LINKS", "OWNER", "EXPIRES IN"];
    // The last two are a testbed's.
    let columns = headings.len() - if client.is_remote { 0 } else { 2 };
    let rows = rows.map(|row| row[..columns].to_vec()).collect();
    terminal::print(&terminal::table_of(headings.map(String::from)[..columns].to_vec(), rows))?;
    Ok(Exit::DONE)
}

pub async fn status(client: &Client, name: &str, json: bool) -> Result<Exit> {
    let (slice, state) = client.open(name).await?;
    let network = match slice.network().await {
        Err(_) if state.phase == Phase::Failed => Network::default(),
        outcome => outcome?,
    };
    let (events, mut strain) = (slice.events().await?, Strain::default());
    slice.samples().await?.iter().for_each(|sample| strain.add(sample));
    let fidelity = Fidelity::judge(&events, &strain, Some(&network));
    if json {
        let mut all = as_json(&state);
        all["fidelity"] = json!(fidelity);
        (all["nodes"], all["links"]) = (json!(network.nodes), json!(network.links));
        (all["tunnels"], all["refused_datagrams"]) =
            (json!(network.tunnels), json!(network.refused));
        all["lans"] = json!(network.lans);
        all["resources"] = json!(network.resources);
        all["egresses"] = json!(network.egresses);
        (all["multiplexers"], all["failed_sessions"]) =
            (json!(network.uplinks), json!(network.failed_sessions));
        terminal::print_json(&all)?;
        return Ok(Exit::DONE);
    }
    let mut heading = format!("{name}: {}, time {}", tag(&state.phase), time(&state));
    heading.extend(state.detail.iter().map(|detail| format!("\n{}", terminal::printable(detail))));
    let nodes = table(tables::NODE_HEADINGS, network.nodes.iter().map(tables::node_row));
    let links = table(tables::LINK_HEADINGS, network.links.iter().map(tables::link_row));
    terminal::print(&format!("{heading}\n{}\n\n{nodes}\n\n{links}", wording::fidelity(&fidelity)))?;
    let allowances = Vec::from_iter(network.resources.iter().filter_map(|(host, given)| {
        let each = Vec::from_iter(resources::in_words(given).iter().map(|it| it.join(" ")));
        (!each.is_empty()).then(|| [host.clone(), each.join(", ")])
    }));
    if !allowances.is_empty() {
        terminal::print(&format!("\n{}", table(["HOST", "RESOURCES"], allowances)))?;
    }
    if !network.lans.is_empty() {
        terminal::print(&format!(
            "\n{}",
            table(tables::LAN_HEADINGS, network.lans.iter().map(tables::lan_row))
        ))?;
    }
    if !network.egresses.is_empty() {
        terminal::print(&format!(
            "\n{}",
            table(tables::EGRESS_HEADINGS, network.egresses.iter().map(tables::egress_row))
        ))?;
    }
    if let Some(routing) = routing_table(&network) {
        terminal::print(&format!("\n{routing}"))?;
    }
    if !network.failed_sessions.is_empty() {
        terminal::print(&format!("\nfailed sessions: {}", spaced(&network.failed_sessions)))?;
    }
    if !network.uplinks.is_empty() {
        let rows = network.uplinks.iter().map(|it| {
            let state = if it.is_open { "open" } else { "closed" }.into();
            [
                it.node.clone(),
                state,
                it.uplink.far.to_string(),
                it.uplink.asn.to_string(),
                spaced(&it.uplink.prefixes),
            ]
        });
        terminal::print(&format!(
            "\n{}",
            table(["MULTIPLEXER AT", "STATE", "ADDRESS", "ASN", "PREFIXES"], rows)
        ))?;
    }
    if !network.tunnels.is_empty() {
        let tunnels =
            table(tables::TUNNEL_HEADINGS, network.tunnels.iter().map(tables::tunnel_row));
        terminal::print(&format!(
            "\n{tunnels}\n\nrefused datagrams: {}",
            drops::show(&network.refused)
        ))?;
    }
    Ok(Exit::DONE)
}

/// Only if the nodes have more to say than that all run one daemon.
fn routing_table(network: &Network) -> Option<String> {
    let nodes = Vec::from_iter(
        network.nodes.iter().filter(|it| it.kind == NodeKind::Router || it.asn.is_some()),
    );
    let is_dull =
        nodes.windows(2).all(|it| (&it[0].routing, it[0].daemon) == (&it[1].routing, it[1].daemon))
            && nodes.iter().all(|it| it.asn.is_none() && it.announced.is_empty());
    let rows = nodes
        .iter()
        .map(|it| tables::routing_row(&it.name, &it.routing, it.daemon, it.asn, &it.announced));
    (!is_dull).then(|| table(tables::ROUTING_HEADINGS, rows))
}

fn as_json(slice: &Slice) -> Value {
    json!({
        "name": slice.name,
        "experiment": slice.experiment,
        "phase": slice.phase,
        "detail": slice.detail,
        "time_s": slice.time_s,
        "routing": slice.routing,
        "pid": slice.pid,
        "base": slice.base,
        "owner": slice.owner,
        "expires_s": slice.expires_s,
        "revision": slice.revision,
        "is_settled": slice.is_settled,
        "node_count": slice.nodes.len(),
        "link_count": slice.links,
    })
}

fn time(slice: &Slice) -> String {
    or_dash(slice.time_s.map(|time| format!("{time:.1} s")))
}
