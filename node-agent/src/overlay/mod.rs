//! A member of an overlay as a process: its TUN, its socket and the protocol between them.

pub(crate) mod hops;

use std::fs::File;
use std::io::ErrorKind;
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use click_lite::Time;
use click_lite::driver::{Channel, Netlink, Tap, now};
use ipnet::Ipv4Net;
use netlink_packet_core::NLM_F_CREATE;
use netlink_packet_route::link::LinkAttribute;
use nix::net::if_::if_nametoindex;
use protocols::lmap::internal as lmap;
use protocols::overlay::{self, Key, Post};
use protocols::radar;
use protocols::ron::internal as ron;
use serde::{Deserialize, Serialize};

use crate::api::{Duty, Program};
use crate::host::tun;
use crate::node::{address, link_up};

#[derive(Serialize, Deserialize)]
pub struct OverlayDaemon {
    pub duty: Duty,
    pub key: Key,
}

#[derive(Serialize, Deserialize)]
pub enum Report {
    /// It has its socket and its TUN.
    Started,
    Ron(ron::Event),
    /// Of LMAP or d-RADAR.
    Tunnels(overlay::Event),
}

impl OverlayDaemon {
    /// Until `stop` can be read. The TUN goes with it.
    pub fn run(
        self,
        stop: BorrowedFd,
        mut tell: impl FnMut(Report) + Send + 'static,
    ) -> Result<()> {
        let Duty { program, listen, folder, .. } = &self.duty;
        let socket = UdpSocket::bind(listen).with_context(|| {
            format!("cannot listen on UDP {listen}, which `port` or `--listen` changes")
        })?;
        let device = program.kind().device(listen.port());
        let tun = self.make_tun(&device).with_context(|| format!("cannot make {device}"))?;
        tell(Report::Started);
        let post = Post { key: &self.key, socket, tun, folder, stop };
        Ok(match program.clone() {
            Program::Ron(settings) => ron::run(settings, post, move |it| tell(Report::Ron(it))),
            Program::Lmap(settings, offer) => {
                lmap::run(settings, offer, post, move |it| tell(Report::Tunnels(it)))
            }
            Program::Radar(settings) => {
                let mut lookout = hops::Lookout::new()?;
                radar::run(
                    settings,
                    move || lookout.look(),
                    post,
                    move |it| tell(Report::Tunnels(it)),
                )
            }
        }?)
    }

    fn make_tun(&self, name: &str) -> Result<File> {
        let tun = Tap::create_plain_tun(name).map_err(|error| match error.raw_os_error() {
            Some(nix::libc::EPERM) => anyhow!("{error}. It takes root, or CAP_NET_ADMIN"),
            _ if matches!(error.kind(), ErrorKind::ResourceBusy | ErrorKind::InvalidInput) => {
                anyhow!("there is such an interface already; choose another `port`")
            }
            _ => tun::explain(error),
        })?;
        // With IPv6, the kernel would look for routers there. It may have none.
        let _ = std::fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1");
        let (mut netlink, ifindex) = (Netlink::open()?, if_nametoindex(name)?);
        netlink.change(link_up(ifindex, vec![LinkAttribute::Mtu(self.duty.mtu)]), 0)?;
        let own = Ipv4Net::new(self.duty.program.address(), self.duty.subnet.prefix_len())?;
        netlink.change(address(ifindex, own.into()), NLM_F_CREATE)?;
        Ok(tun)
    }
}

/// In a node. The keeper sends an [`OverlayDaemon`], gets each event with its time, and hangs up to stop it.
pub(crate) fn run(keeper: Channel) -> Result<()> {
    let (member, keeper) = (keeper.receive::<OverlayDaemon>()?, Arc::new(keeper));
    let listener = keeper.clone();
    // A keeper that no longer listens has hung up too.
    member.run(keeper.as_fd(), move |event| drop(listener.send::<(Time, Report)>(&(now(), event))))
}
