//! Which interfaces share a wire, which no configuration says outright.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use indexmap::IndexMap;
use ipnet::IpNet;
use node_agent::api::Family;

use super::model::{Router, is_loopback};
use crate::import::addresses::is_of;

/// A router, and one of its ports.
pub type End = (usize, usize);

/// Each has ports of two routers or more. `names` are those that the routers know each other by.
pub fn segments(routers: &[Router], names: &[&str]) -> Vec<Vec<End>> {
    let ports = routers.iter().enumerate().flat_map(|(router, it)| {
        let usable = it
            .ports
            .iter()
            .enumerate()
            .filter(|(_, (name, port))| port.absence.is_none() && !is_loopback(name));
        usable.map(move |(index, (name, port))| ((router, index), name, port))
    });
    let (ports, mut all, mut taken) = (Vec::from_iter(ports), Vec::new(), BTreeSet::new());
    let subnet = |addresses: &[(IpNet, _)], family| {
        let first = addresses.iter().map(|it| it.0).find(|&it| is_of(family, it));
        first.filter(|it| it.prefix_len() < it.max_prefix_len()).map(|it| it.trunc())
    };
    for family in Family::ALL {
        let mut by_subnet = IndexMap::<IpNet, Vec<End>>::new();
        for &(end, _, port) in ports.iter().filter(|it| !taken.contains(&it.0)) {
            if let Some(ends) =
                subnet(&port.addresses, family).map(|it| by_subnet.entry(it).or_default())
            {
                ends.extend(ends.last().is_none_or(|last| last.0 != end.0).then_some(end));
            }
        }
        all.extend(by_subnet.into_values().filter(|ends| ends.len() > 1));
        taken.extend(all.iter().flatten().copied());
    }
    let by_name = BTreeMap::from_iter(
        names.iter().enumerate().map(|(router, name)| (name.to_lowercase(), router)),
    );
    let mut waiting = BTreeMap::<[usize; 2], VecDeque<End>>::new();
    for &(end, name, port) in ports
        .iter()
        .filter(|it| Family::ALL.iter().all(|&family| subnet(&it.2.addresses, family).is_none()))
    {
        let hints = [name].into_iter().chain(port.description.iter().map(|it| &it.0));
        let Some(far) = hints.filter_map(|hint| named_in(hint, &by_name, end.0)).next() else {
            continue;
        };
        match waiting.get_mut(&[far, end.0]).and_then(VecDeque::pop_front) {
            Some(first) => all.push(vec![first, end]),
            None => waiting.entry([end.0, far]).or_default().push_back(end),
        }
    }
    all.sort();
    all
}

/// The one router, other than `own`, that a text such as `eth-rt2` or `to core-1 Gi0/1` names.
fn named_in(text: &str, routers: &BTreeMap<String, usize>, own: usize) -> Option<usize> {
    const MOST_WORDS: usize = 20;
    let text = text.to_lowercase();
    let words =
        Vec::from_iter(text.split_inclusive(|c: char| !c.is_alphanumeric()).take(MOST_WORDS));
    let longest_from = |start: usize| {
        let name = |end| {
            words[start..end].concat().trim_end_matches(|c: char| !c.is_alphanumeric()).to_owned()
        };
        (start + 1..=words.len()).rev().find_map(|end| routers.get(&name(end)).copied())
    };
    let named =
        BTreeSet::from_iter((0..words.len()).filter_map(longest_from).filter(|&it| it != own));
    named.first().copied().filter(|_| named.len() == 1)
}
