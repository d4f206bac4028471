//! Each router's BIRD: its configuration files, its command line and its reconfiguration.

use std::io::Write;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use anyhow::{Context, Result};

use super::change::Change;
use super::member::Member;
use super::supervisor::{self, Job, Kind};
use super::{Keeper, logs};
use crate::api::paths;
use crate::node::{CONFIG, Spawn};
use crate::routing::{self, bird};
use crate::store::TRACES;

/// Each configuration gets a file of its own, so that the results have them all.
pub(super) struct Configured {
    number: usize,
    /// Empty until the daemon is started.
    text: String,
}

/// Starts the daemons of new nodes, and tells the others what has changed for them.
pub(super) fn start(change: &Change) -> Result<()> {
    for member in change.keeper.fabric.members().into_iter().filter(|member| member.is_speaker) {
        change.report("starting routing daemons")?;
        if member.is_started() {
            reconfigure(change.keeper, &member)?;
            continue;
        }
        member.daemon.lock().refresh(change.keeper, &member)?;
        let job = Job { member, name: bird::PROGRAM.name.into(), kind: Kind::Daemon };
        supervisor::keep_running(change.keeper, job)?;
    }
    Ok(())
}

pub(super) fn command(member: &Member) -> Result<Spawn> {
    let program = bird::PROGRAM.find()?.into_os_string().into_vec();
    let file = member.daemon.lock().path_in_node();
    let arguments = ["-f", "-c", &file, "-s", bird::SOCKET].map(Vec::from);
    Ok(Spawn::program([program].into_iter().chain(arguments)))
}

pub(super) fn connect(keeper: &Keeper, member: &Member) -> Result<bird::Control> {
    let control = bird::Control::new(member.node.connect(bird::SOCKET)?)?;
    keeper.daemon_version.get_or_init(|| control.version.clone());
    Ok(control)
}

/// Tells a node's daemon of its links and their weights, if it has one and they have changed.
pub(super) fn reconfigure(keeper: &Keeper, member: &Member) -> Result<()> {
    let mut configured = member.daemon.lock();
    // A daemon that is not running will read the new file when it is started again.
    if !configured.text.is_empty()
        && configured.refresh(keeper, member)?
        && let Ok(mut control) = connect(keeper, member)
    {
        let told = control.ask(&format!("configure \"{}\"", configured.path_in_node()));
        let told = told.map(drop).or_else(|error| member.is_dismissed().then_some(()).ok_or(error));
        told.with_context(|| {
            format!("node {}: cannot give its daemon the new configuration", member.plan.name)
        })?;
    }
    Ok(())
}

impl Configured {
    /// Its numbers go on from those of any earlier node of this name.
    pub fn new(node: &str) -> Self {
        let folder = Path::new(TRACES).join(paths::CONFIGS).join(node);
        Self { number: folder.read_dir().map_or(0, Iterator::count), text: String::new() }
    }

    /// Returns whether it wrote a new file.
    fn refresh(&mut self, keeper: &Keeper, member: &Member) -> Result<bool> {
        let Some(text) = configuration(keeper, &member.plan.name).filter(|text| *text != self.text)
        else {
            return Ok(false);
        };
        let folder = Path::new(paths::CONFIGS).join(&member.plan.name);
        self.number += 1;
        logs::append(&folder.join(self.file_name()))?.write_all(text.as_bytes())?;
        self.text = text;
        Ok(true)
    }

    fn file_name(&self) -> String {
        if self.number > 1 { format!("bird.{}.conf", self.number) } else { "bird.conf".into() }
    }

    fn path_in_node(&self) -> String {
        format!("{CONFIG}/{}", self.file_name())
    }
}

fn configuration(keeper: &Keeper, name: &str) -> Option<String> {
    let board = &keeper.fabric.wiring().board;
    let (index, node) = board.plan.nodes.iter().enumerate().find(|(_, node)| node.name == name)?;
    let weights = Vec::from_iter(
        node.interfaces.iter().map(|end| board.links[end.link].values(end.side).weight),
    );
    let protocols =
        routing::protocol(&board.plan.routing)?.configuration(&board.plan, index, &weights);
    Some(bird::configuration(node, &protocols))
}
