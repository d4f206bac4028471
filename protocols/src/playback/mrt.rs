//! Reads one MRT file, record by record, into changes of unicast routes.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bgpkit_parser::error::BgpValidationWarning;
use bgpkit_parser::models::{
    Bgp4MpEnum, BgpMessage, BgpState, ElemType, MrtMessage, MrtRecord, Safi, TableDumpV2Message,
    TableDumpV2Type,
};
use bgpkit_parser::{Elementor, parse_mrt_record};
use bzip2::read::MultiBzDecoder;
use flate2::read::MultiGzDecoder;

use super::{Choice, Tally};
use crate::bgp::{Path, Update};

const HEADER_LEN: usize = 12;
const LARGEST_RECORD: u64 = 16 << 20;
/// After unpacking, so that a small file cannot keep a reader busy for hours.
const LARGEST_FILE: u64 = 4 << 30;
/// The types of RFC 6396, with those that it keeps from before.
const TYPES: [u16; 20] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 16, 17, 32, 33, 48, 49];

/// A peer, and its number for the path if it sends several.
pub(super) type Source = (IpAddr, u32);
/// The time of an update. A table dump has none.
type Record = (Option<Duration>, Vec<Change>);

pub(super) enum Change {
    Route(Source, Update),
    PeerDown(IpAddr),
}

#[derive(Debug, thiserror::Error)]
#[error("record {record}, at byte {offset}{}: {cause}", if *.is_packed { " once unpacked" } else { "" })]
pub struct Flaw {
    /// Its place among the files.
    pub file: usize,
    /// From 1.
    pub record: u64,
    pub offset: u64,
    pub is_packed: bool,
    pub cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("the file is cut short there")]
    Truncated,
    #[error("this is not MRT")]
    NotMrt,
    #[error("the file is damaged: {0}")]
    Damaged(io::Error),
    #[error("its routes come before any table of peers")]
    NoPeers,
    #[error("it unpacks to more than 4 GiB")]
    TooLarge,
    #[error("by then it holds more than {0} routes")]
    TooManyRoutes(usize),
}

pub(super) struct Records<'a> {
    input: Box<dyn Read + 'a>,
    is_packed: bool,
    elementor: Elementor,
    /// Of those that have been read whole.
    count: u64,
    offset: u64,
    /// Many routes in a row have the same.
    last_path: Option<Arc<Path>>,
}

impl<'a> Records<'a> {
    pub fn new(file: Box<dyn Read + 'a>) -> Self {
        let mut file = BufReader::new(file);
        // An error comes again with the first record. A plain file starts with a time, which in 2005 spelt `BZh`.
        let (input, is_packed): (Box<dyn Read>, _) = match file.fill_buf().unwrap_or_default() {
            [0x1f, 0x8b, ..] => (Box::new(BufReader::new(MultiGzDecoder::new(file))), true),
            [b'B', b'Z', b'h', _, 1..=255, ..] => {
                (Box::new(BufReader::new(MultiBzDecoder::new(file))), true)
            }
            _ => (Box::new(file), false),
        };
        Self { input, is_packed, elementor: Elementor::new(), count: 0, offset: 0, last_path: None }
    }

    pub fn flaw(&self, file: usize, cause: Cause) -> Flaw {
        Flaw { file, record: self.count + 1, offset: self.offset, is_packed: self.is_packed, cause }
    }

    pub fn next(&mut self, choice: &Choice, tally: &mut Tally) -> Result<Option<Record>, Cause> {
        let Some(bytes) = self.frame()? else { return Ok(None) };
        let record = match parse_mrt_record(&mut &bytes[..]) {
            Ok(record) => self.interpret(record, choice, tally)?,
            Err(_) => {
                tally.skipped += 1;
                (None, Vec::new())
            }
        };
        (self.count, self.offset) = (self.count + 1, self.offset + bytes.len() as u64);
        Ok(Some(record))
    }

    fn frame(&mut self) -> Result<Option<Vec<u8>>, Cause> {
        let mut bytes = Vec::new();
        let mut take = |len: u64, into: &mut Vec<u8>| {
            self.input.by_ref().take(len).read_to_end(into).map_err(|error| match error.kind() {
                ErrorKind::UnexpectedEof => Cause::Truncated,
                _ => Cause::Damaged(error),
            })
        };
        take(HEADER_LEN as u64, &mut bytes)?;
        let (kind, len) = match bytes[..] {
            [] => return Ok(None),
            [_, _, _, _, high, low, _, _, a, b, c, d] => {
                (u16::from_be_bytes([high, low]), u32::from_be_bytes([a, b, c, d]).into())
            }
            _ => return Err(Cause::Truncated),
        };
        // What a crash leaves at the end of a file is often all zeros.
        if !TYPES.contains(&kind) || len > LARGEST_RECORD || bytes == [0; HEADER_LEN] {
            Err(Cause::NotMrt)
        } else if self.offset + len > LARGEST_FILE {
            Err(Cause::TooLarge)
        } else if (take(len, &mut bytes)? as u64) < len {
            Err(Cause::Truncated)
        } else {
            Ok(Some(bytes))
        }
    }

    fn interpret(
        &mut self,
        record: MrtRecord,
        choice: &Choice,
        tally: &mut Tally,
    ) -> Result<Record, Cause> {
        let (header, mut changes) = (record.common_header, Vec::new());
        let micros = Duration::from_micros(header.microsecond_timestamp.unwrap_or(0).into());
        let is_update = matches!(record.message, MrtMessage::Bgp4Mp(_) | MrtMessage::LegacyBgp(_));
        let time = is_update.then(|| Duration::from_secs(header.timestamp.into()) + micros);
        match &record.message {
            MrtMessage::TableDumpV2Message(TableDumpV2Message::PeerIndexTable(peers)) => {
                self.elementor = Elementor::with_peer_table(peers.clone());
            }
            MrtMessage::Bgp4Mp(Bgp4MpEnum::StateChange(it)) => {
                let is_down = it.old_state == BgpState::Established && it.new_state != it.old_state;
                changes.extend(is_down.then_some(Change::PeerDown(it.peer_ip)));
            }
            MrtMessage::Bgp4Mp(Bgp4MpEnum::Message(it)) if it.is_local() => {}
            message if !is_unicast(message) => tally.skipped += 1,
            _ => {
                let routes =
                    self.elementor.record_to_elems_iter(record).map_err(|_| Cause::NoPeers)?;
                // A prefix that one message both withdraws and announces is announced.
                let mut routes = Vec::from_iter(routes);
                routes.sort_by_key(|route| route.elem_type == ElemType::ANNOUNCE);
                changes.extend(
                    routes.into_iter().filter_map(|route| self.change(route, choice, tally)),
                );
            }
        }
        Ok((time, changes))
    }

    fn change(
        &mut self,
        route: bgpkit_parser::BgpElem,
        choice: &Choice,
        tally: &mut Tally,
    ) -> Option<Change> {
        let (peer, prefix) = (route.peer_ip, route.prefix.prefix.trunc());
        let (source, is_ipv6) =
            ((peer, route.prefix.path_id.unwrap_or(0)), prefix.addr().is_ipv6());
        let is_announced = route.elem_type == ElemType::ANNOUNCE;
        tally.peers.extend(is_announced.then(|| (peer, route.peer_asn.into())));
        let is_chosen = choice.peers.is_empty() || choice.peers.contains(&peer);
        (is_chosen && choice.is_ipv6.is_none_or(|wanted| wanted == is_ipv6)).then_some(())?;
        if !is_announced {
            return Some(Change::Route(source, Update { prefix, path: None }));
        }
        tally.first_asn.get_or_insert(route.peer_asn.into());
        tally.families[usize::from(is_ipv6)] = true;
        let path = Path::of(route, choice.asn);
        tally.skipped += u64::from(path.is_none());
        if self.last_path.as_deref() != path.as_ref() {
            self.last_path = path.map(Arc::new);
        }
        Some(Change::Route(source, Update { prefix, path: self.last_path.clone() }))
    }
}

/// Whether it has unicast routes or none, and all of them can be read.
fn is_unicast(message: &MrtMessage) -> bool {
    use TableDumpV2Type::{
        RibIpv4Unicast, RibIpv4UnicastAddPath, RibIpv6Unicast, RibIpv6UnicastAddPath,
    };
    match message {
        MrtMessage::TableDumpV2Message(TableDumpV2Message::RibAfi(it)) => {
            [RibIpv4Unicast, RibIpv6Unicast, RibIpv4UnicastAddPath, RibIpv6UnicastAddPath]
                .contains(&it.rib_type)
        }
        MrtMessage::TableDumpV2Message(TableDumpV2Message::RibGeneric(_)) => false,
        MrtMessage::Bgp4Mp(Bgp4MpEnum::Message(it)) => {
            let BgpMessage::Update(update) = &it.bgp_message else { return true };
            let all = &update.attributes;
            let is_malformed = |it: &BgpValidationWarning| {
                matches!(it, BgpValidationWarning::MalformedNlri { .. })
            };
            all.get_reachable_nlri()
                .into_iter()
                .chain(all.get_unreachable_nlri())
                .all(|it| it.safi == Safi::Unicast)
                && !all.validation_warnings().iter().any(is_malformed)
        }
        _ => true,
    }
}
