//! The engine's copy of what one node's kernel needs in order to forward.

mod prefixes4;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv6Net};
use prefix_trie::PrefixMap;

use crate::interner::Interner;
use crate::packet::ethernet::Mac;
use prefixes4::Prefixes4;

/// Of IPv4 routes.
const MOST_IN_CACHES: usize = 4096;

#[derive(Default)]
pub(crate) struct Table {
    routes4: Prefixes4,
    routes6: PrefixMap<Ipv6Net, u32>,
    distinct: Interner<Route>,
    own_addresses: ByFamily<BTreeSet<u128>>,
    /// One for each port that the node has ever had, in their order.
    pub interfaces: Vec<Interface>,
}

#[derive(Clone, Default)]
pub(crate) struct Interface {
    pub port: usize,
    /// `None` while the interface is down or gone.
    pub device: Option<Device>,
    neighbours: ByFamily<BTreeMap<u128, Mac>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Device {
    pub mac: Mac,
    pub mtu: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
                let (family, key) = key(address);
                let neighbours = &mut self.interfaces[interface].neighbours[family];
                match mac {
                    Some(mac) => neighbours.insert(key, mac),
                    None => neighbours.remove(&key),
                };
            }
            Update::Route(prefix, route) => {
                if prefix.prefix_len() == prefix.max_prefix_len() {
                    let (family, key) = key(prefix.addr());
                    match route {
                        Some(Route::Local) => self.own_addresses[family].insert(key),
                        _ => self.own_addresses[family].remove(&key),
                    };
                }
                let old = match (prefix, route.map(|route| self.distinct.share(route))) {
                    (IpNet::V4(prefix), route) => self.routes4.set(prefix, route),
                    (IpNet::V6(prefix), Some(route)) => self.routes6.insert(prefix, route),
                    (IpNet::V6(prefix), None) => self.routes6.remove(&prefix),
                };
                old.into_iter().for_each(|old| self.distinct.release(old));
            }
        }
    }

    /// Whether look-ups are likely to miss the caches.
    pub fn is_large(&self) -> bool {
        self.routes4.count() > MOST_IN_CACHES
    }

    /// Brings what a look-up needs into the caches.
    #[inline]
    pub fn fetch(&self, destination: Ipv4Addr) {
        self.routes4.fetch(destination);
    }

    #[inline(always)]
    pub fn lookup(&self, destination: IpAddr) -> Option<&Route> {
        let number = match destination {
            IpAddr::V4(address) => self.routes4.lookup(address),
            IpAddr::V6(address) => self.routes6.get_lpm(&address.into()).map(|(_, &it)| it),
        };
        number.map(|number| self.distinct.get(number))
    }

    #[inline]
    pub fn is_own(&self, address: IpAddr) -> bool {
        let (family, key) = key(address);
        self.own_addresses[family].contains(&key)
    }
}

impl Interface {
    #[inline(always)]
    pub fn neighbour(&self, address: IpAddr) -> Option<Mac> {
        let (family, key) = key(address);
        self.neighbours[family].get(&key).copied()
    }
}

type ByFamily<T> = [T; 2];

/// Its family, and its bits as a number, which is quicker to compare.
#[inline]
fn key(address: IpAddr) -> (usize, u128) {
    match address {
        IpAddr::V4(address) => (0, address.to_bits().into()),
        IpAddr::V6(address) => (1, address.to_bits()),
    }
}
