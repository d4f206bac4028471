//! What goes around a tunnel's datagrams: WireGuard, by boringtun's core, or only a plain label.
//!
//! This is in the driver because that core reads the clock.

use std::net::IpAddr;
use std::time::Duration;

use boringtun::noise::errors::WireGuardError;
use boringtun::noise::handshake::parse_handshake_anon;
use boringtun::noise::{Packet, Tunn, TunnResult};
use boringtun::x25519::{PublicKey, StaticSecret};

use crate::config::{Key, PeerConfig, TunnelConfig};
use crate::time::Time;
use crate::tunnel::Refusal;

/// WireGuard's; a plain label is shorter.
pub(super) const OVERHEAD: usize = 32;
/// WireGuard itself would wait 5 s, which is an outage here.
const HANDSHAKE_EVERY: Duration = Duration::from_millis(500);
/// Starts a plain datagram. WireGuard's start with a number from 1 to 4.
const PLAIN: [u8; 4] = *b"vini";
/// That word, the slice, and the sender.
const LABEL_LEN: usize = 20;
/// boringtun takes the low byte of an index for its own.
const INDEXES: u32 = 1 << 24;

pub fn public_key(secret: &Key) -> Key {
    PublicKey::from(&StaticSecret::from(*secret)).to_bytes()
}

/// Who a datagram claims to be from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Claim {
    Id(u64),
    Index(u32),
    Key(Key),
}

pub(super) enum Seal {
    Plain { label: [u8; LABEL_LEN], peer: u64 },
    WireGuard { core: Box<Tunn>, index: u32, key: Key, last_handshake: Option<Time> },
}

pub(super) enum Opened<'a> {
    Contents(&'a [u8]),
    /// A step of a handshake, with what to send back.
    Handshake(Option<&'a [u8]>),
}

impl Claim {
    pub fn of(datagram: &[u8], own: &TunnelConfig) -> Result<Self, Refusal> {
        if let Some(rest) = datagram.strip_prefix(&PLAIN) {
            let [slice, sender, ..] = rest.as_chunks().0 else { return Err(Refusal::Malformed) };
            let is_ours = u64::from_be_bytes(*slice) == own.slice;
            return is_ours.then(|| Self::Id(u64::from_be_bytes(*sender))).ok_or(Refusal::Foreign);
        }
        let index = match Tunn::parse_incoming_packet(datagram).map_err(|_| Refusal::Malformed)? {
            Packet::PacketData(data) => data.receiver_idx,
            Packet::HandshakeResponse(response) => response.receiver_idx,
            Packet::PacketCookieReply(cookie) => cookie.receiver_idx,
            Packet::HandshakeInit(init) => {
                let secret = StaticSecret::from(own.secret);
                let half = parse_handshake_anon(&secret, &PublicKey::from(&secret), &init);
                return half
                    .map(|half| Self::Key(half.peer_static_public))
                    .map_err(|_| Refusal::Foreign);
            }
        };
        Ok(Self::Index(index >> 8))
    }
}

impl Seal {
    /// `serial` counts the seals of this engine.
    pub fn new(own: &TunnelConfig, peer: &PeerConfig, serial: u32) -> Self {
        if !own.encrypts {
            let mut label = [0; LABEL_LEN];
            label.copy_from_slice(
                &[&PLAIN[..], &own.slice.to_be_bytes(), &own.id.to_be_bytes()].concat(),
            );
            return Self::Plain { label, peer: peer.id };
        }
        // Apart from other slices' indexes, so that their datagrams are known for what they are.
        let index = (own.id as u32).wrapping_add(serial) % INDEXES;
        let core =
            Tunn::new(own.secret.into(), peer.key.into(), Some(own.preshared), None, index, None);
        Self::WireGuard { core: Box::new(core), index, key: peer.key, last_handshake: None }
    }

    pub fn answers_to(&self, claim: Claim) -> bool {
        match self {
            Self::Plain { peer, .. } => claim == Claim::Id(*peer),
            Self::WireGuard { index, key, .. } => {
                claim == Claim::Index(*index) || claim == Claim::Key(*key)
            }
        }
    }

    /// Writes the datagram to the start of `to`, and returns its length: 0 while there is no session.
    pub fn close(&mut self, contents: &[u8], to: &mut [u8]) -> usize {
        match self {
            Self::Plain { label, .. } => {
                to[..LABEL_LEN].copy_from_slice(label);
                to[LABEL_LEN..][..contents.len()].copy_from_slice(contents);
                LABEL_LEN + contents.len()
            }
            Self::WireGuard { core, .. } => {
                written(core.encapsulate(contents, to)).map_or(0, <[u8]>::len)
            }
        }
    }

    /// Without a session the core would keep packets, and deliver them long after their time.
    pub fn is_ready(&self) -> bool {
        match self {
            Self::Plain { .. } => true,
            Self::WireGuard { core, .. } => core.time_since_last_handshake().is_some(),
        }
    }

    /// `scratch` must be at least as long as the datagram.
    pub fn open<'a>(
        &mut self,
        from: IpAddr,
        datagram: &'a [u8],
        scratch: &'a mut [u8],
    ) -> Result<Opened<'a>, Refusal> {
        use WireGuardError::*;
        let Self::WireGuard { core, .. } = self else {
            return datagram.get(LABEL_LEN..).map(Opened::Contents).ok_or(Refusal::Malformed);
        };
        match core.decapsulate(Some(from), datagram, scratch) {
            TunnResult::WriteToTunnelV4(contents, _) => Ok(Opened::Contents(contents)),
            TunnResult::WriteToNetwork(reply) => Ok(Opened::Handshake(Some(reply))),
            // The second is the answer to a handshake that crossed the peer's own.
            TunnResult::Done | TunnResult::Err(UnexpectedPacket) => Ok(Opened::Handshake(None)),
            TunnResult::Err(DuplicateCounter | InvalidCounter | WrongTai64nTimestamp) => {
                Err(Refusal::Replayed)
            }
            TunnResult::Err(WrongIndex | NoCurrentSession) => Err(Refusal::Foreign),
            TunnResult::Err(InvalidPacket) | TunnResult::WriteToTunnelV6(..) => {
                Err(Refusal::Malformed)
            }
            TunnResult::Err(_) => Err(Refusal::Forged),
        }
    }

    /// Runs the timers that renew keys. Returns what to send.
    pub fn tend<'a>(
        &mut self,
        peer_is_silent: bool,
        now: Time,
        scratch: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        let Self::WireGuard { core, last_handshake, .. } = self else { return None };
        if peer_is_silent && last_handshake.is_none_or(|last| last + HANDSHAKE_EVERY <= now) {
            *last_handshake = Some(now);
            return written(core.format_handshake_initiation(scratch, true));
        }
        written(core.update_timers(scratch))
    }
}

pub(super) fn written(result: TunnResult<'_>) -> Option<&[u8]> {
    match result {
        TunnResult::WriteToNetwork(datagram) => Some(datagram),
        _ => None,
    }
}
