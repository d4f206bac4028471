//! A member gets real announcements again, edited and stamped anew.

use super::{join, line};
use crate::fuzz::{Edit, edited};
use crate::overlay::envelope::Seal;
use crate::overlay::internet::{Datagram, key};

pub fn lmap(edits: &[Edit]) {
    let (mut net, seal) = (line(3), Seal::new(&key(), "vini lmap 1"));
    net.recording = Some(Vec::new());
    (0..3).for_each(|router| join(&mut net, router, &[]));
    net.run(0.1);
    let heard = net.recording.take().unwrap();
    let all =
        Vec::from_iter(heard.iter().filter_map(|it| Some(seal.unstamp(&it.bytes).ok()?.to_vec())));
    for edit in edits {
        let _ = net.arrive(Datagram {
            from: 0,
            to: 1,
            is_grabbed: false,
            bytes: seal.stamp(edited(&all, edit)),
        });
    }
    net.run(3.0);
    net.status(1);
}
