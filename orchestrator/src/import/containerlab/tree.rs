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
            let end = after
                .find(|c: char| !c.is_alphanumeric() && !"{_".contains(c))
                .unwrap_or(after.len());
            let usual = after[end..]
                .trim_start_matches(':')
                .strip_prefix(['=', '-'])
                .filter(|_| after.starts_with('{'));
            let own;
            (own, rest) = match usual.and_then(|it| {
                it.split_at(it.find(['}', '$'])?).1.strip_prefix('}').zip(it.split('}').next())
            }) {
                Some((beyond, usual)) => {
                    self.note(
                        value,
                        format!("the variable {} has its default", quote(&after[1..end])),
                    );
                    (usual, beyond)
                }
                None if after.starts_with('{') => {
                    self.note(
                        value,
                        format!("the variable {} is left as it stands", quote(&after[1..end])),
                    );
                    ("$", after)
                }
                None => ("$", after.strip_prefix('$').unwrap_or(after)),
            };
            text.extend([before, own]);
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
