//! The IP forwarder: a conduit between a TUN and the overlay, for programs that know nothing of either.

use std::io;

use super::driver::{self, Outlet};
use crate::overlay::forwarder::{ToTun, pump};
use crate::overlay::{Loss, Post};
use crate::ron::classifier::{Classifier, is_between};
use crate::ron::metric::Costs;
use crate::ron::node::{Delivery, Event};
use crate::ron::settings::Settings;
use crate::ron::wire::header;

pub fn run(
    settings: Settings,
    Post { key, socket, tun, folder, stop }: Post,
    tell: impl FnMut(Event) + Send + 'static,
) -> io::Result<()> {
    let mut classifier = Classifier::new(&settings).map_err(io::Error::other)?;
    let member = (settings, Costs::default(), key);
    let mut driver = driver::start(member, socket, Some(folder), ToTun::new(&tun, tell)?)?;
    pump(&driver, tun, stop, |packet| match classifier.classify(packet) {
        // What cannot be sent is counted.
        Ok(outgoing) => drop(driver.with(|node, now| node.send(outgoing, packet, now))),
        Err(why) => driver.shared.count_loss(why),
    })?;
    driver.stop()
}

impl Outlet for ToTun<Event> {
    fn deliver(&mut self, Delivery { header, payload, .. }: Delivery) -> Result<(), Loss> {
        if header.kind != header::IPV4 {
            return Err(Loss::Undelivered);
        }
        if !is_between(payload, [header.source, header.destination]) {
            return Err(Loss::Malformed);
        }
        self.write(payload)
    }

    fn tell(&mut self, event: Event) {
        self.pass_on(event);
    }
}
