//! The header of the paper's figure 6, and after it the members that the packet has yet to pass.
//!
//! ```text
//! version (1) | hop limit (1) | routing flags (2) | source (4) | destination (4) | ports (2, 2)
//! flow (4) | policy tag (4) | packet type (4) | count (1) | further intermediates (4 each)
//! ```

use bytes::{Buf, BufMut};

use crate::overlay::{Address, Loss};
use crate::ron::policy::Tag;
use crate::ron::settings::MOST_INTERMEDIATES;

pub(super) const VERSION: u8 = 1;
pub(in crate::ron) const MOST_LEN: usize = 29 + 4 * (MOST_INTERMEDIATES as usize - 1);

pub(in crate::ron) const LINK_STATE: u32 = 1;
/// Flooded.
pub(in crate::ron) const ANNOUNCEMENT: u32 = 2;
pub(in crate::ron) const ROSTER_WANTED: u32 = 3;
pub(in crate::ron) const ROSTER: u32 = 4;
pub(in crate::ron) const IPV4: u32 = 16;
/// Those from here on are for programs that use the library.
pub(in crate::ron) const FIRST_FREE: u32 = 256;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::ron) struct Header {
    /// How many more members may pass it on.
    pub hop_limit: u8,
    pub flags: u16,
    pub source: Address,
    pub destination: Address,
    pub ports: [u16; 2],
    pub flow: u32,
    pub tag: Tag,
    pub kind: u32,
    /// After the receiver of this datagram, and before the destination.
    pub further: Vec<Address>,
}

impl Header {
    pub(super) fn read(bytes: &mut &[u8]) -> Result<Self, Loss> {
        bytes.try_get_u8()?;
        Ok(Self {
            hop_limit: bytes.try_get_u8()?,
            flags: bytes.try_get_u16()?,
            source: bytes.try_get_u32()?.into(),
            destination: bytes.try_get_u32()?.into(),
            ports: [bytes.try_get_u16()?, bytes.try_get_u16()?],
            flow: bytes.try_get_u32()?,
            tag: Tag(bytes.try_get_u32()?),
            kind: bytes.try_get_u32()?,
            further: match bytes.try_get_u8()? {
                MOST_INTERMEDIATES.. => return Err(Loss::Malformed),
                count => (0..count)
                    .map(|_| bytes.try_get_u32().map(Address::from))
                    .collect::<Result<_, _>>()?,
            },
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(MOST_LEN);
        bytes.put_slice(&[VERSION, self.hop_limit]);
        bytes.put_u16(self.flags);
        bytes.put_u32(self.source.into());
        bytes.put_u32(self.destination.into());
        self.ports.iter().for_each(|&port| bytes.put_u16(port));
        [self.flow, self.tag.0, self.kind].iter().for_each(|&word| bytes.put_u32(word));
        bytes.put_u8(self.further.len() as u8);
        self.further.iter().for_each(|&member| bytes.put_u32(member.into()));
        bytes
    }
}
