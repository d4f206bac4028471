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
pub mod guides;
mod hosts;
mod import;
mod init;
mod kube;
mod launch;
mod login;
mod multiplexer;
mod overlay;
mod play;
mod report;
mod run;
mod series;
mod serve;
mod signals;
mod status;
mod steer;
mod token;
mod tty;
mod ui;
mod up;
mod vpn;

use anyhow::Result;
use node_agent::api::OverlayKind;

use crate::cli::Public;
use crate::client::Client;
use crate::exit::Exit;
use crate::{schema, terminal};

pub async fn dispatch(command: Public, is_local: bool) -> Result<Exit> {
    let client = || Client::choose(is_local);
    let of = |slice: &str| Client::for_slice(is_local, slice);
    match command {
        Public::Init { list: true, .. } => init::list(),
        Public::Init { example, .. } => init::init(&example),
        Public::Completions { shell } => guides::completions(shell),
        Public::Check { source, json, dot } => check::check(&source, json, dot),
        Public::Import { source, out } => import::import(&source, out.as_deref()),
        Public::Schema => Ok(terminal::print_json(&schema::of_experiment()).map(|()| Exit::DONE)?),
        Public::Run(options) => run::run(is_local, &options).await,
        Public::Up { source, name, wait } => up::up(is_local, &source, name.as_deref(), wait).await,
        Public::Renew { slice, span } => up::renew(&of(&slice)?, &slice, span).await,
        Public::Apply { source, name } => apply::apply(is_local, &source, name.as_deref()).await,
        Public::Report { folder, junit } => report::report(&folder, junit.as_deref()),
        Public::Capture(options) => capture::capture(&of(&options.slice)?, options).await,
        Public::Down { slice, out, force } => {
            down::down(&of(&slice)?, &slice, out.as_deref(), force).await
        }
        Public::Traces { slice, out } => down::traces(&of(&slice)?, &slice, &out).await,
        Public::Ls { json } => status::ls(&client()?, json).await,
        Public::Status { slice, json } => status::status(&of(&slice)?, &slice, json).await,
        Public::Exec { slice, node, command } => {
            exec::exec(&of(&slice)?, &slice, &node, command).await
        }
        Public::Shell { slice, node } => exec::shell(&of(&slice)?, &slice, &node).await,
        Public::Fail { slice, target, silent } => {
            steer::fail(&of(&slice)?, &slice, &target, silent).await
        }
        Public::Restore { slice, target } => steer::restore(&of(&slice)?, &slice, &target).await,
        Public::Set { slice, link, values } => {
            steer::set(&of(&slice)?, &slice, &link, &values).await
        }
        Public::Vpn(command) => vpn::vpn(&client()?, command).await,
        Public::Click(command) => click::click(of, command).await,
        Public::Ron(options) => {
            overlay::overlay(OverlayKind::Ron, options, async |it| {
                overlay::ron_status(is_local, it).await
            })
            .await
        }
        Public::Lmap(options) => {
            overlay::overlay(OverlayKind::Lmap, options, async |it| {
                overlay::lmap_status(is_local, it).await
            })
            .await
        }
        Public::Radar(options) => {
            overlay::overlay(OverlayKind::Radar, options, async |it| {
                overlay::radar_status(is_local, it).await
            })
            .await
        }
        Public::Ui { port } => ui::ui(port).await,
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
