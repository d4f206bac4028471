//! Packets for tests, as a TAP would give them. All go from `SOURCE` to `DESTINATION`.

use super::checksum::checksum;
use super::ethernet::Mac;
use super::offload::HEADER_LEN;

pub const SOURCE: [u8; 4] = [10, 0, 0, 1];
pub const DESTINATION: [u8; 4] = [10, 0, 0, 9];

pub fn udp(to: Mac, source_port: u16, payload_len: usize) -> Vec<u8> {
    let mut udp = vec![0; 8 + payload_len];
    udp[..2].copy_from_slice(&source_port.to_be_bytes());
    ipv4(to, 17, &udp)
}

/// From fd00::1 to fd00::9.
pub fn udp6(to: Mac, source_port: u16, payload_len: usize) -> Vec<u8> {
    let ([high, low], address) = ((8 + payload_len as u16).to_be_bytes(), |last: u128| {
        (0xfd00u128 << 112 | last).to_be_bytes()
    });
    let ip = [&[0x60, 0, 0, 0, high, low, 17, 64][..], &address(1), &address(9)].concat();
    [
        &[0; HEADER_LEN][..],
        &to,
        &[2; 6],
        &[0x86, 0xdd],
        &ip,
        &source_port.to_be_bytes(),
        &vec![0; 6 + payload_len],
    ]
    .concat()
}

/// Has CWR, ACK, PSH and FIN set, and a sequence number that wraps after 500 bytes.
pub fn tcp_offload(to: Mac, data: &[u8], segment_size: u16) -> Vec<u8> {
    let mut tcp = [&[0; 20], data].concat();
    tcp[4..8].copy_from_slice(&(u32::MAX - 499).to_be_bytes());
    tcp[12..14].copy_from_slice(&[0x50, 0x99]);
    let mut raw = ipv4(to, 6, &tcp);
    let fields = [54, segment_size, 34, 16].map(u16::to_ne_bytes).concat();
    raw[..HEADER_LEN].copy_from_slice(&[&[1, 1], &fields[..]].concat());
    let sum = pseudo_header_sum(&raw[HEADER_LEN..]);
    raw[HEADER_LEN + 50..][..2].copy_from_slice(&sum.to_be_bytes());
    raw
}

pub fn pseudo_header_sum(frame: &[u8]) -> u16 {
    let len = (frame.len() as u16 - 34).to_be_bytes();
    !checksum(&[&frame[26..34], &[0, frame[23]], &len].concat())
}

/// Overwrites bytes of the IP header, and mends its checksum.
pub fn with_ip_bytes(mut raw: Vec<u8>, at: usize, bytes: &[u8]) -> Vec<u8> {
    let header = &mut raw[HEADER_LEN + 14..][..20];
    header[at..][..bytes.len()].copy_from_slice(bytes);
    header[10..12].fill(0);
    let sum = checksum(header);
    header[10..12].copy_from_slice(&sum.to_be_bytes());
    raw
}

fn ipv4(to: Mac, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let [high, low] = (20 + payload.len() as u16).to_be_bytes();
    let start = [0x45, 0, high, low, 0, 7, 0x40, 0, 64, protocol, 0, 0];
    let ethernet = [&to[..], &[2; 6], &[8, 0]].concat();
    let raw = [&[0; HEADER_LEN][..], &ethernet, &start, &SOURCE, &DESTINATION, payload].concat();
    with_ip_bytes(raw, 0, &[])
}
