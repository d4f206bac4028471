//! A node's routes, and a command's output, in forms that a browser can take.

use std::collections::BTreeMap;

use anyhow::bail;
use axum::Json;
use axum::extract::Path;
use axum::response::Response;
use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use ipnet::IpNet;
use node_agent::api::exec::{Codec, Frame, Message};
use node_agent::api::{Problem, ProblemKind, RouteChange, RouteEntry, RouteRecord, Slice, paths};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio_util::codec::Framed;

use super::traces::{Reader, Traces};
use super::{Body, Visitor};
use crate::client::SliceClient;

const MOST_ROUTES: usize = 10_000;

#[derive(Serialize, JsonSchema)]
pub struct Routes {
    count: usize,
    /// The first 10,000, each as a `set` line of `routes.jsonl` has it.
    routes: Vec<Value>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Command {
    /// For `sh -c`. Each event has some `output`, of both streams, and the last its exit `code`.
    command: String,
}

pub async fn routes(
    visitor: Visitor,
    Path((name, node)): Path<(String, String)>,
) -> Result<Json<Routes>, Problem> {
    let work = async move |slice: &SliceClient<'_>, state| {
        ensure_node(&state, &node)?;
        let (mut table, mark) = (BTreeMap::<IpNet, RouteEntry>::new(), json!(node).to_string());
        let take = |table: &mut BTreeMap<_, _>, line: &[u8]| {
            // Most lines are other nodes', and need not be parsed.
            let line = str::from_utf8(line).ok().filter(|it| it.contains(&mark));
            let record = line.and_then(|it| serde_json::from_str::<RouteRecord>(it).ok());
            match record.filter(|it| it.node == node).map(|it| it.change) {
                Some(RouteChange::Set { prefix, route }) => _ = table.insert(prefix, route),
                Some(RouteChange::Delete { prefix }) => _ = table.remove(&prefix),
                Some(RouteChange::Clear) => table.clear(),
                Some(RouteChange::Refuse(_)) | None => {}
            }
        };
        let traces = Traces::list(slice).await?;
        Reader::new(paths::ROUTES).follow(&traces, &mut table, BTreeMap::new, take).await?;
        let (count, first) = (table.len(), table.into_iter().take(MOST_ROUTES));
        let routes = first.map(|(prefix, it)| json!({"prefix": prefix, "type": it.kind, "protocol": it.protocol, "via": it.via}));
        Ok(Json(Routes { count, routes: routes.collect() }))
    };
    visitor.with(name, work).await
}

pub async fn run(
    visitor: Visitor,
    Path((name, node)): Path<(String, String)>,
    Body(Command { command }): Body<Command>,
) -> Response {
    visitor.feed(async move |visitor, feed| {
        let work = async |slice: &SliceClient<'_>, state| {
            ensure_node(&state, &node)?;
            let mut agent = Framed::new(slice.exec(&node).await?, Codec::default());
            let argv = ["/bin/sh", "-c", &command].map(Into::into).into();
            agent.send(Frame::Message(Message::Start { argv, terminal: None })).await?;
            // If the command has ended already, its output is still there to be read.
            let _ = agent.send(Frame::Input(Bytes::new())).await;
            let mut decoder = encoding_rs::UTF_8.new_decoder_without_bom_handling();
            while let Some(Ok(frame)) = agent.next().await {
                match frame {
                    Frame::Output(bytes) | Frame::Errors(bytes) => {
                        let room = decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0);
                        let mut output = String::with_capacity(room);
                        let _ = decoder.decode_to_string(&bytes, &mut output, false);
                        feed.send(json!({"output": output})).await?;
                    }
                    Frame::Message(Message::Exit(code)) => {
                        return feed.send(json!({"code": code})).await;
                    }
                    Frame::Message(Message::Failed(problem)) => return Err(problem.into()),
                    Frame::Message(_) | Frame::Input(_) => {}
                }
            }
            bail!("the connection to the node was lost")
        };
        visitor.open(&name, work).await
    })
}

fn ensure_node(slice: &Slice, node: &str) -> Result<(), Problem> {
    let why = format!("slice {} has no node `{node}`", slice.name);
    slice
        .nodes
        .iter()
        .any(|it| it == node)
        .then_some(())
        .ok_or(Problem::new(ProblemKind::NotFound, why))
}
