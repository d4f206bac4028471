//! Overlays on a clock that jumps. Member 0 is the paper's S.

#[cfg(test)]
mod figures;
#[cfg(test)]
mod freshness;
pub(crate) mod fuzz;
#[cfg(test)]
mod random;

use super::node::Node;
use super::{Route, Rules, Settings, State, Table, USUAL_PROTOCOL};
use crate::overlay::internet::{Internet, PORT, key, name, number, overlay, underlay};

type Net = Internet<Node>;

const ICMP: u8 = 1;

/// As the paper has it.
fn paper() -> Rules {
    Rules { bridges: false, ..Rules::default() }
}

fn started(links: &[[usize; 2]], members: &[usize], rules: Rules) -> Net {
    let mut net = Net::new(links.iter().copied());
    members.iter().for_each(|&router| start(&mut net, router, rules));
    net.run(10.0);
    net
}

fn start(net: &mut Net, router: usize, rules: Rules) {
    let settings = Settings {
        name: name(router),
        address: overlay(router),
        protocol: USUAL_PROTOCOL,
        targets: Vec::new(),
        rules,
    };
    let member = Node::new(settings, PORT, &key(), net.life(), net.now);
    net.members.insert(router, member);
    give_table(net, router);
}

fn give_table(net: &mut Net, router: usize) {
    let routes = net.paths[router].iter().filter(|(to, _)| **to != router).map(|(&to, path)| {
        let before = path[1..].iter().rev().nth(1).map(|&it| underlay(it)).into_iter().collect();
        (
            underlay(to),
            Route { interface: format!("to{}", path[1]), hops: path.len() as u8 - 1, before },
        )
    });
    let table =
        Table { source: String::new(), own: [underlay(router)].into(), routes: routes.collect() };
    net.with(router, |member, now| member.handle_table(table, now));
}

/// IP's routes follow the links that are broken.
fn converge(net: &mut Net) {
    net.converge();
    Vec::from_iter(net.members.keys().copied())
        .into_iter()
        .for_each(|router| give_table(net, router));
}

fn with_state(net: &Net, router: usize, state: State) -> Vec<usize> {
    net.status(router)
        .targets
        .iter()
        .filter(|it| it.state == state)
        .map(|it| number(it.target))
        .collect()
}

fn neighbours(net: &Net, router: usize) -> Vec<usize> {
    with_state(net, router, State::Neighbour)
}
