//! What the fuzzer does with its input. It fails by a panic.

use bytes::BytesMut;
use tokio_util::codec::Decoder;

use crate::api::HostPlan;
use crate::api::exec::Codec;
use crate::overlay::hops::{ospf, rip};

/// As a command's stream, as a capture's filter, and as each listing that a daemon gives d-RADAR.
pub fn agent(bytes: &[u8]) {
    let (mut codec, mut stream) = (Codec::default(), BytesMut::from(bytes));
    while let Ok(Some(_)) = codec.decode(&mut stream) {}
    let text = String::from_utf8_lossy(bytes);
    // Without nodes, there is no name to replace.
    assert!(HostPlan::default().expand_filter(&text).ok().is_none_or(|it| it == text));
    let _ = [ospf::of_bird, ospf::of_frr].map(|read| read(&text).distances());
    let _ = [rip::of_bird, rip::of_frr].map(|read| read(&text));
}

#[test]
fn no_seed_or_finding_fails() {
    let seeds = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../fuzz/seeds/agent"));
    assert!(
        seeds.unwrap().map(|it| agent(&std::fs::read(it.unwrap().path()).unwrap())).count() > 0
    );
}
