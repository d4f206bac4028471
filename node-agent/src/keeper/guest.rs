//! The agent in a node, which hosts the nodes of slices that have this one as their `base`. It is started when first asked for.

use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::Keeper;
use super::logs::Log;
use crate::node::{Process, Spawn};
use crate::role::Role;
use crate::server::nested::SOCKET;

const TIME_TO_START: Duration = Duration::from_secs(20);
const LOOK_EVERY: Duration = Duration::from_millis(5);

/// Gives a connection to it.
pub(super) fn connect(keeper: &Keeper, node: &str) -> Result<OwnedFd> {
    let member = keeper.find_member(node)?;
    if let Ok(stream) = member.node.connect(SOCKET) {
        return Ok(stream.into());
    }
    let (mut guest, log) = (member.guest.lock(), Log::new(node, "agent"));
    if !is_running(&mut guest) {
        let (command, file) = (Spawn::program(Role::Agent.command_line()), log.open()?);
        let started = member.power.while_on(|| member.node.spawn_logged(command, &file));
        *guest = Some(started.with_context(|| format!("node {node} has failed"))?.0?);
    }
    let deadline = Instant::now() + TIME_TO_START;
    loop {
        if let Ok(stream) = member.node.connect(SOCKET) {
            return Ok(stream.into());
        }
        ensure!(
            is_running(&mut guest) && Instant::now() < deadline,
            "the agent in node {node} does not start. {}",
            log.tail()
        );
    }
}

/// One that has ended is forgotten, as it tells of that only once.
fn is_running(agent: &mut Option<Process>) -> bool {
    agent.take_if(|it| !matches!(it.wait_for(LOOK_EVERY), Ok(None)));
    agent.is_some()
}
