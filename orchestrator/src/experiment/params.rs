//! `params`, `sweep` and `repeat`.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use indexmap::IndexMap;

use super::{quantity, words};
use crate::yaml::{Complaint, Diagnostic, Fields, Reader, Shape, Value};

pub const KEYS: [&str; 3] = ["params", "sweep", "repeat"];
const MOST_RUNS: u64 = 10_000;
/// All the text that parameters may put into a file.
const MOST_INSERTED: usize = 16 << 20;

pub type Values = IndexMap<String, String>;

#[derive(Clone, Debug, PartialEq)]
pub struct Params {
    /// As they are for this reading of the file.
    pub values: Values,
    /// Without those that are set.
    pub sweep: IndexMap<String, Vec<String>>,
    pub repeat: u32,
}

struct Filler<'a> {
    reader: &'a Reader,
    values: &'a Values,
    used: BTreeSet<String>,
    inserted: usize,
}

impl Params {
    pub fn is_series(&self) -> bool {
        !self.sweep.is_empty() || self.repeat > 1
    }

    /// The last parameter changes fastest.
    pub fn combinations(&self) -> Vec<Values> {
        self.sweep.iter().fold(vec![Values::new()], |all, (name, values)| {
            let extended = all.iter().flat_map(|earlier| {
                values.iter().map(|value| {
                    earlier.clone().into_iter().chain([(name.clone(), value.clone())]).collect()
                })
            });
            extended.collect()
        })
    }
}

/// Also returns `root` with their values in place. `settings` are those of `--set`.
pub(super) fn read(reader: &Reader, root: &Value, settings: &Values) -> (Params, Value) {
    let Shape::Map(entries) = &root.shape else {
        return (Params { values: Values::new(), sweep: IndexMap::new(), repeat: 1 }, root.clone());
    };
    let is_ours = |(key, _): &(Value, Value)| key.text().is_some_and(|key| KEYS.contains(&key));
    let (ours, others): (Vec<_>, Vec<_>) = entries.iter().cloned().partition(is_ours);
    let [ours, others] =
        [ours, others].map(|all| Value { shape: Shape::Map(all.into()), ..root.clone() });
    let top = reader.fields(&ours, "an experiment", &KEYS);
    let mut values = Values::from_iter(top.map("params").iter().filter_map(|(name, value)| {
        Some((reader.read(name, words::name)?, text(reader, value).unwrap_or_default()))
    }));
    for (name, value) in settings {
        if let Some(slot) = values.get_mut(name) {
            slot.clone_from(value);
        } else {
            let Complaint { help, .. } = unknown(name, &values);
            let message = format!("`--set {name}` names none of the file's `params`");
            reader.report(Complaint { message, help }.at(top.span_of("params")));
        }
    }
    let mut params = read_series(&top, values);
    params.sweep.retain(|name, _| !settings.contains_key(name));
    if params.values.is_empty() {
        return (params, others);
    }
    let mut filler = Filler { reader, values: &params.values, used: BTreeSet::new(), inserted: 0 };
    let filled = filler.fill(&others);
    for (key, _) in top.map("params") {
        let is_idle =
            |name: &&str| params.values.contains_key(*name) && !filler.used.contains(*name);
        if let Some(name) = key.text().filter(is_idle) {
            let idle =
                Diagnostic::new(key.span.clone(), format!("parameter `{name}` is never used"));
            let idle = idle.help(format!("write `${{{name}}}` where its value belongs"));
            let is_varied = params.sweep.contains_key(name) || settings.contains_key(name);
            reader.report(if is_varied { idle } else { idle.warning() });
        }
    }
    (params, filled)
}

fn read_series(top: &Fields, values: Values) -> Params {
    let reader = top.reader;
    let lists = top.map("sweep").iter().filter_map(|(name, list)| {
        let name = reader.read(name, |name| {
            values.contains_key(name).then(|| name.to_owned()).ok_or_else(|| unknown(name, &values))
        });
        let (items, mut seen) = (reader.list(list, "what a parameter sweeps"), IndexMap::new());
        if items.is_empty() && (list.is_list() || list.is_null()) {
            reader.complain(&list.span, "this list is empty", "give values, as in `[1s, 2s]`");
        }
        for (value, item) in items.iter().filter_map(|item| Some((text(reader, item)?, item))) {
            if seen.insert(value, ()).is_some() {
                reader.complain(
                    &item.span,
                    "this value is listed twice",
                    "`repeat` runs each again",
                );
            }
        }
        Some((name?, Vec::from_iter(seen.into_keys())))
    });
    let sweep = IndexMap::from_iter(lists);
    let repeat =
        top.read("repeat", |text| quantity::whole(text, "a number of runs", 1..=MOST_RUNS));
    let lengths = sweep.values().map(|list| list.len() as u64);
    if lengths.fold(repeat.unwrap_or(1), u64::saturating_mul) > MOST_RUNS {
        let message = format!("this comes to more than {MOST_RUNS} runs");
        reader.complain(
            top.span_of("sweep"),
            message,
            "sweep fewer values, or `repeat` less often",
        );
    }
    Params { values, sweep, repeat: repeat.unwrap_or(1) as u32 }
}

fn text(reader: &Reader, value: &Value) -> Option<String> {
    reader.read(value, |text| Ok(text.into()))
}

fn unknown(name: &str, values: &Values) -> Complaint {
    match values.is_empty() {
        true => Complaint::new(
            format!("unknown parameter `{name}`"),
            format!("declare it with its usual value, as in `params: {{{name}: 1s}}`"),
        ),
        false => Complaint::unknown("parameter", name, values.keys().map(String::as_str)),
    }
}

impl Filler<'_> {
    /// A value goes in as text, after parsing, so it cannot change the file's structure.
    fn fill(&mut self, value: &Value) -> Value {
        let shape = match &value.shape {
            Shape::Text { text, .. } if text.contains("${") => {
                Shape::Text { text: self.replace(text, value), is_plain: false }
            }
            Shape::Text { .. } => value.shape.clone(),
            Shape::List(items) => Shape::List(items.iter().map(|item| self.fill(item)).collect()),
            Shape::Map(entries) => {
                let mut filled = Vec::from_iter(
                    entries.iter().map(|(key, value)| (self.fill(key), self.fill(value))),
                );
                let mut seen = BTreeMap::new();
                filled.retain(|(key, _)| {
                    let name = key.text().unwrap_or_default();
                    let first = seen.insert(name.to_owned(), key.span.clone());
                    let twice = first.map(|first| Diagnostic::duplicate(name, &key.span, &first));
                    twice.map(|error| self.reader.report(error)).is_none()
                });
                Shape::Map(filled.into())
            }
        };
        Value { span: value.span.clone(), shape }
    }

    fn replace(&mut self, text: &str, place: &Value) -> Rc<str> {
        let mut parts = text.split("${");
        let mut filled = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let found = part.split_once('}').and_then(|(name, rest)| {
                Some((name, self.values.get(name)?, rest))
                    .filter(|_| self.inserted <= MOST_INSERTED)
            });
            let Some((name, value, rest)) = found else {
                filled.extend(["${", part]);
                continue;
            };
            self.used.insert(name.into());
            self.inserted += value.len();
            filled.extend([value.as_str(), rest]);
            if self.inserted > MOST_INSERTED {
                let message = "parameters make this file too large";
                self.reader.complain(&place.span, message, "bring long text in with `files`");
            }
        }
        filled.into()
    }
}
