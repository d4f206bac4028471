//! A node's PID 1. It sets the node up, starts commands in it and reaps whatever ends.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use click_lite::driver::{Channel, Netlink, NftablesWatch};
use nix::errno::Errno;
use nix::libc;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigHandler, SigSet, Signal, kill, killpg, signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::socket::{
    AddressFamily, SockFlag, SockProtocol, SockType, UnixAddr, connect, socket,
};
use nix::unistd::{Pid, setsid};

use super::furnishing::Furnishing;
use super::protocol::{Answer, Request, Setup};
use super::{Furnished, HOME, Spawn, mounts, network};
use crate::api::Family;
use crate::host::programs::search_path;

/// Long enough for `tcpdump` and the like to write out what they hold.
const GRACE: Duration = Duration::from_secs(1);
/// All that commands inherit from whoever started the slice, besides the search path.
const INHERITED: [&str; 3] = ["LANG", "LC_ALL", "TZ"];

enum Made {
    Nothing,
    Descriptors(Vec<OwnedFd>),
    Interfaces(Vec<Furnished>),
}

struct Init {
    furnishing: Furnishing,
    environment: Vec<(&'static str, String)>,
    commands: BTreeMap<Pid, Owner>,
    deaths: SignalFd,
    /// For the present engine.
    nftables: Option<NftablesWatch>,
}

/// The far end of a command's `Process`. It can still signal what the command has left behind.
struct Owner {
    channel: Channel,
    is_waiting: bool,
}

pub(super) fn run(keeper: &Channel, has_view: bool) -> Result<()> {
    nix::sys::prctl::set_name(c"vini-node")?;
    let (setup, names) = keeper.receive_with_fds()?;
    let (furnishing, interfaces) = match Furnishing::new(&setup, names, has_view) {
        Ok(made) => made,
        Err(error) => return answer(keeper, Err(error)),
    };
    answer(keeper, Ok(Made::Interfaces(interfaces)))?;
    let mut init = Init::new(setup, furnishing)?;
    while init.serve(keeper).is_ok() {}
    init.end_all()
}

fn answer(keeper: &Channel, outcome: Result<Made>) -> Result<()> {
    let (answer, fds): (Answer<Vec<u32>>, Vec<BorrowedFd>) = match &outcome {
        Ok(Made::Nothing) => (Ok(Vec::new()), Vec::new()),
        Ok(Made::Descriptors(all)) => (Ok(Vec::new()), all.iter().map(AsFd::as_fd).collect()),
        Ok(Made::Interfaces(all)) => {
            let (indexes, taps) = all.iter().map(|made| (made.ifindex, made.tap.as_fd())).unzip();
            (Ok(indexes), taps)
        }
        Err(error) => (Err(format!("{error:#}")), Vec::new()),
    };
    Ok(keeper.send_with_fds(&answer, &fds)?)
}

impl Init {
    fn new(setup: Setup, furnishing: Furnishing) -> Result<Self> {
        // SAFETY: the default action installs no handler.
        unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
        let death = SigSet::from(Signal::SIGCHLD);
        death.thread_block()?;
        let deaths = SignalFd::with_flags(&death, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        let mut environment = vec![
            ("PATH", search_path()),
            ("HOME", HOME.into()),
            ("USER", "root".into()),
            ("VINI_SLICE", setup.slice),
            ("VINI_NODE", setup.node.name),
        ];
        environment.extend(INHERITED.iter().flat_map(|&key| Some((key, std::env::var(key).ok()?))));
        Ok(Self { furnishing, environment, commands: BTreeMap::new(), deaths, nftables: None })
    }

    /// Waits for something to do, and does it. Fails when the keeper has hung up.
    fn serve(&mut self, keeper: &Channel) -> Result<()> {
        let sources = self.commands.values().map(|owner| owner.channel.as_fd());
        let sources = [keeper.as_fd(), self.deaths.as_fd()].into_iter().chain(sources);
        let sources = sources.chain(self.nftables.as_ref().map(AsFd::as_fd));
        let mut waits: Vec<_> = sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        match poll(&mut waits, PollTimeout::NONE) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        let ready: Vec<bool> = waits.iter().map(|wait| wait.any().unwrap_or(true)).collect();
        let mut spoke = ready[2..].iter();
        self.commands.retain(|&pid, owner| spoke.next() != Some(&true) || relay_signal(owner, pid));
        if let Some(watch) = self.nftables.as_mut().filter(|_| spoke.next() == Some(&true)) {
            watch.look()?;
        }
        self.reap();
        if ready[0] {
            let (request, fds) = keeper.receive_with_fds()?;
            answer(keeper, self.handle(request, fds))?;
        }
        Ok(())
    }

    fn handle(&mut self, request: Request, fds: Vec<OwnedFd>) -> Result<Made> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = match request {
            Request::Spawn(spawn) => return self.spawn(&spawn, fds).map(|()| Made::Nothing),
            Request::Extend(setup, names) => {
                return self.furnishing.extend(&setup, &names).map(Made::Interfaces);
            }
            Request::Reroute(setup) => {
                return self.furnishing.reroute(&setup, fds).map(|()| Made::Nothing);
            }
            Request::Keep { path, text } => {
                return mounts::keep(&path, text).map(|()| Made::Nothing);
            }
            Request::Inet { family, is_stream } => {
                let domain =
                    if family == Family::Ipv4 { AddressFamily::Inet } else { AddressFamily::Inet6 };
                let kind = if is_stream { SockType::Stream } else { SockType::Datagram };
                socket(domain, kind, SockFlag::SOCK_CLOEXEC, None)?
            }
            Request::Netlink => Netlink::open()?.into(),
            Request::Watch => {
                let mut all = vec![
                    Netlink::open()?.into(),
                    Netlink::open()?.into(),
                    File::open("/proc/1/net")?.into(),
                ];
                let (watch, engines_end) = NftablesWatch::open()?.unzip();
                self.nftables = watch;
                all.extend(engines_end);
                return Ok(Made::Descriptors(all));
            }
            Request::Crash => {
                signal_all(Signal::SIGKILL);
                return network::remove_daemons_routes().map(|()| Made::Nothing);
            }
            Request::Ping(family) => match family {
                Family::Ipv4 => {
                    socket(AddressFamily::Inet, SockType::Datagram, flags, SockProtocol::Icmp)
                }
                Family::Ipv6 => {
                    socket(AddressFamily::Inet6, SockType::Datagram, flags, SockProtocol::IcmpV6)
                }
            }
            .context("cannot open a ping socket; see net.ipv4.ping_group_range")?,
            Request::Connect(path) => {
                let stream = socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
                connect(stream.as_raw_fd(), &UnixAddr::new(path.as_str())?).context(path)?;
                stream
            }
        };
        Ok(Made::Descriptors(vec![socket]))
    }

    fn spawn(&mut self, spawn: &Spawn, fds: Vec<OwnedFd>) -> Result<()> {
        let [owner, input, output, errors] = <[OwnedFd; 4]>::try_from(fds)
            .map_err(|_| anyhow!("a command needs four descriptors"))?;
        let owner = Channel::from(owner);
        let mut argv = spawn.argv.iter().map(|word| OsStr::from_bytes(word));
        let program = argv.next().context("no command")?;
        let mut command = Command::new(program);
        command.args(argv).stdin(input).stdout(output).stderr(errors.try_clone()?);
        command.env_clear().envs(self.environment.clone()).envs(spawn.environment.clone());
        let terminal = spawn.terminal;
        // SAFETY: this process has one thread, so its child may do anything.
        unsafe { command.pre_exec(move || start_session(terminal)) };
        match command.spawn() {
            Ok(child) => {
                let owner = Owner { channel: owner, is_waiting: true };
                self.commands.insert(Pid::from_raw(child.id() as i32), owner);
            }
            Err(error) => {
                let (code, why) = match error.kind() {
                    io::ErrorKind::NotFound => (127, "command not found".into()),
                    _ => (126, error.to_string()),
                };
                writeln!(File::from(errors), "vini: {}: {why}", program.display())?;
                owner.send(&code)?;
            }
        }
        Ok(())
    }

    /// Returns whether any child is left.
    fn reap(&mut self) -> bool {
        while let Ok(Some(_)) = self.deaths.read_signal() {}
        loop {
            let mut status = 0;
            // SAFETY: the call writes one `int`. Unlike nix's, it can report real-time signals.
            let pid = unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG) };
            if pid <= 0 {
                return pid == 0;
            }
            let code = match libc::WIFSIGNALED(status) {
                true => 128 + libc::WTERMSIG(status),
                false => libc::WEXITSTATUS(status),
            };
            if let Some(owner) = self.commands.get_mut(&Pid::from_raw(pid)) {
                owner.is_waiting = false;
                // An owner that has gone needs no answer.
                let _ = owner.channel.send(&code);
            }
        }
    }

    /// What has not ended on return is killed by the kernel, as this is PID 1.
    fn end_all(&mut self) -> Result<()> {
        signal_all(Signal::SIGTERM);
        let deadline = Instant::now() + GRACE;
        while self.reap()
            && let Some(left) = deadline.checked_duration_since(Instant::now())
        {
            let wait = PollFd::new(self.deaths.as_fd(), PollFlags::POLLIN);
            poll(&mut [wait], PollTimeout::try_from(left)?)?;
        }
        Ok(())
    }
}

fn signal_all(signal: Signal) {
    // From PID 1 of a node, -1 means that node's processes and no others. There may be none.
    let _ = kill(Pid::from_raw(-1), signal);
}

/// Returns whether the owner is still there.
fn relay_signal(owner: &Owner, command: Pid) -> bool {
    let asked = owner.channel.receive::<i32>().ok();
    let number = asked.or(owner.is_waiting.then_some(Signal::SIGKILL as i32));
    // The group may have ended a moment ago.
    let _ = number.map(|number| killpg(command, Signal::try_from(number)?));
    asked.is_some()
}

/// Runs in a command's process, before the program is loaded.
fn start_session(terminal: bool) -> io::Result<()> {
    setsid()?;
    if terminal {
        // SAFETY: this request takes its argument by value.
        Errno::result(unsafe { libc::ioctl(libc::STDIN_FILENO, libc::TIOCSCTTY, 0) })?;
    }
    // Ignored signals are inherited, from as far up as a `nohup vini up`.
    for ignored in Signal::iterator().filter(|s| ![Signal::SIGKILL, Signal::SIGSTOP].contains(s)) {
        // SAFETY: the default action installs no handler.
        unsafe { signal(ignored, SigHandler::SigDfl) }?;
    }
    Ok(SigSet::empty().thread_set_mask()?)
}
