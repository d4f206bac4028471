//! The commands.

mod check;
mod doctor;
mod down;
mod exec;
mod launch;
mod run;
mod signals;
mod status;
mod steer;
mod tty;
mod up;

use anyhow::Result;

use crate::cli::Public;
use crate::exit::Exit;

pub async fn dispatch(command: Public) -> Result<Exit> {
    match command {
        Public::Check { file, json } => check::check(&file, json),
        Public::Run { file, out, seed } => run::run(&file, out.as_deref(), seed).await,
        Public::Up { file, name } => up::up(&file, name.as_deref()).await,
        Public::Down { slice, out } => down::down(&slice, out.as_deref()).await,
        Public::Ls { json } => status::ls(json).await,
        Public::Status { slice, json } => status::status(&slice, json).await,
        Public::Exec { slice, node, command } => exec::exec(&slice, &node, command).await,
        Public::Shell { slice, node } => exec::shell(&slice, &node).await,
        Public::Fail { slice, target, silent } => steer::fail(&slice, &target, silent).await,
        Public::Restore { slice, target } => steer::restore(&slice, &target).await,
        Public::Set { slice, link, values } => steer::set(&slice, &link, &values).await,
        Public::Doctor => doctor::doctor().await,
    }
}
