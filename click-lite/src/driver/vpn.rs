//! The WireGuard server of an ingress, on boringtun's core.

use std::collections::BTreeMap;
use std::io;
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use boringtun::noise::handshake::parse_handshake_anon;
use boringtun::noise::rate_limiter::RateLimiter;
use boringtun::noise::{Packet as Message, Tunn, TunnResult};
use boringtun::x25519::{PublicKey, StaticSecret};

use super::now;
use super::protocol::UserReport;
use super::seal::{OVERHEAD, written};
use super::udp::{Inbox, LARGEST_SEND, Remote, Udp};
use crate::config::{Key, VpnConfig};
use crate::counters::DropReason::{self, VpnNoUser, VpnRefused, VpnWrongSource};
use crate::engine::Engine;
use crate::packet::ipv4::Ipv4;
use crate::packet::segment::segment;
use crate::packet::{Packet, Pool, ethernet, offload};
use crate::time::Time;

/// How often boringtun wants its timers run.
const TICK: Duration = Duration::from_millis(250);
/// Beyond this many a second, a caller must first show that it owns its address.
const HANDSHAKES: u64 = 100;
const HEADERS: usize = offload::HEADER_LEN + ethernet::HEADER_LEN;
/// The first byte of a cookie reply, which proves nothing about its receiver.
const COOKIE: u8 = 3;

pub(super) struct Vpn {
    door: u64,
    socket: Udp,
    secret: StaticSecret,
    public: PublicKey,
    limiter: RateLimiter,
    /// By the number in their sessions' indexes.
    users: BTreeMap<u32, User>,
    by_address: BTreeMap<Ipv4Addr, u32>,
    last_number: u32,
    next_tick: Time,
    /// Taken out while its datagrams are handled.
    inbox: Option<Inbox>,
    scratch: Vec<u8>,
    segments: Vec<Packet>,
}

struct User {
    id: u64,
    address: Ipv4Addr,
    key: Key,
    core: Tunn,
    remote: Option<Remote>,
    report: UserReport,
}

impl Vpn {
    pub fn new(door: u64, socket: UdpSocket, secret: Key) -> io::Result<Self> {
        let (secret, (users, by_address, segments)) =
            (StaticSecret::from(secret), Default::default());
        let public = PublicKey::from(&secret);
        Ok(Self {
            door,
            socket: Udp::new(socket)?.allowing_fragments()?,
            limiter: RateLimiter::new(&public, HANDSHAKES),
            secret,
            public,
            users,
            by_address,
            segments,
            last_number: 0,
            next_tick: now(),
            inbox: None,
            scratch: vec![0; Pool::LARGEST_LEN + OVERHEAD],
        })
    }

    /// Users that stay are not disturbed, and those that go are cut off.
    pub fn configure(&mut self, config: &VpnConfig) {
        let mut wanted = BTreeMap::from_iter(config.users.iter().map(|user| (user.id, user)));
        self.users.retain(|_, user| wanted.remove(&user.id).is_some());
        for config in wanted.into_values() {
            self.last_number += 1;
            let mut core = Tunn::new(
                self.secret.clone(),
                config.key.into(),
                Some(config.preshared),
                None,
                self.last_number,
                None,
            );
            let remote = config.endpoint.map(Remote::from);
            if let Some((remote, call)) = remote.and_then(|remote| {
                Some((remote, written(core.format_handshake_initiation(&mut self.scratch, true))?))
            }) {
                // If it is lost, the core calls again.
                let _ = self.socket.send(remote, call, None);
            }
            let user = User {
                id: config.id,
                address: config.address,
                key: config.key,
                core,
                remote,
                report: UserReport::default(),
            };
            self.users.insert(self.last_number, user);
        }
        self.by_address = self.users.iter().map(|(&number, user)| (user.address, number)).collect();
    }

    /// Runs the timers that renew keys. Returns when to call again.
    pub fn tend(&mut self) -> Time {
        if self.next_tick <= now() {
            self.next_tick = now() + TICK;
            self.limiter.reset_count();
            for user in self.users.values_mut() {
                if let Some((remote, datagram)) =
                    user.remote.zip(written(user.core.update_timers(&mut self.scratch)))
                {
                    let _ = self.socket.send(remote, datagram, None);
                }
                let handshake = user.core.time_since_last_handshake().map(|age| now() - age);
                user.report.handshake = handshake.or(user.report.handshake);
            }
        }
        self.next_tick
    }

    pub fn receive(&mut self, engine: &mut Engine) {
        let mut inbox = self.inbox.take().unwrap_or_default();
        for (from, datagram) in self.socket.receive(&mut inbox) {
            if let Err(reason) = self.handle(from, datagram, engine) {
                engine.handle_door_drop(self.door, reason, 1);
            }
        }
        self.inbox = Some(inbox);
    }

    /// An offload packet leaves as one batch of real ones.
    pub fn send(&mut self, packet: Packet, pool: &mut Pool) -> Result<(), DropReason> {
        let number =
            Ipv4::in_frame(packet.frame()).and_then(|ip| self.by_address.get(&ip.destination()));
        // Without a session the core would keep packets, and deliver them long after their time.
        let user = number
            .and_then(|number| self.users.get_mut(number))
            .filter(|user| user.core.time_since_last_handshake().is_some());
        let Some((remote, user)) = user.and_then(|user| Some((user.remote?, user))) else {
            pool.give(packet);
            return Err(VpnNoUser);
        };
        segment(packet, pool, &mut self.segments);
        let (mut pieces, mut len, mut each, mut outcome) =
            (self.segments.drain(..).peekable(), 0, 0, Ok(()));
        while let Some(mut piece) = pieces.next() {
            if offload::finish(piece.raw_mut()).is_some() {
                let ip = &piece.raw()[HEADERS..];
                user.report.sent_bytes += ip.len() as u64;
                let added = written(user.core.encapsulate(ip, &mut self.scratch[len..]))
                    .map_or(0, <[u8]>::len);
                (len, each) = (len + added, each.max(added));
            }
            pool.give(piece);
            if len > 0
                && (len + each > LARGEST_SEND
                    || len >= each * self.socket.most_segments()
                    || pieces.peek().is_none())
            {
                let batch = &self.scratch[..std::mem::take(&mut len)];
                // The kernel fragments single datagrams only.
                let singly = |_| {
                    batch
                        .chunks(each)
                        .try_for_each(|datagram| self.socket.send(remote, datagram, None))
                };
                outcome = outcome.and(
                    self.socket
                        .send(remote, batch, Some(each))
                        .or_else(singly)
                        .map_err(|_| DropReason::TapWrite),
                );
            }
        }
        outcome
    }

    /// By their `id`.
    pub fn report(&self) -> impl Iterator<Item = (u64, UserReport)> {
        self.users.values().map(|user| {
            (
                user.id,
                UserReport { endpoint: user.remote.map(|remote| remote.address), ..user.report },
            )
        })
    }

    fn handle(
        &mut self,
        from: Remote,
        datagram: &[u8],
        engine: &mut Engine,
    ) -> Result<(), DropReason> {
        // This turns garbage away before any costly arithmetic.
        let index = match self.limiter.verify_packet(
            Some(from.address.ip()),
            datagram,
            &mut self.scratch,
        ) {
            Ok(Message::PacketData(data)) => data.receiver_idx,
            Ok(Message::HandshakeResponse(response)) => response.receiver_idx,
            Ok(Message::PacketCookieReply(cookie)) => cookie.receiver_idx,
            Ok(Message::HandshakeInit(call)) => {
                let key = parse_handshake_anon(&self.secret, &self.public, &call)
                    .map_err(|_| VpnRefused)?
                    .peer_static_public;
                self.users.iter().find(|(_, user)| user.key == key).ok_or(VpnRefused)?.0 << 8
            }
            Err(refusal) => {
                written(refusal)
                    .into_iter()
                    .for_each(|cookie| drop(self.socket.send(from, cookie, None)));
                return Err(VpnRefused);
            }
        };
        let user = self.users.get_mut(&(index >> 8)).ok_or(VpnRefused)?;
        match user.core.decapsulate(Some(from.address.ip()), datagram, &mut self.scratch) {
            TunnResult::WriteToTunnelV4(ip, source) if source == user.address => {
                user.report.received_bytes += ip.len() as u64;
                let mut packet = engine.pool().take(HEADERS + ip.len());
                packet.raw_mut()[..HEADERS].fill(0);
                packet.raw_mut()[HEADERS..].copy_from_slice(ip);
                engine.handle_inbound(self.door, packet, now());
            }
            TunnResult::WriteToTunnelV4(..) | TunnResult::WriteToTunnelV6(..) => {
                return Err(VpnWrongSource);
            }
            TunnResult::WriteToNetwork(reply) => {
                let _ = self.socket.send(from, reply, None);
                if reply.first() == Some(&COOKIE) {
                    return Ok(());
                }
            }
            TunnResult::Done if datagram.first() == Some(&COOKIE) => return Ok(()),
            TunnResult::Done => {}
            TunnResult::Err(_) => return Err(VpnRefused),
        }
        // It may have roamed.
        user.remote = Some(from);
        Ok(())
    }
}

impl AsFd for Vpn {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
