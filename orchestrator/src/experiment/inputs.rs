//! The files that an experiment names. What they hold travels with the plan, and stays in the results.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Component, Path};
use std::sync::Arc;

use node_agent::api::{
    DeliveryTrace, DeliveryTraces, Document, FilePlan, Flaw, hex, paths, stays_inside,
};
use ring::digest;

use crate::yaml::{self, Complaint, Diagnostic, Reader, Span, Value};

/// They are held in memory several times over, and once in each node that gets them.
const MOST_BYTES: usize = 64 << 20;

/// Reads a file or a folder, given its path as the experiment has it and the bytes still allowed.
pub type Fetch<'a> = &'a dyn Fn(&str, Reading, usize) -> Result<Fetched, Complaint>;
/// Each file by its path below the source, which for a single file is empty.
pub type Fetched = Vec<(String, Document)>;

/// Files by their source, or by their source and their path below it.
pub type Files = BTreeMap<String, Document>;

/// What is wanted of a source.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Whole,
    /// Without a folder's hidden files, such as `.git`.
    Visible,
    /// What an ns script does. That is found out where the script lies, so that no testbed runs it.
    Evaluated,
}

/// A file of text that the experiment names.
#[derive(Clone, Debug)]
pub struct TextFile {
    /// As the experiment has it, and where.
    pub source: String,
    pub span: Span,
    /// Among the documents.
    pub place: String,
    pub text: Arc<str>,
}

pub struct Inputs<'a> {
    fetch: Fetch<'a>,
    /// Where each source is kept.
    places: RefCell<BTreeMap<String, String>>,
    documents: RefCell<BTreeMap<String, Document>>,
    /// These two are by place, and spare a thousand links the reading of one file.
    texts: RefCell<BTreeMap<String, Arc<str>>>,
    traces: RefCell<BTreeMap<String, Option<DeliveryTrace>>>,
}

impl<'a> Inputs<'a> {
    pub fn new(fetch: Fetch<'a>) -> Self {
        let (places, documents, texts, traces) = Default::default();
        Self { fetch, places, documents, texts, traces }
    }

    pub fn read(&self, reader: &Reader, path: &Value, source: &Value) -> Option<FilePlan> {
        let (path, source) =
            (reader.read(path, path_in_node), reader.read(source, |s| self.add(s)));
        Some(FilePlan { path: path?, source: source? })
    }

    pub fn read_text(&self, reader: &Reader, value: &Value) -> Option<TextFile> {
        reader.read(value, |source| {
            let (place, mut texts) = (self.add_one(source)?, self.texts.borrow_mut());
            if !texts.contains_key(&place) {
                let (text, None) = yaml::decode(&self.documents.borrow()[&place].bytes) else {
                    return Err(Complaint::new(
                        format!("{source} is not text"),
                        "save it as UTF-8, uncompressed",
                    ));
                };
                texts.insert(place.clone(), text.into());
            }
            Ok(TextFile {
                source: source.into(),
                span: value.span.clone(),
                text: texts[&place].clone(),
                place,
            })
        })
    }

    /// One file, or a list of them as one. Returns its place and its text.
    pub fn read_joined(&self, reader: &Reader, value: &Value) -> Option<(String, Arc<str>)> {
        let parts = reader.one_or_many(value).iter().map(|part| self.read_text(reader, part));
        match &Vec::from_iter(parts).into_iter().collect::<Option<Vec<_>>>()?[..] {
            [] => {
                reader.complain(&value.span, "this list is empty", "name a file");
                None
            }
            [only] => Some((only.place.clone(), only.text.clone())),
            parts => reader.read(&Value::plain("", value.span.clone()), |_| {
                if parts.iter().map(|part| part.text.len()).sum::<usize>() > self.room() {
                    return Err(Complaint::new(
                        "joined, these files are too large",
                        "64 MiB is the most for all files",
                    ));
                }
                let text = String::from_iter(parts.iter().map(|part| format!("{}\n", part.text)));
                let document = Document { bytes: text.clone().into_bytes(), executable: false };
                Ok((self.keep("joined.conf", vec![(String::new(), document)]), text.into()))
            }),
        }
    }

    /// Returns its place.
    pub fn read_trace(&self, reader: &Reader, value: &Value) -> Option<String> {
        let (file, mut traces) = (self.read_text(reader, value)?, self.traces.borrow_mut());
        let parsed = traces.entry(file.place.clone()).or_insert_with(|| {
            DeliveryTrace::parse(&file.text)
                .map_err(|flaw| reader.report(file.diagnostic(flaw)))
                .ok()
        });
        parsed.as_ref().map(|_| file.place)
    }

    /// Returns its place.
    pub fn add_program(&self, source: &str) -> Result<String, Complaint> {
        let not_one =
            || Complaint::new(format!("{source} is not a program"), "build it, or `chmod +x` it");
        Some(self.add_one(source)?)
            .filter(|place| self.documents.borrow()[place].executable)
            .ok_or_else(not_one)
    }

    pub fn traces(&self) -> DeliveryTraces {
        self.traces
            .borrow()
            .iter()
            .filter_map(|(place, trace)| Some((place.clone(), trace.clone()?)))
            .collect()
    }

    pub fn into_documents(self) -> BTreeMap<String, Document> {
        self.documents.into_inner()
    }

    /// Lends the contents of the documents at these places.
    pub fn with_bytes<T>(&self, places: &[String], read: impl FnOnce(Vec<&[u8]>) -> T) -> T {
        let documents = self.documents.borrow();
        read(places.iter().map(|place| &documents[place].bytes[..]).collect())
    }

    /// Returns its place.
    pub fn add_one(&self, source: &str) -> Result<String, Complaint> {
        let no_file = || {
            Complaint::new(
                format!("`{source}` is not a file"),
                "name one; a relative path starts at the experiment file",
            )
        };
        let place = Some(source)
            .filter(|source| !source.is_empty())
            .map(|source| self.add(source))
            .transpose()?;
        place.filter(|place| self.documents.borrow().contains_key(place)).ok_or_else(no_file)
    }

    fn add(&self, source: &str) -> Result<String, Complaint> {
        if source.is_empty() {
            return Err(Complaint::new(
                "this file has no source",
                "write `path in the node: source`",
            ));
        }
        if let Some(place) = self.places.borrow().get(source) {
            return Ok(place.clone());
        }
        let name = Path::new(source).file_name().and_then(|name| name.to_str()).unwrap_or("folder");
        let place = self.keep(name, (self.fetch)(source, Reading::Whole, self.room())?);
        self.places.borrow_mut().insert(source.into(), place.clone());
        Ok(place)
    }

    fn room(&self) -> usize {
        MOST_BYTES.saturating_sub(self.documents.borrow().values().map(|it| it.bytes.len()).sum())
    }

    /// Returns its place.
    fn keep(&self, name: &str, fetched: Fetched) -> String {
        let place = format!("{}/{}/{name}", paths::INPUTS, fingerprint(&fetched));
        let whole = |below| format!("{place}/{below}").trim_end_matches('/').to_owned();
        self.documents
            .borrow_mut()
            .extend(fetched.into_iter().map(|(below, it)| (whole(below), it)));
        place
    }
}

impl Reading {
    /// What the source is called among the `Files`.
    pub fn key(self, source: &str) -> String {
        let source = source.trim_end_matches('/');
        if self == Self::Evaluated { format!("{source}#evaluated") } else { source.into() }
    }
}

impl TextFile {
    pub fn diagnostic(&self, flaw: Flaw) -> Diagnostic {
        Diagnostic {
            is_warning: flaw.is_warning,
            ..Diagnostic::in_file(flaw, &self.source, &self.text, &self.span)
        }
    }
}

/// Fetches from files that came with the experiment.
pub fn fetch_from(
    files: &Files,
    source: &str,
    reading: Reading,
    room: usize,
) -> Result<Fetched, Complaint> {
    let source = &reading.key(source);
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
