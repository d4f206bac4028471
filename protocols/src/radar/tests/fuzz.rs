//! A member gets any bytes from a holder of the key.

use super::{Rules, started};
use crate::overlay::envelope::Seal;
use crate::overlay::internet::{Datagram, ip, key, overlay, underlay};

/// Each is a message in a tunnel, which LMAP's are too, or else a probe and an answer.
pub fn radar(messages: &[(bool, Vec<u8>)]) {
    let mut net = started(&[[0, 1], [1, 2]], &[0, 1, 2], Rules::default());
    for (is_tunnelled, message) in messages {
        if *is_tunnelled {
            net.with(0, |member, _| member.tunnels.send_control(overlay(1), message));
            continue;
        }
        let answer = Seal::new(&key(), "vini radar 1").stamp(message.clone());
        for (is_grabbed, bytes) in [(true, ip([0, 2].map(underlay), 253, &answer)), (false, answer)]
        {
            let _ = net.arrive(Datagram { from: 0, to: 1, is_grabbed, bytes });
        }
    }
    net.run(3.0);
    let _ = (net.carries(2, 0, super::ICMP), net.status(1));
}
