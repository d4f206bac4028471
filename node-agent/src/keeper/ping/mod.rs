//! A ping flow, through an ICMP socket of its node's own kernel.

mod ledger;

use std::fs::File;
use std::io::{IoSliceMut, Write};
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use click_lite::Time;
use click_lite::driver::now;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendto, setsockopt, sockopt,
};
use nix::sys::time::TimeSpec;

use super::{Keeper, logs};
use crate::api::{Family, Happening, PingPlan, paths};
use crate::node::Node;
use ledger::{Echo, Ledger};

/// As stock `ping` sends: 8 bytes of header and 56 of data.
const ECHO_LEN: usize = 64;
const ECHO_REQUEST: u8 = 8;
const ECHO_REQUEST_6: u8 = 128;

pub(super) struct Ping {
    plan: PingPlan,
    /// Of the whole slice.
    duration: Option<Duration>,
    /// It was made after time zero, and takes up its turns from then.
    is_late: bool,
    socket: OwnedFd,
    file: File,
}

impl Ping {
    pub fn open(
        plan: PingPlan,
        node: &Node,
        duration: Option<Duration>,
        is_late: bool,
    ) -> Result<Self> {
        let socket = node.ping_socket(Family::of(plan.to))?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        let mut file = logs::append(&Path::new(paths::TRAFFIC).join(format!("{}.csv", plan.name)))?;
        if file.metadata()?.len() == 0 {
            file.write_all(b"t,flow,seq,rtt_ms\n")?;
        }
        Ok(Self { plan, duration, is_late, socket, file })
    }

    /// Sends until the flow is over or `stop` can be read, and returns when each echo is answered or
    /// lost.
    pub fn run(self, keeper: &Keeper, zero: Time, stop: BorrowedFd) -> Result<()> {
        let PingPlan { at, lasts, every, .. } = self.plan;
        let end = lasts.map(|lasts| at + lasts).into_iter().chain(self.duration).min();
        let mut ledger =
            Ledger::new(zero + at, end.map(|end| zero + end), every, keeper.flows.patience());
        if self.is_late {
            ledger.skip_to(now());
        }
        let mut waits =
            Vec::from([self.socket.as_fd(), stop].map(|fd| PollFd::new(fd, PollFlags::POLLIN)));
        while let Some(deadline) = ledger.deadline() {
            match ppoll(&mut waits, Some(deadline.since(now()).into()), None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            if waits.get(1).is_some_and(|stop| stop.any() == Some(true)) {
                waits.pop();
                ledger.stop();
            }
            let time = now();
            ledger.patience = keeper.flows.patience();
            while let Some((seq, arrival)) = self.receive() {
                ledger.handle_reply(seq, arrival);
            }
            if ledger.is_due(time) {
                keeper.run.let_due_steps_pass(time);
            }
            if let Some(seq) = ledger.is_due(time).then(now).and_then(|now| ledger.poll_send(now)) {
                self.send(seq);
            }
            self.write(ledger.poll_settled(time), zero)?;
        }
        let Some((missed, turns)) = ledger.shortfall() else { return Ok(()) };
        let message = format!(
            "the host fell behind: ping {} missed {missed} of {turns} turns",
            self.plan.name
        );
        keeper.events.write(Happening::Warning { message }, None)
    }

    /// The kernel fills in the identifier and the checksum.
    fn send(&self, seq: u64) {
        let mut echo = [0; ECHO_LEN];
        echo[0] = if self.plan.to.is_ipv4() { ECHO_REQUEST } else { ECHO_REQUEST_6 };
        echo[6..8].copy_from_slice(&(seq as u16).to_be_bytes());
        echo[8..16].copy_from_slice(&seq.to_be_bytes());
        let to = SockaddrStorage::from(SocketAddr::new(self.plan.to, 0));
        // An echo that has no route is lost like any other.
        let _ = sendto(self.socket.as_raw_fd(), &echo, &to, MsgFlags::MSG_DONTWAIT);
    }

    /// Arrival is when the node's kernel got the reply, so this thread's wake-up adds nothing.
    fn receive(&self) -> Option<(u64, Time)> {
        let (mut echo, mut space) = ([0; ECHO_LEN], nix::cmsg_space!(TimeSpec));
        let mut data = [IoSliceMut::new(&mut echo)];
        let (socket, flags) = (self.socket.as_raw_fd(), MsgFlags::MSG_DONTWAIT);
        let message = recvmsg::<()>(socket, &mut data, Some(&mut space), flags).ok()?;
        let waited = match message.cmsgs().ok()?.next() {
            Some(ControlMessageOwned::ScmTimestampns(stamp)) => SystemTime::now()
                .duration_since(UNIX_EPOCH + Duration::from(stamp))
                .unwrap_or_default(),
            _ => Duration::ZERO,
        };
        let arrival = Time::default() + now().since(Time::default() + waited);
        Some((u64::from_be_bytes(*echo[8..].first_chunk()?), arrival))
    }

    fn write(&self, echoes: Vec<Echo>, zero: Time) -> Result<()> {
        let rows = String::from_iter(echoes.iter().map(|Echo { seq, sent, rtt }| {
            let rtt = rtt.map_or(String::new(), |rtt| format!("{:.3}", rtt.as_secs_f64() * 1e3));
            format!("{:.6},{},{seq},{rtt}\n", sent.seconds_from(zero), self.plan.flow)
        }));
        let name = &self.plan.name;
        (&self.file)
            .write_all(rows.as_bytes())
            .with_context(|| format!("cannot record ping {name}"))
    }
}
