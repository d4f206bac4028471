//! What the fuzzer does to a tunnel's seal, which anyone on the hosts' network can reach.

use std::net::{Ipv4Addr, SocketAddr};

use super::seal::{Claim, Opened, Seal, public_key};
use crate::config::{PeerConfig, TunnelConfig};
use crate::engine::rig::{self, at};
use crate::fuzz::{Edit, IP_AT, edited};

const FROM: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 1);
const ROOM: usize = 2048;

/// Each kind of datagram, at an end that has a session. Under encryption, none opens to other contents, or twice.
pub fn seal(edits: &[Edit]) {
    let (contents, mut scratch) = (rig::udp().split_off(IP_AT), [0; ROOM]);
    for encrypts in [false, true] {
        let [(_, mut near), (own, mut far)] = [[1, 2], [2, 1]].map(|ids| end(ids, encrypts));
        let mut all = Vec::from_iter(near.tend(true, at(0), &mut scratch).map(<[u8]>::to_vec));
        for side in [&mut far, &mut near] {
            if let Some(Ok(Opened::Handshake(Some(reply)))) =
                all.last().map(|last| side.open(FROM.ip(), last, &mut scratch))
            {
                all.push(reply.to_vec());
            }
        }
        let len = near.close(&contents, &mut scratch);
        assert!(len > 0);
        all.push(scratch[..len].to_vec());
        let mut opened = 0;
        for edit in edits {
            let datagram = edited(&all, edit);
            if Claim::of(&datagram, &own).is_ok_and(|claim| far.answers_to(claim))
                && let Ok(Opened::Contents(found)) = far.open(FROM.ip(), &datagram, &mut scratch)
            {
                opened += 1;
                assert!(!encrypts || found == contents && opened == 1);
            }
        }
    }
}

fn end([id, other]: [u8; 2], encrypts: bool) -> (TunnelConfig, Seal) {
    let own =
        TunnelConfig { slice: 1, id: id.into(), encrypts, secret: [id; 32], preshared: [9; 32] };
    let peer = PeerConfig { id: other.into(), endpoint: FROM, key: public_key(&[other; 32]) };
    let seal = Seal::new(&own, &peer, 0);
    (own, seal)
}
