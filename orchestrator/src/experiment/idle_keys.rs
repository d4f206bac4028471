//! Warns of `queue`, `aqm` and `ecn` where no queue ever forms, or none ever marks.

use std::cell::RefCell;
use std::collections::BTreeMap;

use node_agent::api::{Aqm, Change};

use crate::yaml::{Diagnostic, Fields, Reader};

#[derive(Default)]
pub(super) struct IdleKeys {
    /// By the start of its value: each key, its place, and the links that it is for.
    stated: RefCell<BTreeMap<usize, Stated>>,
    /// By link: whether it ever has a rate or a trace, and whether it ever has an AQM.
    links: RefCell<BTreeMap<usize, [bool; 2]>>,
}

struct Stated {
    key: &'static str,
    end: usize,
    links: Vec<usize>,
}

impl IdleKeys {
    /// `changes` were read from `fields`, for this link.
    pub fn note(&self, link: usize, fields: &Fields, changes: &[Change; 2]) {
        let mut links = self.links.borrow_mut();
        let [is_shaped, has_aqm] = links.entry(link).or_default();
        *is_shaped |= changes
            .iter()
            .any(|it| it.rate.flatten().is_some() || matches!(it.trace, Some(Some(_))));
        *has_aqm |= changes.iter().any(|it| it.aqm.is_some_and(|aqm| aqm != Aqm::Droptail));
        for key in ["queue", "aqm", "ecn"] {
            let values =
                [fields.get(key), fields.get("reverse").and_then(|reverse| reverse.get(key))];
            for value in values.into_iter().flatten().filter(|value| value.text() != Some("false"))
            {
                let fresh = || Stated { key, end: value.span.end, links: Vec::new() };
                self.stated
                    .borrow_mut()
                    .entry(value.span.start)
                    .or_insert_with(fresh)
                    .links
                    .push(link);
            }
        }
    }

    pub fn warn(&self, reader: &Reader) {
        let links = self.links.borrow();
        for (&start, Stated { key, end, links: own }) in self.stated.borrow().iter() {
            let ever = |what: usize| own.iter().any(|link| links[link][what]);
            let (lack, help) = match *key {
                _ if !ever(0) => ("a `rate` or a `trace`", "without one, packets never queue"),
                "ecn" if !ever(1) => ("an `aqm`", "drop-tail never marks; add `aqm: codel`, say"),
                _ => continue,
            };
            let warning = Diagnostic::new(
                start..*end,
                format!("`{key}` has no effect until the link has {lack}"),
            );
            reader.report(warning.help(help).warning());
        }
    }
}
