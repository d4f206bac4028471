//! ```text
//! 0x54 | kind (1) | sender's address (4) | receiver's token (8) | counter (8) | message | tag (16)
//! ```
//!
//! Each direction and kind has a key of its own. The nonce is the last 12 bytes of the head.

use bytes::{Buf, BufMut};
use ring::aead::{AES_256_GCM, Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};

use crate::overlay::envelope::{Envelope, Seal, TAG_LEN};
use crate::overlay::{Address, Loss};

pub(crate) const MARK: u8 = 0x54;
const HEAD_LEN: usize = 22;

/// In the order that breaks a tie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    AesGcm = 1,
    Chacha20 = 2,
    /// Authenticated, and not encrypted.
    Clear = 3,
}

/// For one direction.
pub(super) struct Cipher {
    pub kind: Kind,
    key: LessSafeKey,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::AesGcm, Self::Chacha20, Self::Clear];

    pub(crate) fn of(byte: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|&kind| kind as u8 == byte)
    }

    /// Each list has the best first. Both ends come to the same: that with the least sum of places.
    pub(crate) fn agreed(ours: &[Self], theirs: &[Self]) -> Option<Self> {
        let common = ours.iter().enumerate().filter_map(|(place, &kind)| {
            Some((place + theirs.iter().position(|&it| it == kind)?, kind))
        });
        common.min().map(|(_, kind)| kind)
    }
}

/// What it says of itself, which only [`Cipher::open`] confirms.
pub(super) fn read_head(mut datagram: &[u8]) -> Result<(Kind, Envelope), Loss> {
    if datagram.len() <= HEAD_LEN + TAG_LEN || datagram.get_u8() != MARK {
        return Err(Loss::Malformed);
    }
    let (kind, from) = (Kind::of(datagram.get_u8()).ok_or(Loss::Malformed)?, datagram.get_u32());
    Ok((
        kind,
        Envelope { from: from.into(), token: datagram.get_u64(), counter: datagram.get_u64() },
    ))
}

impl Cipher {
    pub fn new(seal: &Seal, kind: Kind, from: Address, to: Address) -> Result<Self, Loss> {
        let secret = seal.derive(&[&[kind as u8][..], &from.octets(), &to.octets()].concat());
        let algorithm = if kind == Kind::Chacha20 { &CHACHA20_POLY1305 } else { &AES_256_GCM };
        let key = UnboundKey::new(algorithm, secret.as_ref()).or(Err(Loss::Malformed))?;
        Ok(Self { kind, key: LessSafeKey::new(key) })
    }

    /// The message is its `parts`, one after another.
    pub fn close(&self, envelope: Envelope, parts: &[&[u8]]) -> Result<Vec<u8>, Loss> {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        let mut datagram = Vec::with_capacity(HEAD_LEN + len + TAG_LEN);
        datagram.put_slice(&[MARK, self.kind as u8]);
        datagram.put_u32(envelope.from.into());
        datagram.put_u64(envelope.token);
        datagram.put_u64(envelope.counter);
        parts.iter().for_each(|part| datagram.put_slice(part));
        let (nonce, readable) = (nonce(&datagram)?, self.readable(datagram.len()));
        let (open, secret) = datagram.split_at_mut(readable);
        let tag = self.key.seal_in_place_separate_tag(nonce, Aad::from(open), secret);
        datagram.put_slice(tag.or(Err(Loss::TooLong))?.as_ref());
        Ok(datagram)
    }

    /// Its head must have been read.
    pub fn open<'a>(&self, datagram: &'a mut [u8]) -> Result<&'a [u8], Loss> {
        let (nonce, end) = (nonce(datagram)?, datagram.len() - TAG_LEN);
        let (open, secret) = datagram.split_at_mut(self.readable(end));
        self.key.open_in_place(nonce, Aad::from(open), secret).or(Err(Loss::Forged))?;
        Ok(&datagram[HEAD_LEN..end])
    }

    /// How many of the bytes before the tag are not encrypted.
    fn readable(&self, all: usize) -> usize {
        if self.kind == Kind::Clear { all } else { HEAD_LEN }
    }
}

fn nonce(datagram: &[u8]) -> Result<Nonce, Loss> {
    Nonce::try_assume_unique_for_key(&datagram[HEAD_LEN - 12..HEAD_LEN]).or(Err(Loss::Malformed))
}
