//! The engine's copy of what one node's kernel needs in order to forward.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use prefix_trie::PrefixMap;

use crate::packet::ethernet::Mac;

#[derive(Default)]
pub(crate) struct Table {
    routes: PrefixMap<Ipv4Net, Route>,
    own_addresses: BTreeSet<Ipv4Addr>,
    /// One for each port that the node has ever had, in their order.
    pub interfaces: Vec<Interface>,
}

#[derive(Clone, Default)]
pub(crate) struct Interface {
    /// `None` while the interface is down or gone.
    pub device: Option<Device>,
    pub neighbours: BTreeMap<Ipv4Addr, Mac>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Device {
    pub mac: Mac,
    pub mtu: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Route {
    Forward {
        hops: Box<[Hop]>,
        mtu: Option<u32>,
    },
    Blackhole,
    /// An address of the node itself.
    Local,
    /// Anything else that only the kernel can do right.
    Kernel,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hop {
    pub interface: usize,
    /// `None` if the destination itself is on the link.
    pub gateway: Option<Ipv4Addr>,
    pub weight: u16,
}

/// Sets one entry of a table, or removes it with `None`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Update {
    Device(usize, Option<Device>),
    Neighbour(usize, Ipv4Addr, Option<Mac>),
    Route(Ipv4Net, Option<Route>),
}

impl Table {
    /// Returns its number.
    pub fn add_interface(&mut self) -> usize {
        self.interfaces.push(Interface::default());
        self.interfaces.len() - 1
    }

    pub fn apply(&mut self, update: Update) {
        match update {
            Update::Device(interface, device) => self.interfaces[interface].device = device,
            Update::Neighbour(interface, address, mac) => {
                let neighbours = &mut self.interfaces[interface].neighbours;
                match mac {
                    Some(mac) => neighbours.insert(address, mac),
                    None => neighbours.remove(&address),
                };
            }
            Update::Route(prefix, route) => {
                if prefix.prefix_len() == 32 {
                    match route {
                        Some(Route::Local) => self.own_addresses.insert(prefix.addr()),
                        _ => self.own_addresses.remove(&prefix.addr()),
                    };
                }
                match route {
                    Some(route) => self.routes.insert(prefix, route),
                    None => self.routes.remove(&prefix),
                };
            }
        }
    }

    pub fn lookup(&self, destination: Ipv4Addr) -> Option<&Route> {
        self.routes.get_lpm(&destination.into()).map(|(_, route)| route)
    }

    pub fn is_own(&self, address: Ipv4Addr) -> bool {
        self.own_addresses.contains(&address)
    }
}
