//! The BGP multiplexer: one session with an outside router, shared among slices.
//!
//! BIRD speaks on all sessions, and passes the outside's routes on to the slices. No route of a slice
//! enters its table. What a slice offers is read from there, held against its [`Grant`], and let through a
//! [`Pacer`]; the result goes back into `bird`'s configuration as static routes. So nothing that a slice sends
//! reaches the outside as it was sent.

pub mod bird;
mod pacer;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

pub use pacer::Pacer;

/// The most times that the multiplexer's AS number stands in a path.
const LONGEST_PATH: usize = 6;

/// Prefixes, each with the length of its AS path.
pub type Offers = BTreeMap<Ipv4Net, usize>;

/// What the host's owner has written.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub asn: u32,
    /// The host's own on the outside session.
    pub address: Ipv4Addr,
    pub router: OutsideRouter,
    pub rate: Rate,
    /// The private addresses that slices may send to.
    pub allow: Vec<Ipv4Net>,
    /// By the name of the slice.
    pub grants: BTreeMap<String, Grant>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OutsideRouter {
    pub address: Ipv4Addr,
    pub asn: u32,
    /// Printable ASCII without `"` and `\`.
    pub password: Option<String>,
}

/// A slice may make `burst` changes at once, and earns another `every` so often.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rate {
    pub burst: u32,
    pub every: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    pub prefixes: Vec<Ipv4Net>,
    /// The length of the smallest part of them that may be announced by itself.
    pub longest: u8,
    /// Who may start the slice, besides root.
    pub user: Option<u32>,
    /// The only user of a testbed who may.
    pub owner: Option<String>,
}

impl Grant {
    /// Those that may go out, and the others.
    pub fn sort(&self, offers: Offers) -> (Offers, Vec<Ipv4Net>) {
        let permits = |prefix: &Ipv4Net| {
            let is_part =
                |own: &Ipv4Net| own.contains(prefix) && prefix.prefix_len() <= self.longest;
            self.prefixes.iter().any(|own| own == prefix || is_part(own))
        };
        let (own, foreign): (Offers, Offers) =
            offers.into_iter().partition(|(prefix, _)| permits(prefix));
        let own = own.into_iter().map(|(prefix, length)| (prefix, length.clamp(1, LONGEST_PATH)));
        (own.collect(), foreign.into_keys().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_slices_own_prefixes_and_their_larger_parts_are_permitted() {
        let net = |text: &str| text.parse::<Ipv4Net>().unwrap();
        let grant = Grant {
            prefixes: vec![net("198.18.0.0/23"), net("192.0.2.0/25")],
            longest: 24,
            user: None,
            owner: None,
        };
        let own = ["192.0.2.0/25", "198.18.0.0/23", "198.18.1.0/24"].map(net);
        let foreign =
            ["0.0.0.0/0", "192.0.2.0/24", "192.0.2.0/26", "198.18.0.0/25", "198.18.2.0/24"]
                .map(net);
        let (permitted, refused) =
            grant.sort(own.iter().chain(&foreign).map(|&it| (it, 200)).collect());
        assert_eq!((permitted, refused), (own.map(|it| (it, LONGEST_PATH)).into(), foreign.into()));
    }
}
