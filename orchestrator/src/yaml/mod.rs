//! YAML as a tree that knows where each key and value stands, and errors that point there.
//!
//! Every scalar stays text. The reader of each key decides what the text means, so `no` can be a
//! node's name and `010` is never octal.

mod diagnostic;
mod encoding;
mod parse;
mod reader;

use std::ops::Range;
use std::rc::Rc;

pub use diagnostic::{Complaint, Diagnostic, Excerpt, render, render_by_key, suggest};
pub use encoding::decode;
pub use parse::parse;
pub use reader::{Fields, Reader};

/// Bytes of the source.
pub type Span = Range<usize>;

#[derive(Clone, Debug)]
pub struct Value {
    pub span: Span,
    pub shape: Shape,
}

#[derive(Clone, Debug)]
pub enum Shape {
    /// `is_plain` means without quotes.
    Text {
        text: Rc<str>,
        is_plain: bool,
    },
    List(Rc<[Value]>),
    /// The keys are `Text`.
    Map(Rc<[(Value, Value)]>),
}

impl Value {
    /// As if it had been written without quotes.
    pub fn plain(text: &str, span: Span) -> Self {
        Self { span, shape: Shape::Text { text: text.into(), is_plain: true } }
    }

    /// That of a map.
    pub fn get(&self, key: &str) -> Option<&Value> {
        let Shape::Map(entries) = &self.shape else { return None };
        entries.iter().find(|(name, _)| name.text() == Some(key)).map(|(_, value)| value)
    }

    pub fn text(&self) -> Option<&str> {
        match &self.shape {
            Shape::Text { text, .. } => Some(text),
            _ => None,
        }
    }

    /// Whether nothing was written, in any of YAML's ways.
    pub fn is_null(&self) -> bool {
        matches!(&self.shape, Shape::Text { text, is_plain: true } if ["", "~", "null"].contains(&&**text))
    }

    pub fn is_map(&self) -> bool {
        matches!(self.shape, Shape::Map(_))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.shape, Shape::List(_))
    }
}

/// What `take` makes of a file unless there are errors, and all errors and warnings.
/// `start` is the advice for an empty file.
pub fn read<T>(
    source: &str,
    start: &str,
    take: impl FnOnce(&Reader, &Value) -> Option<T>,
) -> (Option<T>, Vec<Diagnostic>) {
    let reader = Reader::default();
    let advise = |error: Diagnostic| match error.complaint.message == parse::EMPTY {
        true => error.help(start),
        false => error,
    };
    let root = parse(source, &reader).map_err(|error| reader.report(advise(error))).ok();
    let taken = root.and_then(|root| take(&reader, &root));
    let diagnostics = reader.finish();
    (taken.filter(|_| diagnostics.iter().all(|found| found.is_warning)), diagnostics)
}
