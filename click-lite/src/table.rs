//! The engine's copy of what one node's kernel needs in order to forward.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use prefix_trie::PrefixMap;

use crate::packet::ethernet::Mac;

#[derive(Default)]
pub(crate) struct Table {
    routes4: PrefixMap<Ipv4Net, Route>,
    routes6: PrefixMap<Ipv6Net, Route>,
    own_addresses: BTreeSet<IpAddr>,
    /// One for each port that the node has ever had, in their order.
    pub interfaces: Vec<Interface>,
}

#[derive(Clone, Default)]
pub(crate) struct Interface {
    pub port: usize,
    /// `None` while the interface is down or gone.
    pub device: Option<Device>,
    pub neighbours: BTreeMap<IpAddr, Mac>,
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
    pub gateway: Option<IpAddr>,
    pub weight: u16,
}

/// Sets one entry of a table, or removes it with `None`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Update {
    Device(usize, Option<Device>),
    Neighbour(usize, IpAddr, Option<Mac>),
    Route(IpNet, Option<Route>),
}

impl Table {
    /// Returns its number.
    pub fn add_interface(&mut self, port: usize) -> usize {
        self.interfaces.push(Interface { port, ..Interface::default() });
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
                if prefix.prefix_len() == prefix.max_prefix_len() {
                    match route {
                        Some(Route::Local) => self.own_addresses.insert(prefix.addr()),
                        _ => self.own_addresses.remove(&prefix.addr()),
                    };
                }
                match (prefix, route) {
                    (IpNet::V4(prefix), Some(route)) => self.routes4.insert(prefix, route),
                    (IpNet::V6(prefix), Some(route)) => self.routes6.insert(prefix, route),
                    (IpNet::V4(prefix), None) => self.routes4.remove(&prefix),
                    (IpNet::V6(prefix), None) => self.routes6.remove(&prefix),
                };
            }
        }
    }

    pub fn lookup(&self, destination: IpAddr) -> Option<&Route> {
        match destination {
            IpAddr::V4(address) => self.routes4.get_lpm(&address.into()).map(|(_, route)| route),
            IpAddr::V6(address) => self.routes6.get_lpm(&address.into()).map(|(_, route)| route),
        }
    }

    pub fn is_own(&self, address: IpAddr) -> bool {
        self.own_addresses.contains(&address)
    }
}
