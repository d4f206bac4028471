//! The nodes, links and LANs of a script, and the events that change them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use indexmap::IndexMap;
use ipnet::{IpNet, Ipv4Net};
use serde_json::{Value as Json, json};

use super::Labels;
use super::calls::Call;
use crate::experiment::hosts;
use crate::experiment::quantity::{show_rate, show_time};
use crate::experiment::size::MOST_LINKS;
use crate::import::addresses::{Claims, by_end};
use crate::import::draft::both_ways;
use crate::import::names::Names;
use crate::import::source::quote;
use crate::import::{Draft, Entry, Keys, Outcome};
use crate::json::filled_keys;

const QUEUES: [(&str, &str); 6] = [
    ("DropTail", "droptail"),
    ("RED", "red"),
    ("GRED", "red"),
    ("CoDel", "codel"),
    ("sfqCoDel", "fq_codel"),
    ("PIE", "pie"),
];

pub struct Network<'a> {
    pub labels: &'a Labels<'a>,
    pub has_protocol: bool,
    /// In packets, by class, for the links that are made from now on.
    pub queues: BTreeMap<&'a str, u32>,
    pub segments: Vec<Segment<'a>>,
    pub targets: BTreeMap<&'a str, Target>,
    names: Names,
    /// Their names, by their objects.
    nodes: IndexMap<&'a str, String>,
    /// The links between two nodes, the lower first.
    between: BTreeMap<[usize; 2], Vec<usize>>,
    members: usize,
    schedule: Vec<Entry>,
}

/// A link or a LAN.
pub struct Segment<'a> {
    pub is_lan: bool,
    pub ends: Vec<usize>,
    pub addresses: Vec<Option<Ipv4Addr>>,
    pub prefix_len: u8,
    /// The last call that gave it an address.
    pub addressed_by: Option<Call<'a>>,
    name: String,
    /// Of the link, or of each member's link: the way from its first end, and the way back.
    wires: Vec<[Keys; 2]>,
    /// The `simplex-link` that made it, until another has made the way back.
    one_way: Option<Call<'a>>,
}

#[derive(Clone, Copy)]
pub struct Target {
    pub segment: usize,
    pub member: Option<usize>,
    pub way: Option<usize>,
}

impl Target {
    pub fn whole(segment: usize) -> Self {
        Self { segment, member: None, way: None }
    }
}

impl<'a> Network<'a> {
    pub fn new(labels: &'a Labels<'a>) -> Self {
        let (segments, targets, nodes, between, schedule) = Default::default();
        // The length of a queue is that of ns and of Emulab.
        Self {
            labels,
            has_protocol: false,
            queues: [("Queue", 50)].into(),
            segments,
            targets,
            names: Names::of_nodes(),
            nodes,
            between,
            members: 0,
            schedule,
        }
    }

    pub fn add_node(&mut self, object: &'a str) {
        let numbered = format!("n{}", self.nodes.len());
        self.nodes.insert(object, self.names.give(self.labels.get(object).unwrap_or(&numbered)));
    }

    pub fn add_link(&mut self, call: &Call<'a>, is_simplex: bool) -> Outcome<()> {
        let [a, b, bandwidth, delay] =
            call.take(1, "two nodes, a bandwidth, a delay and a queue")?;
        let (ends, mut wire) =
            ([self.node(call, a)?, self.node(call, b)?], self.wire(call, bandwidth)?);
        wire.insert("delay".into(), show_time(call.delay(delay)?).into());
        let queue = call.arguments.get(5).unwrap_or(&"DropTail");
        match QUEUES.iter().find(|it| it.0 == *queue) {
            Some((_, "droptail")) => {}
            Some(&(_, aqm)) if wire.contains_key("rate") => {
                _ = wire.insert("aqm".into(), aqm.into())
            }
            _ => call.note(format!(
                "the queue {} is not carried over, and the link has drop-tail",
                quote(queue)
            )),
        }
        if ends[0] == ends[1] {
            return Err(call.fault("this link joins a node to itself", "name two different nodes"));
        }
        let parallel =
            self.between.entry([ends[0].min(ends[1]), ends[0].max(ends[1])]).or_default();
        let is_way_back = |&it: &usize| {
            is_simplex
                && self.segments[it].one_way.is_some()
                && self.segments[it].ends[0] == ends[1]
        };
        if let Some(segment) = parallel.last().copied().filter(is_way_back) {
            (self.segments[segment].wires[0][1], self.segments[segment].one_way) = (wire, None);
            self.targets.insert(call.object, Target { segment, member: None, way: Some(1) });
            return Ok(());
        }
        parallel.push(self.segments.len());
        let number =
            if parallel.len() > 1 { format!("~{}", parallel.len()) } else { String::new() };
        let name = match self.labels.get(call.object) {
            Some(label) => self.names.give(label),
            None => format!("{}~{}{number}", self.nodes[ends[0]], self.nodes[ends[1]]),
        };
        let segment = Segment {
            one_way: is_simplex.then(|| call.clone()),
            ..Segment::new(name, ends.into(), false, wire)
        };
        self.add(call, segment)
    }

    /// Its delay is from member to member, and so twice that of vini's.
    pub fn add_lan(&mut self, call: &Call<'a>) -> Outcome<()> {
        let [members, bandwidth, delay] =
            call.take(1, "a list of nodes, a bandwidth and a delay")?;
        let members = members
            .split_whitespace()
            .map(|it| self.node(call, it))
            .collect::<Outcome<Vec<_>>>()?;
        if members.len() < 2 || BTreeSet::from_iter(&members).len() < members.len() {
            return Err(call.fault(
                "a LAN has at least two members, and each only once",
                "mend its list of nodes",
            ));
        } else if call.arguments.len() > 4 {
            call.note("a LAN's link layer and MAC are not carried over; it is a switch");
        }
        let mut wire = self.wire(call, bandwidth)?;
        wire.insert("delay".into(), show_time(call.delay(delay)? / 2).into());
        let name = self.names.give(self.labels.get(call.object).unwrap_or("lan"));
        self.add(call, Segment::new(name, members, true, wire))
    }

    /// Before time zero, or as an event.
    pub fn change(&mut self, call: &Call, target: Target, new: Json) {
        let Some(time) = call.time else {
            let members = self.segments[target.segment].wires.iter_mut().enumerate();
            for (_, ways) in
                members.filter(|(member, _)| target.member.is_none_or(|it| it == *member))
            {
                let ways = ways
                    .iter_mut()
                    .enumerate()
                    .filter(|(way, _)| target.way.is_none_or(|it| it == *way));
                ways.for_each(|(_, wire)| wire.extend(filled_keys(new.clone())));
            }
            return;
        };
        self.schedule.push(
            Entry::new(json!({"at": show_time(time), "set": self.name_of(target)}))
                .with(filled_keys(new)),
        );
    }

    /// `action` has the keys of a schedule's entry, but for its time.
    pub fn schedule(&mut self, call: &Call, action: Json) {
        self.schedule.push(
            Entry::new(json!({"at": show_time(call.time.unwrap_or_default())}))
                .with(filled_keys(action)),
        );
    }

    pub fn name_of(&self, Target { segment, member, way }: Target) -> String {
        let Segment { name, ends, .. } = &self.segments[segment];
        let node = |end: usize| &self.nodes[ends[end]];
        match (member, way) {
            (None, None) => name.clone(),
            (None, Some(way)) => format!("{name}@{}", node(way)),
            (Some(member), None) => format!("{}~{name}", node(member)),
            (Some(member), Some(0)) => format!("{name}@{}", node(member)),
            (Some(member), Some(_)) => format!("{}~{name}@{name}", node(member)),
        }
    }

    pub fn node(&self, call: &Call, text: &str) -> Outcome<usize> {
        let stranger = || {
            call.fault(format!("{} is not a node", self.quote(text)), "make one with `$ns node`")
        };
        self.nodes.get_index_of(self.labels.object(text)).ok_or_else(stranger)
    }

    pub fn node_name(&self, call: &Call, text: &str) -> Outcome<String> {
        Ok(self.nodes[self.node(call, text)?].clone())
    }

    pub fn target(&self, call: &Call, text: &str) -> Outcome<Target> {
        let stranger = || {
            call.fault(
                format!("{} is not a link or a LAN", self.quote(text)),
                "name one that is made above",
            )
        };
        self.targets.get(self.labels.object(text)).copied().ok_or_else(stranger)
    }

    /// That from `a` to `b`.
    pub fn way(&self, call: &Call, [a, b]: [&str; 2]) -> Outcome<Target> {
        let (from, to) = (self.node(call, a)?, self.node(call, b)?);
        let apart = || {
            call.fault(
                format!("no link joins {} and {}", self.quote(a), self.quote(b)),
                "make it above this line",
            )
        };
        let &segment = self
            .between
            .get(&[from.min(to), from.max(to)])
            .and_then(|all| all.first())
            .ok_or_else(apart)?;
        Ok(Target {
            segment,
            member: None,
            way: Some(usize::from(self.segments[segment].ends[0] != from)),
        })
    }

    /// A link or a LAN, and the place of a node among its ends.
    pub fn end(&self, call: &Call, segment: &str, node: &str) -> Outcome<(usize, usize)> {
        let (own, wanted) = (self.target(call, segment)?.segment, self.node(call, node)?);
        let apart = || {
            call.fault(
                format!("{} is not on {}", self.quote(node), self.quote(segment)),
                "name a node that is",
            )
        };
        Ok((own, self.segments[own].ends.iter().position(|&end| end == wanted).ok_or_else(apart)?))
    }

    pub fn finish(self, draft: &mut Draft) {
        draft.nodes.extend(self.nodes.values().map(|name| (name.clone(), Entry::default())));
        let mut claims = Claims::default();
        for segment in &self.segments {
            let nodes = Vec::from_iter(segment.ends.iter().map(|&end| self.nodes[end].as_str()));
            let name = &segment.name;
            let addresses = segment.all_addresses(&nodes, &mut claims).map(|all| by_end(&[all]));
            segment.one_way.iter().for_each(|call| {
                call.note(
                    "a simplex link with none that leads back becomes a link in both directions",
                )
            });
            if !segment.is_lan {
                let own = json!({"ends": nodes, "name": Some(name).filter(|it| !it.contains('~')), "addresses": addresses});
                draft.links.push(Entry::new(own).with(both_ways(segment.wires[0].clone())));
                continue;
            }
            let lan = Entry::new(json!({"name": name, "members": nodes, "addresses": addresses}));
            draft.add_lan(lan, &Vec::from_iter(nodes.into_iter().zip(segment.wires.clone())));
        }
        draft.schedule = self.schedule;
    }

    fn add(&mut self, call: &Call<'a>, segment: Segment<'a>) -> Outcome<()> {
        self.members += segment.wires.len();
        call.time.inspect(|_| call.note("a link that an event makes is there from the start"));
        call.source.admit(call.at, self.members - 1, MOST_LINKS, "links and members of LANs")?;
        let way = segment.one_way.as_ref().map(|_| 0);
        self.targets.insert(call.object, Target { way, ..Target::whole(self.segments.len()) });
        self.segments.push(segment);
        Ok(())
    }

    fn wire(&self, call: &Call, bandwidth: &str) -> Outcome<Keys> {
        let (rate, class) = (
            call.bandwidth(bandwidth)?,
            format!("Queue/{}", call.arguments.get(5).unwrap_or(&"DropTail")),
        );
        Ok(filled_keys(
            json!({"rate": rate.map(show_rate), "queue": rate.and(self.queues.get(&*class).or(self.queues.get("Queue")))}),
        ))
    }

    fn quote(&self, text: &str) -> String {
        quote(self.labels.get(text).unwrap_or(text))
    }
}

impl Segment<'_> {
    fn new(name: String, ends: Vec<usize>, is_lan: bool, wire: Keys) -> Self {
        let (wires, addresses) = (
            vec![[wire.clone(), wire]; if is_lan { ends.len() } else { 1 }],
            vec![None; ends.len()],
        );
        Self {
            name,
            is_lan,
            ends,
            wires,
            addresses,
            prefix_len: 24,
            addressed_by: None,
            one_way: None,
        }
    }

    /// Ends that were given none get the first free ones.
    fn all_addresses(&self, nodes: &[&str], claims: &mut Claims) -> Option<Vec<IpNet>> {
        let whole = |address| IpNet::from(Ipv4Net::new_assert(address, self.prefix_len));
        let stated = Vec::from_iter(self.addresses.iter().map(|it| it.map(whole)));
        let mut free = hosts(stated.iter().flatten().next()?.trunc())
            .filter(|it| !stated.contains(&Some(*it)));
        let all = stated.iter().map(|own| own.or_else(|| free.next())).collect::<Option<Vec<_>>>();
        let claimed = all.ok_or("its subnet is too small".into()).and_then(|all| {
            claims
                .subnet(&Vec::from_iter(nodes.iter().copied().zip(all.iter().copied())))
                .map(|()| all)
        });
        let call = self.addressed_by.as_ref()?;
        claimed
            .map_err(|why| {
                call.note(format!("{} gets other addresses, as {why}", quote(&self.name)))
            })
            .ok()
    }
}
