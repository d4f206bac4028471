//! The commands.

mod accounts;
mod apply;
mod capture;
mod check;
mod click;
mod doctor;
mod dot;
mod down;
mod exec;
mod hosts;
mod import;
mod kube;
mod launch;
mod login;
mod multiplexer;
mod play;
mod report;
mod ron;
mod run;
mod series;
mod serve;
mod signals;
mod status;
mod steer;
mod token;
mod tty;
mod up;
mod vpn;

use anyhow::Result;

use crate::cli::Public;
use crate::client::Client;
use crate::exit::Exit;
use crate::{schema, terminal};

pub async fn dispatch(command: Public, is_local: bool) -> Result<Exit> {
    let client = || Client::choose(is_local);
    match command {
        Public::Check { source, json, dot } => check::check(&source, json, dot),
        Public::Import { source, out } => import::import(&source, out.as_deref()),
        Public::Schema => Ok(terminal::print_json(&schema::of_experiment()).map(|()| Exit::DONE)?),
        Public::Run(options) => run::run(&client()?, &options).await,
        Public::Up { source, name, wait } => {
            up::up(&client()?, &source, name.as_deref(), wait).await
        }
        Public::Renew { slice, span } => up::renew(&client()?, &slice, span).await,
        Public::Apply { source, name } => apply::apply(&client()?, &source, name.as_deref()).await,
        Public::Report { folder, junit } => report::report(&folder, junit.as_deref()),
        Public::Capture(options) => capture::capture(&client()?, options).await,
        Public::Down { slice, out } => down::down(&client()?, &slice, out.as_deref()).await,
        Public::Traces { slice, out } => down::traces(&client()?, &slice, &out).await,
        Public::Ls { json } => status::ls(&client()?, json).await,
        Public::Status { slice, json } => status::status(&client()?, &slice, json).await,
        Public::Exec { slice, node, command } => {
            exec::exec(&client()?, &slice, &node, command).await
        }
        Public::Shell { slice, node } => exec::shell(&client()?, &slice, &node).await,
        Public::Fail { slice, target, silent } => {
            steer::fail(&client()?, &slice, &target, silent).await
        }
        Public::Restore { slice, target } => steer::restore(&client()?, &slice, &target).await,
        Public::Set { slice, link, values } => steer::set(&client()?, &slice, &link, &values).await,
        Public::Vpn(command) => vpn::vpn(&client()?, command).await,
        Public::Click(command) => click::click(client, command).await,
        Public::Ron(options) => ron::ron(client, options).await,
        Public::Doctor => doctor::doctor().await,
        Public::Serve(options) => serve::serve(options).await,
        Public::Token(command) => token::token(command),
        Public::Agent(options) => crate::agent::run(options).await,
        Public::Multiplexer(command) => multiplexer::multiplexer(command).await,
        Public::Kube(command) => kube::kube(command).await,
        Public::Login { token, address } => login::login(&token, address.as_deref()).await,
        Public::Logout => login::logout(),
        Public::Quota(options) => accounts::quota(&client()?, options).await,
        Public::Audit(options) => accounts::audit(&client()?, options).await,
        Public::Hosts { json, forget } => hosts::hosts(&client()?, json, forget.as_deref()).await,
        Public::Drain { host, undo } => hosts::drain(&client()?, &host, undo).await,
    }
}
