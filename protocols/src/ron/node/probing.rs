//! Sends and answers probes. Those to a peer whose link is not up are hellos, and so begin a session too.

use std::net::SocketAddr;
use std::time::Duration;

use rand_pcg::rand_core::Rng;

use super::{Event, Node};
use crate::overlay::session::NO_TOKEN;
use crate::overlay::{Address, Loss};
use crate::ron::prober::LinkState;
use crate::ron::wire::probe::{Probe, Step, UNCOUNTED};

impl Node {
    pub(super) fn probe_those_due(&mut self, now: Duration) {
        let due = self.probed().filter(|(_, peer)| peer.prober.deadline <= now);
        for address in Vec::from_iter(due.map(|(address, _)| address)) {
            let jitter = self.draw();
            let Some(peer) = self.peers.get_mut(&address) else { continue };
            let (before, offer) = (peer.prober.state, peer.session.offer());
            for _ in 0..peer.prober.handle_timeout(now, jitter) {
                let id = self.unique.next_u64();
                self.send_probe(address, Step::Request { offer }, id, now);
            }
            self.note_state(address, before, now);
        }
    }

    /// Only its token and its round trip tell the peer that this is no replay, so nothing is learned yet.
    pub(super) fn answer_hello(
        &mut self,
        from: Address,
        source: SocketAddr,
        id: u64,
        offer: u64,
        now: Duration,
    ) -> Result<(), Loss> {
        let peer = self.peers.get_mut(&from).ok_or(Loss::Stranger)?;
        if !peer.session.admit_hello(id) {
            return Err(Loss::Replayed);
        }
        peer.prober.await_answer(id, true, now);
        let (step, token, losses) =
            (Step::FirstResponse, peer.session.offer(), peer.inbound.losses());
        let answer = Probe { step, id, number: UNCOUNTED, token, losses }.to_bytes();
        self.counters.control_bytes_sent += self.transmit(from, source, offer, &[&answer]);
        Ok(())
    }

    pub(super) fn handle_probe(&mut self, from: Address, probe: Probe, now: Duration) {
        let jitter = self.draw();
        let Some(peer) = self.peers.get_mut(&from) else { return };
        peer.session.theirs = Some(probe.token);
        if probe.number != UNCOUNTED {
            peer.tally.received += 1;
            peer.tally.lost += peer.inbound.note(probe.number);
        }
        if matches!(probe.step, Step::Request { .. }) {
            return self.send_probe(from, Step::FirstResponse, probe.id, now);
        }
        // Only an answer to a numbered probe tells of all that were lost before that.
        if probe.number != UNCOUNTED && peer.prober.awaits(probe.id) {
            peer.outbound = probe.losses;
        }
        let before = peer.prober.state;
        let Some(round_trip) = peer.prober.handle_answer(probe.id, now, jitter) else { return };
        peer.tally.add_sample(round_trip);
        if probe.step == Step::FirstResponse {
            self.send_probe(from, Step::SecondResponse, probe.id, now);
        }
        self.note_state(from, before, now);
        self.note_sample(from, now);
    }

    fn send_probe(&mut self, to: Address, step: Step, id: u64, now: Duration) {
        let Some(peer) = self.peers.get_mut(&to) else { return };
        let is_hello = matches!(step, Step::Request { .. }) && !peer.is_up();
        let (token, number) = match peer.session.theirs.filter(|_| !is_hello) {
            None => (NO_TOKEN, UNCOUNTED),
            Some(token) => {
                peer.probe_number = peer.probe_number.wrapping_add(1);
                (token, peer.probe_number)
            }
        };
        if step != Step::SecondResponse {
            peer.prober.await_answer(id, false, now);
        }
        let (ours, losses) = (peer.session.ours(), peer.inbound.losses());
        let probe = Probe { step, id, number, token: ours, losses }.to_bytes();
        if let Some(endpoint) = peer.endpoint() {
            self.counters.control_bytes_sent += self.transmit(to, endpoint, token, &[&probe]);
        }
    }

    fn note_state(&mut self, address: Address, before: LinkState, now: Duration) {
        let peer = self.peers.get_mut(&address).filter(|peer| peer.prober.state != before);
        let Some(peer) = peer else { return };
        let is_up = peer.is_up();
        peer.count_down_time(now);
        peer.down_since = (!is_up).then_some(now);
        if !is_up {
            peer.tally.outages += 1;
            if before == LinkState::Up {
                // Or one lucky hello would make it look flawless.
                peer.outbound = peer.outbound.with_lost(peer.prober.probes_to_outage());
            }
            // It may have gone back to where it is said to be.
            peer.reply_to.take_if(|_| peer.told.is_some());
        }
        let is_first = before == LinkState::Unknown;
        if !is_first || !is_up {
            self.events.push_back(Event::Link { peer: address, is_up });
        }
        self.note_link(is_first, now);
        if is_up {
            self.begin_announcing(now);
        }
    }
}
