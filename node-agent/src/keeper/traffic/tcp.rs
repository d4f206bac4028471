//! Bulk TCP, measured by what the senders' kernels know of their connections.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use click_lite::Time;
use click_lite::driver::now;
use nix::errno::Errno;
use nix::libc;
use nix::sys::epoll::EpollFlags;
use nix::sys::socket::{MsgFlags, recv};
use socket2::Socket;

use super::post::{Post, millis};
use super::{Job, sockets};
use crate::api::Pair;
use crate::keeper::Keeper;
use crate::keeper::member::Member;
use crate::node::tcp_info::TcpInfo;

/// Linux's, unless a host has chosen another. Results must not depend on that.
const USUAL_CONGESTION: &str = "cubic";
const CONGESTION_KEY: &str = "net.ipv4.tcp_congestion_control";
const AVAILABLE: &str = "/proc/sys/net/ipv4/tcp_available_congestion_control";
const BLOCK: usize = 256 << 10;
/// What waits to be sent in all of a flow's sockets. It bridges a late wake-up of this thread.
const UNSENT: usize = 16 << 20;
const RECONNECT_AFTER: Duration = Duration::from_secs(1);
/// A thread that is held up for this long may have let its senders run dry, or its receivers fill up.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Settings {
    pub port: u16,
    pub streams: u16,
    pub congestion: Option<String>,
    pub window: Option<u32>,
}

/// Epoll knows senders by their place, listeners by theirs after those, and the rest by later numbers.
struct Tcp {
    post: Post,
    settings: Settings,
    /// Those of a pair are together.
    senders: Vec<Sender>,
    listeners: Vec<Socket>,
    accepted: BTreeMap<usize, Socket>,
    next_key: usize,
    /// When which sender is to connect.
    connects: BTreeSet<(Time, usize)>,
    block: Vec<u8>,
}

struct Sender {
    pair: usize,
    stream: u16,
    member: Arc<Member>,
    /// Absent between two connections.
    socket: Option<Socket>,
    /// Bytes acknowledged and segments sent again: of this connection when it was last looked at,
    /// and of all that no row has yet.
    seen: [u64; 2],
    unreported: [u64; 2],
}

pub(super) fn open(post: Post, settings: Settings) -> Result<Job> {
    let (mut senders, mut listeners, mut addresses) = (Vec::new(), Vec::new(), BTreeSet::new());
    for (index, pair, member) in post.senders() {
        for stream in 0..settings.streams {
            let socket = Some(settings.source(member, pair, stream, post.plan.pairs.len())?);
            let (member, (seen, unreported)) = (member.clone(), Default::default());
            senders.push(Sender { pair: index, stream, member, socket, seen, unreported });
        }
    }
    for (_, pair, member) in post.receivers() {
        if addresses.insert(pair.to) {
            let socket = sockets::sink(member, pair.to, true, settings.port)?;
            settings.limit_window(&socket)?;
            socket.listen(i32::MAX)?;
            post.watch(&socket, EpollFlags::EPOLLIN, senders.len() + listeners.len())?;
            listeners.push(socket);
        }
    }
    let (next_key, (accepted, connects)) = (senders.len() + listeners.len(), Default::default());
    let block = vec![0; BLOCK];
    let tcp = Tcp { post, settings, senders, listeners, accepted, next_key, connects, block };
    Ok(Box::new(move |keeper, zero| tcp.run(keeper, zero)))
}

impl Settings {
    fn source(&self, member: &Member, pair: &Pair, stream: u16, pairs: usize) -> Result<Socket> {
        let socket = sockets::source(member, pair, true, stream)?;
        let has_own = member.plan.sysctl.iter().any(|(key, _)| key == CONGESTION_KEY);
        if let Some(name) = self.congestion.as_deref().or((!has_own).then_some(USUAL_CONGESTION)) {
            socket.set_tcp_congestion(name.as_bytes()).with_context(|| {
    let loaded = std::fs::read_to_string(AVAILABLE).map(|all| format!(", only {}", all.trim()));
    let loaded = loaded.unwrap_or_default();
    format!("the host has no congestion control `{name}`{loaded}; `sudo modprobe tcp_{name}` may load it")
})?;
        }
        self.limit_window(&socket)?;
        let unsent = UNSENT / (pairs * usize::from(self.streams));
        socket.set_tcp_notsent_lowat(unsent.clamp(32 << 10, 4 << 20) as u32)?;
        // At the flow's end, what has not been sent is not sent any more.
        socket.set_linger(Some(Duration::ZERO))?;
        Ok(socket)
    }

    /// As `iperf3 --window` does. Linux doubles it, to have room for its own bookkeeping.
    fn limit_window(&self, socket: &Socket) -> Result<()> {
        let Some(window) = self.window.map(|window| window as usize) else { return Ok(()) };
        socket.set_send_buffer_size(window)?;
        socket.set_recv_buffer_size(window)?;
        ensure!(
            socket.send_buffer_size()?.min(socket.recv_buffer_size()?) >= 2 * window,
            "the host allows no `window` this large. Leave it out, or `sudo sysctl \
             net.core.rmem_max={window} net.core.wmem_max={window}`"
        );
        Ok(())
    }
}

impl Tcp {
    fn run(mut self, keeper: &Keeper, zero: Time) -> Result<()> {
        let (start, every) = (zero + self.post.plan.at, self.post.plan.every);
        let end = self.post.end.map(|end| zero + end);
        let row_after = |time: Time| {
            let rows = time.since(start).as_nanos() / every.as_nanos() + 1;
            let next = start + Duration::from_nanos((rows * every.as_nanos()) as u64);
            end.map_or(next, |end| next.min(end))
        };
        let mut last_row = if self.post.is_late { start.max(now()) } else { start };
        let mut last_turn = last_row;
        self.connects.extend((0..self.senders.len()).map(|sender| (last_row, sender)));
        while end.is_none_or(|end| last_row < end) && !self.post.is_stopped {
            let due = row_after(last_row);
            let deadline = self.connects.first().map_or(due, |&(time, _)| time.min(due));
            let deadline = deadline.min(last_turn.max(last_row) + LONGEST_PAUSE);
            for key in self.post.wait(deadline)? {
                self.serve(key)?;
            }
            let time = now();
            last_turn = time;
            if time.since(deadline) > LONGEST_PAUSE {
                let pause = format!("{} ms", time.since(deadline).as_millis());
                self.post.warn(keeper, deadline, "was held up for", &pause)?;
            }
            while let Some(&(_, sender)) = self.connects.first().filter(|first| first.0 <= time) {
                keeper.run.let_due_steps_pass(time);
                self.connects.pop_first();
                self.connect(sender)?;
            }
            if due <= time {
                // A row that is more than a turn late stands for the last turn that has passed.
                let t = if row_after(due) <= time { row_after(time - every) } else { due };
                self.write_rows(t.seconds_from(zero), time.since(last_row))?;
                last_row = time;
            }
        }
        Ok(())
    }

    fn connect(&mut self, index: usize) -> Result<()> {
        let (sender, pairs) = (&mut self.senders[index], &self.post.plan.pairs);
        let pair = &pairs[sender.pair];
        let socket = match sender.socket.take() {
            Some(socket) => socket,
            None => self.settings.source(&sender.member, pair, sender.stream, pairs.len())?,
        };
        match socket.connect(&SocketAddr::new(pair.to, self.settings.port).into()) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => self.give_up(index),
            _ => self.post.watch(&*sender.socket.insert(socket), EpollFlags::EPOLLOUT, index)?,
        }
        Ok(())
    }

    fn give_up(&mut self, index: usize) {
        let sender = &mut self.senders[index];
        sender.look();
        (sender.socket, sender.seen) = Default::default();
        self.connects.insert((now() + RECONNECT_AFTER, index));
    }

    fn serve(&mut self, key: usize) -> Result<()> {
        if let Some(sender) = self.senders.get(key) {
            let send = |socket: &Socket| socket.send_with_flags(&self.block, libc::MSG_NOSIGNAL);
            let failure = sender.socket.as_ref().and_then(|socket| send(socket).err());
            if failure.is_some_and(|error| error.kind() != ErrorKind::WouldBlock) {
                self.give_up(key);
            }
        } else if let Some(listener) = self.listeners.get(key - self.senders.len()) {
            let socket = match listener.accept() {
                Err(error) if error.raw_os_error() != Some(libc::EMFILE) => return Ok(()),
                outcome => outcome.context("cannot take a connection")?.0,
            };
            socket.set_linger(Some(Duration::ZERO))?;
            self.post.watch(&socket, EpollFlags::EPOLLIN, self.next_key)?;
            self.accepted.insert(self.next_key, socket);
            self.next_key += 1;
        } else if let Some(socket) = self.accepted.get(&key) {
            // With this flag the kernel throws the bytes away, and copies nothing.
            let flags = MsgFlags::MSG_TRUNC | MsgFlags::MSG_DONTWAIT;
            let outcome = recv(socket.as_raw_fd(), &mut self.block, flags);
            if !matches!(outcome, Ok(1..) | Err(Errno::EAGAIN)) {
                self.accepted.remove(&key);
            }
        }
        Ok(())
    }

    fn write_rows(&mut self, t: f64, span: Duration) -> Result<()> {
        let mut rows = String::new();
        for streams in self.senders.chunk_by_mut(|a, b| a.pair == b.pair) {
            let (mut bytes, mut retransmits, mut window, mut rtts) = (0, 0, None, Vec::new());
            for sender in streams.iter_mut() {
                let info = sender.look().filter(|info| info.acknowledged > 0);
                let [more_bytes, more_retransmits] = std::mem::take(&mut sender.unreported);
                (bytes, retransmits) = (bytes + more_bytes, retransmits + more_retransmits);
                if let Some(info) = info {
                    *window.get_or_insert(0) += info.window;
                    // Without an acknowledgement, the kernel's figure is an old one.
                    rtts.extend((more_bytes > 0).then_some(info.rtt));
                }
            }
            let rtt = millis(rtts.iter().sum::<Duration>().checked_div(rtts.len() as u32));
            let window = window.map(|bytes: u64| bytes.to_string()).unwrap_or_default();
            let rate = 8.0 * bytes as f64 / span.as_secs_f64();
            let label = &self.post.plan.pairs[streams[0].pair].label;
            rows += &format!("{t:.6},{label},{rate:.0},{bytes},{rtt},{window},{retransmits}\n");
        }
        self.post.write(&rows)
    }
}

impl Sender {
    fn look(&mut self) -> Option<TcpInfo> {
        let info = TcpInfo::of(self.socket.as_ref()?.as_fd()).ok()?;
        for (index, total) in [info.acknowledged, info.retransmits].into_iter().enumerate() {
            let before = std::mem::replace(&mut self.seen[index], total);
            self.unreported[index] += total.saturating_sub(before);
        }
        Some(info)
    }
}
