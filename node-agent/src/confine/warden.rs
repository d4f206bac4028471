//! The one process of a slice that keeps the agent's rights.
//!
//! It confines its child, which enters the slice's namespaces and forks the keeper. It holds the slice's
//! `alive` lock until the kernel has removed every process, and then takes back what it gave.

use std::os::unix::net::UnixListener;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use click_lite::driver::{Channel, complain};
use nix::sched::{CloneFlags, unshare};
use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::sys::stat::{Mode, umask};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::cgroup::Groups;
use super::users::{self, Users};
use super::{Charter, Confines, realtime};
use crate::api::Resources;
use crate::host::namespaces;
use crate::launch::{self, Launched, Step};
use crate::store::{SOCKET, Store};

/// As those below it see it.
pub(super) struct Warden(Mutex<Channel>);

/// All that it does on request. Each is answered with a [`Step`].
#[derive(Serialize, Deserialize)]
pub(super) enum Plea {
    MapUsers,
    Realtime,
}

/// What it has given to the slice.
#[derive(Default)]
struct Gifts {
    users: Option<Users>,
    groups: Groups,
}

enum Side {
    Warden(Pid, Channel),
    Child(Warden),
}

/// Returns `Some` in the slice's PID 1, and `None` in the warden, once that has ended.
pub(crate) fn arrive(agent: Channel) -> Result<Option<Launched>> {
    launch::detach(&agent)?;
    umask(Mode::from_bits_truncate(0o022));
    let store = Store::around_here()?;
    let (charter, fds): (Charter, _) = agent.receive_with_fds()?;
    let mut fds = fds.into_iter();
    let (alive, socket, doors) =
        (fds.next(), fds.next().map(Into::into), agent.receive_with_fds()?);
    let tell = |error: anyhow::Error| {
        // If the agent has gone, the log still gets it.
        let _ = agent.send(&Step::Err(format!("{error:#}")));
        error
    };
    let mut gifts = Gifts::default();
    let (watched, has_tie) = match gifts.gather(&charter).and_then(|()| part()) {
        Ok(Side::Child(warden)) => {
            let confines = gifts.descend(&charter, warden).map_err(tell)?;
            let listener = UnixListener::bind(SOCKET).context(SOCKET).map_err(tell)?;
            let name = charter.name;
            let launched = Launched { name, listener, tie: agent, socket, doors, confines };
            return become_keeper(launched).inspect(|_| std::mem::forget(alive)).map(Some);
        }
        Ok(Side::Warden(child, pleas)) => {
            drop((agent, socket, doors));
            (gifts.watch(&charter, child, &pleas), None)
        }
        Err(error) => (Err(error), Some(agent)),
    };
    gifts.take_back();
    drop(alive);
    // Only now, so that the agent finds nothing left.
    if let Some((agent, error)) = has_tie.zip(watched.as_ref().err()) {
        let _ = agent.send(&Step::Err(format!("{error:#}")));
    }
    store.clear_away()?;
    watched.map(|()| None)
}

impl Warden {
    pub(super) fn ask(&self, plea: Plea) -> Result<()> {
        let answer: Step = self.0.lock().call(&plea).context("the slice's warden has gone")?;
        answer.map_err(|why| anyhow!(why))
    }
}

impl Gifts {
    fn gather(&mut self, Charter { name, site, resources, is_share }: &Charter) -> Result<()> {
        if site.provision.is_isolating {
            self.users.insert(Users::claim()?).give(Path::new("."))?;
        }
        let offered = Some(&site.provision).filter(|_| !is_share);
        match self.groups.make(&site.hierarchies, name, resources, offered) {
            // A local slice that has asked for nothing can do without.
            Err(_) if *resources == Resources::default() => {
                std::mem::take(&mut self.groups).remove().or(Ok(()))
            }
            outcome => outcome,
        }
    }

    /// In the child: leaves the host's rights behind for the slice's.
    fn descend(
        self,
        Charter { site, resources, .. }: &Charter,
        warden: Warden,
    ) -> Result<Confines> {
        self.groups.join_as_keeper()?;
        let (entrances, counters) = self.groups.open_for_keeper()?;
        // Without privilege, the view takes a user namespace of its own, around the slice's.
        let is_nested = site.view.is_some() && !namespaces::may_mount();
        if is_nested {
            namespaces::enter_as_root()?;
        }
        if let Some(view) = &site.view {
            view.build().context("cannot hide the host's files from the slice")?;
        }
        if let Some(users) = &self.users {
            users.assume().context("cannot become the slice's own user")?;
        }
        if site.view.is_some() {
            users::leave_keyring().context("cannot hide the agent's keyring from the slice")?;
        }
        if is_nested { namespaces::enter_as_root() } else { namespaces::enter_user() }?;
        namespaces::enter_network()?;
        // Last, as a change of user undoes it. If the warden has gone already, it does not answer.
        prctl::set_pdeathsig(Signal::SIGKILL)?;
        warden.ask(Plea::MapUsers)?;
        let has_view = site.view.is_some();
        Ok(Confines { has_view, resources: *resources, counters, entrances, warden })
    }

    /// Until the slice has ended.
    fn watch(&self, charter: &Charter, child: Pid, pleas: &Channel) -> Result<()> {
        prctl::set_name(c"vini-warden")?;
        while let Ok(plea) = pleas.receive_short() {
            let outcome = match plea {
                Plea::MapUsers => namespaces::map_users(
                    child.as_raw() as u32,
                    self.users.as_ref().map(Users::map),
                ),
                Plea::Realtime => charter
                    .resources
                    .realtime
                    .map_or(Ok(()), |share| realtime::grant(&self.groups.threads()?, share)),
            };
            // If it has gone, the next plea tells.
            let _ = pleas.send::<Step>(&outcome.map_err(|error| format!("{error:#}")));
        }
        Ok(waitpid(child, None).map(drop)?)
    }

    fn take_back(self) {
        self.groups.remove().unwrap_or_else(|error| complain(&format!("{error:#}")));
        self.users.into_iter().for_each(Users::release);
    }
}

fn part() -> Result<Side> {
    let (ours, theirs) = Channel::pair()?;
    Ok(match fork_alone()? {
        ForkResult::Parent { child } => Side::Warden(child, ours),
        ForkResult::Child => Side::Child(Warden(theirs.into())),
    })
}

/// Returns in the new PID namespace. The process that stays outside only waits for that to empty.
fn become_keeper(launched: Launched) -> Result<Launched> {
    let forked = unshare(CloneFlags::CLONE_NEWPID).map_err(namespaces::explain);
    match forked.and_then(|()| fork_alone()) {
        Ok(ForkResult::Child) => {
            prctl::set_pdeathsig(Signal::SIGKILL)?;
            launched.tie.send(&Step::Ok(()))?;
            Ok(launched)
        }
        Ok(ForkResult::Parent { child }) => {
            drop(launched);
            waitpid(child, None)?;
            std::process::exit(0)
        }
        Err(error) => {
            launched.tie.send(&Step::Err(format!("{error:#}")))?;
            Err(error)
        }
    }
}

fn fork_alone() -> Result<ForkResult> {
    // SAFETY: this process has one thread, so its child may do anything.
    unsafe { fork() }.context("cannot start a process; see `ulimit -u`")
}
