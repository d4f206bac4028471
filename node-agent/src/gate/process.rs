//! The two processes of an egress that live outside the slice.
//!
//! The *gate* stays in the host's network. It opens the way, hands it over, and then gives the keeper
//! sockets for asking the host's resolver, until the keeper goes. Without root it may not touch that
//! network, so a *lobby* opens the way in namespaces of its own, and slirp4netns joins those to the host.

use std::io::Read;
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, ensure};
use click_lite::driver::Channel;
use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use super::policy::Rule;
use super::{SLIRP, way};
use crate::api::EgressWay;
use crate::host::namespaces;
use crate::role::Role;

/// Link-local, so that the policy keeps a slice from slirp4netns's own aliases for the host.
const SLIRP_SUBNET: &str = "169.254.63.0/24";
/// As many as the C library asks.
const MOST_SERVERS: usize = 3;

/// Comes with the TUN and the socket that owns the table.
pub(super) type Opened = Result<Ipv4Addr, String>;

/// Keeps the table until the device has gone. A researcher's own engine could otherwise hold on to that, unguarded.
struct Guarded {
    ifindex: u32,
    _table: OwnedFd,
}

impl Drop for Guarded {
    fn drop(&mut self) {
        way::remove_device(self.ifindex);
    }
}

pub(crate) fn run_gate(keeper: Channel) -> Result<()> {
    crate::launch::detach(&keeper)?;
    let (kind, rules): (EgressWay, Vec<Rule>) = keeper.receive()?;
    let mut _guarded = None;
    let opened = match kind {
        EgressWay::Kernel => way::open(&rules, None).and_then(|way| {
            _guarded = Some(Guarded { ifindex: way.ifindex, _table: way.fds[1].try_clone()? });
            Ok((way.guest, way.fds))
        }),
        EgressWay::Slirp4netns => open_in_lobby(&rules),
    };
    answer(&keeper, opened)?;
    while let Ok(is_stream) = keeper.receive::<bool>() {
        let kind = if is_stream { SockType::Stream } else { SockType::Datagram };
        let sockets =
            name_servers(&std::fs::read_to_string("/etc/resolv.conf").unwrap_or_default())
                .into_iter()
                .filter_map(|server| {
                    let family =
                        if server.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
                    Some((server, socket(family, kind, SockFlag::SOCK_CLOEXEC, None).ok()?))
                });
        let (servers, sockets): (Vec<_>, Vec<_>) = sockets.unzip();
        keeper.send_with_fds(&servers, &Vec::from_iter(sockets.iter().map(AsFd::as_fd)))?;
    }
    Ok(())
}

pub(crate) fn run_lobby(gate: &Channel) -> Result<()> {
    let entered = namespaces::enter().map_err(|error| format!("{error:#}"));
    let rules: Vec<Rule> = gate.call(&entered)?;
    let forwarding =
        std::fs::write("/proc/sys/net/ipv4/ip_forward", "1").context("cannot turn forwarding on");
    answer(gate, forwarding.and_then(|()| way::open(&rules, None)).map(|it| (it.guest, it.fds)))?;
    // slirp4netns finds the namespaces by this process. After that the TUN holds them.
    let _ = gate.receive::<()>();
    Ok(())
}

pub(super) fn receive_way(from: &Channel) -> Result<(Ipv4Addr, [OwnedFd; 2])> {
    let (opened, fds): (Opened, _) =
        from.receive_with_fds().context("the egress's process ended as it started")?;
    Ok((
        opened.map_err(|why| anyhow!(why))?,
        fds.try_into().map_err(|_| anyhow!("the egress's process sent no device"))?,
    ))
}

fn answer(to: &Channel, opened: Result<(Ipv4Addr, [OwnedFd; 2])>) -> Result<()> {
    match opened {
        Ok((address, fds)) => {
            Ok(to.send_with_fds(&Opened::Ok(address), &fds.each_ref().map(AsFd::as_fd))?)
        }
        Err(error) => {
            to.send(&Opened::Err(format!("{error:#}"))).map_err(Into::into).and(Err(error))
        }
    }
}

fn open_in_lobby(rules: &[Rule]) -> Result<(Ipv4Addr, [OwnedFd; 2])> {
    let (mut lobby, channel) = Role::Lobby.spawn(|_| {})?;
    channel.receive::<Result<(), String>>()?.map_err(|why| anyhow!(why))?;
    namespaces::map_users(lobby.id(), None)?;
    channel.send(&rules)?;
    let opened = receive_way(&channel).and_then(|opened| start_slirp(lobby.id()).map(|()| opened));
    drop(channel);
    lobby.wait()?;
    opened
}

/// It ends with this process, and this process with it.
fn start_slirp(lobby: u32) -> Result<()> {
    let ((life, held), (mut ready, tells)) = (std::io::pipe()?, std::io::pipe()?);
    for fd in [life.as_fd(), tells.as_fd()] {
        fcntl(fd, FcntlArg::F_SETFD(FdFlag::empty()))?;
    }
    let mut command = Command::new(SLIRP.find()?);
    command.args([
        "--configure",
        "--disable-host-loopback",
        "--disable-dns",
        "--cidr",
        SLIRP_SUBNET,
    ]);
    command.args([
        format!("--exit-fd={}", life.as_raw_fd()),
        format!("--ready-fd={}", tells.as_raw_fd()),
        lobby.to_string(),
        "host0".into(),
    ]);
    let mut slirp = command
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .context("cannot start slirp4netns")?;
    drop((life, tells));
    let (is_ready, mut errors, mut said) =
        (ready.read(&mut [0])? == 1, slirp.stderr.take().context("no pipe")?, String::new());
    if !is_ready {
        errors.read_to_string(&mut said)?;
    }
    ensure!(is_ready, "slirp4netns did not start: {}", said.trim());
    std::thread::Builder::new().spawn(move || {
        let _held = (held, std::io::copy(&mut errors, &mut std::io::sink()), slirp.wait());
        std::process::exit(1)
    })?;
    Ok(())
}

/// Without any, the C library asks the host itself.
fn name_servers(resolv_conf: &str) -> Vec<IpAddr> {
    let listed = resolv_conf.lines().filter_map(|line| {
        line.strip_prefix("nameserver")?.split_whitespace().next()?.parse().ok()
    });
    Some(Vec::from_iter(listed.take(MOST_SERVERS)))
        .filter(|servers| !servers.is_empty())
        .unwrap_or(vec![Ipv4Addr::LOCALHOST.into()])
}
