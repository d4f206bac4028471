//! Cuts the text of a graph into tokens.

use std::ops::Range;

use crate::flaw::Flaw;

/// The longer ones first.
const SIGNS: [&str; 11] = ["::", "->", "=>", "||", "|", "[", "]", "{", "}", ",", ";"];

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Token<'a> {
    pub kind: Kind<'a>,
    pub span: Range<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind<'a> {
    Word(&'a str),
    /// `$name`, with what follows `=` if it has a default.
    Variable(&'a str, Option<&'a str>),
    /// What stood in parentheses, without comments.
    Configuration(String),
    Sign(&'static str),
    End,
}

/// The last token is `End`.
pub(super) fn tokens(text: &str) -> Result<Vec<Token<'_>>, Flaw> {
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let (kind, len) = if first.is_whitespace() {
            (None, first.len_utf8())
        } else if let Some(len) = comment_len(text, at)? {
            (None, len)
        } else if let Some(sign) = SIGNS.into_iter().find(|sign| rest.starts_with(sign)) {
            (Some(Kind::Sign(sign)), sign.len())
        } else if first == '(' {
            configuration(text, at).map(|(inside, len)| (Some(Kind::Configuration(inside)), len))?
        } else if first == '$' && !word(&rest[1..]).is_empty() {
            let name = word(&rest[1..]);
            let after = &rest[1 + name.len()..];
            let value = after.trim_start().strip_prefix('=').map(str::trim_start);
            let default = value
                .and_then(|it| it.split(|c: char| c.is_whitespace() || ",|".contains(c)).next());
            let left = value.map_or(after.len(), str::len) - default.map_or(0, str::len);
            (Some(Kind::Variable(name, default)), rest.len() - left)
        } else if !word(rest).is_empty() {
            (Some(Kind::Word(word(rest))), word(rest).len())
        } else {
            let help = match first {
                '#' => "a comment starts with `//`",
                '-' | '>' => "connect elements with `->`; a name has letters, digits and `_`",
                ':' => "declare an element with `name :: Class`",
                _ => "a graph has `name :: Class(arguments)` and `a -> b`, each ended by `;`",
            };
            let message = format!("unexpected `{}`", first.escape_debug());
            return Err(Flaw::new(at..at + first.len_utf8(), message, help));
        };
        tokens.extend(kind.map(|kind| Token { kind, span: at..at + len }));
        at += len;
    }
    let end = text.trim_end().len();
    tokens.push(Token { kind: Kind::End, span: end..end });
    Ok(tokens)
}

fn word(text: &str) -> &str {
    &text[..text
        .find(|c: char| !c.is_ascii_alphanumeric() && !"_@".contains(c))
        .unwrap_or(text.len())]
}

fn comment_len(text: &str, at: usize) -> Result<Option<usize>, Flaw> {
    let rest = &text[at..];
    if rest.starts_with("//") {
        return Ok(Some(rest.find(['\n', '\r']).unwrap_or(rest.len())));
    }
    let Some(inside) = rest.strip_prefix("/*") else { return Ok(None) };
    let unclosed = || Flaw::new(at..at + 2, "this comment never ends", "end it with `*/`");
    inside.find("*/").map(|len| Some(len + 4)).ok_or_else(unclosed)
}

/// What is inside the parentheses that open at `start`, and their whole length.
fn configuration(text: &str, start: usize) -> Result<(String, usize), Flaw> {
    let (mut inside, mut at, mut depth, mut quote) = (String::new(), start + 1, 0, None);
    while let Some(next) = text[at..].chars().next() {
        if quote.is_none()
            && let Some(len) = comment_len(text, at)?
        {
            inside.push(' ');
            at += len;
            continue;
        }
        at += next.len_utf8();
        match (quote, next) {
            (None, ')') if depth == 0 => return Ok((inside, at - start)),
            (None, ')') => depth -= 1,
            (None, '(') => depth += 1,
            (None, '"' | '\'') => quote = Some(next),
            _ if quote == Some(next) => quote = None,
            _ => {}
        }
        inside.push(next);
    }
    let help =
        quote.map_or("end it with `)`".into(), |quote| format!("a {quote} in it is not closed"));
    Err(Flaw::new(start..start + 1, "this parenthesis is never closed", help))
}
