//! What a member prints as it runs.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};

use node_agent::Report;
use protocols::overlay::Event as Other;
use protocols::ron::internal::Event;

use crate::overlay_file::{Listed, OverlayFile};
use crate::phrases::tag;
use crate::results::overlays::table_words;
use crate::terminal;

pub(super) fn teller(
    file: &OverlayFile,
    own: &Listed,
    listen: SocketAddr,
) -> impl FnMut(Report) + Send + use<> {
    let (Listed { name, address, .. }, device) = (own, file.design.kind().device(listen.port()));
    let greeting =
        format!("{name} is {address} of overlay {}, on {device} and UDP {listen}", file.name);
    let names = BTreeMap::from_iter(file.members.iter().map(|it| (it.address, it.name.clone())));
    move |report| {
        let line = match report {
            Report::Started => Some(greeting.clone()),
            Report::Ron(event) => Some(in_words(event, &names)),
            Report::Tunnels(event) => other_in_words(event),
        };
        line.inspect(|line| terminal::note(&terminal::printable(line)));
    }
}

fn other_in_words(event: Other) -> Option<String> {
    Some(match event {
        Other::Tunnel { peer, kind, is_up } => {
            format!("the {} tunnel to {peer} is {}", tag(&kind), if is_up { "up" } else { "down" })
        }
        Other::Member { peer, turn } => format!("{peer} has {}", tag(&turn)),
        Other::Mismatch { peer } => {
            format!("{peer} has no kind of tunnel in common with this member")
        }
        Other::Core { is_joined } => {
            format!("{} the core", if is_joined { "joining" } else { "leaving" })
        }
        Other::Neighbour { peer, target, state } => {
            format!("{peer} at {target} is marked as {}", tag(&state))
        }
        Other::Clash { address, names } => clash(address, names),
        Other::Settled(_) => return None,
    })
}

fn in_words(event: Event, names: &BTreeMap<Ipv4Addr, String>) -> String {
    let name =
        |address: Ipv4Addr| names.get(&address).map_or_else(|| address.to_string(), Clone::clone);
    match event {
        Event::Link { peer, is_up } => {
            format!("the link to {} is {}", name(peer), if is_up { "up" } else { "down" })
        }
        Event::Path { to, metric, policy, path, .. } => {
            let way = match path.split_last() {
                None => "no path".into(),
                Some((_, [])) => "direct".into(),
                Some((_, before)) => {
                    format!("by {}", Vec::from_iter(before.iter().map(|&it| name(it))).join(", "))
                }
            };
            format!("to {} for {}: {way}", name(to), table_words(metric, &policy))
        }
        Event::Joined { peer } => format!("{} has joined", name(peer)),
        Event::Left { peer } => format!("{} has left", name(peer)),
        Event::Clash { peer, names } => clash(peer, names),
        Event::Settled { members } => {
            format!("settled, with {}", terminal::count(members, "member"))
        }
    }
}

fn clash(address: Ipv4Addr, [first, second]: [String; 2]) -> String {
    format!("both {first} and {second} have the address {address}; give one of them another")
}
