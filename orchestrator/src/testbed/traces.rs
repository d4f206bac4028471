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

/// Holds the files of a moved or rebuilt node that later ones of the same name would hide.
const EARLIER: &str = "earlier";

type Join = fn(&[Piece]) -> Vec<u8>;

pub enum Content {
    File(PathBuf),
    Merged(Vec<u8>),
}

/// One share's copy of a trace, or the orchestrator's own.
struct Copy {
    path: PathBuf,
    /// Its folder under [`EARLIER`].
    label: String,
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
    let traces = found.into_iter().flat_map(|(path, mut copies)| {
        let trace = |path: &Path, copies: &[Copy], is_merged| Trace {
            path: Trace::encode(path),
            size: copies.iter().map(|copy| copy.size).sum(),
            executable: copies.iter().any(|copy| copy.executable),
            is_merged,
        };
        let whole = trace(&path, &copies, is_merged(&path, &copies));
        if joiner(&path).is_some() {
            return vec![whole];
        }
        take_current(slice, &path, &mut copies);
        let aside = |copy: &Copy| Path::new(EARLIER).join(&copy.label).join(&path);
        copies.chunks(1).map(|copy| trace(&aside(&copy[0]), copy, false)).chain([whole]).collect()
    });
    traces.collect()
}

pub fn read(slice: &Managed, encoded: &str) -> Result<Content> {
    let missing = || {
        Problem::new(ProblemKind::NotFound, format!("slice {} has no trace {encoded}", slice.name))
    };
    let path = Trace::decode(encoded).with_context(missing)?;
    if let Ok(rest) = path.strip_prefix(EARLIER) {
        let copy =
            roots(slice).iter().find_map(|root| root.find(rest.strip_prefix(&root.label).ok()?));
        return Ok(Content::File(copy.with_context(missing)?.path));
    }
    let mut copies = Vec::from_iter(roots(slice).iter().filter_map(|root| root.find(&path)));
    let Some(join) = joiner(&path).filter(|_| is_merged(&path, &copies)) else {
        return Ok(Content::File(
            take_current(slice, &path, &mut copies).with_context(missing)?.path,
        ));
    };
    let pieces =
        copies.iter().map(|copy| Ok(Piece { bytes: fs::read(&copy.path)?, until_s: copy.until_s }));
    Ok(Content::Merged(join(&pieces.collect::<Result<Vec<_>>>()?)))
}

fn joiner(path: &Path) -> Option<Join> {
    match path.iter().next()?.to_str()? {
        paths::EVENTS => Some(merge::events),
        paths::ROUTES | paths::SAMPLES => Some(merge::json_lines),
        paths::TRAFFIC => Some(merge::table),
        // Each piece of a capture is a section of its own.
        paths::LOGS | paths::CAPTURES => {
            Some(|pieces| pieces.iter().flat_map(|piece| &piece.bytes).copied().collect())
        }
        _ => None,
    }
}

/// Of a node that has moved, what it has where it is now.
fn take_current(slice: &Managed, path: &Path, copies: &mut Vec<Copy>) -> Option<Copy> {
    let record = slice.record();
    let host = path.iter().nth(1).and_then(|node| record.wanted.placement.get(node.to_str()?));
    copies.sort_by_key(|copy| copy.host.as_ref() == host);
    copies.pop()
}

fn is_merged(path: &Path, copies: &[Copy]) -> bool {
    path == Path::new(paths::EVENTS)
        || !copies.is_empty()
            && (path == Path::new(paths::ROUTES) || copies.len() > 1 || copies[0].until_s.is_some())
}

/// The oldest share first.
fn roots(slice: &Managed) -> Vec<Copy> {
    let root = |path, label, host, until_s| Copy {
        path,
        label,
        host,
        until_s,
        size: 0,
        executable: false,
    };
    let record = slice.record();
    let shares = record.shares.iter().zip(1..).map(|(share, number)| {
        root(
            collect::traces_of(slice, share),
            format!("{number}-{}", share.host),
            Some(share.host.clone()),
            share.until_s,
        )
    });
    shares.chain([root(slice.own_traces(), "own".into(), None, None)]).collect()
}

impl Copy {
    fn find(&self, below: &Path) -> Option<Self> {
        let path = self.path.join(below);
        let about = path.metadata().ok().filter(fs::Metadata::is_file)?;
        let executable = about.permissions().mode() & 0o100 != 0;
        Some(Self {
            path,
            label: self.label.clone(),
            host: self.host.clone(),
            until_s: self.until_s,
            size: about.len(),
            executable,
        })
    }
}
