//! Each router's BIRD: its configuration files, its command line and its reconfiguration.

use std::io::Write;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use parking_lot::Mutex;

use super::supervisor::{self, Job, Kind};
use super::{Keeper, logs};
use crate::api::{HostPlan, paths};
use crate::node::{CONFIG, Spawn};
use crate::routing::{self, bird};

pub(super) struct Daemons {
    /// By node.
    configured: Vec<Mutex<Configured>>,
    pub version: OnceLock<String>,
}

/// Each configuration gets a file of its own, so that the results have them all.
#[derive(Default)]
struct Configured {
    files: usize,
    weights: Vec<u32>,
}

impl Daemons {
    pub fn new(plan: &HostPlan) -> Self {
        let configured = plan.nodes.iter().map(|_| Mutex::default()).collect();
        Self { configured, version: OnceLock::new() }
    }
}

pub(super) fn start(keeper: &'static Keeper) -> Result<()> {
    for node in routing::speakers(&keeper.plan) {
        keeper.progress.report("starting routing daemons")?;
        keeper.daemons.configured[node].lock().refresh(keeper, node)?;
        let name = bird::PROGRAM.name.into();
        supervisor::keep_running(keeper, Job { node, name, kind: Kind::Daemon })?;
    }
    Ok(())
}

pub(super) fn command(keeper: &Keeper, node: usize) -> Result<Spawn> {
    let program = bird::PROGRAM.find()?.into_os_string().into_vec();
    let file = keeper.daemons.configured[node].lock().path_in_node();
    let arguments = ["-f", "-c", &file, "-s", bird::SOCKET].map(Vec::from);
    Ok(Spawn::program([program].into_iter().chain(arguments)))
}

pub(super) fn connect(keeper: &Keeper, node: usize) -> Result<bird::Control> {
    let control = bird::Control::new(keeper.fabric()?.nodes[node].connect(bird::SOCKET)?)?;
    keeper.daemons.version.get_or_init(|| control.version.clone());
    Ok(control)
}

/// Tells a node's daemon of its links' weights, if it has one and they have changed.
pub(super) fn reconfigure(keeper: &Keeper, node: usize) -> Result<()> {
    if !routing::is_speaker(&keeper.plan, node) {
        return Ok(());
    }
    let mut configured = keeper.daemons.configured[node].lock();
    // A daemon that is not running will read the new file when it is started again.
    if configured.refresh(keeper, node)?
        && let Ok(mut control) = connect(keeper, node)
    {
        let name = &keeper.plan.nodes[node].name;
        let told = control.ask(&format!("configure \"{}\"", configured.path_in_node()));
        told.with_context(|| format!("node {name}: cannot give its daemon the new weight"))?;
    }
    Ok(())
}

impl Configured {
    /// Returns whether it wrote a new file.
    fn refresh(&mut self, keeper: &Keeper, index: usize) -> Result<bool> {
        let (plan, node) = (&keeper.plan, &keeper.plan.nodes[index]);
        let weights: Vec<u32> = {
            let links = &keeper.fabric()?.wiring().links;
            node.interfaces.iter().map(|end| links[end.link].values(end.side).weight).collect()
        };
        let is_news = self.files == 0 || weights != self.weights;
        let Some(protocol) = routing::protocol(&plan.routing).filter(|_| is_news) else {
            return Ok(false);
        };
        let text = bird::configuration(node, &protocol.configuration(plan, index, &weights));
        (self.files, self.weights) = (self.files + 1, weights);
        let path = Path::new(paths::CONFIGS).join(&node.name).join(self.file_name());
        logs::append(&path)?.write_all(text.as_bytes())?;
        Ok(true)
    }

    fn file_name(&self) -> String {
        if self.files > 1 { format!("bird.{}.conf", self.files) } else { "bird.conf".into() }
    }

    fn path_in_node(&self) -> String {
        format!("{CONFIG}/{}", self.file_name())
    }
}
