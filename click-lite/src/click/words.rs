//! The text between a class's parentheses: its arguments and its variables.

/// More than a routing table of any size that belongs in a graph.
const LONGEST: usize = 1 << 20;

/// At the commas outside quotes, trimmed. A last comma is passed over.
pub(super) fn split(configuration: &str) -> Vec<&str> {
    let mut quote = None;
    let mut arguments = Vec::from_iter(
        configuration
            .split(|next| {
                quote = quoting(quote, next);
                quote.is_none() && next == ','
            })
            .map(str::trim),
    );
    arguments.pop_if(|last| last.is_empty());
    arguments
}

/// Its first word, and the rest.
pub(crate) fn first_word(argument: &str) -> (&str, &str) {
    argument
        .split_once(char::is_whitespace)
        .map_or((argument, ""), |(word, rest)| (word, rest.trim()))
}

pub(super) fn unquoted(argument: &str) -> &str {
    let inside = |quote| argument.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or(inside('\'')).unwrap_or(argument)
}

/// Replaces `$name` and `${name}`, except between single quotes.
pub(super) fn substitute(
    text: &str,
    value_of: impl Fn(&str) -> Option<String>,
) -> Result<String, String> {
    let (mut done, mut rest, mut quote) = (String::new(), text, None);
    while let Some(next) = rest.chars().next() {
        (rest, quote) = (&rest[next.len_utf8()..], quoting(quote, next));
        if next != '$' || quote == Some('\'') {
            done.push(next);
            continue;
        }
        let braced = rest.strip_prefix('{').and_then(|inside| inside.split_once('}'));
        let (name, after) = braced.unwrap_or_else(|| {
            rest.split_at(
                rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(rest.len()),
            )
        });
        done += &value_of(name).ok_or_else(|| format!("`${name}` is not defined"))?;
        rest = after;
        if done.len() > LONGEST {
            return Err("its variables make these arguments too long".into());
        }
    }
    Ok(done)
}

fn quoting(open: Option<char>, next: char) -> Option<char> {
    match (open, next) {
        (None, '"' | '\'') => Some(next),
        _ => open.filter(|&quote| quote != next),
    }
}
