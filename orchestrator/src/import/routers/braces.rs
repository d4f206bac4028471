//! Takes a configuration of Junos apart into statements, whether it has braces or `set` commands.

use crate::import::{Outcome, Source};

pub const MOST_WORDS: usize = 64;

/// Gives each statement, after the words of the blocks around it.
pub fn statements<'a>(
    file: &'a Source,
    each: &mut dyn FnMut(&[&'a str], usize) -> Outcome<()>,
) -> Outcome<()> {
    let (mut rest, mut words, mut open) = (&*file.text, Vec::new(), Vec::<(usize, usize)>::new());
    loop {
        rest = rest.trim_start_matches([' ', '\t']);
        let (at, kept) = (file.place_of(rest), open.last().map_or(0, |it| it.0));
        let until = |end: &str, skip: usize| rest[skip..].find(end).map(|it| skip + it + end.len());
        let length = match rest.chars().next() {
            Some('"') => closing_quote(rest),
            Some('/') if rest.starts_with("/*") => until("*/", 2),
            Some('#') => Some(rest.find('\n').unwrap_or(rest.len())),
            Some(c) if c.is_whitespace() || "{};".contains(c) => Some(c.len_utf8()),
            _ => Some(
                rest.find(|c: char| c.is_whitespace() || "{};".contains(c)).unwrap_or(rest.len()),
            ),
        };
        let (token, after) =
            rest.split_at(length.ok_or_else(|| {
                file.fault(at, "this is never closed", "the file may be cut short")
            })?);
        let is_command =
            open.is_empty() && words.first().is_some_and(|it| ["set", "deactivate"].contains(it));
        match token {
            "" | ";" | "}" | "\n" if token != "\n" || is_command => {
                if words.len() > kept && words[kept..] != ["set"] {
                    each(&words, file.place_of(words[kept]))?;
                }
                open.pop_if(|_| token == "}");
                words.truncate(open.last().map_or(0, |it| it.0));
            }
            "{" if open.len() == MOST_WORDS || words.len() >= MOST_WORDS => {
                return Err(file.too_deep(at, MOST_WORDS));
            }
            "{" => open.push((words.len(), at)),
            _ if token.trim().is_empty() || token.starts_with('#') || token.starts_with("/*") => {}
            _ => words.extend((words.len() < MOST_WORDS).then_some(token.trim_matches('"'))),
        }
        if token.is_empty() {
            return open.last().map_or(Ok(()), |&(_, at)| {
                Err(file.fault(at, "this is never closed", "the file may be cut short"))
            });
        }
        rest = after;
    }
}

fn closing_quote(text: &str) -> Option<usize> {
    let mut letters = text.char_indices().skip(1);
    loop {
        match letters.next()? {
            (at, '"') => return Some(at + 1),
            (_, '\\') => _ = letters.next(),
            _ => {}
        }
    }
}
