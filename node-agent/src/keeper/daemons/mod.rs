//! Each router's daemon: its configuration files, its start, and telling it what has changed.

mod announcing;
mod bird;
mod frr;
mod repairs;

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::change::Change;
use super::member::Member;
use super::supervisor::{self, Job, Kind};
use super::{Keeper, logs};
use crate::api::{Daemon, paths};
use crate::node::{CONFIG, Process, Spawn};
use crate::routing;
use crate::store::TRACES;
pub(super) use repairs::{Repairs, watch_repairs};

/// Each configuration gets a file of its own, so that the results have them all.
pub(super) struct Configured {
    number: usize,
    /// Empty until the daemon is started.
    text: String,
    /// What the running daemon has been given.
    loaded: Option<String>,
    announcing: announcing::Installed,
}

/// Starts the daemons of new nodes, and tells the others what has changed for them.
pub(super) fn start(change: &Change) -> Result<()> {
    for member in change.keeper.fabric.members() {
        change.report("starting routing daemons")?;
        if member.is_started() && member.plan.routing.daemon() == Some(Daemon::Frr) {
            frr::repeat_addresses(change.keeper, &member);
        }
        reconfigure(change.keeper, &member)?;
    }
    // One by one, each newcomer would have all the others work out their routes again.
    change.in_new_members(|node| node.routing.daemon().is_some(), launch)
}

fn launch(change: &Change, member: &Arc<Member>) -> Result<()> {
    let Some(daemon) = member.plan.routing.daemon() else { return Ok(()) };
    member.daemon.lock().refresh(change.keeper, member)?;
    let job =
        Job { member: member.clone(), name: daemon.word().into(), kind: Kind::Daemon(daemon) };
    supervisor::keep_running(change.keeper, job).map(drop)
}

pub(super) fn command(member: &Member, daemon: Daemon) -> Result<Spawn> {
    let mut configured = member.daemon.lock();
    configured.loaded = (daemon == Daemon::Bird).then(|| configured.text.clone());
    match daemon {
        Daemon::Bird => bird::command(&configured.path_in_node(daemon)),
        Daemon::Frr => frr::command(&member.processes),
    }
}

/// What must follow a daemon's start. Returns its exit code if it ends meanwhile.
pub(super) fn boot(
    keeper: &Keeper,
    member: &Member,
    daemon: Daemon,
    process: &Process,
) -> Result<Option<i32>> {
    if daemon == Daemon::Frr {
        frr::boot(keeper, member, process)
    } else {
        bird::boot(member, process)
    }
}

/// To end an error with: where the experiment's own text is in the daemon's configuration, if it has any.
pub(super) fn whereabouts(member: &Member, daemon: Daemon) -> String {
    let configured = member.daemon.lock();
    let file = format!("configs/{}/{}", member.plan.name, configured.file_name(daemon));
    match member.plan.routing.generated().map(|it| it.extra.lines().count()) {
        Some(0) => String::new(),
        Some(lines) => format!(
            "\nIts `extra` starts at line {} of {file}.",
            configured.text.lines().count() - lines + 1
        ),
        None => format!("\nIts `config` is kept as {file}."),
    }
}

/// Puts a question to one of the processes of a node's daemon.
pub(super) fn ask(member: &Member, process: &str, command: &str) -> Result<String> {
    match member.plan.routing.daemon() {
        Some(Daemon::Frr) => frr::ask(member, process, command),
        _ => bird::connect(member)?.ask(command),
    }
}

/// Such as "BIRD 2.0.12". Fails until the daemon has its configuration.
pub(super) fn version(member: &Member) -> Result<String> {
    match member.plan.routing.daemon() {
        Some(Daemon::Frr) => frr::version(member),
        _ => Ok(bird::connect(member)?.version),
    }
}

/// Tells a node of its links, weights, sessions and announcements, if they have changed.
pub(super) fn reconfigure(keeper: &Keeper, member: &Member) -> Result<()> {
    let mut configured = member.daemon.lock();
    let told = configured.announcing.follow(keeper, member).and_then(|()| {
        // A daemon that is not running will read the new file when it is started again.
        let is_news = !configured.text.is_empty() && configured.refresh(keeper, member)?;
        match member.plan.routing.daemon().filter(|_| is_news) {
            Some(Daemon::Bird) => bird::reconfigure(member, &mut configured),
            Some(Daemon::Frr) => frr::reconfigure(member, &mut configured),
            None => Ok(()),
        }
    });
    let has_gone = || member.is_dismissed() || member.power.is_off() || keeper.progress.is_ending();
    let told = told.or_else(|error| has_gone().then_some(()).ok_or(error));
    told.with_context(|| {
        format!("node {}: cannot give its daemon the new configuration", member.plan.name)
    })
}

impl Configured {
    /// Its numbers go on from those of any earlier node of this name.
    pub fn new(node: &str) -> Self {
        let folder = Path::new(TRACES).join(paths::CONFIGS).join(node);
        let (text, loaded, announcing) = Default::default();
        Self { number: folder.read_dir().map_or(0, Iterator::count), text, loaded, announcing }
    }

    /// Returns whether it wrote a new file.
    fn refresh(&mut self, keeper: &Keeper, member: &Member) -> Result<bool> {
        let text = configuration(keeper, member).filter(|text| *text != self.text);
        let Some((text, daemon)) = text.zip(member.plan.routing.daemon()) else { return Ok(false) };
        let folder = Path::new(paths::CONFIGS).join(&member.plan.name);
        self.number += 1;
        logs::append(&folder.join(self.file_name(daemon)))?.write_all(text.as_bytes())?;
        self.text = text;
        Ok(true)
    }

    fn file_name(&self, daemon: Daemon) -> String {
        let number = if self.number > 1 { format!(".{}", self.number) } else { String::new() };
        format!("{}{number}.conf", daemon.word())
    }

    fn path_in_node(&self, daemon: Daemon) -> String {
        format!("{CONFIG}/{}", self.file_name(daemon))
    }
}

fn configuration(keeper: &Keeper, member: &Member) -> Option<String> {
    let (plan, index, now) = keeper.fabric.wiring().circumstances(member)?;
    routing::configuration(&plan, index, &now)
}
