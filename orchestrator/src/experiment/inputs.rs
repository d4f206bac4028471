//! `files`: what they hold travels with the plan, and stays in the results.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Component, Path};

use node_agent::api::{Document, FilePlan, hex, paths, stays_inside};
use ring::digest;

use crate::yaml::{Complaint, Reader, Value};

/// They are held in memory several times over, and once in each node that gets them.
const MOST_BYTES: usize = 64 << 20;

/// Reads a file or a folder, given its path as the experiment has it and the bytes still allowed.
pub type Fetch<'a> = &'a dyn Fn(&str, usize) -> Result<Fetched, Complaint>;
/// Each file by its path below the source, which for a single file is empty.
pub type Fetched = Vec<(String, Document)>;

/// Files by their source, or by their source and their path below it.
pub type Files = BTreeMap<String, Document>;

pub(super) struct Inputs<'a> {
    fetch: Fetch<'a>,
    /// Where each source is kept.
    places: RefCell<BTreeMap<String, String>>,
    documents: RefCell<BTreeMap<String, Document>>,
}

impl<'a> Inputs<'a> {
    pub fn new(fetch: Fetch<'a>) -> Self {
        Self { fetch, places: RefCell::default(), documents: RefCell::default() }
    }

    pub fn read(&self, reader: &Reader, path: &Value, source: &Value) -> Option<FilePlan> {
        let (path, source) =
            (reader.read(path, path_in_node), reader.read(source, |s| self.add(s)));
        Some(FilePlan { path: path?, source: source? })
    }

    pub fn into_documents(self) -> BTreeMap<String, Document> {
        self.documents.into_inner()
    }

    fn add(&self, source: &str) -> Result<String, Complaint> {
        if source.is_empty() {
            return Err(Complaint::new(
                "this file has no source",
                "write `path in the node: source`",
            ));
        }
        let (mut places, mut documents) = (self.places.borrow_mut(), self.documents.borrow_mut());
        if let Some(place) = places.get(source) {
            return Ok(place.clone());
        }
        let used: usize = documents.values().map(|document| document.bytes.len()).sum();
        let name = Path::new(source).file_name().and_then(|name| name.to_str()).unwrap_or("folder");
        let fetched = (self.fetch)(source, MOST_BYTES.saturating_sub(used))?;
        let place = format!("{}/{}/{name}", paths::INPUTS, fingerprint(&fetched));
        for (below, document) in fetched {
            documents.insert(format!("{place}/{below}").trim_end_matches('/').into(), document);
        }
        places.insert(source.into(), place.clone());
        Ok(place)
    }
}

/// Fetches from files that came with the experiment.
pub fn fetch_from(files: &Files, source: &str, room: usize) -> Result<Fetched, Complaint> {
    let source = source.trim_end_matches('/');
    let found = files.iter().filter_map(|(path, document)| {
        let rest = path.strip_prefix(source)?;
        let below = if rest.is_empty() { rest } else { rest.strip_prefix('/')? };
        (stays_inside(below) && !below.contains('\0')).then(|| (below.to_owned(), document.clone()))
    });
    let found = Vec::from_iter(found);
    let why = match &found[..] {
        [] => "it did not come with the experiment",
        [(first, _), _, ..] if first.is_empty() => "it is both a file and a folder",
        _ if found.iter().map(|(_, document)| document.bytes.len()).sum::<usize>() > room => {
            "it is too large"
        }
        _ => return Ok(found),
    };
    Err(Complaint { message: format!("cannot read {source}: {why}"), help: None })
}

/// Whether the text of an `experiment.yaml` has a use for the trace at `path`.
pub fn is_input_of(pinned: &str, path: &str) -> bool {
    let parts = Vec::from_iter(path.splitn(3, '/'));
    matches!(parts[..], [paths::INPUTS, print, _] if pinned.contains(&format!("{}/{print}/", paths::INPUTS)))
}

/// A source's place follows from its content, so a node's plan changes when its files do.
fn fingerprint(fetched: &Fetched) -> String {
    let mut hash = digest::Context::new(&digest::SHA256);
    for (below, document) in
        BTreeMap::from_iter(fetched.iter().map(|(below, document)| (below, document)))
    {
        hash.update(
            format!("{below}\0{} {}\0", document.executable, document.bytes.len()).as_bytes(),
        );
        hash.update(&document.bytes);
    }
    hex(&hash.finish().as_ref()[..6])
}

fn path_in_node(text: &str) -> Result<String, Complaint> {
    let path = Path::new(text);
    let climbs = path.components().any(|part| part == Component::ParentDir);
    let is_special = ["/proc", "/sys", "/run/vini/config", "/run/vini/mounts"]
        .iter()
        .any(|special| path.starts_with(special));
    if path.file_name().is_none() || climbs || is_special || text.contains('\0') {
        let help = "write a name for the node's own folder, or a full path outside /proc, /sys and /run/vini, without `..`";
        return Err(Complaint::new(format!("a file cannot be placed at `{text}`"), help));
    }
    Ok(text.trim_end_matches('/').into())
}
