//! Numbers that follow from names, and so stay the same when other parts of a file change.
//!
//! Stored experiments repeat only while this hash does not change.

use node_agent::api::Mac;

pub(super) fn derive(seed: u64, names: &[&str]) -> u64 {
    let bytes = names.iter().flat_map(|name| name.bytes().chain([0]));
    bytes.fold(mix(seed), |hash, byte| mix(hash ^ u64::from(byte)))
}

/// Each from 0 until just below 1.
pub(super) fn fractions(seed: u64) -> impl Iterator<Item = f64> {
    (0u64..).map(move |count| (mix(seed ^ mix(count)) >> 11) as f64 / (1u64 << 53) as f64)
}

/// Unicast and locally administered.
pub(super) fn mac(node: &str, interface: &str) -> Mac {
    let [a, b, c, d, e, ..] = derive(0, &[node, interface]).to_be_bytes();
    [0x02, a, b, c, d, e]
}

/// One step of SplitMix64.
fn mix(state: u64) -> u64 {
    let state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let state = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let state = (state ^ state >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    state ^ state >> 31
}
