//! The process that forks nodes. The keeper has threads, and so cannot.

use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Context, Result, anyhow};
use click_lite::driver::Channel;
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{SigHandler, Signal, signal};
use nix::unistd::{ForkResult, fork};

use super::protocol::{Answer, Setup};
use super::{Names, Node, init, sole_user};
use crate::confine::{self, Confines};
use crate::host::namespaces::explain;
use crate::role::Role;

/// The keeper's side.
pub(crate) struct Nursery(Channel);

impl Nursery {
    pub fn start(confines: &Confines) -> Result<Self> {
        let (_lives_as_long_as_the_slice, channel) = Role::Nursery.spawn(|_| {})?;
        confines.impose(&channel)?;
        Ok(Self(channel))
    }

    pub fn begin_node(&self, setup: &Setup, names: &Names) -> Result<Node> {
        let (ours, theirs) = Channel::pair()?;
        self.0.send_with_fds(&(), &[theirs.as_fd()])?;
        drop(theirs);
        let forked: Answer<()> = self.0.receive()?;
        forked.map_err(|why| anyhow!("node {}: {why}", setup.node.name))?;
        Node::begin(ours, setup, names)
    }
}

pub(crate) fn run(keeper: Channel) -> Result<()> {
    let has_view = confine::accept(&keeper)?;
    // SAFETY: ignoring a signal installs no handler. It makes the kernel reap ended nodes.
    unsafe { signal(Signal::SIGCHLD, SigHandler::SigIgn) }?;
    sole_user::humour_changes_of_user()?;
    let own_pids = OwnedFd::from(std::fs::File::open("/proc/self/ns/pid")?);
    while let Ok(((), mut fds)) = keeper.receive_with_fds() {
        let channel = Channel::from(fds.pop().context("a request without a channel")?);
        let forked = unshare(CloneFlags::CLONE_NEWPID).map_err(explain).and_then(|()| {
            // SAFETY: this process has one thread, so its child may do anything.
            unsafe { fork() }
                .context("cannot start a process; see `resources.processes` and `ulimit -u`")
        });
        if let Ok(ForkResult::Child) = forked {
            drop((keeper, own_pids));
            return init::run(&channel, has_view);
        }
        setns(&own_pids, CloneFlags::CLONE_NEWPID)?;
        keeper.send::<Answer<()>>(&forked.map(drop).map_err(|error| format!("{error:#}")))?;
    }
    Ok(())
}
