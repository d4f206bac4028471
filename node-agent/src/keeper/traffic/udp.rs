//! UDP at a constant rate, measured where it arrives.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::Result;
use click_lite::Time;
use click_lite::driver::now;
use nix::sys::epoll::EpollFlags;
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{SockAddr, Socket};

use super::post::{Post, millis};
use super::udp_ledger::{Beat, Ledger, Row, Stamp};
use super::{Job, sockets};
use crate::api::SMALLEST_DATAGRAM;
use crate::keeper::Keeper;

/// Sent at one go, after a late wake-up, before the receivers get their turn.
const BURST: usize = 32;
/// A sender that is further behind than this passes over its turns, and does not catch up.
const MOST_BEHIND: Duration = Duration::from_millis(100);
/// The hosts of a testbed start and stop a flow up to this far apart.
const SKEW: Duration = Duration::from_millis(250);
/// A socket gets as much of this as the host allows.
const BUFFER: usize = 16 << 20;
/// What a datagram takes of a buffer beyond its payload.
const LEAST_OVERHEAD: usize = 512;
const LONGEST_REST: Duration = Duration::from_millis(100);

type Header = [u8; SMALLEST_DATAGRAM as usize];

struct Udp {
    post: Post,
    /// In the order of their turns, from `next`.
    senders: Vec<Sender>,
    next: usize,
    sinks: Vec<Sink>,
    payload: Vec<u8>,
    /// That of the first pair.
    beat: Beat,
}

struct Sender {
    socket: Socket,
    to: SockAddr,
    beat: Beat,
    /// That of its next datagram.
    stamp: Stamp,
}

struct Sink {
    socket: Socket,
    /// The kernel counts drops for want of room together with those for a bad checksum. They are told
    /// apart by whether the socket was nearly full: by the most that it has held since the last drop.
    drops: u32,
    room: usize,
    held: usize,
    most_held: usize,
    has_overflowed: bool,
    /// By mark, each with its pair.
    ledgers: BTreeMap<u32, (usize, Ledger)>,
}

pub(super) fn open(post: Post, port: u16, rate: u64, size: u32) -> Result<Job> {
    let (bits, pairs) = (8 * u64::from(size), post.plan.pairs.len() as u64);
    let beat = Beat { start: post.plan.at, bits, rate, place: 0, pairs };
    let mut senders = Vec::new();
    for (index, pair, member) in post.senders() {
        senders.push(Sender {
            socket: sockets::source(member, pair, false, 0)?,
            to: SocketAddr::new(pair.to, port).into(),
            beat: Beat { place: index as u64, ..beat },
            stamp: Stamp {
                turn: 0,
                sent: Duration::ZERO,
                skipped: 0,
                mark: mark(&post, index, beat),
            },
        });
    }
    let (mut sinks, mut addresses) = (Vec::new(), Vec::new());
    for (_, pair, member) in post.receivers() {
        if !addresses.contains(&pair.to) {
            let socket = sockets::sink(member, pair.to, false, port)?;
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            setsockopt(&socket, sockopt::RxqOvfl, &1)?;
            socket.set_recv_buffer_size(BUFFER)?;
            post.watch(&socket, EpollFlags::EPOLLIN, sinks.len())?;
            let (room, (drops, held, most_held, has_overflowed, ledgers)) =
                (socket.recv_buffer_size()?, Default::default());
            sinks.push(Sink { socket, drops, room, held, most_held, has_overflowed, ledgers });
            addresses.push(pair.to);
        }
    }
    let udp = Udp { post, senders, next: 0, sinks, payload: vec![0; size as usize], beat };
    Ok(Box::new(move |keeper, zero| udp.run(keeper, zero, &addresses)))
}

/// It differs once a flow has other turns, so that datagrams of the old one are not mistaken.
fn mark(post: &Post, pair: usize, beat: Beat) -> u32 {
    let parts = [beat.bits, beat.rate, beat.pairs, pair as u64, beat.start.as_nanos() as u64];
    let mix =
        |hash: u64, part: u64| (hash ^ part).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32);
    parts.into_iter().fold(post.plan.pairs[pair].seed, mix) as u32
}

impl Udp {
    /// `addresses` are those of the sinks.
    fn run(mut self, keeper: &Keeper, zero: Time, addresses: &[IpAddr]) -> Result<()> {
        self.begin(if self.post.is_late { Some(now().since(zero)) } else { None }, addresses);
        let (start, every) = (self.beat.start, self.post.plan.every);
        let (mut end, mut next_rows) = (self.post.end, start);
        loop {
            let due = self.due().filter(|&due| end.is_none_or(|end| due < end));
            if due.is_none() && self.ledgers().all(|ledger| ledger.is_done()) {
                return self.confess(keeper, now());
            }
            let ready = self.post.wait(zero + due.map_or(next_rows, |due| due.min(next_rows)))?;
            let time = now();
            if std::mem::take(&mut self.post.is_stopped) {
                end = Some(end.unwrap_or(Duration::MAX).min(time.since(zero)));
                self.ledgers().for_each(|ledger| ledger.stop((time - SKEW).since(zero)));
            }
            if due.is_some_and(|due| zero + due <= time) {
                keeper.run.let_due_steps_pass(time);
                self.send(zero, end);
            }
            ready.into_iter().for_each(|sink| self.sinks[sink].receive(zero, None));
            if zero + next_rows <= time {
                self.sinks.iter_mut().for_each(|sink| sink.receive(zero, Some(time)));
                self.write_rows(time.since(zero), keeper.flows.patience())?;
                self.confess(keeper, time)?;
                next_rows = time.since(zero) + every.min(LONGEST_REST);
            }
        }
    }

    /// `late` is the time, if the flow was made after time zero.
    fn begin(&mut self, late: Option<Duration>, addresses: &[IpAddr]) {
        for sender in &mut self.senders {
            // All from the same round, which keeps their order.
            sender.stamp.turn = self.beat.turn_from(late.unwrap_or_default()).saturating_sub(1);
        }
        let from = late.map_or(Duration::ZERO, |now| now + SKEW);
        for (sink, address) in self.sinks.iter_mut().zip(addresses) {
            for (index, ..) in self.post.receivers().filter(|(_, pair, _)| pair.to == *address) {
                let beat = Beat { place: index as u64, ..self.beat };
                let ledger = Ledger::new(beat, self.post.plan.every, from, self.post.end);
                sink.ledgers.insert(mark(&self.post, index, self.beat), (index, ledger));
            }
        }
    }

    fn due(&self) -> Option<Duration> {
        self.senders.get(self.next).map(|sender| sender.beat.time_of(sender.stamp.turn))
    }

    fn ledgers(&mut self) -> impl Iterator<Item = &mut Ledger> {
        self.sinks.iter_mut().flat_map(|sink| sink.ledgers.values_mut()).map(|(_, ledger)| ledger)
    }

    fn send(&mut self, zero: Time, end: Option<Duration>) {
        for _ in 0..BURST {
            let sent = now().since(zero);
            let is_due = |&due: &Duration| due <= sent && end.is_none_or(|end| due < end);
            let Some(due) = self.due().filter(is_due) else { return };
            if due + MOST_BEHIND < sent {
                // Each sender keeps its last turn, which tells the receiver of those skipped.
                let until = end.map_or(sent, |end| end.min(sent));
                let ahead = self
                    .senders
                    .iter()
                    .map(|it| it.beat.turn_from(until).saturating_sub(it.stamp.turn + 1));
                let skipped = ahead.min().unwrap_or(0);
                for Sender { stamp, .. } in &mut self.senders {
                    stamp.turn += skipped;
                    stamp.skipped = stamp.skipped.wrapping_add(skipped as u32);
                }
            }
            let sender = &mut self.senders[self.next];
            self.payload[..size_of::<Header>()]
                .copy_from_slice(&encode(Stamp { sent, ..sender.stamp }));
            // One that has no route is lost like any other.
            let _ = sender.socket.send_to(&self.payload, &sender.to);
            sender.stamp.turn += 1;
            self.next = (self.next + 1) % self.senders.len();
        }
    }

    fn write_rows(&mut self, now: Duration, patience: Duration) -> Result<()> {
        let mut rows = String::new();
        for (pair, ledger) in self.sinks.iter_mut().flat_map(|sink| sink.ledgers.values_mut()) {
            ledger.patience = patience;
            while let Some(row) = ledger.poll_row(now) {
                let Row { bytes, sent, lost, reordered, duplicated, .. } = row;
                let (t, label) = (row.end.as_secs_f64(), &self.post.plan.pairs[*pair].label);
                let rate = 8.0 * bytes as f64 / row.span.as_secs_f64();
                let [jitter, delay] = [row.jitter, row.delay].map(millis);
                rows += &format!(
                    "{t:.6},{label},{rate:.0},{bytes},{sent},{lost},{reordered},{duplicated},{jitter},{delay}\n"
                );
            }
        }
        self.post.write(&rows)
    }

    fn confess(&mut self, keeper: &Keeper, time: Time) -> Result<()> {
        if self.senders.first().is_some_and(|sender| sender.stamp.skipped > 0) {
            self.post.warn(keeper, time, "missed", "turns, which count as not sent")?;
        }
        if self.sinks.iter().any(|sink| sink.has_overflowed) {
            self.post.warn(
                keeper,
                time,
                "lost",
                "datagrams in its own socket, which net.core.rmem_max limits",
            )?;
        }
        Ok(())
    }
}

impl Sink {
    /// Reads a few, or all that have come by a time.
    fn receive(&mut self, zero: Time, until: Option<Time>) {
        let mut header = Header::default();
        for _ in 0..until.map_or(4 * BURST, |_| usize::MAX) {
            let Some(datagram) = sockets::receive(&self.socket, &mut header) else {
                self.held = 0;
                return;
            };
            let stamp = decode(header);
            self.held += datagram.len + LEAST_OVERHEAD;
            self.most_held = self.most_held.max(self.held);
            if datagram.drops > self.drops {
                self.has_overflowed |= 4 * std::mem::take(&mut self.most_held) > self.room;
                self.drops = datagram.drops;
            }
            if let Some((_, ledger)) = self.ledgers.get_mut(&stamp.mark)
                && datagram.len >= header.len()
            {
                ledger.handle(stamp, datagram.len, datagram.arrival.since(zero));
            }
            if until.is_some_and(|until| datagram.arrival > until) {
                return;
            }
        }
    }
}

fn encode(Stamp { turn, sent, skipped, mark }: Stamp) -> Header {
    let words = [turn, sent.as_nanos() as u64, u64::from(skipped) << 32 | u64::from(mark)];
    std::array::from_fn(|at| words[at / 8].to_be_bytes()[at % 8])
}

fn decode(header: Header) -> Stamp {
    let [turn, sent, rest] = [0, 1, 2].map(|at| u64::from_be_bytes(header.as_chunks().0[at]));
    Stamp {
        turn,
        sent: Duration::from_nanos(sent),
        skipped: (rest >> 32) as u32,
        mark: rest as u32,
    }
}
