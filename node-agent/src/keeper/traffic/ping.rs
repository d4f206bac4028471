//! Pings, through ICMP sockets.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::Result;
use click_lite::Time;
use click_lite::driver::now;
use nix::sys::epoll::EpollFlags;
use nix::sys::socket::{MsgFlags, SockaddrStorage, sendto, setsockopt, sockopt};

use super::ping_ledger::{Echo, Ledger};
use super::post::{Post, millis};
use super::{Job, sockets};
use crate::api::Family;
use crate::keeper::Keeper;

/// As stock `ping` sends: 8 bytes of header and 56 of data.
const ECHO_LEN: usize = 64;
const ECHO_REQUEST: u8 = 8;
const ECHO_REQUEST_6: u8 = 128;

struct Pinger {
    pair: usize,
    to: IpAddr,
    socket: OwnedFd,
}

pub(super) fn open(post: Post) -> Result<Job> {
    let mut pingers = Vec::new();
    for (index, pair, member) in post.senders() {
        let socket = member.node.ping_socket(Family::of(pair.to))?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        post.watch(&socket, EpollFlags::EPOLLIN, pingers.len())?;
        pingers.push(Pinger { pair: index, to: pair.to, socket });
    }
    Ok(Box::new(move |keeper, zero| run(post, &pingers, keeper, zero)))
}

fn run(mut post: Post, pingers: &[Pinger], keeper: &Keeper, zero: Time) -> Result<()> {
    let (every, end) = (post.plan.every, post.end.map(|end| zero + end));
    let mut ledgers = Vec::from_iter(pingers.iter().map(|pinger| {
        // The pairs take turns, so that they are no burst.
        let offset = every * pinger.pair as u32 / post.plan.pairs.len() as u32;
        let mut ledger =
            Ledger::new(zero + post.plan.at + offset, end, every, keeper.flows.patience());
        if post.is_late {
            ledger.skip_to(now());
        }
        ledger
    }));
    let entry = |ledger: &Ledger, index: usize| Some((ledger.deadline()?, index));
    let all_entries = |ledgers: &[Ledger]| {
        BTreeSet::from_iter(ledgers.iter().zip(0..).filter_map(|(it, index)| entry(it, index)))
    };
    let (mut agenda, mut first_miss) = (all_entries(&ledgers), None);
    while let Some(&(deadline, _)) = agenda.first() {
        let mut touched = post.wait(deadline)?;
        if std::mem::take(&mut post.is_stopped) {
            ledgers.iter_mut().for_each(Ledger::stop);
            agenda = all_entries(&ledgers);
        }
        let (time, mut rows) = (now(), String::new());
        touched.extend(agenda.range(..=(time, usize::MAX)).map(|&(_, index)| index));
        for index in touched {
            let (ledger, pinger) = (&mut ledgers[index], &pingers[index]);
            entry(ledger, index).inspect(|entry| _ = agenda.remove(entry));
            pinger.tend(ledger, keeper, time);
            first_miss = first_miss.or(ledger.shortfall().map(|_| time));
            for Echo { seq, sent, rtt } in ledger.poll_settled(time) {
                let (t, label) = (sent.seconds_from(zero), &post.plan.pairs[pinger.pair].label);
                rows += &format!("{t:.6},{label},{seq},{}\n", millis(rtt));
            }
            agenda.extend(entry(ledger, index));
        }
        post.write(&rows)?;
    }
    let shortfalls = ledgers.iter().filter_map(Ledger::shortfall);
    let Some((missed, turns)) = shortfalls.reduce(|a, b| (a.0 + b.0, a.1 + b.1)) else {
        return Ok(());
    };
    post.warn(
        keeper,
        first_miss.unwrap_or_else(now),
        "missed",
        &format!("{missed} of {turns} turns"),
    )
}

impl Pinger {
    fn tend(&self, ledger: &mut Ledger, keeper: &Keeper, time: Time) {
        ledger.patience = keeper.flows.patience();
        let mut start = [0; 16];
        while let Some(reply) = sockets::receive(&self.socket, &mut start) {
            ledger.handle_reply(u64::from_be_bytes(start.as_chunks().0[1]), reply.arrival);
        }
        if ledger.is_due(time) {
            keeper.run.let_due_steps_pass(time);
            ledger.poll_send(now()).inspect(|&seq| self.send(seq));
        }
    }

    /// The kernel fills in the identifier and the checksum.
    fn send(&self, seq: u64) {
        let mut echo = [0; ECHO_LEN];
        echo[0] = if self.to.is_ipv4() { ECHO_REQUEST } else { ECHO_REQUEST_6 };
        echo[6..8].copy_from_slice(&(seq as u16).to_be_bytes());
        echo[8..16].copy_from_slice(&seq.to_be_bytes());
        let to = SockaddrStorage::from(SocketAddr::new(self.to, 0));
        // An echo that has no route is lost like any other.
        let _ = sendto(self.socket.as_raw_fd(), &echo, &to, MsgFlags::MSG_DONTWAIT);
    }
}
