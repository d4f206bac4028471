//! Runs BIRD, which reads its own file.

use std::os::unix::ffi::OsStringExt;

use anyhow::Result;

use crate::keeper::member::Member;
use crate::node::Spawn;
use crate::routing::bird::{Control, PROGRAM, SOCKET};

pub(super) fn command(file: &str) -> Result<Spawn> {
    let program = PROGRAM.find()?.into_os_string().into_vec();
    Ok(Spawn::program([program].into_iter().chain(["-f", "-c", file, "-s", SOCKET].map(Vec::from))))
}

pub(super) fn connect(member: &Member) -> Result<Control> {
    Control::new(member.node.connect(SOCKET)?)
}

pub(super) fn reconfigure(member: &Member, file: &str) -> Result<()> {
    connect(member)
        .map_or(Ok(()), |mut control| control.ask(&format!("configure \"{file}\"")).map(drop))
}
