//! Keeps tables and captures readable when they are cut short, by ending them at a whole line or block.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::{Block, PcapNgParseError, PcapNgParser};

/// Takes pcapng in any pieces, and gives it in whole blocks.
#[derive(Default)]
pub struct Blocks {
    parser: Option<PcapNgParser>,
    unfinished: Vec<u8>,
    pub packets: u64,
    pub bytes: u64,
    /// As the packets after them tell.
    pub missed: u64,
}

impl Blocks {
    pub fn take(&mut self, more: &[u8]) -> io::Result<Vec<u8>> {
        self.unfinished.extend(more);
        let mut rest = &self.unfinished[..];
        loop {
            let next = match &mut self.parser {
                None => PcapNgParser::new(rest).map(|(rest, parser)| {
                    self.parser = Some(parser);
                    rest
                }),
                Some(parser) => parser.next_block(rest).map(|(rest, block)| {
                    if let Block::EnhancedPacket(packet) = block {
                        self.packets += 1;
                        self.missed += packet.options.iter().map(missed).sum::<u64>();
                    }
                    rest
                }),
            };
            rest = match next {
                Err(PcapNgParseError::IncompleteBuffer(..)) => break,
                outcome => outcome.map_err(io::Error::other)?,
            };
        }
        let rest = rest.to_vec();
        self.unfinished.truncate(self.unfinished.len() - rest.len());
        self.bytes += self.unfinished.len() as u64;
        Ok(std::mem::replace(&mut self.unfinished, rest))
    }
}

/// After a write has failed. Other kinds of file, and any that cannot be cut, stay as they are.
pub fn cut_to_whole(path: &Path) {
    match path.extension().and_then(|extension| extension.to_str()) {
        Some("pcapng") => cut(path, true),
        Some("csv" | "jsonl") => cut(path, false),
        _ => {}
    }
}

/// The same for a capture under any name.
pub fn cut_capture(path: &Path) {
    cut(path, true);
}

fn cut(path: &Path, is_capture: bool) {
    let cut = || {
        let file = File::options().read(true).write(true).open(path)?;
        let (mut reader, mut blocks, mut read, mut whole) =
            (BufReader::new(&file), Blocks::default(), 0, 0);
        while let chunk @ [_, ..] = reader.fill_buf()? {
            whole = match chunk.iter().rposition(|&byte| byte == b'\n') {
                _ if is_capture => whole + blocks.take(chunk)?.len(),
                last => last.map_or(whole, |last| read + last + 1),
            };
            let len = chunk.len();
            read += len;
            reader.consume(len);
        }
        file.set_len(whole as u64)
    };
    let _: io::Result<()> = cut();
}

fn missed(option: &EnhancedPacketOption) -> u64 {
    if let EnhancedPacketOption::DropCount(count) = option { *count } else { 0 }
}
