//! UPDATE messages, with as many prefixes in each as share a path.

use std::net::IpAddr;
use std::sync::Arc;

use bgpkit_parser::BgpElem;
use bgpkit_parser::models::{
    AsPath, AsPathSegment, AsnLength, AttributeValue, Attributes, MetaCommunity, Origin,
};
use ipnet::IpNet;

pub(super) const HEADER_LEN: usize = 19;
pub(super) const LARGEST_MESSAGE: usize = 4096;
/// For the header, two lengths, and a next hop in its longest form.
const OVERHEAD: usize = HEADER_LEN + 4 + 25;
const LONGEST_PREFIX: usize = 17;
const UPDATE: u8 = 2;
const NEXT_HOP: [u8; 3] = [0x40, 3, 4];
const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;
const IPV6_UNICAST: [u8; 3] = [0, 2, 1];
const LONGEST_SEGMENT: usize = 255;

/// A route's attributes, but for its next hop.
#[derive(Debug, PartialEq)]
pub struct Path {
    /// Of its AS path.
    pub length: usize,
    attributes: Box<[u8]>,
}

/// Without a path, a withdrawal.
#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    pub prefix: IpNet,
    pub path: Option<Arc<Path>>,
}

impl Path {
    /// That of a recorded route, as `asn` would pass it on. `None` if it fits no message.
    pub(crate) fn of(route: BgpElem, asn: u32) -> Option<Self> {
        let recorded = route.as_path.into_iter().flat_map(AsPath::into_segments_iter);
        let mut segments = Vec::from_iter(recorded.filter(|it| !it.is_confed() && !it.is_empty()));
        match segments.first_mut() {
            Some(AsPathSegment::AsSequence(first)) if first[0] == asn => {}
            Some(AsPathSegment::AsSequence(first)) if first.len() < LONGEST_SEGMENT => {
                first.insert(0, asn.into())
            }
            _ => segments.insert(0, AsPathSegment::sequence([asn])),
        }
        let path = AsPath::from_segments(segments);
        let (length, mut plain, mut extended, mut large) =
            (path.route_len(), vec![], vec![], vec![]);
        for community in route.communities.into_iter().flatten() {
            match community {
                MetaCommunity::Plain(it) => plain.push(it),
                MetaCommunity::Extended(it) => extended.push(it),
                MetaCommunity::Large(it) => large.push(it),
                MetaCommunity::Ipv6Extended(_) => {}
            }
        }
        let all = [
            Some(AttributeValue::Origin(route.origin.unwrap_or(Origin::INCOMPLETE))),
            Some(AttributeValue::AsPath(path)),
            route.med.map(AttributeValue::MultiExitDiscriminator),
            route.atomic.then_some(AttributeValue::AtomicAggregate),
            route
                .aggr_asn
                .zip(route.aggr_ip)
                .map(|(asn, id)| AttributeValue::Aggregator { asn, id }),
            (!plain.is_empty()).then_some(AttributeValue::Communities(plain)),
            (!extended.is_empty()).then_some(AttributeValue::ExtendedCommunities(extended)),
            (!large.is_empty()).then_some(AttributeValue::LargeCommunities(large)),
        ];
        let attributes =
            Attributes::from_iter(all.into_iter().flatten()).encode(AsnLength::Bits32).ok()?;
        (OVERHEAD + attributes.len() + LONGEST_PREFIX <= LARGEST_MESSAGE)
            .then(|| Self { length, attributes: attributes.to_vec().into() })
    }
}

/// All are of the family of `next_hop`.
pub(super) fn encode(updates: &[Update], next_hop: IpAddr, out: &mut Vec<u8>) {
    for alike in updates.chunk_by(|a, b| a.path == b.path) {
        let attributes = alike[0].path.as_ref().map(|path| &*path.attributes);
        let (room, mut prefixes) =
            (LARGEST_MESSAGE - OVERHEAD - attributes.map_or(0, <[u8]>::len), Vec::new());
        for Update { prefix, .. } in alike {
            if prefixes.len() + LONGEST_PREFIX > room {
                message(attributes, &std::mem::take(&mut prefixes), next_hop, out);
            }
            prefixes.push(prefix.prefix_len());
            prefixes.extend(&octets(prefix.network())[..prefix.prefix_len().div_ceil(8).into()]);
        }
        message(attributes, &prefixes, next_hop, out);
    }
}

fn message(attributes: Option<&[u8]>, prefixes: &[u8], next_hop: IpAddr, out: &mut Vec<u8>) {
    let sized = |bytes: &[u8]| [&(bytes.len() as u16).to_be_bytes(), bytes].concat();
    // Optional, and with a length of two bytes.
    let multiprotocol =
        |kind, value: &[u8]| [&[0x90, kind][..], &sized(&[&IPV6_UNICAST, value].concat())].concat();
    let (hop, none) = (octets(next_hop), &[][..]);
    let (withdrawn, attributes, announced) = match (attributes, next_hop) {
        (None, IpAddr::V4(_)) => (prefixes, Vec::new(), none),
        (Some(path), IpAddr::V4(_)) => (none, [path, &NEXT_HOP, &hop].concat(), prefixes),
        (None, IpAddr::V6(_)) => (none, multiprotocol(MP_UNREACH, prefixes), none),
        (Some(path), IpAddr::V6(_)) => {
            let reach = multiprotocol(MP_REACH, &[&[16], &hop[..], &[0], prefixes].concat());
            (none, [&reach, path].concat(), none)
        }
    };
    frame(UPDATE, &[&sized(withdrawn), &sized(&attributes), announced].concat(), out);
}

pub(super) fn frame(kind: u8, body: &[u8], out: &mut Vec<u8>) {
    out.extend([0xff; 16]);
    out.extend(((HEADER_LEN + body.len()) as u16).to_be_bytes());
    out.push(kind);
    out.extend(body);
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}
