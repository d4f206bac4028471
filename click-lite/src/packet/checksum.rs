//! The Internet checksum (RFC 1071).

/// The value for a checksum field that was zero in `bytes`. It is 0 if the field is already right.
pub fn checksum(bytes: &[u8]) -> u16 {
    let (words, rest) = bytes.as_chunks::<2>();
    let sum: u64 = words.iter().map(|&word| u64::from(u16::from_be_bytes(word))).sum();
    !fold(sum + rest.first().map_or(0, |&byte| u64::from(byte) << 8))
}

/// A one's-complement sum after one of its words changed from `old` to `new` (RFC 1624).
pub(crate) fn replace_word(sum: u16, old: u16, new: u16) -> u16 {
    fold(u64::from(sum) + u64::from(!old) + u64::from(new))
}

fn fold(mut sum: u64) -> u16 {
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    sum as u16
}
