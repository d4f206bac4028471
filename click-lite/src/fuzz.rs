//! What the fuzzers do with their input. Each fails by a panic.

use std::net::Ipv4Addr;
use std::time::Duration;

pub use crate::driver::fuzz::seal;
use crate::engine::rig::{self, at, mac};
use crate::link::{Aqm, Conditions, DeliveryTrace};
use crate::nat::{Nat, Way};
use crate::packet::checksum::checksum;
use crate::packet::{Pool, samples};
use crate::tunnel::format::{HEADER_LEN, Header, Label, Probe};
use crate::tunnel::{Assembler, Packer, Path, ReplayGuard};

/// Which sample, how many bytes to cut off its end, and places with their new bytes. That gets further than random bytes.
pub type Edit = (u8, u8, Vec<(u8, u8)>);

/// Of a TAP's header and Ethernet's.
pub(crate) const IP_AT: usize = 24;
const MOST_EDITS: usize = 32;

pub fn edited(samples: &[Vec<u8>], (which, cut, bytes): &Edit) -> Vec<u8> {
    let mut sample = samples[usize::from(*which) % samples.len()].clone();
    for &(place, byte) in bytes {
        sample.get_mut(usize::from(place)).into_iter().for_each(|old| *old = byte);
    }
    sample.truncate(sample.len().saturating_sub((*cut).into()));
    sample
}

/// Through a plain router, one behind links that do all they can, and a graph of every element.
pub fn frames(edits: &[Edit]) {
    let mut shaped = rig::engine(1);
    for (wire, aqm) in [(0, Aqm::FqCodel), (2, Aqm::Red)] {
        let (rate, jitter) = (Some(1_000_000), Duration::from_millis(1));
        let usual = Conditions { rate, aqm, ecn: true, ..Conditions::default() };
        let conditions =
            Conditions { delay: jitter, jitter, duplicate: 0.2, corrupt: 0.2, ..usual };
        shaped.handle_conditions(wire, conditions, at(0));
    }
    for mut engine in [rig::engine(1), shaped, rig::running(rig::EVERY_ELEMENT)] {
        for edit in edits.iter().take(MOST_EDITS) {
            rig::send(&mut engine, &frame(edit), 0);
        }
        assert!(rig::written(&mut engine, 100_000).iter().all(|(_, raw)| raw.len() >= IP_AT));
    }
}

/// What passes is turned round, as an answer and as an ICMP error, to be a further sample.
pub fn nat(edits: &[Edit]) {
    let mut nat = Nat::new(Ipv4Addr::new(169, 254, 64, 2));
    let first = [rig::udp(), samples::tcp_offload(mac(1), &[0; 20], 30)];
    let mut all = Vec::from(first.map(|raw| raw[IP_AT..].to_vec()));
    for (edit, seconds) in edits.iter().take(MOST_EDITS).zip(0..) {
        for way in [Way::Out, Way::In] {
            let mut packet = edited(&all, edit);
            mend_sum(&mut packet, 0..20, 10);
            if packet.get(9) == Some(&1) {
                let whole = 20..packet.len();
                mend_sum(&mut packet, whole, 22);
            }
            if nat.translate(way, &mut packet, edit.0 > 127, at(10_000 * seconds)).is_err() {
                continue;
            }
            assert_eq!(checksum(&packet[..20]), 0);
            let quoted = packet.clone();
            packet[12..20].rotate_left(4);
            packet.get_mut(20..24).into_iter().for_each(|ports| ports.rotate_left(2));
            let mut error = [&packet[..20], &[3, 4, 0, 0, 0, 0, 5, 0], &quoted].concat();
            error[2..4].copy_from_slice(&(28 + quoted.len() as u16).to_be_bytes());
            error[9] = 1;
            all.extend([packet, error]);
        }
    }
}

/// Datagrams as they are once their seal is off.
pub fn tunnel(edits: &[Edit]) {
    let (mut packer, mut path) = (Packer::default(), Path::new(at(0)));
    for (sequence, len) in (0..).zip([30, 300, 40]) {
        packer.add(Label { wire: 1, sequence, time: at(0) }, &vec![7; len], 200);
    }
    let mut all = Vec::from_iter(packer.datagrams().map(|it| (false, it.to_vec())));
    for probe in path.poll_probes(at(0)).into_iter().flatten() {
        let mut datagram = vec![0; HEADER_LEN];
        Probe { echo: Some((at(0), Duration::ZERO)), ..probe }.write(&mut datagram);
        all.push((true, datagram));
    }
    let all = Vec::from_iter(all.into_iter().zip(1..).map(|((is_probe, mut it), counter)| {
        Header { is_probe, incarnation: at(1), counter }.write(&mut it);
        it
    }));
    let (mut guard, mut assembler) = (ReplayGuard::default(), Assembler::default());
    for (edit, ms) in edits.iter().take(MOST_EDITS).zip(1..) {
        let (datagram, mut whole, now) = (edited(&all, edit), Vec::new(), at(20 * ms));
        let Some((header, body)) = Header::read(&datagram) else { continue };
        if guard.admit(header).is_ok() {
            assert!(guard.admit(header).is_err());
        }
        path.handle_datagram(now);
        match Probe::read(body).filter(|_| header.is_probe) {
            Some(probe) => path.handle_probe(probe, now),
            None => _ = assembler.handle(body, &mut Pool::default(), &mut whole),
        }
        for (label, _) in whole {
            let (departure, arrival) = path.departure_and_arrival(label.time, now);
            assert!(departure <= arrival && arrival <= now);
        }
        let _ = (path.poll_probes(now), path.steady_for(now));
    }
}

/// Each flaw has its place in the text, and a graph without errors runs.
pub fn graph(text: &str) {
    let flaws = crate::click::check("n1", &rig::graph(text), &rig::names(), &[]);
    assert!(flaws.iter().all(|flaw| text.get(flaw.span.clone()).is_some()));
    if flaws.iter().all(|flaw| flaw.is_warning) {
        let mut engine = rig::running(text);
        (0..3).for_each(|which| rig::send(&mut engine, &frame(&(which, 0, Vec::new())), 0));
        let _ = (rig::written(&mut engine, 1000), engine.elements());
    }
}

/// A flaw has its place in the text, and a link can follow a trace without one.
pub fn trace(text: &str) {
    match DeliveryTrace::parse(text) {
        Ok(trace) => {
            let _ = (trace.mean_rate(), trace.longest_gap_ms());
            let mut engine = rig::engine(1);
            let conditions = Conditions { trace: Some(trace.id()), ..Conditions::default() };
            engine.add_traces([trace]);
            engine.handle_conditions(0, conditions, at(0));
            (0..3).for_each(|_| rig::send(&mut engine, &rig::udp(), 0));
            rig::written(&mut engine, 1000);
        }
        Err(flaw) => assert!(text.get(flaw.span).is_some()),
    }
}

fn frame(edit: &Edit) -> Vec<u8> {
    let tcp = samples::tcp_offload(mac(1), &[0; 88], 30);
    let mut raw = edited(&[rig::udp(), samples::udp6(mac(1), 1, 80), tcp], edit);
    if edit.0 < 128 && raw.get(IP_AT).is_some_and(|first| first >> 4 == 4) {
        mend_sum(&mut raw, IP_AT..IP_AT + 20, IP_AT + 10);
    }
    raw
}

fn mend_sum(bytes: &mut [u8], over: std::ops::Range<usize>, at: usize) {
    if over.end <= bytes.len() && at + 2 <= over.end {
        bytes[at..at + 2].fill(0);
        let sum = checksum(&bytes[over]);
        bytes[at..at + 2].copy_from_slice(&sum.to_be_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_sample_seed_or_finding_fails() {
        let samples = Vec::from_iter((0..8).map(|which| (which, 0, Vec::new())));
        [frames, nat, tunnel, seal].iter().for_each(|target| target(&samples));
        ["1\r\n4294967295\n", "2\n1", ""].into_iter().for_each(trace);
        let seeds = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../fuzz/seeds/graph"));
        let texts = seeds.unwrap().map(|it| std::fs::read_to_string(it.unwrap().path()).unwrap());
        assert!(texts.map(|text| graph(&text)).count() > 0);
    }
}
