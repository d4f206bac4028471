//! Opens tunnels, keeps them up and closes them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use rand_pcg::rand_core::Rng;

use super::cipher::{Cipher, Kind};
use super::wire::Beat;
use super::{MOST_MEMBERS, Tunnels, Wish};
use crate::overlay::machine::Event;
use crate::overlay::session::Session;
use crate::overlay::{Address, Loss};

const BEAT_EVERY: Duration = Duration::from_secs(1);
const DEAD_AFTER: Duration = Duration::from_secs(4);

pub(super) struct Peer {
    pub name: String,
    pub inward: Cipher,
    pub outward: Cipher,
    pub session: Session,
    /// Where it is, if this end wants the tunnel.
    wished_at: Option<SocketAddr>,
    /// Where its last beat came from.
    reply_to: Option<SocketAddr>,
    /// Whether that end wants the tunnel.
    wants_it: bool,
    /// `None` until its first beat, and after its last.
    pub heard: Option<Duration>,
    added: Duration,
    pub is_up: bool,
    /// Whether its last beat had another digest than ours.
    pub disagrees: bool,
}

impl Peer {
    pub fn endpoint(&self) -> Option<SocketAddr> {
        self.wished_at.or(self.reply_to)
    }
}

impl Tunnels {
    /// These are all that this end wants.
    pub fn wish(&mut self, mut wishes: BTreeMap<Address, Wish>, now: Duration) {
        wishes.remove(&self.address());
        let outdated = self.peers.iter().filter(|(address, peer)| {
            let had = peer.wished_at.map(|endpoint| Wish { endpoint, kind: peer.inward.kind });
            had.is_some() && had.as_ref() != wishes.get(address)
        });
        for address in Vec::from_iter(outdated.map(|(&address, _)| address)) {
            self.set_wish(address, None, now);
            if self.unasked.is_none() {
                self.peers.remove(&address);
            }
        }
        for (address, Wish { endpoint, kind }) in wishes {
            match self.add_peer(address, kind, now) {
                Ok(peer) if peer.wished_at.is_some() => {}
                Ok(_) => self.set_wish(address, Some(endpoint), now),
                Err(why) => self.count_loss(why),
            }
        }
    }

    pub fn leave(&mut self) {
        for address in Vec::from_iter(self.up()) {
            let Some(beat) = self.beat_for(address) else { continue };
            let last = Beat { is_last: true, ..beat }.to_bytes();
            self.send_control(address, &last);
        }
    }

    pub(super) fn up(&self) -> impl Iterator<Item = Address> {
        self.peers.iter().filter(|(_, peer)| peer.is_up).map(|(&address, _)| address)
    }

    /// Unless it is there.
    pub(super) fn add_peer(
        &mut self,
        address: Address,
        kind: Kind,
        now: Duration,
    ) -> Result<&Peer, Loss> {
        if !self.peers.contains_key(&address) {
            (self.peers.len() < MOST_MEMBERS).then_some(()).ok_or(Loss::Full)?;
            let peer = Peer {
                name: String::new(),
                inward: Cipher::new(&self.seal, kind, address, self.address())?,
                outward: Cipher::new(&self.seal, kind, self.address(), address)?,
                session: Session::new(self.unique.next_u64()).counting_from(self.unique.next_u64()),
                wished_at: None,
                reply_to: None,
                wants_it: false,
                heard: None,
                added: now,
                is_up: false,
                disagrees: false,
            };
            self.peers.insert(address, peer);
        }
        Ok(&self.peers[&address])
    }

    /// Nothing is learned from a hello, which may be a replay.
    pub(super) fn answer_hello(&mut self, from: Address, source: SocketAddr, offer: u64) {
        if let Some(beat) = self.beat_for(from) {
            let answer = Beat { is_answer: true, token: beat.offer, ..beat }.to_bytes();
            // Its sender tries again.
            let _ = self.transmit_under(from, source, offer, &[&answer]);
        }
    }

    pub(super) fn handle_beat(
        &mut self,
        from: Address,
        source: SocketAddr,
        beat: Beat,
        now: Duration,
    ) {
        let Some(peer) = self.peers.get_mut(&from) else { return };
        peer.session.theirs = Some(beat.token);
        (peer.wants_it, peer.heard) = (beat.is_wanted, (!beat.is_last).then_some(now));
        beat.name.clone_into(&mut peer.name);
        // Anyone can have an answer made by replaying a hello, and bring it here from an address of their own.
        if !beat.is_answer || peer.reply_to.is_none() {
            peer.reply_to = Some(source);
        }
        if beat.is_answer {
            self.send_beat(from);
        }
        self.judge(from, now);
        self.compare_digest(from, beat.digest, beat.is_answer, now);
    }

    pub(super) fn tend_peers(&mut self, now: Duration) {
        let is_due = self.next_beats <= now;
        if is_due {
            self.next_beats = now + BEAT_EVERY;
        }
        for address in Vec::from_iter(self.peers.keys().copied()) {
            self.judge(address, now);
            let peer = &self.peers[&address];
            if !peer.is_up && peer.wished_at.is_none() {
                if peer.heard.unwrap_or(peer.added) + DEAD_AFTER < now {
                    self.peers.remove(&address);
                }
            } else if is_due {
                self.send_beat(address);
            }
        }
    }

    fn set_wish(&mut self, address: Address, endpoint: Option<SocketAddr>, now: Duration) {
        self.peers.entry(address).and_modify(|peer| peer.wished_at = endpoint);
        self.last_change = now;
        self.send_beat(address);
        self.judge(address, now);
    }

    /// Notes whether its tunnel has come up or gone down.
    fn judge(&mut self, address: Address, now: Duration) {
        let Some(peer) = self.peers.get_mut(&address) else { return };
        let (here, there) = (peer.wished_at.is_some(), peer.wants_it);
        let is_wanted = if self.unasked.is_some() { here || there } else { here && there };
        let is_up = is_wanted && peer.heard.is_some_and(|heard| now < heard + DEAD_AFTER);
        if std::mem::replace(&mut peer.is_up, is_up) == is_up {
            return;
        }
        let (peer, kind) = (peer.name.clone(), peer.inward.kind);
        self.events.push_back(Event::Tunnel { peer, kind, is_up });
        self.note_change(true, now);
        if is_up {
            self.send_beat(address);
            self.send_summary(address);
        }
    }

    fn send_beat(&mut self, to: Address) {
        if let Some(beat) = self.beat_for(to).map(Beat::to_bytes) {
            self.send_control(to, &beat);
        }
    }

    fn beat_for(&self, address: Address) -> Option<Beat<'_>> {
        let Peer { session, wished_at, .. } = self.peers.get(&address)?;
        Some(Beat {
            is_wanted: wished_at.is_some(),
            is_answer: false,
            is_last: false,
            token: session.ours(),
            offer: session.offer(),
            digest: self.routes.digest,
            name: &self.routes.own.name,
        })
    }
}
