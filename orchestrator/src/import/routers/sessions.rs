//! Holds the BGP sessions that routers have against those that vini makes: on every link between two ASes, and inside
//! an AS from each router to each, or to its reflectors.

use std::collections::{BTreeMap, BTreeSet};

use super::model::{Place, Router};
use super::wiring::End;
use crate::import::source::some_of;

const MOST_NAMED: usize = 5;

/// Those that both ends have, by their routers, the lower first.
pub struct Sessions<'a>(BTreeMap<[usize; 2], Place<'a>>);

impl<'a> Sessions<'a> {
    pub fn of(routers: &[Router<'a>], segments: &[Vec<End>]) -> Self {
        let (mut owners, mut wanted) = (BTreeMap::<_, Vec<usize>>::new(), BTreeMap::new());
        for (index, router) in routers.iter().enumerate() {
            let addresses = router
                .ports
                .values()
                .filter(|port| port.absence.is_none())
                .flat_map(|port| &port.addresses);
            addresses.for_each(|it| owners.entry(it.0.addr()).or_default().push(index));
        }
        let links = segments.iter().filter_map(|ends| <[End; 2]>::try_from(&ends[..]).ok());
        let beyond = BTreeMap::from_iter(links.flat_map(|[a, b]| [(a, b.0), (b, a.0)]));
        let asn = |router: usize| routers[router].bgp.map(|it| it.0);
        for (near, router) in routers.iter().enumerate().filter(|it| it.1.bgp.is_some()) {
            for session in &router.sessions {
                // Of several routers with one address, that in its own AS is the likeliest.
                let far = match session.peer {
                    Ok(address) => owners.get(&address).and_then(|all| {
                        all.iter()
                            .copied()
                            .filter(|&it| it != near)
                            .min_by_key(|&it| asn(it) != asn(near))
                    }),
                    Err(port) => router
                        .ports
                        .get_index_of(port)
                        .and_then(|port| beyond.get(&(near, port)).copied()),
                };
                if far.is_some_and(|far| session.asn.is_some_and(|it| Some(it) != asn(far))) {
                    session.place.note("the other router is not in the AS that this session expects, but vini has it come up");
                }
                match far {
                    Some(far) => _ = wanted.insert([near, far], session.place),
                    None => session
                        .place
                        .note("a session with a router that is not among these files is left out"),
                }
            }
        }
        let (both, lone): (BTreeMap<_, _>, BTreeMap<_, _>) =
            wanted.iter().partition(|([a, b], _)| wanted.contains_key(&[*b, *a]));
        lone.values()
            .for_each(|place: &Place| place.note("the other router does not have this session"));
        Self(both.into_iter().filter(|([a, b], _): &([usize; 2], Place)| a < b).collect())
    }

    pub fn has(&self, a: usize, b: usize) -> bool {
        self.0.contains_key(&[a.min(b), a.max(b)])
    }

    /// `joined` are the routers of each segment that has addresses.
    pub fn note_differences(&self, routers: &[Router], names: &[String], joined: &[Vec<usize>]) {
        let asn = |router: usize| routers[router].bgp.map(|it| it.0);
        let reflecting =
            BTreeSet::from_iter((0..routers.len()).filter(|&it| is_reflector(&routers[it])));
        let with_reflectors = BTreeSet::from_iter(reflecting.iter().map(|&it| asn(it)));
        let mut neighbours = vec![BTreeSet::<usize>::new(); routers.len()];
        joined.iter().for_each(|all| all.iter().for_each(|&it| neighbours[it].extend(all)));
        let is_made = |a: usize, b: usize| match (asn(a), asn(b)) {
            (Some(own), Some(theirs)) if own != theirs => neighbours[a].contains(&b),
            (own @ Some(_), Some(_)) => {
                !with_reflectors.contains(&own)
                    || reflecting.contains(&a)
                    || reflecting.contains(&b)
            }
            _ => false,
        };
        for (&[_, b], place) in self.0.iter().filter(|it| !is_made(it.0[0], it.0[1])) {
            place.note(format!("the session with `{}` is left out: vini has none between two clients, or between ASes over several hops", names[b]));
        }
        for (a, (_, place)) in
            routers.iter().enumerate().filter_map(|(index, it)| Some((index, it.bgp?)))
        {
            let added = (a + 1..routers.len())
                .filter(|&b| is_made(a, b) && !self.has(a, b))
                .map(|b| format!("`{}`", names[b]));
            let added = some_of(added, MOST_NAMED);
            if !added.is_empty() {
                place.note(format!("vini also gives this router a session with {added}"));
            }
        }
    }
}

pub fn is_reflector(router: &Router) -> bool {
    router.bgp.is_some() && router.sessions.iter().any(|session| session.is_client)
}
