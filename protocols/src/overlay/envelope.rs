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
const TAG_LEN: usize = 16;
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
        let parts = datagram.split_last_chunk::<TAG_LEN>().filter(|_| datagram.len() > OVERHEAD);
        let (mut rest, tag) = parts.ok_or(Loss::Malformed)?;
        if !bool::from(self.tag(to, rest).as_ref()[..TAG_LEN].ct_eq(tag)) {
            return Err(Loss::Forged);
        }
        let (from, token, counter) = (rest.get_u32().into(), rest.get_u64(), rest.get_u64());
        Ok((Envelope { from, token, counter }, rest))
    }

    fn tag(&self, to: Address, bytes: &[u8]) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.0);
        context.update(&to.octets());
        context.update(bytes);
        context.sign()
    }
}
