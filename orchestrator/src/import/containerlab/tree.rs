//! Takes values out of a lab's YAML.

use crate::import::source::quote;
use crate::import::{Outcome, Source};
use crate::yaml::{Shape, Value};

#[derive(Clone, Copy)]
pub struct Tree<'a>(pub &'a Source);

impl Tree<'_> {
    pub fn map(self, value: Option<&Value>) -> Outcome<&[(Value, Value)]> {
        match value.filter(|it| !it.is_null()).map(|it| (&it.shape, it.span.start)) {
            None => Ok(&[]),
            Some((Shape::Map(entries), _)) => Ok(entries),
            Some((_, at)) => {
                Err(self.0.fault(at, "containerlab has a map here", "write `key: value`"))
            }
        }
    }

    pub fn list(self, value: Option<&Value>) -> Outcome<&[Value]> {
        match value.filter(|it| !it.is_null()).map(|it| (&it.shape, it.span.start)) {
            None => Ok(&[]),
            Some((Shape::List(items), _)) => Ok(items),
            Some((_, at)) => {
                Err(self.0.fault(at, "containerlab has a list here", "start each entry with `- `"))
            }
        }
    }

    /// With the defaults of its variables, as in `${RATE:=10}`. The environment is never read.
    pub fn text(self, value: &Value) -> Outcome<String> {
        let no_text = || {
            self.0.fault(
                value.span.start,
                "containerlab has one value here",
                "put quotes around text that has `: ` in it",
            )
        };
        let (mut text, mut rest) = (String::new(), value.text().ok_or_else(no_text)?);
        while let Some((before, after)) = rest.split_once('$') {
            text += before;
            rest = match variable(after) {
                Some((name, Some((usual, beyond)))) => {
                    self.note(value, format!("the variable {} has its default", quote(name)));
                    text += usual;
                    beyond
                }
                other => {
                    other.inspect(|(name, _)| {
                        self.note(
                            value,
                            format!("the variable {} is left as it stands", quote(name)),
                        )
                    });
                    text.push('$');
                    after.strip_prefix('$').unwrap_or(after)
                }
            };
        }
        Ok(text + rest)
    }

    pub fn optional(self, value: Option<&Value>) -> Outcome<Option<String>> {
        value.filter(|it| !it.is_null()).map(|it| self.text(it)).transpose()
    }

    pub fn note(self, value: &Value, message: impl Into<String>) {
        self.0.note(value.span.start, message);
    }

    /// Notes the keys of a map that are not among these.
    pub fn pass_over_others(self, map: &Value, known: &[&str]) -> Outcome<()> {
        for (key, _) in self.map(Some(map))? {
            let why = match key.text().unwrap_or_default() {
                name if known.contains(&name) => continue,
                "image" => ": nodes run the host's programs",
                "mgmt" | "mgmt-ipv4" | "mgmt-ipv6" | "ports" => ": there is no management network",
                "cmd" | "entrypoint" => {
                    ", as it belongs to the image; a node's `run` keeps a command going"
                }
                _ => "",
            };
            self.note(
                key,
                format!("{} is not carried over{why}", quote(key.text().unwrap_or_default())),
            );
        }
        Ok(())
    }
}

/// For the text after a `$`, if that has braces: the name, and if it has a default, that and the text beyond.
fn variable(text: &str) -> Option<(&str, Option<(&str, &str)>)> {
    let inside = text.strip_prefix('{')?;
    let (name, rest) = inside.split_at(inside.find(|c: char| !c.is_alphanumeric() && c != '_')?);
    let usual = rest.strip_prefix(':').unwrap_or(rest).strip_prefix(['=', '-']).and_then(|rest| {
        let (usual, beyond) = rest.split_at(rest.find(['}', '$'])?);
        Some((usual, beyond.strip_prefix('}')?))
    });
    Some((name, usual))
}
