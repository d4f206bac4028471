//! Errors and warnings about a file, drawn with their line, column and snippet.

use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Element, Level, Origin, Renderer, Snippet};

use node_agent::api::Flaw;

use super::{Reader, Shape, Span, Value};

/// More than this many would only push the first off the screen.
const MOST_SHOWN: usize = 40;
const MOST_LISTED: usize = 16;
/// In bytes. Of a longer line, only the place is told.
const LONGEST_SNIPPET: usize = 1 << 18;

/// What is wrong with some text, wherever that came from.
#[derive(Clone, Debug, PartialEq)]
pub struct Complaint {
    pub message: String,
    pub help: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    pub span: Span,
    pub complaint: Complaint,
    /// Another place that has a part in it.
    pub related: Option<Box<(Span, String)>>,
    pub is_warning: bool,
    /// The fault is in a file that `span` names.
    pub within: Option<Box<Excerpt>>,
    /// Lines that follow the snippet.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Excerpt {
    pub path: String,
    pub text: Arc<str>,
    pub span: Span,
}

impl Complaint {
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { message: message.into(), help: Some(help.into()) }
    }

    /// `what` is such as "node".
    pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known = Vec::from_iter(known);
        let help = match suggest(name, &known) {
            Some(near) => format!("did you mean `{near}`?"),
            None if known.is_empty() => format!("there is no {what} at all"),
            None => {
                let more = if known.len() > MOST_LISTED { ", …" } else { "" };
                format!("choose from {}{more}", known[..known.len().min(MOST_LISTED)].join(", "))
            }
        };
        Self::new(format!("unknown {what} `{name}`"), help)
    }

    pub fn at(self, span: &Span) -> Diagnostic {
        Diagnostic {
            span: span.clone(),
            complaint: self,
            related: None,
            is_warning: false,
            within: None,
            notes: Vec::new(),
        }
    }
}

impl std::fmt::Display for Complaint {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(to, "{}", self.message)?;
        self.help.iter().try_for_each(|help| write!(to, "\n  = help: {help}"))
    }
}

impl std::error::Error for Complaint {}

impl Diagnostic {
    pub fn new(span: Span, message: impl Into<String>) -> Self {
        Complaint { message: message.into(), help: None }.at(&span)
    }

    pub fn duplicate(name: &str, span: &Span, first: &Span) -> Self {
        Self::new(span.clone(), format!("duplicate name `{name}`"))
            .related(first, "first used here")
            .help("rename or remove one of them")
    }

    /// `span` is where the experiment names the file.
    pub fn in_file(flaw: Flaw, path: &str, text: &Arc<str>, span: &Span) -> Self {
        let within =
            Some(Excerpt { path: path.into(), text: text.clone(), span: flaw.span }.into());
        Self { within, ..Complaint::new(flaw.message, flaw.help).at(span) }
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.complaint.help = Some(help.into());
        self
    }

    pub fn related(self, span: &Span, label: impl Into<String>) -> Self {
        Self { related: Some((span.clone(), label.into()).into()), ..self }
    }

    pub fn warning(self) -> Self {
        Self { is_warning: true, ..self }
    }
}

/// The known word that `word` is most likely a slip for.
pub fn suggest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase();
    let scored =
        known.iter().map(|&near| (strsim::osa_distance(&word, &near.to_lowercase()), near));
    let (distance, near) = scored.min_by_key(|&(distance, _)| distance)?;
    let len = word.chars().count();
    (distance <= (len / 3).max(1) && distance < len).then_some(near)
}

pub fn render(diagnostics: &[Diagnostic], source: &str, path: &str, in_colour: bool) -> String {
    let renderer = if in_colour { Renderer::styled() } else { Renderer::plain() };
    let mut text = String::new();
    for diagnostic in diagnostics.iter().take(MOST_SHOWN) {
        let Diagnostic { span, complaint, related, is_warning, within, notes } = diagnostic;
        let level = if *is_warning { Level::WARNING } else { Level::ERROR };
        let excerpt =
            within.iter().flat_map(|it| snippets(&it.text, &it.path, vec![(&it.span, None)]));
        let own = [(span, within.as_ref().map(|_| "the file is named here"))].into_iter();
        let marks = own.chain(related.as_deref().map(|(span, label)| (span, Some(label.as_str()))));
        let group = level.primary_title(&complaint.message).elements(excerpt).elements(snippets(
            source,
            path,
            marks.collect(),
        ));
        let help = complaint.help.iter().map(|help| Level::HELP.message(printable(help)));
        let notes = notes.iter().map(|note| Level::NOTE.message(printable(note)));
        text += &renderer.render(&[group.elements(notes).elements(help)]);
        text += "\n\n";
    }
    if diagnostics.len() > MOST_SHOWN {
        text += &format!("and {} more\n\n", diagnostics.len() - MOST_SHOWN);
    }
    text
}

/// Each mark is a span, with its label unless it is the fault itself. The renderer takes time and memory for all the text
/// that it is given, so it gets only the lines concerned.
fn snippets<'a>(
    source: &'a str,
    path: &'a str,
    marks: Vec<(&Span, Option<&'a str>)>,
) -> Vec<Element<'a>> {
    let spans = Vec::from_iter(marks.iter().map(|(span, _)| first_line(span, source)));
    let (first, last) =
        (spans.iter().map(|it| it.start).min(), spans.iter().map(|it| it.end).max());
    let (first, last) = (first.unwrap_or(0), last.unwrap_or(0));
    // The end of a file belongs to its last line.
    let before = source[..first]
        .strip_suffix('\n')
        .filter(|_| first == source.len())
        .unwrap_or(&source[..first]);
    let start = before.rfind('\n').map_or(0, |end| end + 1);
    let end = source[last..].find('\n').map_or(source.len(), |end| last + end + 1);
    let line = 1 + source.as_bytes()[..start].iter().filter(|&&byte| byte == b'\n').count();
    if end - start <= LONGEST_SNIPPET {
        let each = spans.into_iter().zip(marks).map(|(span, (_, label))| {
            let kind =
                if label.is_some() { AnnotationKind::Context } else { AnnotationKind::Primary };
            kind.span(span.start - start..span.end - start).label(label)
        });
        vec![
            Snippet::source(&source[start..end])
                .line_start(line)
                .path(path)
                .annotations(each)
                .into(),
        ]
    } else if marks.len() > 1 {
        marks.into_iter().flat_map(|mark| snippets(source, path, vec![mark])).collect()
    } else {
        vec![
            Origin::path(path)
                .line(line)
                .char_column(1 + source[start..first].chars().count())
                .into(),
        ]
    }
}

/// For a source that nobody has seen as text. Each starts with its place, such as `ROOT.links[0].delay`.
pub fn render_by_key(diagnostics: &[Diagnostic], source: &str, root: &str) -> Vec<String> {
    let tree = super::parse(source, &Reader::default()).ok();
    let place =
        |span| root.to_owned() + &tree.as_ref().map(|it| path_to(it, span)).unwrap_or_default();
    let each = diagnostics.iter().take(MOST_SHOWN).map(|found| {
        let within = found.within.as_ref().map(|it| {
            let line = it.text.get(..it.span.start).unwrap_or_default().matches('\n').count() + 1;
            format!(" {}:{line}:", it.path)
        });
        let related = found.related.as_deref().map(|(span, label)| (place(span), label));
        let related = related.map(|(place, label)| format!("\n  = {place}: {label}"));
        let [within, related] = [within, related].map(Option::unwrap_or_default);
        format!("{}:{within} {}{related}", place(&found.span), found.complaint)
    });
    each.collect()
}

fn path_to(value: &Value, span: &Span) -> String {
    let holds = |value: &Value| value.span.start <= span.start && span.end <= value.span.end;
    let step = match &value.shape {
        Shape::Text { .. } => None,
        Shape::List(items) => {
            items.iter().position(holds).map(|it| (format!("[{it}]"), &items[it]))
        }
        Shape::Map(entries) => (entries.iter().find(|(key, value)| holds(key) || holds(value)))
            .map(|(key, value)| (format!(".{}", key.text().unwrap_or_default()), value)),
    };
    step.map(|(step, inner)| step + &path_to(inner, span)).unwrap_or_default()
}

fn first_line(span: &Span, source: &str) -> Span {
    match source.get(span.clone()) {
        Some(text) => span.start..span.start + text.find('\n').unwrap_or(text.len()),
        None => source.len()..source.len(),
    }
}

/// The renderer cleans titles and snippets, but not this.
fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
