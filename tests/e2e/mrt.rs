//! Writes MRT files of BGP updates (RFC 6396), all from one peer in AS 64500. The benchmark uses it too.

use ipnet::IpNet;

pub const PEER_ASN: u32 = 64500;

/// One record. Without a path, the prefixes are withdrawn. They are of one family.
pub fn update(seconds: u32, prefixes: &[IpNet], path: &[u32]) -> Vec<u8> {
    let sized = |bytes: &[u8]| [&(bytes.len() as u16).to_be_bytes(), bytes].concat();
    let attribute =
        |flags: u8, kind, value: &[u8]| [&[flags | 0x10, kind][..], &sized(value)].concat();
    let packed = Vec::from_iter(prefixes.iter().flat_map(|prefix| {
        let octets = match prefix {
            IpNet::V4(prefix) => prefix.addr().octets().to_vec(),
            IpNet::V6(prefix) => prefix.addr().octets().to_vec(),
        };
        [&[prefix.prefix_len()], &octets[..prefix.prefix_len().div_ceil(8).into()]].concat()
    }));
    let as_path = Vec::from_iter(
        [2, path.len() as u8].into_iter().chain(path.iter().flat_map(|asn| asn.to_be_bytes())),
    );
    let common = [attribute(0x40, 1, &[0]), attribute(0x40, 2, &as_path)].concat();
    let (withdrawn, attributes, announced) = match (path, prefixes[0]) {
        ([], IpNet::V4(_)) => (packed, vec![], vec![]),
        (_, IpNet::V4(_)) => {
            (vec![], [common, attribute(0x40, 3, &[192, 0, 2, 1])].concat(), packed)
        }
        ([], IpNet::V6(_)) => {
            (vec![], attribute(0x80, 15, &[&[0, 2, 1], &packed[..]].concat()), vec![])
        }
        (_, IpNet::V6(_)) => {
            let reach = [&[0, 2, 1, 16][..], &[0x20; 16], &[0], &packed].concat();
            (vec![], [common, attribute(0x80, 14, &reach)].concat(), vec![])
        }
    };
    let body = [sized(&withdrawn), sized(&attributes), announced].concat();
    let message = [&[0xff; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[2], &body].concat();
    let record = [
        &PEER_ASN.to_be_bytes()[..],
        &[0, 0, 0, 1, 0, 0, 0, 1, 192, 0, 2, 1, 192, 0, 2, 2],
        &message,
    ]
    .concat();
    [
        &(1_700_000_000 + seconds).to_be_bytes()[..],
        &[0, 16, 0, 4],
        &(record.len() as u32).to_be_bytes(),
        &record,
    ]
    .concat()
}

/// That many /24s, from 20.0.0.0 on.
pub fn prefixes(count: u32) -> Vec<IpNet> {
    Vec::from_iter(
        (0..count)
            .map(|n| IpNet::new_assert(std::net::Ipv4Addr::from((20 << 24) + (n << 8)).into(), 24)),
    )
}
