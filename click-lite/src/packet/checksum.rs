//! The Internet checksum (RFC 1071).

/// The value for a checksum field that was zero in `bytes`. It is 0 if the field is already right.
#[inline]
pub fn checksum(bytes: &[u8]) -> u16 {
    // The sum comes out the same from longer words, and in either order of bytes.
    let (words, rest) = bytes.as_chunks::<4>();
    let last = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    let sum = words.iter().chain([&last]).map(|&word| u64::from(u32::from_ne_bytes(word))).sum();
    !u16::from_be(fold(sum))
}

/// A one's-complement sum after one of its words changed from `old` to `new` (RFC 1624).
#[inline]
pub(crate) fn replace_word(sum: u16, old: u16, new: u16) -> u16 {
    fold(u64::from(sum) + u64::from(!old) + u64::from(new))
}

/// Without a loop, whose end could not be foreseen.
#[inline]
fn fold(sum: u64) -> u16 {
    let half = (sum.wrapping_add(sum.rotate_left(32)) >> 32) as u32;
    (half.wrapping_add(half.rotate_left(16)) >> 16) as u16
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_is_the_sum_of_16_bit_words_with_their_carries(
            bytes in prop::collection::vec(prop_oneof![Just(0u8), Just(255), any::<u8>()], 0..70),
        ) {
            let words = bytes.chunks(2).map(|it| u32::from(it[0]) << 8 | u32::from(*it.get(1).unwrap_or(&0)));
            let sum = words.fold(0, |sum, word| (sum + word) % 0x10000 + (sum + word) / 0x10000);
            prop_assert_eq!(checksum(&bytes), !sum as u16);
        }
    }
}
