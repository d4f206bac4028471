//! Hop counts along OSPF's shortest paths, from its database. Its targets are router IDs and external /32s. No I/O.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};
use std::net::Ipv4Addr;

use super::Distances;

/// A network sorts first, so that it is done before the routers that it reaches at no cost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Vertex {
    Network(Ipv4Addr),
    Router(Ipv4Addr),
    Host(Ipv4Addr),
}

#[derive(Default)]
pub(crate) struct Database {
    own: Option<Ipv4Addr>,
    /// The least cost from one to another.
    edges: BTreeMap<Vertex, BTreeMap<Vertex, u32>>,
}

/// Of `show ospf state`.
pub(crate) fn of_bird(listing: &str) -> Database {
    let (mut database, mut router) = (Database::default(), None);
    for line in listing.lines() {
        let words = Vec::from_iter(line.split_whitespace());
        let address = words.get(1).and_then(|it| it.split('/').next()?.parse().ok());
        if !line.starts_with("\t\t") {
            router = address.filter(|_| words[0] == "router");
            continue;
        }
        let far = match words[..] {
            ["distance", "0"] => {
                database.own = database.own.or(router);
                continue;
            }
            ["router" | "vlink", ..] => address.map(Vertex::Router),
            ["network", ..] => address.map(Vertex::Network),
            ["external", prefix, ..] if prefix.ends_with("/32") => address.map(Vertex::Host),
            _ => None,
        };
        database.add(router, far, words.get(3).copied());
    }
    database
}

/// Of `show ip ospf database router`, and then `external`.
pub(crate) fn of_frr(listing: &str) -> Database {
    let (mut database, mut router, mut id, mut far) = (Database::default(), None, None, None);
    for line in listing.lines().map(str::trim) {
        if let Some(rest) = line.strip_prefix("OSPF Router with ID (") {
            database.own = rest.trim_end_matches(')').parse().ok();
        }
        let Some((key, value)) = line.split_once(": ") else { continue };
        let value = value.split_whitespace().next();
        let address = value.and_then(|it| it.parse().ok());
        match key {
            "Link State ID" => (id, far) = (address, None),
            "Advertising Router" => router = address,
            "(Link ID) Neighboring Router ID" => far = address.map(Vertex::Router),
            "(Link ID) Designated Router address" => far = address.map(Vertex::Network),
            "Network Mask" if value == Some("/32") => far = id.map(Vertex::Host),
            "TOS 0 Metric" | "Metric" => database.add(router, far.take(), value),
            _ => {}
        }
    }
    database
}

impl Database {
    /// Each target has the hops of its longest way among the shortest.
    pub fn distances(&self) -> Distances {
        let Some(own) = self.own.map(Vertex::Router) else { return Distances::new() };
        let mut found = BTreeMap::from([(own, (0u64, 0u8, BTreeSet::new()))]);
        let (mut queue, mut done) = (BinaryHeap::from([Reverse((0, own))]), BTreeSet::new());
        while let Some(Reverse((cost, near))) = queue.pop() {
            if !done.insert(near) {
                continue;
            }
            let (_, hops, mut last) = found[&near].clone();
            if let (Vertex::Router(router), true) = (near, near != own) {
                last = BTreeSet::from([router]);
            }
            for (&far, &weight) in self.edges.get(&near).into_iter().flatten() {
                let is_mutual = self.edges.get(&far).is_some_and(|back| back.contains_key(&near));
                if done.contains(&far) || !is_mutual && !matches!(far, Vertex::Host(_)) {
                    continue;
                }
                let cost = cost + u64::from(weight);
                let hops = hops.saturating_add((!matches!(far, Vertex::Network(_))).into());
                let best = found.entry(far).or_insert((u64::MAX, 0, BTreeSet::new()));
                if cost < best.0 {
                    *best = (cost, hops, last.clone());
                    queue.push(Reverse((cost, far)));
                } else if cost == best.0 {
                    best.1 = best.1.max(hops);
                    best.2.extend(&last);
                }
            }
        }
        let targets =
            found.into_iter().rev().filter_map(|(vertex, (_, hops, before))| match vertex {
                Vertex::Router(it) | Vertex::Host(it) if vertex != own => {
                    Some((it, (hops, before)))
                }
                _ => None,
            });
        // A router that announces its own address as an external one comes last, and so stays a router.
        targets.fold(Distances::new(), |mut all, (target, distance)| {
            all.insert(target, distance);
            all
        })
    }

    fn add(&mut self, router: Option<Ipv4Addr>, far: Option<Vertex>, cost: Option<&str>) {
        let cost = cost.and_then(|cost| cost.parse::<u32>().ok());
        let (Some(near), Some(far), Some(cost)) = (router.map(Vertex::Router), far, cost) else {
            return;
        };
        let least = self.edges.entry(near).or_default().entry(far).or_insert(cost);
        *least = cost.min(*least);
        if matches!(far, Vertex::Network(_)) {
            self.edges.entry(far).or_default().insert(near, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 1 reaches 4 at a cost of 3 both directly and by 2, a LAN and 3. 5 claims a link that 4 does not have.
    const STATE: &str = "area 0.0.0.0\n
\trouter 0.0.0.1\n\t\tdistance 0\n\t\trouter 0.0.0.2 metric 1\n\t\trouter 0.0.0.4 metric 3\n
\trouter 0.0.0.2\n\t\tdistance 1\n\t\trouter 0.0.0.1 metric 1\n\t\tnetwork 10.1.0.0/24 metric 1\n\t\trouter 0.0.0.5 metric 1\n
\trouter 0.0.0.3\n\t\tnetwork 10.1.0.0/24 metric 1\n\t\trouter 0.0.0.4 metric 1\n
\trouter 0.0.0.4\n\t\trouter 0.0.0.1 metric 3\n\t\trouter 0.0.0.3 metric 1\n\t\texternal 0.0.0.9/32 metric 1\n\t\texternal 10.2.0.0/16 metric 1\n
\trouter 0.0.0.5\n\t\trouter 0.0.0.4 metric 1\n
\tnetwork 10.1.0.0/24\n\t\tdr 0.0.0.3\n\t\trouter 0.0.0.2\n\t\trouter 0.0.0.3\n";

    #[test]
    fn hops_follow_the_weights_and_count_the_longest_of_equal_paths() {
        let found = of_bird(STATE).distances().into_iter().map(|(target, (hops, before))| {
            (target.to_bits(), hops, Vec::from_iter(before.iter().map(|it| it.to_bits())))
        });
        assert_eq!(
            Vec::from_iter(found),
            [(2, 1, vec![]), (3, 2, vec![2]), (4, 3, vec![3]), (9, 4, vec![4])]
        );
    }
}
