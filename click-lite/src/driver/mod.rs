//! The engine as a Linux process, and the system interfaces that it shares with the agent.
//!
//! Three threads: one forwards, one follows the nodes' kernels, one answers the keeper. Only the
//! first touches packets, and it never waits for the others or for a file.

mod backlog;
mod channel;
mod doors;
mod forwarder;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod heartbeat;
mod netlink;
mod nftables;
mod pacing;
mod printer;
mod probes;
mod program;
mod protocol;
mod route_log;
mod seal;
mod tap;
mod tunnels;
mod udp;
mod vpn;
mod watched;
mod watcher;

use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::time::{ClockId, clock_gettime};
use nix::unistd::close;

use crate::click::Extras;
use crate::time::Time;
pub use channel::Channel;
use forwarder::{Forwarder, Mailbox};
pub use netlink::Netlink;
pub use nftables::NftablesWatch;
pub use program::{CheckAnswer, CheckRequest, main};
pub use protocol::{
    DoorReport, Handover, HandoverReport, ProbeEnd, ProbeReport, Pulse, Query, SetWires, Stall,
    TunnelReport, UserReport, VERSION,
};
pub use seal::public_key;
pub use tap::Tap;
pub use udp::{Inbox, LARGEST_RECEIVE, Remote, Udp};
use watcher::Watcher;

/// The name of the thread that touches packets.
pub const FORWARDER: &str = "forwarder";

/// Runs an engine until its keeper goes. What the keeper says is in `protocol`.
pub fn run(keeper: Channel, extras: Extras) -> io::Result<()> {
    nix::sys::prctl::set_name(c"click-lite")?;
    // Its slice may grow, and it starts no program that would inherit this.
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;
    reserve_descriptors();
    let ((), fds) = keeper.receive_with_fds()?;
    keeper.send(&VERSION)?;
    let mut fds = fds.into_iter();
    let queries = Channel::from(next_fd(&mut fds)?);
    let (forwarder, mailbox) = Forwarder::new(fds.next().map(Into::into), extras)?;
    let watcher = Watcher::new(queries, mailbox.clone())?;

    let (ended, outcome) = std::sync::mpsc::channel();
    let jobs: [(&str, Job); 3] = [
        (FORWARDER, Box::new(move || forwarder.run())),
        ("watcher", Box::new(move || watcher.run())),
        ("control", Box::new(move || answer(&keeper, &mailbox))),
    ];
    for (name, job) in jobs {
        let ended = ended.clone();
        // If an element panics, the whole engine ends, and is replaced.
        let guarded = move || {
            catch_unwind(AssertUnwindSafe(job))
                .unwrap_or_else(|_| Err(io::Error::other("it panicked")))
        };
        std::thread::Builder::new().name(name.into()).spawn(move || ended.send(guarded()))?;
    }
    outcome.recv().map_err(io::Error::other)?
}

/// Makes room for those of some 1,000 nodes, as far as the limit allows. Once a process has threads, each doubling of its
/// table takes the kernel some 15 ms.
pub fn reserve_descriptors() {
    const MOST: u64 = 8192;
    let last = getrlimit(Resource::RLIMIT_NOFILE).map(|(limit, _)| limit.min(MOST) as i32 - 1);
    // Without, a start is merely slower.
    let _ =
        last.and_then(|last| fcntl(io::stderr(), FcntlArg::F_DUPFD_CLOEXEC(last))).and_then(close);
}

/// The clock of every process of a slice.
pub fn now() -> Time {
    // Reading the monotonic clock cannot fail on Linux.
    Time::default() + clock_gettime(ClockId::CLOCK_MONOTONIC).map_or(Duration::ZERO, Duration::from)
}

/// Writes a line to the slice's own log. Unlike `eprintln!`, it survives a full disk.
pub fn complain(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

type Job = Box<dyn FnOnce() -> io::Result<()> + Send>;

fn answer(keeper: &Channel, mailbox: &Mailbox) -> io::Result<()> {
    loop {
        let SetWires(wires, traces) = keeper.receive()?;
        mailbox.call(move |forwarder| {
            let now = now();
            forwarder.engine.add_traces(traces);
            for (wire, conditions) in wires {
                forwarder.engine.handle_conditions(wire, conditions, now);
            }
        })?;
        keeper.send(&())?;
    }
}

fn next_fd(fds: &mut impl Iterator<Item = OwnedFd>) -> io::Result<OwnedFd> {
    fds.next().ok_or_else(|| io::Error::other("the keeper sent too few descriptors"))
}
