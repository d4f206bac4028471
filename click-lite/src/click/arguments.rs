//! An element's arguments, matched to those that its class declares.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use super::class::{Form, Role};
use super::flatten::Declared;
use super::surroundings::Surroundings;
use super::{shape, words};
use crate::graph::ElementId;
use crate::random::Random;

/// What an element is made from.
pub struct Arguments<'a> {
    values: BTreeMap<&'static str, &'a str>,
    list: Vec<&'a str>,
    graph: &'a [Declared],
    own: &'a Declared,
    place: usize,
    pub(crate) around: &'a Surroundings<'a>,
}

impl<'a> Arguments<'a> {
    /// The argument of this name, or its default.
    pub fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, String> {
        self.read(name, |text| text.parse().map_err(|why| format!("`{text}` will not do: {why}")))
    }

    /// The arguments that belong to the class's list.
    pub fn list(&self) -> &[&'a str] {
        &self.list
    }

    /// How many of the element's outputs are connected.
    pub fn outputs(&self) -> usize {
        self.own.outputs.len()
    }

    /// For random numbers. It follows from the experiment's seed, and the names of node and element.
    pub fn seed(&self) -> u64 {
        self.random().word()
    }

    pub(super) fn bind(
        graph: &'a [Declared],
        place: usize,
        around: &'a Surroundings<'a>,
    ) -> Result<Self, String> {
        let (own, mut values, mut rest) = (&graph[place], BTreeMap::new(), Vec::new());
        let declared = own.class.arguments;
        for given in words::split(&own.configuration) {
            let (word, value) = words::first_word(given);
            let looks_named = !value.is_empty()
                && word.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'_');
            match declared
                .iter()
                .find(|it| it.name == word && it.form != Form::List && !value.is_empty())
            {
                Some(argument) if values.insert(argument.name, value).is_some() => {
                    return Err(format!("{word} is given twice"));
                }
                Some(_) => {}
                None if looks_named => return Err(format!("it has no argument {word}")),
                None => rest.push(given),
            }
        }
        let (mut rest, mut list) = (rest.into_iter(), Vec::new());
        for argument in declared {
            let missing = || format!("{} is missing", argument.name);
            let value = match argument.form {
                _ if values.contains_key(argument.name) => continue,
                Form::Required => rest.next().ok_or_else(missing)?,
                Form::Optional(default) => rest.next().unwrap_or(default),
                Form::Keyword(default) => default,
                Form::List => {
                    list.extend(&mut rest);
                    list.first().ok_or_else(missing)?
                }
            };
            values.insert(argument.name, value);
        }
        match rest.next() {
            Some(extra) => Err(format!("`{extra}` is one argument too many")),
            None => Ok(Self { values, list, graph, own, place, around }),
        }
    }

    pub(crate) fn read<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, String> {
        let text =
            self.values.get(name).ok_or_else(|| format!("its class does not declare {name}"))?;
        parse(words::unquoted(text)).map_err(|why| format!("{name}: {why}"))
    }

    /// `None` if it is empty.
    pub(crate) fn read_any<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        self.read(name, |text| (!text.is_empty()).then(|| parse(text)).transpose())
    }

    pub(crate) fn need_outputs(&self, count: usize) -> Result<(), String> {
        match self.outputs() {
            connected if connected < count => Err(format!("output {connected} is not connected")),
            connected if connected > count => {
                Err(format!("output {count} is connected, but nothing is sent there"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn random(&self) -> Random {
        Random::new(self.around.seed, &self.own.name)
    }

    /// The elements with this role that its packets reach, up to and including the next queues.
    pub(crate) fn ahead(&self, role: Role) -> Vec<ElementId> {
        self.ids(shape::reach(self.graph, self.place, true), role)
    }

    /// The same for those that its packets come from.
    pub(crate) fn behind(&self, role: Role) -> Vec<ElementId> {
        self.ids(shape::reach(self.graph, self.place, false), role)
    }

    fn ids(&self, places: impl IntoIterator<Item = usize>, role: Role) -> Vec<ElementId> {
        let with_role = places.into_iter().filter(|&place| self.graph[place].class.role == role);
        with_role.map(|place| self.around.first_id.after(place)).collect()
    }
}
