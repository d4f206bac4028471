//! Communities on a clock that jumps.
#![allow(clippy::unwrap_used, reason = "only tests and fuzzers have it")]

pub(crate) mod fuzz;
#[cfg(test)]
mod hostile;
#[cfg(test)]
mod scale;
#[cfg(test)]
mod service;
#[cfg(test)]
mod topology;

use super::Role;
use super::settings::Settings;
use super::vpn::{Offer, Vpn};
use crate::overlay::internet::{Internet, key, name, overlay};
use crate::overlay::tunnels::Kind;

type Net = Internet<Vpn>;

const ICMP: u8 = 1;

/// Routers in a row.
fn line(routers: usize) -> Net {
    Net::new((1..routers).map(|it| [it - 1, it]))
}

fn join(net: &mut Net, router: usize, roles: &[Role]) {
    join_as(net, router, |settings, _| settings.roles = roles.into());
}

fn join_as(net: &mut Net, router: usize, adjust: impl FnOnce(&mut Settings, &mut Offer)) {
    let mut settings = Settings::new("lab", &name(router));
    let mut offer = Offer { address: overlay(router), kinds: vec![Kind::AesGcm], filter: None };
    adjust(&mut settings, &mut offer);
    let member = Vpn::new(settings, offer, &key(), net.life(), net.now).unwrap();
    net.members.insert(router, member);
}

/// With the default role.
fn mesh(members: usize) -> Net {
    let mut net = line(members);
    (0..members).for_each(|router| join(&mut net, router, &[]));
    net.run(3.0);
    net
}
