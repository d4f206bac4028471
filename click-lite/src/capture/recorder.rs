//! Makes pcapng of sightings: real packets with their checksums done, filtered and cut. No I/O.

use std::io;

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

use super::{ProbeConfig, Sighting, bpf};
use crate::packet::segment::segment;
use crate::packet::{Pool, offload};

pub(crate) struct Recorder {
    config: ProbeConfig,
    writer: PcapNgWriter<Vec<u8>>,
    pool: Pool,
    /// Of the file, without what the writer holds.
    len: u64,
    /// By interface: those missed since the last that was written.
    missed: Vec<u64>,
    pub is_full: bool,
}

impl Recorder {
    /// Begins a section, behind the `len` bytes that the file has.
    pub fn new(config: ProbeConfig, len: u64) -> io::Result<Self> {
        let mut writer = PcapNgWriter::new(Vec::new()).map_err(io::Error::other)?;
        for viewpoint in &config.viewpoints {
            let interface = InterfaceDescriptionBlock {
                linktype: DataLink::ETHERNET,
                snaplen: config.snaplen,
                options: vec![
                    InterfaceDescriptionOption::IfName(viewpoint.name.as_str().into()),
                    InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
                ],
            };
            writer.write_pcapng_block(interface).map_err(io::Error::other)?;
        }
        let (pool, missed) = (Pool::default(), vec![0; config.viewpoints.len()]);
        let mut recorder = Self { config, writer, pool, len, missed, is_full: false };
        if len > 0 {
            recorder.keep_to_limit(0);
        }
        Ok(recorder)
    }

    /// `missed` packets of the same interface came before it.
    pub fn handle(&mut self, sighting: &Sighting, missed: u64) -> io::Result<()> {
        self.missed[sighting.interface as usize] += missed;
        let (mut whole, mut pieces) = (self.pool.take(sighting.raw.len()), Vec::new());
        whole.raw_mut().copy_from_slice(&sighting.raw);
        whole.notes_mut().size.packets = sighting.packets;
        segment(whole, &mut self.pool, &mut pieces);
        for mut piece in pieces {
            offload::finish(piece.raw_mut());
            if !self.is_full && bpf::accepts(&self.config.filter, piece.frame()) {
                self.write(sighting, piece.frame())?;
            }
            self.pool.give(piece);
        }
        Ok(())
    }

    /// Whole blocks.
    pub fn poll_bytes(&mut self) -> Vec<u8> {
        self.len += self.waiting() as u64;
        std::mem::take(self.writer.get_mut())
    }

    pub fn waiting(&self) -> usize {
        self.writer.get_ref().len()
    }

    fn write(&mut self, sighting: &Sighting, frame: &[u8]) -> io::Result<()> {
        let missed = std::mem::take(&mut self.missed[sighting.interface as usize]);
        let block = EnhancedPacketBlock {
            interface_id: sighting.interface,
            timestamp: sighting.time,
            original_len: frame.len() as u32,
            data: frame[..frame.len().min(self.config.snaplen as usize)].into(),
            options: Vec::from_iter(
                (missed > 0).then_some(EnhancedPacketOption::DropCount(missed)),
            ),
        };
        let before = self.waiting();
        self.writer.write_pcapng_block(block).map_err(io::Error::other)?;
        self.keep_to_limit(before);
        Ok(())
    }

    fn keep_to_limit(&mut self, before: usize) {
        if self.config.limit.is_some_and(|limit| self.len + self.waiting() as u64 > limit) {
            self.writer.get_mut().truncate(before);
            self.is_full = true;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use pcap_file::pcapng::{Block, PcapNgParser};

    use super::*;
    use crate::capture::{Point, Viewpoint};
    use crate::packet::samples;

    #[test]
    fn an_offload_packet_becomes_real_ones_until_the_limit_and_tells_what_was_missed() {
        let config = ProbeConfig {
            id: 1,
            viewpoints: vec![Viewpoint { name: "a>b".into(), wire: 0, point: Point::Sent }],
            filter: Vec::new(),
            snaplen: 100,
            start: Duration::ZERO,
            end: None,
            limit: Some(400),
        };
        let (mut recorder, time) = (Recorder::new(config, 0).unwrap(), Duration::new(1, 1));
        let raw = samples::tcp_offload([2; 6], &[0; 2500], 1000);
        recorder.handle(&Sighting { interface: 0, time, raw, packets: 3 }, 5).unwrap();
        let bytes = recorder.poll_bytes();
        assert!(recorder.is_full && bytes.len() <= 400);
        let ((mut rest, mut parser), mut packets) = (PcapNgParser::new(&bytes).unwrap(), vec![]);
        while !rest.is_empty() {
            let block;
            (rest, block) = parser.next_block(rest).unwrap();
            if let Block::EnhancedPacket(it) = block {
                packets.push((it.timestamp, it.original_len, it.data.len(), it.options));
            }
        }
        let missed = vec![EnhancedPacketOption::DropCount(5)];
        assert_eq!(packets, [(time, 1054, 100, missed), (time, 1054, 100, vec![])]);
    }
}
