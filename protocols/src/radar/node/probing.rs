//! Sends probes, and answers those of others.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use rand_pcg::rand_core::Rng;

use super::Node;
use crate::overlay::Loss;
use crate::overlay::machine::{Transmit, Way};
use crate::overlay::tunnels::ipv4;
use crate::radar::target::{Ground, Heard, State, Target, Who};
use crate::radar::wire::Message;

impl Node {
    /// For the nearest ring of each interface that has unprobed targets, for those that have expired, and for one other.
    pub(super) fn begin_rounds(&mut self, now: Duration) {
        let mut open = BTreeMap::<String, u8>::new();
        let unprobed =
            self.targets.values().filter(|it| it.is_within && it.state == State::Unprobed);
        for route in unprobed.filter_map(|target| target.route.as_ref()) {
            let hops = open.entry(route.interface.clone()).or_insert(route.hops);
            *hops = route.hops.min(*hops);
        }
        let (swept, rules) = (self.sweep(now), &self.settings.rules);
        for (&address, target) in self.targets.iter_mut().filter(|(_, it)| it.round.next.is_none())
        {
            let is_next = target.ground != Ground::Ring
                || target
                    .route
                    .as_ref()
                    .is_some_and(|it| open.get(&it.interface) == Some(&it.hops));
            if target.state == State::Unprobed && is_next
                || target.expiry(rules).is_some_and(|expiry| expiry <= now)
                || swept == Some(address)
            {
                target.begin_round(self.unique.next_u64(), now);
            }
        }
    }

    pub(super) fn probe_again(&mut self, now: Duration) {
        let is_due = |target: &Target| target.round.next.is_some_and(|next| next <= now);
        for (&address, target) in self.targets.iter_mut().filter(|(_, it)| is_due(it)) {
            if !target.round.try_again(now) {
                (target.heard, target.checked) = (Heard::Silence, Some(now));
                continue;
            }
            let bytes =
                Message::Probe { nonce: target.round.nonce, port: self.port }.to_bytes(&self.seal);
            self.tunnels.outbox.push_back(Transmit {
                to: (address, 0).into(),
                way: Way::Grabbable,
                bytes,
            });
            self.probes_sent += 1;
        }
    }

    /// `packet` is for this machine, or was on its way through it.
    pub(super) fn handle_probe(&mut self, packet: &[u8], now: Duration) -> Result<(), Loss> {
        let ip = ipv4(packet).ok_or(Loss::Malformed)?;
        let Message::Probe { nonce, port } = Message::read(ip.transport(), &self.seal)? else {
            return Err(Loss::Malformed);
        };
        // A routing loop can bring one of its own back.
        let Some(own) = self.own.as_ref().filter(|own| !own.contains(&ip.source())) else {
            return Ok(());
        };
        let (is_target, settings) = (own.contains(&ip.destination()), &self.settings);
        let answer =
            Message::Answer { nonce, is_target, address: settings.address, name: &settings.name };
        let (to, bytes) = ((ip.source(), port).into(), answer.to_bytes(&self.seal));
        self.tunnels.outbox.push_back(Transmit { to, way: Way::Plain, bytes });
        self.probes_intercepted += u64::from(!is_target);
        self.note_sign_of_life(ip.source(), now);
        Ok(())
    }

    pub(super) fn handle_answer(
        &mut self,
        source: SocketAddr,
        datagram: &[u8],
        now: Duration,
    ) -> Result<(), Loss> {
        let Message::Answer { nonce, is_target, address, name } =
            Message::read(datagram, &self.seal)?
        else {
            return Err(Loss::Malformed);
        };
        let target =
            self.targets.values_mut().find(|it| it.round.nonce == nonce && it.round.owed > 0);
        let target = target.ok_or(Loss::Replayed)?;
        let who = Who { name: name.into(), address, port: source.port() };
        target.heard = if is_target { Heard::Itself(who) } else { Heard::By(who) };
        (target.checked, target.round.next) = (Some(now), None);
        target.round.owed -= 1;
        let is_apart = is_target && !target.is_in_scope() && !self.tunnels.reaches(address);
        if is_apart && self.settings.rules.bridges {
            target.ground = Ground::Bridge;
        }
        if let (false, IpAddr::V4(interceptor)) = (is_target, source.ip()) {
            self.note_sign_of_life(interceptor, now);
        }
        self.next_step = now;
        Ok(())
    }

    /// One that was silent need not wait for its turn.
    fn note_sign_of_life(&mut self, address: Ipv4Addr, now: Duration) {
        let target = self.targets.get_mut(&address);
        let is_silent = |it: &&mut Target| it.heard == Heard::Silence && it.round.next.is_none();
        if let Some(target) = target.filter(is_silent).filter(|target| target.is_in_scope()) {
            target.begin_round(self.unique.next_u64(), now);
            self.next_step = now;
        }
    }

    /// Now and then, the one that has waited the longest of the targets that nothing refreshes.
    fn sweep(&mut self, now: Duration) -> Option<Ipv4Addr> {
        let rules = &self.settings.rules;
        (self.next_sweep <= now).then(|| self.next_sweep = now + rules.refresh)?;
        let idle = self.targets.iter().filter(|(_, it)| {
            let is_wanted = rules.bridges || it.is_in_scope();
            is_wanted && !it.is_covered && it.round.next.is_none() && it.expiry(rules).is_none()
        });
        let first =
            idle.min_by_key(|(_, it)| (it.checked, it.route.as_ref().map(|route| route.hops)));
        first.filter(|_| !self.is_searching()).map(|(&address, _)| address)
    }
}
