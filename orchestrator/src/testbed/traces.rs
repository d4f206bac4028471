//! A slice's traces as one tree, from the copies of its shares'.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use node_agent::api::{Problem, ProblemKind, Trace, paths};
use walkdir::WalkDir;

use super::collect;
use super::merge::{self, Piece};
use super::slice::Managed;
use crate::home;

type Join = fn(&[Piece]) -> Vec<u8>;

pub enum Content {
    File(PathBuf),
    Merged(Vec<u8>),
}

/// One share's copy of a trace, or the orchestrator's own.
struct Copy {
    path: PathBuf,
    host: Option<String>,
    until_s: Option<f64>,
    size: u64,
    executable: bool,
}

pub fn list(slice: &Managed, with_files: bool) -> Vec<Trace> {
    let mut found = BTreeMap::<PathBuf, Vec<Copy>>::new();
    for root in roots(slice) {
        let own_folders = root.path.join(paths::FILES);
        let walk = WalkDir::new(&root.path).into_iter();
        let is_wanted = |entry: &walkdir::DirEntry| {
            (with_files || entry.path() != own_folders)
                && !entry.file_name().to_string_lossy().starts_with(home::DRAFT)
        };
        for entry in walk.filter_entry(is_wanted).flatten() {
            if let Ok(below) = entry.path().strip_prefix(&root.path)
                && let Some(copy) = root.find(below)
            {
                found.entry(below.into()).or_default().push(copy);
            }
        }
    }
    // An event log is promised even before there is a host to write one.
    found.entry(paths::EVENTS.into()).or_default();
    let traces = found.into_iter().map(|(path, copies)| Trace {
        size: copies.iter().map(|copy| copy.size).sum(),
        executable: copies.iter().any(|copy| copy.executable),
        is_merged: is_merged(&path, &copies),
        path: Trace::encode(&path),
    });
    traces.collect()
}

pub fn read(slice: &Managed, encoded: &str) -> Result<Content> {
    let missing = || {
        Problem::new(ProblemKind::NotFound, format!("slice {} has no trace {encoded}", slice.name))
    };
    let path = Trace::decode(encoded).with_context(missing)?;
    let mut copies = Vec::from_iter(roots(slice).iter().filter_map(|root| root.find(&path)));
    let join: Option<Join> = match path.iter().next().and_then(|top| top.to_str()) {
        _ if !is_merged(&path, &copies) => None,
        Some(paths::EVENTS) => Some(merge::events),
        Some(paths::ROUTES) => Some(merge::json_lines),
        Some(paths::TRAFFIC) => Some(merge::table),
        Some(paths::LOGS) => {
            Some(|pieces| pieces.iter().flat_map(|piece| &piece.bytes).copied().collect())
        }
        _ => None,
    };
    let Some(join) = join else {
        // Of a node that has moved, what it has where it is now.
        let record = slice.record();
        let host = path.iter().nth(1).and_then(|node| record.wanted.placement.get(node.to_str()?));
        copies.sort_by_key(|copy| copy.host.as_ref() == host);
        return Ok(Content::File(copies.pop().with_context(missing)?.path));
    };
    let pieces =
        copies.iter().map(|copy| Ok(Piece { bytes: fs::read(&copy.path)?, until_s: copy.until_s }));
    Ok(Content::Merged(join(&pieces.collect::<Result<Vec<_>>>()?)))
}

fn is_merged(path: &Path, copies: &[Copy]) -> bool {
    path == Path::new(paths::EVENTS)
        || !copies.is_empty()
            && (path == Path::new(paths::ROUTES) || copies.len() > 1 || copies[0].until_s.is_some())
}

/// The oldest share first.
fn roots(slice: &Managed) -> Vec<Copy> {
    let root = |path, host, until_s| Copy { path, host, until_s, size: 0, executable: false };
    let record = slice.record();
    let shares = record.shares.iter().map(|share| {
        root(collect::traces_of(slice, share), Some(share.host.clone()), share.until_s)
    });
    shares.chain([root(slice.own_traces(), None, None)]).collect()
}

impl Copy {
    fn find(&self, below: &Path) -> Option<Self> {
        let path = self.path.join(below);
        let about = path.metadata().ok().filter(fs::Metadata::is_file)?;
        let executable = about.permissions().mode() & 0o100 != 0;
        Some(Self {
            path,
            host: self.host.clone(),
            until_s: self.until_s,
            size: about.len(),
            executable,
        })
    }
}
