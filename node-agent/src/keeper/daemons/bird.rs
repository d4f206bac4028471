//! Runs BIRD, which reads its own file.

use std::os::unix::ffi::OsStringExt;
use std::time::Duration;

use anyhow::Result;

use super::Configured;
use crate::api::Daemon;
use crate::keeper::member::Member;
use crate::node::{Process, Spawn};
use crate::routing::bird::{Control, PROGRAM, SOCKET};

const PAUSE: Duration = Duration::from_millis(100);

pub(super) fn command(file: &str) -> Result<Spawn> {
    let program = PROGRAM.find()?.into_os_string().into_vec();
    Ok(Spawn::program([program].into_iter().chain(["-f", "-c", file, "-s", SOCKET].map(Vec::from))))
}

pub(super) fn connect(member: &Member) -> Result<Control> {
    Control::new(member.node.connect(SOCKET)?)
}

/// Its file may change before it listens. Returns its exit code if it ends first.
pub(super) fn boot(member: &Member, process: &Process) -> Result<Option<i32>> {
    while member.node.connect(SOCKET).is_err() {
        if let Some(code) = process.wait_for(PAUSE)? {
            return Ok(Some(code));
        }
    }
    reconfigure(member, &mut member.daemon.lock()).map(|()| None)
}

pub(super) fn reconfigure(member: &Member, configured: &mut Configured) -> Result<()> {
    if configured.loaded.as_ref() != Some(&configured.text)
        && let Ok(mut control) = connect(member)
    {
        control.ask(&format!("configure \"{}\"", configured.path_in_node(Daemon::Bird)))?;
        configured.loaded = Some(configured.text.clone());
    }
    Ok(())
}
