//! A member's working links. One that is left out is down.
//!
//! ```text
//! life (4) | number (4) | is complete (1) | measures in each entry (1) | entries
//! entry: peer (4) | round trip in µs (4) | its margin in 100 µs (2) | loss, its least, its most (2 each) | measures (4 each)
//! ```

use std::collections::BTreeMap;

use bytes::{Buf, BufMut};

use crate::overlay::{Address, Loss};
use crate::ron::metric::{MOST_OWN, Measures, NO_MEASURES};
use crate::ron::settings::MOST_MEMBERS;

const ALL: f64 = u16::MAX as f64;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::ron) struct Update {
    pub version: Version,
    /// Whether its sender has found out about each of its links.
    pub is_complete: bool,
    pub entries: BTreeMap<Address, Entry>,
}

/// Tells what is new from what has been overtaken.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::ron) struct Version {
    /// Drawn at each start.
    pub life: u32,
    pub number: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::ron) struct Entry {
    pub rtt_s: f64,
    /// How far that may well be off.
    pub margin_s: f64,
    pub loss: f64,
    pub loss_bounds: [f64; 2],
    pub measures: Measures,
}

impl Version {
    pub fn follows(self, known: Self) -> bool {
        self.life != known.life || self.number > known.number
    }

    pub fn advance(&mut self) -> Self {
        self.number = self.number.wrapping_add(1);
        *self
    }

    pub(super) fn read(bytes: &mut &[u8]) -> Result<Self, Loss> {
        Ok(Self { life: bytes.try_get_u32()?, number: bytes.try_get_u32()? })
    }

    pub(super) fn write(self, bytes: &mut Vec<u8>) {
        bytes.put_u32(self.life);
        bytes.put_u32(self.number);
    }
}

impl Update {
    pub fn read(mut bytes: &[u8]) -> Result<Self, Loss> {
        let (version, is_complete) = (Version::read(&mut bytes)?, bytes.try_get_u8()? != 0);
        let (count, mut entries) = (bytes.try_get_u8()?, BTreeMap::new());
        while !bytes.is_empty() {
            if count > MOST_OWN || entries.len() == MOST_MEMBERS {
                return Err(Loss::Malformed);
            }
            let peer = bytes.try_get_u32()?.into();
            let rtt_s = f64::from(bytes.try_get_u32()?) / 1e6;
            let margin_s = f64::from(bytes.try_get_u16()?) / 1e4;
            let mut share = || bytes.try_get_u16().map(|it| f64::from(it) / ALL);
            let (loss, loss_bounds, mut measures) = (share()?, [share()?, share()?], NO_MEASURES);
            for measure in &mut measures[..count.into()] {
                *measure = bytes.try_get_f32()?;
            }
            entries.insert(peer, Entry { rtt_s, margin_s, loss, loss_bounds, measures });
        }
        Ok(Self { version, is_complete, entries })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let last_set = |entry: &Entry| entry.measures.iter().rposition(|it| !it.is_nan());
        let count = self.entries.values().filter_map(last_set).max().map_or(0, |last| last + 1);
        let mut bytes = Vec::new();
        self.version.write(&mut bytes);
        bytes.put_slice(&[self.is_complete.into(), count as u8]);
        for (&peer, entry) in &self.entries {
            bytes.put_u32(peer.into());
            bytes.put_u32((entry.rtt_s * 1e6).round() as u32);
            bytes.put_u16((entry.margin_s * 1e4).round() as u16);
            for share in [entry.loss, entry.loss_bounds[0], entry.loss_bounds[1]] {
                bytes.put_u16((share * ALL).round() as u16);
            }
            entry.measures[..count].iter().for_each(|&measure| bytes.put_f32(measure));
        }
        bytes
    }
}
