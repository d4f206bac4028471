//! Who is a member. With dynamic membership, each floods its own record, and asks for those that it lacks.

use std::time::Duration;

use super::{Event, Node};
use crate::overlay::{Address, Loss};
use crate::ron::peer::{Peer, Standing};
use crate::ron::settings::MOST_MEMBERS;
use crate::ron::wire::header;
use crate::ron::wire::link_state::Version;
use crate::ron::wire::roster::{self, MOST_RECORDS, Record};

const ANNOUNCE_EVERY: Duration = Duration::from_secs(5 * 60);
/// Long, so that an outage is not taken for a departure.
const FORGET_AFTER: Duration = Duration::from_secs(60 * 60);
const TIME_TO_PROVE: Duration = Duration::from_secs(10);
const ASK_AT_MOST_EVERY: Duration = Duration::from_millis(150);
/// More than one, or the announcements of two lives of a member would each be news after the other, for ever.
const ANNOUNCEMENTS_KEPT: usize = 8;

pub(super) struct Announcing {
    /// `None` until there is someone to tell.
    pub deadline: Option<Duration>,
    version: Version,
    next_question: Duration,
}

impl Announcing {
    pub fn new(life: u32) -> Self {
        Self { deadline: None, version: Version { life, number: 0 }, next_question: Duration::ZERO }
    }
}

impl Node {
    /// Makes room for the sender of a datagram, if it can become a member.
    pub(super) fn admit(&mut self, address: Address, now: Duration) -> Result<(), Loss> {
        if address == self.address {
            return Err(Loss::Replayed);
        }
        if !self.peers.contains_key(&address) {
            if !self.tables.rules.is_dynamic || self.peers.len() >= 2 * MOST_MEMBERS {
                return Err(Loss::Stranger);
            }
            let peer = Peer::new(Standing::Unproven, self.timers(), &mut self.unique, now);
            self.peers.insert(address, peer);
        }
        Ok(())
    }

    /// It was a member at that time.
    pub(super) fn hear_from(&mut self, address: Address, time: Duration) -> Result<(), Loss> {
        let is_new = !self.peers.get(&address).is_some_and(Peer::is_member);
        if is_new && self.is_full() {
            return Err(Loss::Stranger);
        }
        let peer = self.peers.get_mut(&address).ok_or(Loss::Stranger)?;
        if is_new {
            (peer.standing, peer.heard) = (Standing::Learned, time);
            self.events.push_back(Event::Joined { peer: address });
        }
        peer.heard = peer.heard.max(time);
        Ok(())
    }

    pub(super) fn forget_members(&mut self, now: Duration) {
        let gone = self.peers.extract_if(.., |_, peer| match peer.standing {
            Standing::Listed => false,
            Standing::Learned => now - peer.heard > FORGET_AFTER,
            Standing::Unproven => now - peer.heard > TIME_TO_PROVE,
        });
        for (peer, _) in gone.filter(|(_, peer)| peer.is_member()) {
            self.events.push_back(Event::Left { peer });
            self.routing.make_tables_by(now);
        }
    }

    pub(super) fn begin_announcing(&mut self, now: Duration) {
        if self.tables.rules.is_dynamic {
            self.announcing.deadline.get_or_insert(now);
        }
    }

    pub(super) fn announce_if_due(&mut self, now: Duration) {
        if self.announcing.deadline.is_some_and(|due| due <= now) {
            self.announcing.deadline = Some(now + self.about(ANNOUNCE_EVERY));
            self.announcing.version.advance();
            self.flood(&self.own_record(), self.address, now);
        }
    }

    pub(super) fn handle_announcement(
        &mut self,
        from: Address,
        bytes: &[u8],
        now: Duration,
    ) -> Result<(), Loss> {
        let [record] = <[Record; 1]>::try_from(roster::read(bytes)?).or(Err(Loss::Malformed))?;
        let Some(peer) = self.learn(&record, now)? else { return Ok(()) };
        if !peer.announced.contains(&record.version) {
            peer.announced.truncate(ANNOUNCEMENTS_KEPT - 1);
            peer.announced.insert(0, record.version);
            let endpoint = peer.endpoint();
            self.flood(&Record { endpoint, ..record }, from, now);
        }
        Ok(())
    }

    /// Asks `source` for its roster, if it or one of those that it has `named` is new here. As link state
    /// names members again and again, no question or answer needs to arrive.
    pub(super) fn ask_about_strangers(
        &mut self,
        source: Address,
        named: impl IntoIterator<Item = Address>,
        now: Duration,
    ) {
        let is_new = |it| {
            it != self.address
                && self.peers.get(&it).map_or_else(|| !self.is_full(), |peer| !peer.is_introduced)
        };
        if self.tables.rules.is_dynamic
            && self.announcing.next_question <= now
            && named.into_iter().chain([source]).any(is_new)
        {
            self.announcing.next_question = now + ASK_AT_MOST_EVERY;
            self.send_control(source, header::ROSTER_WANTED, &[], now);
        }
    }

    pub(super) fn send_roster(&mut self, to: Address, now: Duration) -> Result<(), Loss> {
        let known = self.members().filter(|(_, peer)| peer.is_introduced);
        let records = known.map(|(address, peer)| Record {
            address,
            version: Version::default(),
            age: now - peer.heard,
            endpoint: peer.endpoint(),
            name: peer.name.clone(),
        });
        for some in Vec::from_iter(records.chain([self.own_record()])).chunks(MOST_RECORDS) {
            self.send_control(to, header::ROSTER, &roster::to_bytes(some), now);
        }
        Ok(())
    }

    pub(super) fn handle_roster(&mut self, bytes: &[u8], now: Duration) -> Result<(), Loss> {
        roster::read(bytes)?.iter().try_for_each(|record| self.learn(record, now).map(drop))
    }

    /// `None` for this member's own record, and for one that has run out.
    pub(super) fn learn(
        &mut self,
        record: &Record,
        now: Duration,
    ) -> Result<Option<&mut Peer>, Loss> {
        if record.address == self.address || record.age > FORGET_AFTER {
            return Ok(None);
        }
        self.admit(record.address, now)?;
        self.hear_from(record.address, now.saturating_sub(record.age))?;
        let peer = self.peers.get_mut(&record.address).ok_or(Loss::Stranger)?;
        let is_named = !peer.name.is_empty() && !record.name.is_empty();
        if is_named && peer.name != record.name && !std::mem::replace(&mut peer.has_clashed, true) {
            let names = [peer.name.clone(), record.name.clone()];
            self.events.push_back(Event::Clash { peer: record.address, names });
        }
        if peer.standing == Standing::Learned {
            (peer.name, peer.is_introduced) = (record.name.clone(), true);
            peer.told = record.endpoint.or(peer.told);
        }
        Ok(Some(peer))
    }

    fn flood(&mut self, record: &Record, from: Address, now: Duration) {
        let bytes = roster::to_bytes(std::slice::from_ref(record));
        let others =
            self.members().filter(|&(it, peer)| peer.is_up() && it != from && it != record.address);
        for to in Vec::from_iter(others.map(|(address, _)| address)) {
            self.send_control(to, header::ANNOUNCEMENT, &bytes, now);
        }
    }

    fn own_record(&self) -> Record {
        let (address, version, name) = (self.address, self.announcing.version, self.name.clone());
        Record { address, version, age: Duration::ZERO, endpoint: None, name }
    }

    fn is_full(&self) -> bool {
        self.members().count() + 1 >= MOST_MEMBERS
    }
}
