//! What the `status` of all overlays shares: finding the members of this machine or of a node, and printing them.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use node_agent::OWN_PROGRAM;
use node_agent::api::OverlayKind;
use serde_json::{Map, Value};

use crate::cli::StatusOptions;
use crate::client::Client;
use crate::commands::exec;
use crate::exit::Exit;
use crate::phrases::tag;
use crate::terminal;
use crate::yaml::Complaint;

pub(super) trait Shown {
    fn to_json(&self) -> Value;
    fn to_text(&self, overlay: &str) -> String;
}

/// `None` unless the options name a node.
pub(super) async fn in_node(
    kind: OverlayKind,
    is_local: bool,
    options: &StatusOptions,
    more: &[&str],
) -> Option<Result<Exit>> {
    let (slice, node) = options.slice.as_ref().zip(options.node.as_ref())?;
    let words = [OWN_PROGRAM, kind.word(), "status"].into_iter().chain(more.iter().copied());
    let words = words.chain(options.overlay.as_deref()).chain(options.json.then_some("--json"));
    let words = words.map(OsString::from).collect();
    Some(async { exec::exec(&Client::for_slice(is_local, slice)?, slice, node, words).await }.await)
}

/// By their overlays' names.
pub(super) fn folders(
    kind: OverlayKind,
    options: &StatusOptions,
) -> Result<BTreeMap<String, PathBuf>> {
    let entries = super::state_folder(kind)?.read_dir().into_iter().flatten().flatten();
    let mut all = BTreeMap::from_iter(entries.map(|entry| named(entry.path())));
    match &options.overlay {
        Some(name) if !all.is_empty() => {
            let found = all.remove_entry(name);
            Ok([found.ok_or_else(|| {
                Complaint::unknown("overlay", name, all.keys().map(String::as_str))
            })?]
            .into())
        }
        _ => Ok(all),
    }
}

pub(super) fn named(path: PathBuf) -> (String, PathBuf) {
    (path.file_name().unwrap_or_default().to_string_lossy().into_owned(), path)
}

/// One that cannot be read does not hide the others.
pub(super) fn print<T: Shown>(
    kind: OverlayKind,
    options: &StatusOptions,
    folders: BTreeMap<String, PathBuf>,
    look: impl Fn(PathBuf) -> Result<Option<T>>,
) -> Result<Exit> {
    let (mut all, mut outcome) = (BTreeMap::new(), Ok(Exit::DONE));
    for (name, folder) in folders {
        match look(folder) {
            Ok(found) => all.extend(found.map(|found| (name, found))),
            Err(error) => {
                outcome = Err(error.context(format!("cannot ask the member of overlay {name}")))
            }
        }
    }
    if all.is_empty() {
        let help = match std::env::var("VINI_NODE") {
            Ok(node) => format!("node {node} is no member, has failed, or is outside its term"),
            Err(_) => format!(
                "`vini {} FILE` starts one; ask as the same user, or give `--slice` and `--node`",
                kind.word()
            ),
        };
        let what = if kind == OverlayKind::Ron { "a RON has run" } else { "such an overlay runs" };
        return outcome.and(Err(Complaint::new(format!("no member of {what} here"), help).into()));
    }
    match options.json {
        true => terminal::print_json(&Map::from_iter(
            all.iter().map(|(name, it)| (name.clone(), it.to_json())),
        )),
        false => terminal::print(
            &Vec::from_iter(all.iter().map(|(name, it)| it.to_text(name))).join("\n\n"),
        ),
    }?;
    outcome
}

pub(super) fn dropped_words(dropped: &BTreeMap<protocols::overlay::Loss, u64>) -> String {
    let each = Vec::from_iter(dropped.iter().map(|(why, count)| format!("{count} {}", tag(why))));
    format!("dropped: {}", if each.is_empty() { "none".into() } else { each.join(", ") })
}
