//! What the fuzzers do with their input. Each fails by a panic.

use std::net::Ipv4Addr;
use std::time::Duration;

pub use crate::lmap::tests::fuzz::lmap;
use crate::playback::{Choice, survey};
pub use crate::radar::tests::fuzz::radar;
pub use crate::ron::tests::fuzz::ron;

/// Which sample, how many bytes to cut off its end, and places with the bits to flip there.
pub type Edit = (u8, u8, Vec<(u8, u8)>);

pub(crate) fn edited(samples: &[Vec<u8>], (which, cut, flips): &Edit) -> Vec<u8> {
    let sample = &samples[usize::from(*which) % samples.len()];
    let kept = sample.iter().take(sample.len().saturating_sub((*cut).into())).zip(0usize..);
    let flipped = |(&byte, place)| {
        flips.iter().filter(|it| usize::from(it.0) == place).fold(byte, |all, it| all ^ it.1)
    };
    kept.map(flipped).collect()
}

/// As an MRT file, and as what a peer sends after a message's marker.
pub fn bgp(bytes: &[u8]) {
    let _ = survey(vec![Box::new(bytes)], Choice::default());
    let own = Ipv4Addr::new(10, 0, 0, 1);
    let mut session = crate::bgp::Session::new(1, own, own.into(), Duration::ZERO);
    let _ = session.handle_bytes(&[&[255; 16], bytes].concat(), Duration::ZERO);
}

#[test]
fn no_sample_or_finding_fails() {
    let samples = Vec::from_iter((0..8).map(|which| (which, 0, Vec::new())));
    [ron, lmap].iter().for_each(|target| target(&samples));
    radar(&[(true, vec![1; 40]), (false, vec![1; 40])]);
    bgp(&[0, 19, 4]);
}
