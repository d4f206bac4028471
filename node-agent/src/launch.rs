//! Starts a keeper: both sides of the handshake that gives it its namespaces.
//!
//! The process that the agent starts stays outside as the keeper's parent. It holds the slice's
//! `alive` lock until the kernel has removed every process, and then clears the folder away.

use std::fs::File;
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use click_lite::driver::Channel;
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::Signal;
use nix::unistd::{ForkResult, fork, setsid};

use crate::api::paths;
use crate::gate::Opening;
use crate::host::namespaces;
use crate::role::Role;
use crate::store::{Claim, Folder, SOCKET, Store, TRACES};

type Step = Result<(), String>;

/// While it is held, a slice that is tied to its agent stays.
pub(crate) struct Tie {
    _owner: File,
    _channel: Channel,
}

/// What a keeper starts with.
pub(crate) struct Launched {
    pub name: String,
    pub listener: UnixListener,
    /// Ends when the agent does.
    pub tie: Channel,
    /// For tunnels.
    pub socket: Option<UdpSocket>,
    pub doors: (Vec<Opening>, Vec<OwnedFd>),
}

/// The agent's side. Returns when the keeper takes requests.
pub(crate) fn launch(
    folder: &Folder,
    claim: Claim,
    socket: Option<&UdpSocket>,
    (openings, doors): &(Vec<Opening>, Vec<OwnedFd>),
) -> Result<Tie> {
    let log = folder.path.join(TRACES).join(paths::LOGS).join("keeper.log");
    let log = File::options().create(true).append(true).open(log)?;
    let (mut child, channel) = Role::Keeper
        .spawn(|command| {
            command.current_dir(&folder.path).stderr(log);
        })
        .context("cannot start the slice's keeper")?;
    let pid = child.id();
    std::thread::Builder::new().spawn(move || child.wait())?;
    let step = || {
        let outcome: Step = channel.receive().context("the slice's keeper ended as it started")?;
        outcome.map_err(|why| anyhow!(why))
    };
    let fds = [claim.alive.as_fd()].into_iter().chain(socket.map(AsFd::as_fd));
    channel.send_with_fds(&folder.name, &Vec::from_iter(fds))?;
    step()?;
    namespaces::map_users(pid)?;
    channel.send_with_fds(openings, &Vec::from_iter(doors.iter().map(AsFd::as_fd)))?;
    step()?;
    Ok(Tie { _owner: claim.owner, _channel: channel })
}

/// The keeper's side. Returns `Some` in the slice's PID 1, and `None` outside, once that has ended.
pub(crate) fn arrive(agent: Channel) -> Result<Option<Launched>> {
    detach(&agent)?;
    let store = Store::around_here()?;
    let (name, fds): (String, _) = agent.receive_with_fds()?;
    let mut fds = fds.into_iter();
    let (alive, socket) = (fds.next(), fds.next().map(UdpSocket::from));
    let tell = |error: anyhow::Error| {
        // If the agent has gone, the log still gets it.
        let _ = agent.send(&Step::Err(format!("{error:#}")));
        error
    };
    let mut doors = Default::default();
    let forked = namespaces::enter().and_then(|()| {
        agent.send(&Step::Ok(()))?;
        doors = agent.receive_with_fds()?;
        unshare(CloneFlags::CLONE_NEWPID).map_err(namespaces::explain)?;
        // SAFETY: this process has one thread, so its child may do anything.
        unsafe { fork() }.context("cannot start a process; see `ulimit -u`")
    });
    let outcome = match forked.map_err(tell) {
        Ok(ForkResult::Child) => {
            nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
            let listener = UnixListener::bind(SOCKET).context(SOCKET).map_err(tell)?;
            agent.send(&Step::Ok(()))?;
            std::mem::forget(alive);
            return Ok(Some(Launched { name, listener, tie: agent, socket, doors }));
        }
        Ok(ForkResult::Parent { child }) => {
            drop((agent, socket, doors));
            nix::sys::wait::waitpid(child, None).map(|_| None).map_err(Into::into)
        }
        Err(error) => Err(error),
    };
    drop(alive);
    store.clear_away()?;
    outcome
}

/// Goes out of reach of the terminal's Ctrl-C and hang-up, and closes what it has inherited: a pipe that
/// stayed open would keep the command's caller waiting.
pub(crate) fn detach(agent: &Channel) -> Result<()> {
    setsid()?;
    let number = |entry: std::fs::DirEntry| entry.file_name().to_str()?.parse().ok();
    let open: Vec<i32> =
        Path::new("/proc/self/fd").read_dir()?.flatten().filter_map(number).collect();
    for fd in open.into_iter().filter(|&fd| fd > 2 && fd != agent.as_fd().as_raw_fd()) {
        // SAFETY: no value in this process owns these. The listing's own is closed already.
        unsafe { nix::libc::close(fd) };
    }
    Ok(())
}
