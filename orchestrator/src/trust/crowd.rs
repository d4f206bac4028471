//! Who holds a server's connections, so that nobody can take them all.
//!
//! A connection is a stranger's until a request on it has shown good credentials. Strangers get little time, and
//! when they are too many, the address with the most loses its oldest.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use node_agent::api::{Problem, ProblemKind};
use parking_lot::Mutex;
use tokio::sync::Notify;

const MOST_STRANGERS: usize = 256;
const STRANGERS_TIME: Duration = Duration::from_secs(20);

pub struct Crowd {
    /// For each holder of credentials.
    most_each: usize,
    seats: Mutex<Seats>,
}

/// One connection's place, until it is dropped.
pub struct Seat {
    crowd: Arc<Crowd>,
    number: u64,
    evicted: Arc<Notify>,
}

#[derive(Default)]
struct Seats {
    last_number: u64,
    strangers: BTreeMap<u64, (IpAddr, Arc<Notify>)>,
    holders: BTreeMap<u64, String>,
}

impl Crowd {
    pub fn new(most_each: usize) -> Arc<Self> {
        Self { most_each, seats: Mutex::default() }.into()
    }

    pub fn seat(self: &Arc<Self>, address: IpAddr) -> Seat {
        let (mut seats, evicted) = (self.seats.lock(), Arc::new(Notify::new()));
        if seats.strangers.len() >= MOST_STRANGERS {
            seats.evict();
        }
        seats.last_number += 1;
        let number = seats.last_number;
        seats.strangers.insert(number, (network_of(address), evicted.clone()));
        Seat { crowd: self.clone(), number, evicted }
    }
}

impl Seat {
    /// It stays with its first holder.
    pub fn give_to(&self, holder: &str) -> Result<(), Problem> {
        let (mut seats, most) = (self.crowd.seats.lock(), self.crowd.most_each);
        if seats.holders.contains_key(&self.number) {
            return Ok(());
        } else if seats.holders.values().filter(|&other| other == holder).count() >= most {
            let why = format!("{holder} has {most} connections open, which is the most");
            return Err(Problem::new(ProblemKind::TooMany, why));
        }
        seats.strangers.remove(&self.number);
        seats.holders.insert(self.number, holder.into());
        Ok(())
    }

    /// Ends when the connection is to be closed.
    pub async fn lost(&self) {
        let _evicted = tokio::time::timeout(STRANGERS_TIME, self.evicted.notified()).await;
        if self.crowd.seats.lock().holders.contains_key(&self.number) {
            std::future::pending().await
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut seats = self.crowd.seats.lock();
        seats.strangers.remove(&self.number);
        seats.holders.remove(&self.number);
    }
}

impl Seats {
    fn evict(&mut self) {
        let mut counts = BTreeMap::<IpAddr, usize>::new();
        self.strangers.values().for_each(|(address, _)| *counts.entry(*address).or_default() += 1);
        let oldest = self.strangers.iter().rev().max_by_key(|(_, (address, _))| counts[address]);
        let oldest = oldest.map(|(&number, _)| number);
        if let Some((_, evicted)) = oldest.and_then(|number| self.strangers.remove(&number)) {
            evicted.notify_one();
        }
    }
}

/// Whoever has one IPv6 address has its whole /64.
fn network_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(v6) => std::net::Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_strangers_pushes_out_only_its_own_oldest() {
        let crowd = Crowd::new(1);
        let (quiet, user) = (crowd.seat([192, 0, 2, 1].into()), crowd.seat([192, 0, 2, 2].into()));
        user.give_to("ada").unwrap();
        let flood =
            Vec::from_iter((0..999).map(|it| crowd.seat([0xfd00, 0, 0, 0, 0, 0, 0, it].into())));
        let seated = Vec::from_iter(crowd.seats.lock().strangers.keys().copied());
        let newest = flood[flood.len() - (MOST_STRANGERS - 1)..].iter();
        assert_eq!(seated, Vec::from_iter([&quiet].into_iter().chain(newest).map(|it| it.number)));
        assert_eq!(quiet.give_to("ada").unwrap_err().kind, ProblemKind::TooMany);
        drop(user);
        quiet.give_to("ada").unwrap();
    }
}
