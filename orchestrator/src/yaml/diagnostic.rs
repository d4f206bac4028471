//! Errors and warnings about a file, drawn with their line, column and snippet.

use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use node_agent::api::Flaw;

use super::{Reader, Shape, Span, Value};

/// More than this many would only push the first off the screen.
const MOST_SHOWN: usize = 40;
const MOST_LISTED: usize = 16;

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
    pub related: Option<(Span, String)>,
    pub is_warning: bool,
    /// The fault is in a file that `span` names.
    pub within: Option<Box<Excerpt>>,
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
        Self { related: Some((span.clone(), label.into())), ..self }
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
        let Diagnostic { span, complaint, related, is_warning, within } = diagnostic;
        let mut snippet = Snippet::source(source).path(path);
        snippet = snippet.annotation(match within {
            None => AnnotationKind::Primary.span(first_line(span, source)),
            Some(_) => AnnotationKind::Context
                .span(first_line(span, source))
                .label("the file is named here"),
        });
        let excerpt = within.iter().map(|it| {
            Snippet::source(&*it.text)
                .path(&it.path)
                .annotation(AnnotationKind::Primary.span(first_line(&it.span, &it.text)))
        });
        if let Some((span, label)) = related {
            let span = first_line(span, source);
            snippet = snippet.annotation(AnnotationKind::Context.span(span).label(label));
        }
        let level = if *is_warning { Level::WARNING } else { Level::ERROR };
        let group = level.primary_title(&complaint.message).elements(excerpt).element(snippet);
        let help = complaint.help.iter().map(|help| Level::HELP.message(printable(help)));
        text += &renderer.render(&[group.elements(help)]);
        text += "\n\n";
    }
    if diagnostics.len() > MOST_SHOWN {
        text += &format!("and {} more\n\n", diagnostics.len() - MOST_SHOWN);
    }
    text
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
        let related = found.related.as_ref().map(|(span, label)| (place(span), label));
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
