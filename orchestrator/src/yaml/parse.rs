//! Builds the tree from the parser's events: anchors, merge keys and duplicate keys.

use std::collections::{BTreeMap, HashSet};
use std::rc::Rc;

use serde_saphyr::granit_parser::{Event, Parser};

use super::{Diagnostic, Reader, Shape, Span, Value};

const DEEPEST: usize = 32;
/// With each alias counted in full. That leaves 40 for each link of the largest experiment.
const MOST_VALUES: usize = 2_000_000;
/// Text counts as one more value for each so many bytes.
const BYTES_A_VALUE: usize = 32;
/// Of one list or map, and of anchors. The longest schedule has this many.
const MOST_ENTRIES: usize = 100_000;
/// Keys and usual values come early in a file, and are then kept only once.
const MOST_SHARED: usize = 256;

/// A list or a map whose end has not come yet.
struct Open {
    start: usize,
    anchor: usize,
    is_map: bool,
    items: Vec<Value>,
    values_before: usize,
}

pub(super) const EMPTY: &str = "the file is empty";

/// Errors after which the tree can still be read go to `reader`.
pub fn parse(source: &str, reader: &Reader) -> Result<Value, Diagnostic> {
    if least_values(source) > MOST_VALUES {
        return Err(too_large(0..0, "this file is too large"));
    }
    let mut shared = HashSet::<Rc<str>>::new();
    let mut anchors: BTreeMap<usize, (Value, usize)> = BTreeMap::new();
    let (mut open, mut root, mut values): (Vec<Open>, Option<Value>, usize) = (Vec::new(), None, 0);
    for event in Parser::new_from_str(source) {
        let (event, place) = event.map_err(|error| {
            syntax_error(
                source,
                error.marker().byte_offset().unwrap_or(0),
                &error.info().to_string(),
            )
        })?;
        let span = place.byte_range().unwrap_or(0..0);
        if let Some(tag) = event.tag().filter(|tag| tag.is_custom()) {
            let message = format!("the YAML tag `{}` has no meaning here", tag.original());
            let help = "put quotes around text that starts with `!`";
            reader.report(Diagnostic::new(span.clone(), message).help(help));
        }
        let is_map = matches!(event, Event::MappingStart { .. });
        let (value, anchor, size) = match event {
            Event::Scalar { value, style, anchor_id, .. } => {
                let text = if span.is_empty() && style.is_plain() { "" } else { &*value };
                let (size, text) = (
                    1 + text.len() / BYTES_A_VALUE,
                    shared.get(text).cloned().unwrap_or_else(|| text.into()),
                );
                shared.extend((shared.len() < MOST_SHARED).then(|| text.clone()));
                values += size;
                (
                    Value { span, shape: Shape::Text { text, is_plain: style.is_plain() } },
                    anchor_id,
                    size,
                )
            }
            Event::Alias { anchor_id, .. } => {
                let looped =
                    || Diagnostic::new(span.clone(), "this alias is inside its own anchor");
                let (value, size) = anchors.get(&anchor_id).ok_or_else(looped)?;
                values += size;
                if values > MOST_VALUES {
                    return Err(too_large(span, "aliases make this file too large"));
                }
                (Value { span, shape: value.shape.clone() }, 0, *size)
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                if open.len() == DEEPEST {
                    return Err(too_deep(span));
                }
                let (start, items) = (span.start, Vec::new());
                open.push(Open { start, anchor: anchor_id, is_map, items, values_before: values });
                values += 1;
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(done) = open.pop() else { continue };
                let (anchor, size) = (done.anchor, values - done.values_before);
                (done.close(span, reader), anchor, size)
            }
            _ => continue,
        };
        if anchor != 0 && anchors.len() == MOST_ENTRIES {
            return Err(Diagnostic::new(value.span, "there are too many anchors")
                .help(format!("{MOST_ENTRIES} are the most")));
        } else if anchor != 0 {
            anchors.insert(anchor, (value.clone(), size));
        }
        match (open.last_mut(), &root) {
            _ if values > MOST_VALUES => {
                return Err(too_large(value.span, "this file is too large"));
            }
            (Some(parent), _)
                if parent.items.len() >> usize::from(parent.is_map) == MOST_ENTRIES =>
            {
                let error =
                    Diagnostic::new(parent.start..parent.start + 1, "this has too many entries");
                return Err(error.help(format!("{MOST_ENTRIES} are the most for one list or map")));
            }
            (Some(parent), _) => parent.items.push(value),
            _ if value.is_null() => {}
            (None, None) => root = Some(value),
            (None, Some(_)) => {
                let error = Diagnostic::new(value.span, "a second YAML document starts here");
                return Err(error.help("a file holds one document; remove the `---` above"));
            }
        }
    }
    root.ok_or_else(|| Diagnostic::new(0..0, EMPTY))
}

impl Open {
    fn close(self, closer: Span, reader: &Reader) -> Value {
        // A block has no closing bracket, and its end event stands at whatever comes next.
        let last = self.items.last().map_or(self.start, |last| last.span.end);
        let span = self.start..if closer.is_empty() { last } else { closer.end }.max(self.start);
        let shape = match self.is_map {
            true => Shape::Map(entries(&self.items, reader)),
            false => Shape::List(self.items.into()),
        };
        Value { span, shape }
    }
}

fn entries(items: &[Value], reader: &Reader) -> Rc<[(Value, Value)]> {
    let (mut entries, mut merged) = (Vec::new(), Vec::new());
    let mut seen: BTreeMap<&str, &Span> = BTreeMap::new();
    for [key, value] in items.as_chunks().0 {
        let Some(name) = key.text() else {
            reader.report(Diagnostic::new(key.span.clone(), "a key must be plain text"));
            continue;
        };
        if name == "<<" {
            merged.extend(reader.one_or_many(value).iter().flat_map(|map| reader.map(map, "`<<`")));
        } else if let Some(first) = seen.insert(name, &key.span) {
            reader.report(Diagnostic::duplicate(name, &key.span, first));
        } else {
            entries.push((key.clone(), value.clone()));
        }
    }
    for (key, value) in merged {
        if key.text().is_some_and(|name| seen.insert(name, &key.span).is_none()) {
            entries.push((key.clone(), value.clone()));
        }
    }
    entries.into()
}

/// About as many as its marks announce, found in a fraction of the time that parsing takes.
fn least_values(source: &str) -> usize {
    let each = source.as_bytes().windows(2).map(|pair| match pair {
        [b':', b' ' | b'\n'] => 2,
        [b',' | b'[', _] | [b'-', b' ' | b'\n'] => 1,
        _ => 0,
    });
    each.sum()
}

fn too_large(span: Span, message: &str) -> Diagnostic {
    Diagnostic::new(span, message)
        .help(format!("{MOST_VALUES} keys and values are the most, with each alias in full"))
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::new(span, "this is nested too deeply")
        .help(format!("{DEEPEST} levels are the most"))
}

fn syntax_error(source: &str, at: usize, what: &str) -> Diagnostic {
    if what.contains("recursion limit") {
        return too_deep(at..at + 1);
    }
    let (before, after) = source.split_at_checked(at).unwrap_or((source, ""));
    let line = source[before.rfind('\n').map_or(0, |end| end + 1)..].lines().next().unwrap_or("");
    // A no-break space after a colon is noticed only a line later.
    let read = &source[..before.len() + after.find('\n').unwrap_or(after.len())];
    if let Some(colon) = read.rfind(":\u{a0}") {
        let error = Diagnostic::new(colon + 1..colon + 3, "this is a no-break space");
        return error.help("type an ordinary space in its place");
    }
    let help = if line.starts_with("```") {
        "remove the Markdown fences around the experiment"
    } else if line.trim_start_matches(' ').starts_with('\t') {
        "indent with spaces, not tabs"
    } else if line.contains("${") {
        "put quotes around text that has `${…}` in it"
    } else {
        "check the indentation and the brackets; put quotes around text that has `: `, `#`, `[` or `{`"
    };
    let span = before.len()..before.len() + after.chars().next().map_or(0, char::len_utf8);
    Diagnostic::new(span, format!("this is not valid YAML: {what}")).help(help)
}
