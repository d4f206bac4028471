//! RIP's metrics, which are hop counts where all weights are 1. Its targets are the /32s. No I/O.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use super::Distances;

const INFINITY: u8 = 16;

/// Of `show route`, whose lines are such as `10.0.0.3/32 unicast [rip1 12:00:00] * (120/3)`.
pub(crate) fn of_bird(listing: &str) -> Distances {
    let each = listing.lines().filter_map(|line| {
        entry(line.split(' ').next()?, line.rsplit_once('/')?.1.trim_end().strip_suffix(')')?)
    });
    each.collect()
}

/// Of `show ip rip`, whose lines are such as `R(n) 10.0.0.3/32 10.128.0.2 3 10.128.0.2 0 02:55`.
pub(crate) fn of_frr(listing: &str) -> Distances {
    let each =
        listing.lines().filter_map(|line| match Vec::from_iter(line.split_whitespace())[..] {
            ["R(n)", prefix, _, metric, ..] => entry(prefix, metric),
            _ => None,
        });
    each.collect()
}

/// A router announces its own address with a metric of 1.
fn entry(prefix: &str, metric: &str) -> Option<(Ipv4Addr, (u8, BTreeSet<Ipv4Addr>))> {
    let metric = metric.parse::<u8>().ok().filter(|&metric| metric < INFINITY)?;
    Some((prefix.strip_suffix("/32")?.parse().ok()?, (metric.max(2) - 1, BTreeSet::new())))
}
