//! The contents of a datagram: a header, and a probe or pieces of packets. Numbers are big-endian.
//!
//! The header starts as an IPv4 header does, with version and length, since WireGuard's core
//! carries nothing else.

use std::time::Duration;

use crate::time::Time;

pub(crate) const HEADER_LEN: usize = 20;
pub(super) const PIECE_HEADER_LEN: usize = 30;
const VERSION: u8 = 0x40;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Header {
    pub is_probe: bool,
    /// When the sending engine started, which tells a new one from its predecessor.
    pub incarnation: Time,
    pub counter: u64,
}

/// Which packet a piece belongs to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Label {
    pub wire: u64,
    /// How many packets the wire has sent into tunnels before this one.
    pub sequence: u32,
    /// The packet's logical time, on its sender's clock.
    pub time: Time,
}

pub(super) struct Piece<'a> {
    pub label: Label,
    pub total_len: usize,
    pub offset: usize,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Probe {
    pub sent: Time,
    /// The `sent` of the last probe heard, and how long ago that was.
    pub echo: Option<(Time, Duration)>,
    /// How long ago anything was heard.
    pub silence: Duration,
    /// The path MTU that this probe is padded to fill, or 0.
    pub tests_mtu: u16,
    /// The largest `tests_mtu` heard lately.
    pub heard_mtu: u16,
}

impl Header {
    /// Fills the first bytes of `datagram`.
    pub fn write(self, datagram: &mut [u8]) {
        let len = datagram.len() as u16;
        datagram[..2].copy_from_slice(&[VERSION, self.is_probe.into()]);
        datagram[2..4].copy_from_slice(&len.to_be_bytes());
        datagram[4..12].copy_from_slice(&self.incarnation.to_bytes());
        datagram[12..HEADER_LEN].copy_from_slice(&self.counter.to_be_bytes());
    }

    /// With the rest. `None` unless the datagram is exactly as long as it says.
    pub fn read(datagram: &[u8]) -> Option<(Self, &[u8])> {
        let mut rest = datagram;
        let ([version, kind], len) = (take(&mut rest)?, u16::from_be_bytes(take(&mut rest)?));
        let (incarnation, counter) = (Time::from_bytes(take(&mut rest)?), take(&mut rest)?);
        let header =
            Self { is_probe: kind == 1, incarnation, counter: u64::from_be_bytes(counter) };
        (version == VERSION && kind <= 1 && usize::from(len) == datagram.len())
            .then_some((header, rest))
    }
}

impl<'a> Piece<'a> {
    pub fn write(&self, to: &mut Vec<u8>) {
        to.extend(self.label.wire.to_be_bytes());
        to.extend(self.label.sequence.to_be_bytes());
        to.extend(self.label.time.to_bytes());
        to.extend((self.total_len as u32).to_be_bytes());
        to.extend((self.offset as u32).to_be_bytes());
        to.extend((self.bytes.len() as u16).to_be_bytes());
        to.extend_from_slice(self.bytes);
    }

    /// `None` if it reaches beyond the datagram or its own packet.
    pub fn read(from: &mut &'a [u8]) -> Option<Self> {
        let (wire, sequence) = (u64::from_be_bytes(take(from)?), u32::from_be_bytes(take(from)?));
        let label = Label { wire, sequence, time: Time::from_bytes(take(from)?) };
        let [total_len, offset] =
            [take(from)?, take(from)?].map(|n| u32::from_be_bytes(n) as usize);
        let len = usize::from(u16::from_be_bytes(take(from)?));
        let bytes = from.split_off(..len)?;
        (len > 0 && offset + len <= total_len).then_some(Self { label, total_len, offset, bytes })
    }
}

impl Probe {
    pub fn write(&self, to: &mut Vec<u8>) {
        let micros = |span: Duration| u32::try_from(span.as_micros()).unwrap_or(u32::MAX);
        let (echoed, held) = self.echo.unwrap_or((Time::default(), Duration::MAX));
        to.extend([self.sent, echoed].map(Time::to_bytes).as_flattened());
        to.extend([held, self.silence].map(|span| micros(span).to_be_bytes()).as_flattened());
        to.extend([self.tests_mtu, self.heard_mtu].map(u16::to_be_bytes).as_flattened());
    }

    pub fn read(mut from: &[u8]) -> Option<Self> {
        let from = &mut from;
        let [sent, echoed] = [take(from)?, take(from)?].map(Time::from_bytes);
        let [held, silence] = [take(from)?, take(from)?].map(u32::from_be_bytes);
        let [tests_mtu, heard_mtu] = [take(from)?, take(from)?].map(u16::from_be_bytes);
        let echo = (held != u32::MAX).then(|| (echoed, Duration::from_micros(held.into())));
        Some(Self {
            sent,
            echo,
            silence: Duration::from_micros(silence.into()),
            tests_mtu,
            heard_mtu,
        })
    }
}

fn take<const N: usize>(from: &mut &[u8]) -> Option<[u8; N]> {
    from.split_off(..N)?.try_into().ok()
}
