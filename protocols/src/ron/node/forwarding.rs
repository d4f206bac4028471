//! Packets: into the overlay, through it, and out of it.

use std::time::Duration;

use super::Node;
use super::routing::CONTROL;
use crate::overlay::machine::Machine;
use crate::overlay::{Address, Loss, envelope};
use crate::ron::mesh::Path;
use crate::ron::metric::Metric;
use crate::ron::peer::Peer;
use crate::ron::policy::Tag;
use crate::ron::wire::header::{self, Header};

/// What is left of the largest UDP datagram. IP fragments one that its path cannot take whole.
pub(in crate::ron) const MOST_PAYLOAD: usize = 65_507 - envelope::OVERHEAD - header::MOST_LEN;

/// Up to this, the overlay's own messages take the direct link.
const MOST_CONTROL_LOSS: f64 = 0.1;

/// What a conduit has decided about a packet.
#[derive(Clone, Copy, Debug)]
pub(in crate::ron) struct Outgoing {
    pub to: Address,
    pub kind: u32,
    pub ports: [u16; 2],
    pub flow: u32,
    /// `None` for the direct path, whatever its state.
    pub metric: Option<Metric>,
    /// Its place among the rules.
    pub policy: Option<usize>,
}

#[derive(Debug)]
pub(in crate::ron) struct Delivery<'a> {
    pub header: Header,
    pub is_relayed: bool,
    pub payload: &'a [u8],
}

impl Node {
    pub fn send(&mut self, packet: Outgoing, payload: &[u8], now: Duration) -> Result<(), Loss> {
        let tag = Tag::new(&self.tables.rules, packet.policy, [self.address, packet.to]);
        let sent = self.launch(packet, tag, payload, now);
        sent.inspect(|()| self.counters.sent += 1).inspect_err(|&why| self.count_loss(why))
    }

    pub(super) fn send_control(&mut self, to: Address, kind: u32, payload: &[u8], now: Duration) {
        // A flood needs no routes. And a detour for no good reason would load the best placed members with everyone's.
        let is_sound = |peer: &Peer| peer.is_up() && peer.outbound.share() <= MOST_CONTROL_LOSS;
        let is_direct = kind == header::ANNOUNCEMENT || self.peers.get(&to).is_some_and(is_sound);
        let metric = Some(CONTROL.1).filter(|_| !is_direct);
        let packet = Outgoing { to, kind, ports: [0; 2], flow: 0, metric, policy: None };
        // A peer that has never answered is sent nothing but probes.
        let _ = self.launch(packet, CONTROL.0, payload, now);
    }

    pub(super) fn handle_packet<'a>(
        &mut self,
        from: Address,
        header: Header,
        payload: &'a [u8],
        now: Duration,
    ) -> Result<Option<Delivery<'a>>, Loss> {
        if header.destination != self.address {
            return self.relay(header, payload).map(|()| None);
        }
        let source = header.source;
        let outcome = match header.kind {
            _ if !self.peers.get(&source).is_some_and(|peer| peer.is_member()) => {
                self.ask_about_strangers(from, [source], now);
                Err(Loss::Stranger)
            }
            header::LINK_STATE => self.handle_update(source, payload, now),
            header::ANNOUNCEMENT => self.handle_announcement(source, payload, now),
            header::ROSTER_WANTED => self.send_roster(source, now),
            header::ROSTER => self.handle_roster(payload, now),
            _ => {
                self.counters.received += 1;
                return Ok(Some(Delivery { header, is_relayed: from != source, payload }));
            }
        };
        self.plan_ahead();
        outcome.map(|()| None)
    }

    fn launch(
        &mut self,
        packet: Outgoing,
        tag: Tag,
        payload: &[u8],
        now: Duration,
    ) -> Result<(), Loss> {
        let Outgoing { to, kind, ports, flow, metric, .. } = packet;
        if payload.len() > MOST_PAYLOAD {
            return Err(Loss::TooLong);
        }
        let best = metric.and_then(|it| self.flows.path(&self.tables, ((tag, it), to, flow), now));
        let path = match best {
            Some(path) => path.clone(),
            // It may yet work in this direction.
            None if tag.permits(&self.tables.rules, [self.address, to]) => vec![to],
            None => return Err(Loss::Policy),
        };
        let (hop_limit, flags) =
            metric.map_or((0, 0), |it| (self.tables.rules.intermediates, it.flags()));
        let (source, further) = (self.address, Vec::new());
        let header =
            Header { hop_limit, flags, source, destination: to, ports, flow, tag, kind, further };
        self.pass_on(header, &path, payload)
    }

    /// The entry node has chosen the path. Only if its next link is down is another looked for.
    fn relay(&mut self, mut header: Header, payload: &[u8]) -> Result<(), Loss> {
        header.hop_limit = header.hop_limit.checked_sub(1).ok_or(Loss::HopLimit)?;
        if !is_control(&header) {
            // Its entry node may know of no cliques.
            header.tag.0 |=
                Tag::new(&self.tables.rules, None, [header.source, header.destination]).0;
        }
        let mut path = std::mem::take(&mut header.further);
        path.push(header.destination);
        if !self.peers.get(&path[0]).is_some_and(|peer| peer.is_up()) {
            path = self.repair(&header).unwrap_or(path);
        }
        if !header.tag.permits(&self.tables.rules, [self.address, path[0]]) {
            return Err(Loss::Policy);
        }
        let is_data = !is_control(&header);
        self.pass_on(header, &path, payload)
            .inspect(|()| self.counters.relayed += u64::from(is_data))
    }

    fn repair(&self, header: &Header) -> Option<Path> {
        let (rules, costs) = (&self.tables.rules, &self.tables.costs);
        let metric = costs.asked_for(header.flags).filter(|_| header.tag.is_known(rules))?;
        let intermediates = header.hop_limit.min(rules.intermediates);
        self.tables.search((header.tag, metric), intermediates).remove(&header.destination)
    }

    fn pass_on(
        &mut self,
        mut header: Header,
        path: &[Address],
        payload: &[u8],
    ) -> Result<(), Loss> {
        let (&next, rest) = path.split_first().ok_or(Loss::NoRoute)?;
        let peer = self.peers.get(&next).ok_or(Loss::NoRoute)?;
        let (endpoint, token) = peer.endpoint().zip(peer.session.theirs).ok_or(Loss::NoRoute)?;
        let is_down = !peer.is_up();
        header.further = rest.split_last().map_or(Vec::new(), |(_, further)| further.into());
        let len = self.transmit(next, endpoint, token, &[&header.to_bytes(), payload]);
        match is_control(&header) {
            true => self.counters.control_bytes_sent += len,
            false => self.counters.sent_into_outage += u64::from(is_down),
        }
        Ok(())
    }
}

pub(super) fn is_control(header: &Header) -> bool {
    (header::LINK_STATE..=header::ROSTER).contains(&header.kind)
}
