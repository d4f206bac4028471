//! A member of a RON as a process: its TUN, its socket and the IP forwarder between them.

use std::fs::File;
use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use click_lite::Time;
use click_lite::driver::{Channel, Netlink, Tap, now};
use ipnet::Ipv4Net;
use netlink_packet_core::NLM_F_CREATE;
use netlink_packet_route::link::LinkAttribute;
use nix::net::if_::if_nametoindex;
use protocols::ron::Key;
use protocols::ron::internal::{Event, Forwarder, Settings};
use serde::{Deserialize, Serialize};

use crate::api::ron_device;
use crate::host::tun;
use crate::node::{address, link_up};

#[derive(Serialize, Deserialize)]
pub struct RonMember {
    pub settings: Settings,
    pub key: Key,
    pub listen: SocketAddr,
    pub subnet: Ipv4Net,
    pub mtu: u32,
    /// For its status socket and its database.
    pub folder: PathBuf,
}

impl RonMember {
    /// Until `stop` can be read. The TUN goes with it.
    pub fn run(self, stop: BorrowedFd, tell: impl FnMut(Event) + Send + 'static) -> Result<()> {
        let socket = UdpSocket::bind(self.listen)
            .with_context(|| format!("cannot listen on UDP {}", self.listen))?;
        let device = ron_device(self.listen.port());
        let tun = self.make_tun(&device).with_context(|| format!("cannot make {device}"))?;
        let Self { settings, key, folder, .. } = self;
        Ok(Forwarder { settings, key: &key, socket, tun, folder: &folder }.run(stop, tell)?)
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
        netlink.change(link_up(ifindex, vec![LinkAttribute::Mtu(self.mtu)]), 0)?;
        let own = Ipv4Net::new(self.settings.address, self.subnet.prefix_len())?;
        netlink.change(address(ifindex, own.into()), NLM_F_CREATE)?;
        Ok(tun)
    }
}

/// In a node. The keeper sends a [`RonMember`], gets each event with its time, and hangs up to stop it.
pub(crate) fn run(keeper: Channel) -> Result<()> {
    let (member, keeper) = (keeper.receive::<RonMember>()?, Arc::new(keeper));
    let listener = keeper.clone();
    // A keeper that no longer listens has hung up too.
    member.run(keeper.as_fd(), move |event| drop(listener.send::<(Time, Event)>(&(now(), event))))
}
