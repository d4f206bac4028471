//! Measures how soon this kernel announces a lost carrier, in a throw-away namespace.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use click_lite::driver::{Channel, Netlink, Tap};
use netlink_packet_route::RouteNetlinkMessage as Message;
use netlink_packet_route::link::LinkFlags;
use nix::net::if_::if_nametoindex;
use nix::poll::{PollFd, PollFlags, poll};

use super::namespaces;
use crate::node::link_up;
use crate::role::Role;

/// A tenth of the lag that we are looking for.
const PROMPT: Duration = Duration::from_millis(100);
const PATIENCE_MS: u16 = 3000;

type Finding<T> = Result<T, String>;

/// Fails if namespaces cannot be made.
pub(super) fn probe() -> Result<Finding<Duration>> {
    let (mut child, channel) = Role::Probe.spawn(|_| {})?;
    let answer: std::io::Result<Finding<Finding<Duration>>> = channel.receive();
    child.wait()?;
    answer?.map_err(|why| anyhow!(why))
}

pub(super) fn judge(lag: Finding<Duration>) -> Result<String> {
    let lag = lag.map_err(|why| anyhow!("could not be measured: {why}"))?;
    let told = format!("announced after {:.1} ms", lag.as_secs_f64() * 1e3);
    ensure!(
        lag < PROMPT,
        "{told}, so daemons react late; Linux 6.8 and later do not have this lag"
    );
    Ok(told)
}

pub(crate) fn run(parent: &Channel) -> Result<()> {
    let text = |error: anyhow::Error| format!("{error:#}");
    Ok(parent.send(&namespaces::enter().map_err(text).map(|()| measure().map_err(text)))?)
}

/// The kernel holds back the second of two losses, so it takes two devices to see the lag.
fn measure() -> Result<Duration> {
    let (mut netlink, mut listener) = (Netlink::open()?, Netlink::open()?);
    listener.subscribe(&[nix::libc::RTNLGRP_LINK])?;
    let mut worst = Duration::ZERO;
    for name in ["probe1", "probe2"] {
        let (tap, ifindex) = (Tap::create(name)?, if_nametoindex(name)?);
        netlink.change(link_up(ifindex, Vec::new()), 0)?;
        listener.listen(usize::MAX, |_| {})?;
        let start = Instant::now();
        tap.set_carrier(false)?;
        netlink.link(ifindex)?;
        let mut is_heard = false;
        while !is_heard {
            let ready = poll(&mut [PollFd::new(listener.as_fd(), PollFlags::POLLIN)], PATIENCE_MS)?;
            (ready > 0).then_some(()).context("the kernel announced nothing")?;
            listener.listen(usize::MAX, |heard| {
                is_heard |= matches!(heard, Some((Message::NewLink(link), _))
                    if link.header.index == ifindex && !link.header.flags.contains(LinkFlags::LowerUp));
            })?;
        }
        worst = worst.max(start.elapsed());
    }
    Ok(worst)
}
