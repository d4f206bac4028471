//! Carries datagrams between the host's port and a node's OpenVPN, by a socket for each caller.

use std::collections::BTreeMap;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::Result;
use click_lite::driver::{Inbox, LARGEST_RECEIVE, Remote, Udp};
use nix::poll::PollFlags;
use nix::sys::socket::{setsockopt, sockopt};

use super::{openvpn, wait};
use crate::api::Family;
use crate::keeper::member::Member;

const MOST_CALLERS: usize = 256;
/// For one whose handshake is not done. OpenVPN answers those who have its key at once.
const UNANSWERED: Duration = Duration::from_secs(5);
/// Longer than it takes OpenVPN to give a silent user up.
const IDLE: Duration = Duration::from_secs(30);
/// The first five bits of what starts a connection, and of data from a user who has roamed.
const OPENINGS: [u8; 2] = [7, 9];
/// Those of data, which only a user who has been let in is sent.
const DATA: [u8; 2] = [6, 9];
const BUFFER: usize = 1 << 20;

struct Caller {
    remote: Remote,
    inner: UdpSocket,
    /// When it was last answered, or first called.
    since: Instant,
    /// Its datagrams, until it has been let in.
    unanswered: Option<u64>,
}

pub(super) fn run(member: &Member, socket: UdpSocket) -> Result<()> {
    let (outer, mut callers) =
        (Udp::new(socket)?.allowing_fragments()?, BTreeMap::<SocketAddr, Caller>::new());
    let (mut inbox, mut buffer) = (Inbox::default(), vec![0; LARGEST_RECEIVE]);
    let refuse = |count| _ = member.refused_datagrams.fetch_add(count, Ordering::Relaxed);
    while !member.is_dismissed() {
        let fds = Vec::from_iter(
            callers.values().map(|caller| caller.inner.as_fd()).chain([outer.as_fd()]),
        );
        let ready = wait(&fds, PollFlags::POLLIN);
        for (caller, _) in callers.values_mut().zip(ready).filter(|&(_, is_ready)| is_ready) {
            while let Ok(len) = caller.inner.recv(&mut buffer) {
                caller.since = Instant::now();
                caller.unanswered.take_if(|_| DATA.contains(&(buffer[0] >> 3)));
                // What cannot go is lost, as on any network.
                let _ = outer.send(caller.remote, &buffer[..len], None);
            }
        }
        let is_over = |caller: &Caller| {
            caller.since.elapsed() > if caller.unanswered.is_some() { UNANSWERED } else { IDLE }
        };
        callers
            .extract_if(.., |_, caller| is_over(caller))
            .for_each(|(_, gone)| refuse(gone.unanswered.unwrap_or(0)));
        for (from, datagram) in outer.receive(&mut inbox) {
            if !callers.contains_key(&from.address)
                && datagram.first().is_some_and(|first| OPENINGS.contains(&(first >> 3)))
            {
                // Strangers push out only each other.
                let strangers = callers.iter().filter(|(_, caller)| {
                    caller.unanswered.is_some() && callers.len() >= MOST_CALLERS
                });
                let oldest =
                    strangers.min_by_key(|(_, caller)| caller.since).map(|(&address, _)| address);
                refuse(
                    oldest.and_then(|address| callers.remove(&address)?.unanswered).unwrap_or(0),
                );
                if callers.len() < MOST_CALLERS
                    && let Ok(caller) = Caller::new(member, from)
                {
                    callers.insert(from.address, caller);
                }
            }
            match callers.get_mut(&from.address) {
                Some(caller) => {
                    caller.unanswered = caller.unanswered.map(|count| count + 1);
                    let _ = caller.inner.send(datagram);
                }
                None => refuse(1),
            }
        }
    }
    Ok(())
}

impl Caller {
    fn new(member: &Member, remote: Remote) -> Result<Self> {
        let inner = UdpSocket::from(member.node.inet_socket(Family::Ipv4, false)?);
        setsockopt(&inner, sockopt::RcvBuf, &BUFFER)?;
        inner.set_nonblocking(true)?;
        inner.connect(openvpn::INNER)?;
        Ok(Self { remote, inner, since: Instant::now(), unanswered: Some(0) })
    }
}
