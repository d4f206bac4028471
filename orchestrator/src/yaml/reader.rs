//! Takes values out of the tree. A bad one is noted and passed over, so that one reading finds
//! every mistake.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::{Complaint, Diagnostic, Shape, Span, Value, suggest};

/// Of errors, and of warnings. Each suggestion takes time.
const MOST_FOUND: usize = 1000;
/// What other tools call our keys.
const SYNONYMS: [(&str, &str); 16] = [
    ("bandwidth", "rate"),
    ("bw", "rate"),
    ("limit", "queue"),
    ("qdisc", "aqm"),
    ("latency", "delay"),
    ("cost", "weight"),
    ("metric", "weight"),
    ("endpoints", "ends"),
    ("interval", "every"),
    ("duration", "for"),
    ("time", "at"),
    ("src", "from"),
    ("dst", "to"),
    ("ip", "address"),
    ("edges", "links"),
    ("events", "schedule"),
];

#[derive(Default)]
pub struct Reader {
    /// Errors and then warnings, each by its start and its message.
    diagnostics: RefCell<[BTreeMap<(usize, String), Diagnostic>; 2]>,
}

/// A map whose keys have been checked.
pub struct Fields<'a> {
    pub reader: &'a Reader,
    pub span: &'a Span,
    what: &'a str,
    entries: &'a [(Value, Value)],
    /// Keys that seem to be there, misspelt. Their absence is not a second error.
    misspelt: Vec<&'a str>,
    is_map: bool,
}

impl Reader {
    pub fn report(&self, diagnostic: Diagnostic) {
        let kind = &mut self.diagnostics.borrow_mut()[usize::from(diagnostic.is_warning)];
        if kind.len() < MOST_FOUND {
            kind.entry((diagnostic.span.start, diagnostic.complaint.message.clone()))
                .or_insert(diagnostic);
        }
    }

    pub fn complain(&self, span: &Span, message: impl Into<String>, help: impl Into<String>) {
        self.report(Complaint::new(message, help).at(span));
    }

    /// In the order of the file. A default or an anchor that is used often is reported once.
    pub fn finish(self) -> Vec<Diagnostic> {
        self.diagnostics.into_inner().into_iter().flat_map(BTreeMap::into_values).collect()
    }

    pub fn read<T>(
        &self,
        value: &Value,
        parse: impl FnOnce(&str) -> Result<T, Complaint>,
    ) -> Option<T> {
        let outcome = match &value.shape {
            _ if self.has_given_up() => return None,
            Shape::Text { text, .. } => parse(text),
            Shape::List(_) => Err(Complaint::new("expected one value, found a list", QUOTE)),
            Shape::Map(_) => Err(Complaint::new("expected one value, found a map", QUOTE)),
        };
        outcome.map_err(|complaint| self.report(complaint.at(&value.span))).ok()
    }

    pub fn list<'a>(&self, value: &'a Value, what: &str) -> &'a [Value] {
        match &value.shape {
            Shape::List(items) => return items,
            _ if value.is_null() => {}
            _ => self.complain(
                &value.span,
                format!("{what} must be a list"),
                "start each entry with `- `, or write `[first, second]`",
            ),
        }
        &[]
    }

    pub fn one_or_many<'a>(&self, value: &'a Value) -> &'a [Value] {
        match &value.shape {
            Shape::List(items) => items,
            _ => std::slice::from_ref(value),
        }
    }

    pub fn map<'a>(&self, value: &'a Value, what: &str) -> &'a [(Value, Value)] {
        match &value.shape {
            Shape::Map(entries) => return entries,
            _ if value.is_null() => {}
            _ => self.complain(
                &value.span,
                format!("{what} must be a map"),
                "write `{key: value, …}`, with a space after each colon",
            ),
        }
        &[]
    }

    /// `what` is such as "a link".
    pub fn fields<'a>(&'a self, value: &'a Value, what: &'a str, keys: &[&'a str]) -> Fields<'a> {
        let (entries, mut misspelt) = (self.map(value, what), Vec::new());
        for (key, _) in entries {
            let name = key.text().unwrap_or_default();
            if keys.contains(&name) || self.has_given_up() {
                continue;
            }
            let synonym =
                SYNONYMS.iter().find(|(theirs, ours)| *theirs == name && keys.contains(ours));
            let cramped = name.split_once(':').filter(|(key, _)| keys.contains(key));
            let near = synonym.map(|&(_, ours)| ours).or_else(|| suggest(name, keys));
            let help = match (cramped, near) {
                (Some((key, value)), _) => format!("put a space after the colon: `{key}: {value}`"),
                (_, Some(near)) => format!("did you mean `{near}`?"),
                _ => format!("{what} takes {}", keys.join(", ")),
            };
            misspelt.extend(cramped.map(|(key, _)| key).or(near));
            self.complain(&key.span, format!("unknown key `{name}` in {what}"), help);
        }
        let is_map = value.is_map() || value.is_null();
        Fields { reader: self, span: &value.span, what, entries, misspelt, is_map }
    }

    fn has_given_up(&self) -> bool {
        self.diagnostics.borrow()[0].len() == MOST_FOUND
    }
}

const QUOTE: &str = "put quotes around text that has `: ` in it, or that starts with `[` or `{`";

impl<'a> Fields<'a> {
    pub fn get(&self, key: &str) -> Option<&'a Value> {
        self.entries.iter().find(|(name, _)| name.text() == Some(key)).map(|(_, value)| value)
    }

    /// Where the key's value is, or else the whole map.
    pub fn span_of(&self, key: &str) -> &'a Span {
        self.get(key).map_or(self.span, |value| &value.span)
    }

    /// Whether a missing key is worth an error of its own.
    pub fn lacks(&self, keys: &[&str]) -> bool {
        self.is_map
            && keys.iter().all(|key| self.get(key).is_none() && !self.misspelt.contains(key))
    }

    /// `example` is a value to suggest.
    pub fn require(&self, key: &str, example: &str) -> Option<&'a Value> {
        if self.lacks(&[key]) {
            let message = format!("{} needs `{key}`", self.what);
            self.reader.complain(self.span, message, format!("add it, as in `{key}: {example}`"));
        }
        self.get(key)
    }

    pub fn read<T>(
        &self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, Complaint>,
    ) -> Option<T> {
        self.reader.read(self.get(key)?, parse)
    }

    pub fn list(&self, key: &str) -> &'a [Value] {
        self.get(key).map_or(&[], |value| self.reader.list(value, &format!("`{key}`")))
    }

    pub fn map(&self, key: &str) -> &'a [(Value, Value)] {
        self.get(key).map_or(&[], |value| self.reader.map(value, &format!("`{key}`")))
    }

    /// Reports a key that is known, but has no effect in this place.
    pub fn refuse(&self, key: &str, place: &str, help: &str) {
        if let Some((name, _)) = self.entries.iter().find(|(name, _)| name.text() == Some(key)) {
            self.reader.complain(&name.span, format!("`{key}` has no effect {place}"), help);
        }
    }
}
