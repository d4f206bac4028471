//! ```text
//! sender's address (4) | receiver's token (8) | counter (8) | message | tag (16)
//! ```
//!
//! The tag is the first half of an HMAC-SHA256 of the receiver's address and all before it.

use bytes::{Buf, BufMut};
use ring::hmac;
use subtle::ConstantTimeEq;

use super::{Address, Key, Loss};

const HEAD_LEN: usize = 20;
pub(crate) const TAG_LEN: usize = 16;
pub(crate) const OVERHEAD: usize = HEAD_LEN + TAG_LEN;

pub(crate) struct Seal(hmac::Key);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Envelope {
    pub from: Address,
    pub token: u64,
    pub counter: u64,
}

impl Seal {
    /// What is sealed for one `purpose` is forged for another.
    pub fn new(key: &Key, purpose: &str) -> Self {
        let own = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key.bytes()), purpose.as_bytes());
        Self(hmac::Key::new(hmac::HMAC_SHA256, own.as_ref()))
    }

    /// The message is its `parts`, one after another.
    pub fn close(&self, to: Address, envelope: Envelope, parts: &[&[u8]]) -> Vec<u8> {
        let len: usize = parts.iter().map(|part| part.len()).sum();
        let mut datagram = Vec::with_capacity(OVERHEAD + len);
        datagram.put_u32(envelope.from.into());
        datagram.put_u64(envelope.token);
        datagram.put_u64(envelope.counter);
        parts.iter().for_each(|part| datagram.put_slice(part));
        let tag = self.tag(to, &datagram);
        datagram.put_slice(&tag.as_ref()[..TAG_LEN]);
        datagram
    }

    pub fn open<'a>(&self, to: Address, datagram: &'a [u8]) -> Result<(Envelope, &'a [u8]), Loss> {
        if datagram.len() <= OVERHEAD {
            return Err(Loss::Malformed);
        }
        let mut rest = self.check(to, datagram)?;
        let (from, token, counter) = (rest.get_u32().into(), rest.get_u64(), rest.get_u64());
        Ok((Envelope { from, token, counter }, rest))
    }

    /// For a message to whoever hears it, which has no envelope and must itself show that it is new.
    pub fn stamp(&self, mut message: Vec<u8>) -> Vec<u8> {
        let tag = self.tag(Address::UNSPECIFIED, &message);
        message.put_slice(&tag.as_ref()[..TAG_LEN]);
        message
    }

    pub fn unstamp<'a>(&self, datagram: &'a [u8]) -> Result<&'a [u8], Loss> {
        self.check(Address::UNSPECIFIED, datagram)
    }

    /// A key for one use.
    pub fn derive(&self, purpose: &[u8]) -> hmac::Tag {
        hmac::sign(&self.0, purpose)
    }

    fn check<'a>(&self, to: Address, datagram: &'a [u8]) -> Result<&'a [u8], Loss> {
        let (rest, tag) = datagram.split_last_chunk::<TAG_LEN>().ok_or(Loss::Malformed)?;
        let is_right = self.tag(to, rest).as_ref()[..TAG_LEN].ct_eq(tag);
        bool::from(is_right).then_some(rest).ok_or(Loss::Forged)
    }

    fn tag(&self, to: Address, bytes: &[u8]) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.0);
        context.update(&to.octets());
        context.update(bytes);
        context.sign()
    }
}
