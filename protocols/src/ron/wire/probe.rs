//! ```text
//! step (1) | id (8) | number (4) | token (8) | losses (8) | in a request: token on offer (8)
//! ```

use bytes::{Buf, BufMut};

use super::ended;
use crate::overlay::Loss;
use crate::ron::arrivals::Losses;

const REQUEST: u8 = 0x81;
const FIRST_RESPONSE: u8 = 0x82;
const SECOND_RESPONSE: u8 = 0x83;
/// The number of a hello and of its answer. Anyone can replay the one, and so have the other sent in vain.
pub(in crate::ron) const UNCOUNTED: u32 = 0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::ron) struct Probe {
    pub step: Step,
    pub id: u64,
    /// Counts the sender's probes to this peer.
    pub number: u32,
    /// What the receiver is to put in its envelopes.
    pub token: u64,
    /// Of the receiver's probes, on their way to the sender. A request's are not read, but keep it as long as its answer.
    pub losses: Losses,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::ron) enum Step {
    /// The offer is for a receiver that takes this for a hello.
    Request {
        offer: u64,
    },
    FirstResponse,
    SecondResponse,
}

impl Probe {
    pub(super) fn read(mut bytes: &[u8]) -> Result<Self, Loss> {
        let (step, id) = (bytes.try_get_u8()?, bytes.try_get_u64()?);
        let (number, token) = (bytes.try_get_u32()?, bytes.try_get_u64()?);
        let mut counts = || match [bytes.try_get_u16()?, bytes.try_get_u16()?] {
            [lost, all] if lost > all => Err(Loss::Malformed),
            counts => Ok(counts),
        };
        let losses = Losses { recent: counts()?, long: counts()? };
        let step = match step {
            REQUEST => Step::Request { offer: bytes.try_get_u64()? },
            FIRST_RESPONSE => Step::FirstResponse,
            SECOND_RESPONSE => Step::SecondResponse,
            _ => return Err(Loss::Malformed),
        };
        ended(Self { step, id, number, token, losses }, bytes)
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = vec![match self.step {
            Step::Request { .. } => REQUEST,
            Step::FirstResponse => FIRST_RESPONSE,
            Step::SecondResponse => SECOND_RESPONSE,
        }];
        bytes.put_u64(self.id);
        bytes.put_u32(self.number);
        bytes.put_u64(self.token);
        let counts = [self.losses.recent, self.losses.long];
        counts.as_flattened().iter().for_each(|&count| bytes.put_u16(count));
        if let Step::Request { offer } = self.step {
            bytes.put_u64(offer);
        }
        bytes
    }
}
