//! A file that is being imported, with what is to be said of its lines.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use indexmap::IndexMap;

use crate::terminal::shortened;
use crate::yaml::{self, Complaint, Diagnostic, Excerpt};

/// Of one file.
const MOST_NOTES: usize = 1000;
/// These two are of one note.
const MOST_PLACES: usize = 200_000;
const MOST_RUNS_OF_LINES: usize = 60;
const LONGEST_QUOTE: usize = 80;

pub type Outcome<T> = Result<T, Fault>;

/// Why a source cannot be imported.
#[derive(Debug)]
pub struct Fault {
    pub complaint: Complaint,
    pub place: Option<Excerpt>,
}

/// Places in it are bytes of `text`.
pub(super) struct Source {
    pub path: String,
    /// Empty if it is binary.
    pub text: Arc<str>,
    pub is_binary: bool,
    notes: RefCell<IndexMap<String, BTreeSet<usize>>>,
}

/// `None` if it is binary. Also gives the place of the first letter that was read by a guess.
pub fn text_of(bytes: &[u8]) -> Option<(String, Option<usize>)> {
    match yaml::decode(bytes) {
        (text, None) => Some((text, None)),
        _ if bytes.contains(&0) => None,
        _ => {
            let head = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
            let declared = head.strip_prefix("<?xml").and_then(|it| it.split_once("encoding="));
            let declared = declared.and_then(|it| it.1.split(['"', '\'']).nth(1));
            let declared = declared.and_then(|it| encoding_rs::Encoding::for_label(it.as_bytes()));
            let declared =
                declared.filter(|it| it.is_ascii_compatible() && *it != encoding_rs::UTF_8);
            let text = declared.unwrap_or(encoding_rs::WINDOWS_1252).decode(bytes).0;
            let (text, _) = yaml::decode(text.as_bytes());
            let guessed = text.find(|c: char| !c.is_ascii()).filter(|_| declared.is_none());
            Some((text, guessed))
        }
    }
}

/// A piece of a source for a message, on one line.
pub(super) fn quote(text: &str) -> String {
    format!("`{}`", shortened(text.trim(), LONGEST_QUOTE).replace(char::is_whitespace, " "))
}

/// A list for a message.
pub(super) fn some_of(all: impl Iterator<Item = String>, most: usize) -> String {
    let each = all
        .take(most + 1)
        .enumerate()
        .map(|(count, it)| if count < most { it } else { "…".into() });
    Vec::from_iter(each).join(", ")
}

impl Source {
    pub fn new(path: String, bytes: &[u8]) -> Self {
        let read = text_of(bytes);
        let (is_binary, (text, guessed)) = (read.is_none(), read.unwrap_or_default());
        let this = Self { path, text: text.into(), is_binary, notes: RefCell::default() };
        guessed
            .inspect(|&at| this.note(at, "this is not UTF-8, so the file is read as Windows-1252"));
        this
    }

    /// Each with its place.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        self.text.lines().map(|line| (self.place_of(line), line))
    }

    /// `part` is a slice of the text.
    pub fn place_of(&self, part: &str) -> usize {
        part.as_ptr().addr() - self.text.as_ptr().addr()
    }

    pub fn note(&self, at: usize, message: impl Into<String>) {
        let (mut notes, message) = (self.notes.borrow_mut(), message.into());
        let has_room = notes.len() < MOST_NOTES || notes.contains_key(&message);
        let places = notes
            .entry(if has_room { message } else { "more is not carried over".into() })
            .or_default();
        places.extend((places.len() < MOST_PLACES).then_some(at));
    }

    pub fn fault(&self, at: usize, message: impl Into<String>, help: impl Into<String>) -> Fault {
        self.blame(at, Complaint::new(message, help))
    }

    pub fn blame(&self, at: usize, complaint: Complaint) -> Fault {
        let rest = self.text.get(at..).unwrap_or_default().trim_start();
        let start = self.text.len() - rest.len();
        let line = rest.lines().next().unwrap_or_default().trim_end();
        let length = line.char_indices().nth(LONGEST_QUOTE).map_or(line.len(), |it| it.0);
        let place = Excerpt {
            path: self.path.clone(),
            text: self.text.clone(),
            span: start..start + length,
        };
        Fault { complaint, place: Some(place) }
    }

    pub fn adopt(&self, Diagnostic { span, complaint, .. }: Diagnostic) -> Fault {
        let mut fault = self.blame(span.start, complaint);
        fault.place.iter_mut().filter(|_| !span.is_empty()).for_each(|it| it.span = span.clone());
        fault
    }

    pub fn too_deep(&self, at: usize, most: usize) -> Fault {
        self.fault(at, "this is nested too deeply", format!("{most} levels are the most"))
    }

    /// Fails if there is no room for one more than `count`.
    pub fn admit(&self, at: usize, count: usize, most: usize, what: &str) -> Outcome<()> {
        let help = "import a part of the network; an experiment can have no more";
        let full = || self.fault(at, format!("there are more than {most} {what}"), help);
        (count < most).then_some(()).ok_or_else(full)
    }

    /// Each starts with its place, as in `a.cfg:3-5,9: `.
    pub fn notes(&self) -> Vec<String> {
        let (notes, mut last) = (self.notes.borrow(), (0, 1));
        let places = BTreeSet::from_iter(notes.values().flatten().copied());
        let lines = BTreeMap::from_iter(places.into_iter().map(|at| {
            let between = self.text.as_bytes().get(last.0..at).unwrap_or_default();
            last = (at, last.1 + between.iter().filter(|&&byte| byte == b'\n').count());
            last
        }));
        let mut sorted = Vec::from_iter(notes.iter());
        sorted.sort_by_key(|(_, places)| places.first());
        let each = sorted.into_iter().map(|(message, places)| {
            let own = Vec::from_iter(BTreeSet::from_iter(places.iter().map(|at| lines[at])));
            format!("{}:{}: {message}", self.path, runs(&own))
        });
        each.collect()
    }
}

impl From<Complaint> for Fault {
    fn from(complaint: Complaint) -> Self {
        Self { complaint, place: None }
    }
}

fn runs(lines: &[usize]) -> String {
    let each = lines.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    some_of(each, MOST_RUNS_OF_LINES).replace(' ', "")
}
