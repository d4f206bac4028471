//! The engine's core alone, on one thread: from a sender's port, through one router, to the receiver's.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Instant;

use anyhow::{Result, ensure};
use click_lite::Treadmill;
use ipnet::Ipv4Net;
use rand_pcg::Pcg64Mcg;
use rand_pcg::rand_core::Rng;

use crate::figure::{Figure, ROUNDS, Target, in_turn};

const ROUTES: usize = 100_000;
/// Drawn from evenly. As on the Internet, six in ten are /24s and hardly any is shorter than /16.
const LENGTHS: [u8; 20] =
    [16, 19, 20, 21, 22, 22, 23, 23, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24];
const PACKETS: usize = 10_000_000;
/// Few enough for the caches, to show what the large table costs.
const FEW_ROUTES: usize = 100;

pub fn measure() -> Result<Vec<Figure>> {
    let [many, few] = in_turn(ROUNDS, [ROUTES, FEW_ROUTES], |&routes| megapackets(routes))?;
    let figure = |routes, rates| {
        Figure::new(format!("Engine core alone, one hop, {routes} routes"), "Mpacket/s", rates)
    };
    Ok(vec![figure(ROUTES, many).wanting(Target::AtLeast(10.0)), figure(FEW_ROUTES, few)])
}

/// Packets go to all routes in turn, in a random order, which is the worst for the caches.
fn megapackets(routes: usize) -> Result<f64> {
    let (mut random, mut prefixes, mut destinations) =
        (Pcg64Mcg::new(1), BTreeSet::new(), Vec::new());
    while prefixes.len() < routes {
        let address = Ipv4Addr::from(random.next_u32());
        let len = LENGTHS[random.next_u32() as usize % LENGTHS.len()];
        let is_unicast = matches!(address.octets()[0], 11..=126 | 128..=223);
        if is_unicast && prefixes.insert(Ipv4Net::new(address, len)?.trunc()) {
            destinations.push(address);
        }
    }
    let (mut treadmill, began) = (Treadmill::new(&Vec::from_iter(prefixes)), Instant::now());
    let forwarded: usize = (0..PACKETS / routes).map(|_| treadmill.run(&destinations)).sum();
    ensure!(forwarded == PACKETS, "only {forwarded} packets were forwarded");
    Ok(forwarded as f64 / began.elapsed().as_secs_f64() / 1e6)
}
