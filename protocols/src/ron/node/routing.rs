//! Spreads this member's link state, and makes the tables from everyone's.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::{Event, Node};
use crate::overlay::{Address, Loss};
use crate::ron::mesh::Mesh;
use crate::ron::metric::Metric;
use crate::ron::policy::Tag;
use crate::ron::prober::LinkState;
use crate::ron::tables::{Change, Choice};
use crate::ron::timers::Timers;
use crate::ron::wire::header;
use crate::ron::wire::link_state::{Entry, Update, Version};

/// The overlay's own messages take the paths that lose the least, where the direct link will not do.
pub(super) const CONTROL: Choice = (Tag::FREE, Metric::Loss);
/// Links that fail together go in one update.
const GATHER: Duration = Duration::from_millis(20);
/// News is sent this much more often, as nothing acknowledges it.
const REPEATS: u8 = 2;
const REPEAT_AFTER: Duration = Duration::from_millis(100);
/// From one update to the next, for a measurement that has moved.
const LEAST_GAP: Duration = Duration::from_millis(500);
/// In routing intervals.
const LIFE_OF_UPDATE: u32 = 10;

pub(super) struct Routing {
    /// The last that was sent, and when.
    sent: (Update, Duration),
    next_update: Duration,
    repeats: u8,
    /// When the tables are made again, if something has changed.
    next_tables: Option<Duration>,
    /// How many members there were when it last settled.
    settled: usize,
}

impl Routing {
    pub fn new(life: u32, now: Duration) -> Self {
        let (version, entries) = (Version { life, number: 0 }, BTreeMap::new());
        let sent = (Update { version, is_complete: false, entries }, now);
        Self { sent, next_update: now, repeats: 0, next_tables: Some(now), settled: 0 }
    }

    pub fn deadline(&self) -> Duration {
        self.next_tables.map_or(self.next_update, |tables| tables.min(self.next_update))
    }

    pub fn make_tables_by(&mut self, time: Duration) {
        self.next_tables = Some(self.next_tables.map_or(time, |planned| planned.min(time)));
    }

    fn hurry(&mut self, now: Duration) {
        (self.next_update, self.repeats) = (self.next_update.min(now + GATHER), REPEATS);
    }
}

impl Node {
    pub(super) fn route_if_due(&mut self, now: Duration) {
        if self.routing.next_tables.take_if(|&mut due| due <= now).is_some() {
            self.make_tables();
        }
        if self.routing.next_update <= now {
            self.forget_the_old(now);
            self.send_update(now);
        }
    }

    /// A link has come up or gone down. The first news of one goes out at once under either timers, so
    /// that an overlay is ready soon after it starts.
    pub(super) fn note_link(&mut self, is_first: bool, now: Duration) {
        self.routing.make_tables_by(now);
        if is_first || self.timers() == Timers::Fast {
            self.routing.hurry(now);
        }
    }

    pub(super) fn note_sample(&mut self, peer: Address, now: Duration) {
        let timers = self.timers();
        let routing = &mut self.routing;
        routing.make_tables_by(now + timers.table_delay());
        let entry = self.peers.get(&peer).and_then(|peer| peer.entry(timers));
        if timers == Timers::Fast
            && entry.zip(routing.sent.0.entries.get(&peer)).is_some_and(has_moved)
        {
            routing.next_update = routing.next_update.min(now.max(routing.sent.1 + LEAST_GAP));
        }
    }

    pub(super) fn handle_update(
        &mut self,
        source: Address,
        bytes: &[u8],
        now: Duration,
    ) -> Result<(), Loss> {
        let (update, delay) = (Update::read(bytes)?, self.timers().table_delay());
        self.ask_about_strangers(source, update.entries.keys().copied(), now);
        let peer = self.peers.get_mut(&source).ok_or(Loss::Stranger)?;
        let known = peer.update.as_ref().map(|(known, _)| known);
        if known.is_some_and(|known| !update.version.follows(known.version)) {
            return Ok(());
        }
        // It has just started, and lacks ours.
        if known.is_none_or(|known| known.version.life != update.version.life) {
            self.routing.hurry(now);
        }
        let has_same_links = known.is_some_and(|it| it.entries.keys().eq(update.entries.keys()));
        self.routing.make_tables_by(if has_same_links { now + delay } else { now });
        (peer.update, peer.heard) = (Some((update, now)), now);
        Ok(())
    }

    /// Whether packets from here to that member can have this table's tag.
    pub(super) fn is_for(&self, (tag, _): Choice, to: Address) -> bool {
        Tag::new(&self.tables.rules, tag.policy(), [self.address, to]) == tag
    }

    pub(super) fn policy_name(&self, tag: Tag) -> Option<String> {
        Some(self.tables.rules.policies.get(tag.policy()?)?.name.clone())
    }

    fn send_update(&mut self, now: Duration) {
        let (is_complete, entries) = (self.is_complete(), self.own_entries());
        let update =
            Update { version: self.routing.sent.0.version.advance(), is_complete, entries };
        let bytes = update.to_bytes();
        for to in Vec::from_iter(self.members().map(|(address, _)| address)) {
            self.send_control(to, header::LINK_STATE, &bytes, now);
        }
        let pause = match self.routing.repeats {
            0 => self.about(self.timers().routing_interval()),
            _ => REPEAT_AFTER,
        };
        let routing = &mut self.routing;
        (routing.sent, routing.next_update) = ((update, now), now + pause);
        routing.repeats = routing.repeats.saturating_sub(1);
    }

    fn forget_the_old(&mut self, now: Duration) {
        let life = LIFE_OF_UPDATE * self.timers().routing_interval();
        for peer in self.peers.values_mut() {
            if peer.update.take_if(|&mut (_, came)| now - came > life).is_some() {
                self.routing.make_tables_by(now);
            }
        }
        self.flows.forget_idle(now);
        self.forget_members(now);
    }

    fn make_tables(&mut self) {
        let own = self.own_entries();
        let theirs =
            self.members().map(|(it, peer)| (it, peer.update.as_ref().map(|it| &it.0.entries)));
        let mesh = Mesh::new(self.address, &theirs.chain([(self.address, Some(&own))]).collect());
        let (wanted, asked_for) = (self.wanted_tables(), self.tables.rules.metrics());
        for Change { choice: choice @ (tag, metric), to, path, cause } in
            self.tables.follow(mesh, wanted)
        {
            let path = path.unwrap_or_default();
            if asked_for.contains(&metric) && self.is_for(choice, to) {
                let policy = self.policy_name(tag);
                self.events.push_back(Event::Path { to, metric, policy, path, cause });
            }
        }
        let members = self.members().count() + 1;
        if members != self.routing.settled && self.is_settled() {
            self.routing.settled = members;
            self.events.push_back(Event::Settled { members });
        }
    }

    /// A program can ask for any metric. A policy is for IP packets, which ask only for those of their classes.
    fn wanted_tables(&self) -> BTreeSet<Choice> {
        let (rules, mut wanted) = (&self.tables.rules, BTreeSet::from([CONTROL]));
        let own = self.tables.costs.0.keys().map(|&number| Metric::Own(number));
        let (all, of_classes) = (BTreeSet::from_iter(own.chain(Metric::BUILT_IN)), rules.metrics());
        for (to, _) in self.members() {
            for policy in (0..rules.policies.len()).map(Some).chain([None]) {
                let tag = Tag::new(rules, policy, [self.address, to]);
                let metrics = if policy.is_some() { &of_classes } else { &all };
                wanted.extend(metrics.iter().map(|&metric| (tag, metric)));
            }
        }
        wanted
    }

    fn own_entries(&self) -> BTreeMap<Address, Entry> {
        self.members().filter_map(|(to, peer)| Some((to, peer.entry(self.timers())?))).collect()
    }

    fn is_complete(&self) -> bool {
        self.probed().all(|(_, peer)| peer.prober.state != LinkState::Unknown)
    }

    fn is_settled(&self) -> bool {
        let mut neighbours = self.members().filter(|(_, peer)| peer.is_up());
        self.is_complete()
            && neighbours.all(|(_, peer)| peer.update.as_ref().is_some_and(|it| it.0.is_complete))
    }
}

fn has_moved((now, told): (Entry, &Entry)) -> bool {
    (now.rtt_s - told.rtt_s).abs() > 0.2 * told.rtt_s + now.margin_s
        || (now.loss - told.loss).abs() > 0.1
}
