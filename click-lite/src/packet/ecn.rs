//! Explicit Congestion Notification (RFC 3168).

use super::ethernet::{self, Ethernet};
use super::ipv4;

const CONGESTION: u8 = 0b11;

/// Returns whether the frame now carries the mark. Its sender must have allowed that.
pub(crate) fn mark(frame: &mut [u8]) -> bool {
    let Some((ethertype, start)) = Ethernet::new(frame).and_then(|frame| frame.untagged()) else {
        return false;
    };
    let ip = &mut frame[start..];
    match (ethertype, ip.get(1).filter(|_| ip.len() >= ipv4::HEADER_LEN)) {
        (ethernet::IPV4, Some(&tos)) if tos & CONGESTION != 0 => {
            ipv4::set_byte(ip, 1, tos | CONGESTION)
        }
        (ethernet::IPV6, Some(&byte)) if byte >> 4 & CONGESTION != 0 => ip[1] |= CONGESTION << 4,
        _ => return false,
    }
    true
}
