//! The messages in a tunnel. Numbers are big-endian.
//!
//! ```text
//! packet:  1 | hop limit (1) | IPv4
//! beat:    2 | flags (1) | token (8) | token on offer (8) | digest (8) | name
//! advert:  3 | origin (4) | version (8) | carries transit (1) | name | its neighbours (4 each)
//! summary: 4 | origin (4) and version (8) of each advert
//! ```

use std::collections::{BTreeMap, BTreeSet};

use bytes::{Buf, BufMut};

use crate::overlay::text::{ended, put_name, take_name};
use crate::overlay::{Address, Loss};

pub(super) const PACKET: u8 = 1;
const BEAT: u8 = 2;
const ADVERT: u8 = 3;
const SUMMARY: u8 = 4;

pub(super) enum Message<'a> {
    Packet { hop_limit: u8, packet: &'a [u8] },
    Beat(Beat<'a>),
    Advert(Advert),
    Summary(BTreeMap<Address, u64>),
}

/// It keeps a tunnel up. One that has no token of the receiver's is a hello, and is answered under its offer.
#[derive(Clone, Copy)]
pub(super) struct Beat<'a> {
    pub is_wanted: bool,
    pub is_answer: bool,
    pub is_last: bool,
    /// What the receiver is to put in its heads.
    pub token: u64,
    pub offer: u64,
    /// Of the adverts that the sender routes by.
    pub digest: u64,
    pub name: &'a str,
}

/// One member's tunnels.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Advert {
    pub origin: Address,
    pub version: u64,
    pub is_transit: bool,
    pub name: String,
    pub neighbours: BTreeSet<Address>,
}

impl<'a> Message<'a> {
    pub fn read(mut bytes: &'a [u8]) -> Result<Self, Loss> {
        match bytes.try_get_u8()? {
            PACKET => Ok(Self::Packet { hop_limit: bytes.try_get_u8()?, packet: bytes }),
            BEAT => {
                let flags = bytes.try_get_u8()?;
                let [is_wanted, is_answer, is_last] = [1, 2, 4].map(|bit| flags & bit != 0);
                let (token, offer) = (bytes.try_get_u64()?, bytes.try_get_u64()?);
                let (digest, name) = (bytes.try_get_u64()?, take_name(&mut bytes)?);
                let beat = Beat { is_wanted, is_answer, is_last, token, offer, digest, name };
                ended(Self::Beat(beat), bytes)
            }
            ADVERT => {
                let (origin, version) = (bytes.try_get_u32()?.into(), bytes.try_get_u64()?);
                let (is_transit, name) = (bytes.try_get_u8()? != 0, take_name(&mut bytes)?.into());
                let (addresses, rest) = bytes.as_chunks::<4>();
                let neighbours = addresses.iter().map(|&it| it.into()).collect();
                let advert = Advert { origin, version, is_transit, name, neighbours };
                let is_sound = addresses.len() <= super::MOST_MEMBERS;
                ended(Self::Advert(is_sound.then_some(advert).ok_or(Loss::Malformed)?), rest)
            }
            SUMMARY => {
                let mut versions = BTreeMap::new();
                while bytes.has_remaining() {
                    versions.insert(bytes.try_get_u32()?.into(), bytes.try_get_u64()?);
                }
                Ok(Self::Summary(versions))
            }
            _ => Err(Loss::Malformed),
        }
    }
}

impl Beat<'_> {
    pub fn to_bytes(self) -> Vec<u8> {
        let [wanted, answer, last] = [self.is_wanted, self.is_answer, self.is_last].map(u8::from);
        let mut bytes = vec![BEAT, wanted | answer << 1 | last << 2];
        [self.token, self.offer, self.digest].into_iter().for_each(|it| bytes.put_u64(it));
        put_name(&mut bytes, self.name);
        bytes
    }
}

impl Advert {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![ADVERT];
        bytes.put_u32(self.origin.into());
        bytes.put_u64(self.version);
        bytes.put_u8(self.is_transit.into());
        put_name(&mut bytes, &self.name);
        self.neighbours.iter().for_each(|&it| bytes.put_u32(it.into()));
        bytes
    }
}

pub(super) fn summary<'a>(adverts: impl Iterator<Item = &'a Advert>) -> Vec<u8> {
    let mut bytes = vec![SUMMARY];
    for advert in adverts {
        bytes.put_u32(advert.origin.into());
        bytes.put_u64(advert.version);
    }
    bytes
}
