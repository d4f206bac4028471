//! Picks those of a source's addresses that an experiment file can state: none may overlap another.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use node_agent::api::Family;
use serde_json::Value as Json;

use crate::experiment::{is_reserved, usable};
use crate::json::one_or_many;

#[derive(Default)]
pub(super) struct Claims {
    /// By their first addresses.
    prefixes: BTreeMap<IpAddr, IpNet>,
    /// Of the ends of claimed subnets, each with its node.
    ends: BTreeMap<IpAddr, String>,
}

impl Claims {
    /// Claims the one subnet of these ends, each given with its node. The error says why it cannot be.
    pub fn subnet(&mut self, ends: &[(&str, IpNet)]) -> Result<(), String> {
        let subnet = ends.first().ok_or("it has no ends")?.1.trunc();
        if ends.iter().any(|(_, own)| own.trunc() != subnet) {
            return Err("its ends are in different subnets".into());
        } else if BTreeSet::from_iter(ends.iter().map(|it| it.1)).len() < ends.len() {
            return Err("two of its ends have one address".into());
        } else if let Some((_, own)) = ends.iter().find(|(_, own)| is_reserved(*own)) {
            return Err(format!("{own} is no address for a node"));
        }
        self.claim(subnet)?;
        self.ends.extend(ends.iter().map(|&(node, own)| (own.addr(), node.into())));
        Ok(())
    }

    /// Claims an address as the one that a node goes by.
    pub fn of_node(&mut self, node: &str, address: IpAddr) -> Result<(), String> {
        match self.ends.get(&address) {
            Some(owner) if owner == node => Ok(()),
            _ => self.claim(address.into()),
        }
    }

    fn claim(&mut self, prefix: IpNet) -> Result<(), String> {
        usable(prefix).map_err(|complaint| complaint.message)?;
        let nearest = self.prefixes.range(..=prefix.broadcast()).next_back();
        if let Some((_, other)) = nearest.filter(|(_, other)| other.broadcast() >= prefix.network())
        {
            return Err(format!("{other} is in use elsewhere"));
        }
        self.prefixes.insert(prefix.network(), prefix);
        Ok(())
    }
}

/// The value of `addresses`, given each family's for all the ends.
pub(super) fn by_end(families: &[Vec<IpNet>]) -> Json {
    let ends = 0..families.first().map_or(0, Vec::len);
    ends.map(|end| one_or_many(families.iter().map(|all| all[end].to_string()))).collect()
}

pub(super) fn is_of(family: Family, address: IpNet) -> bool {
    let is_link_local = matches!(address.addr(), IpAddr::V6(it) if it.is_unicast_link_local());
    Family::of(address.addr()) == family && !is_link_local
}
