//! Deals out one pool, stepping over what is taken. Without a pool it deals nothing.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::experiment::Pool;
use crate::yaml::Diagnostic;

const LINK_PREFIX_LEN: u8 = 30;
const LAN_PREFIX_LEN: u8 = 24;
const IPV6_PREFIX_LEN: u8 = 64;

pub(super) struct Dealer<'a> {
    pool: Option<&'a Pool>,
    /// The first address of each prefix, and the one after its last.
    taken: BTreeMap<u128, u128>,
    /// What is left of the lower half, and of the upper.
    halves: [(u128, u128); 2],
}

impl<'a> Dealer<'a> {
    /// Of the `stated` prefixes, a later one may lie in an earlier one.
    pub fn new(pool: Option<&'a Pool>, stated: impl Iterator<Item = IpNet>) -> Self {
        let (start, end) = pool.map_or((0, 0), |pool| bounds(pool.prefix));
        let mut this = Self {
            pool,
            taken: BTreeMap::new(),
            halves: [(start, start.midpoint(end)), (start.midpoint(end), end)],
        };
        stated.for_each(|prefix| _ = this.take(prefix));
        this
    }

    /// Takes what an earlier plan had, if that is free and in the pool.
    pub fn keep(&mut self, prefix: IpNet) -> Option<IpNet> {
        (self.pool?.prefix.contains(&prefix) && self.take(prefix)).then_some(prefix)
    }

    /// Never one that ends in .0, .255 or ::0, which some tools and most people mistrust.
    pub fn address(&mut self) -> Result<Option<IpAddr>, Diagnostic> {
        let Some(pool) = self.pool else { return Ok(None) };
        loop {
            match self.deal(pool, 0, pool.prefix.max_prefix_len())?.addr() {
                IpAddr::V4(address) if [0, 255].contains(&address.octets()[3]) => {}
                IpAddr::V6(address) if address.segments()[7] == 0 => {}
                address => return Ok(Some(address)),
            }
        }
    }

    /// For a link, or for a LAN with so many members. In a small pool, that gets no more than it needs.
    pub fn segment(&mut self, members: Option<usize>) -> Result<Option<IpNet>, Diagnostic> {
        let Some(pool) = self.pool.map(|pool| pool.prefix) else { return Ok(None) };
        self.subnet(
            match members.map(|members| 32 - (members + 2).next_power_of_two().ilog2() as u8) {
                _ if pool.addr().is_ipv6() => IPV6_PREFIX_LEN,
                None => LINK_PREFIX_LEN,
                Some(least) if pool.prefix_len() > 16 => least,
                Some(least) => least.min(LAN_PREFIX_LEN),
            },
        )
    }

    pub fn subnet(&mut self, prefix_len: u8) -> Result<Option<IpNet>, Diagnostic> {
        self.pool.map(|pool| self.deal(pool, 1, prefix_len)).transpose()
    }

    fn deal(&mut self, pool: &Pool, half: usize, prefix_len: u8) -> Result<IpNet, Diagnostic> {
        let (size, (next, end)) =
            (1 << (pool.prefix.max_prefix_len() - prefix_len), &mut self.halves[half]);
        loop {
            let start = next.next_multiple_of(size);
            if start + size > *end {
                return Err(too_small(pool));
            }
            match self.taken.range(..start + size).next_back() {
                Some((_, &taken_end)) if taken_end > start => *next = taken_end,
                _ => {
                    *next = start + size;
                    let first = if pool.prefix.addr().is_ipv4() {
                        Ipv4Addr::from(start as u32).into()
                    } else {
                        Ipv6Addr::from(start).into()
                    };
                    return Ok(IpNet::new_assert(first, prefix_len));
                }
            }
        }
    }

    fn take(&mut self, prefix: IpNet) -> bool {
        let (start, end) = bounds(prefix);
        self.taken.range(..end).next_back().is_none_or(|(_, &other_end)| other_end <= start)
            && self.taken.insert(start, end).is_none()
    }
}

/// No pool reaches the very last address, so this cannot overflow.
fn bounds(prefix: IpNet) -> (u128, u128) {
    let number = |address| match address {
        IpAddr::V4(address) => u32::from(address).into(),
        IpAddr::V6(address) => u128::from(address),
    };
    (number(prefix.network()), number(prefix.broadcast()) + 1)
}

fn too_small(pool: &Pool) -> Diagnostic {
    let help = match pool.prefix {
        IpNet::V4(_) => {
            "nodes take one each from its lower half, and from its upper links take four and an ingress or an overlay 256; \
             give a larger one, as in `addressing: {ipv4: 172.16.0.0/12}`"
        }
        IpNet::V6(_) => {
            "each link takes a /64 from its upper half; give a larger one, as in `addressing: {ipv6: fd00::/48}`"
        }
    };
    Diagnostic::new(
        pool.span.clone(),
        format!("the pool {} has too few free addresses", pool.prefix),
    )
    .help(help)
}
