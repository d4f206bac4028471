//! `vini multiplexer`.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use futures_util::StreamExt;
use nix::sys::signal::Signal;
use nix::unistd::User;
use node_agent::{Multiplexer, multiplexer_status};
use protocols::multiplexer::Settings;

use super::signals;
use crate::cli::MultiplexerCommand;
use crate::exit::Exit;
use crate::phrases::{one_line, or_dash, spaced};
use crate::terminal::{self, table};
use crate::{home, load, multiplexer_file};

/// In vini's home.
const FOLDER: &str = "multiplexer";
const TICK: Duration = Duration::from_millis(200);

pub async fn multiplexer(command: MultiplexerCommand) -> Result<Exit> {
    match command {
        MultiplexerCommand::Run { file } => run(&file).await,
        MultiplexerCommand::Check { file } => read(&file).map(drop),
        MultiplexerCommand::Status { json } => status(json),
    }
    .map(|()| Exit::DONE)
}

async fn run(file: &Path) -> Result<()> {
    let (settings, folder) = (read(file)?, home::path()?.join(FOLDER));
    let mut signals =
        signals::listen_regardless(&[Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP])?;
    let (_lock, greeting) = (
        home::occupy(&folder, "vini multiplexer")?,
        format!("multiplexing AS {} to the router at {}", settings.asn, settings.router.address),
    );
    let mut multiplexer = Multiplexer::start(settings, &folder)?;
    terminal::note(&greeting);
    loop {
        multiplexer.tend()?.iter().for_each(|news| terminal::note(news));
        match tokio::time::timeout(TICK, signals.next()).await {
            Err(_) => {}
            Ok(Some(Signal::SIGHUP)) => match read(file)
                .and_then(|settings| multiplexer.reload(settings))
            {
                Ok(()) => terminal::note(&format!("{} is read again", file.display())),
                Err(error) => terminal::warning(&format!("{error:#}; the earlier settings stay")),
            },
            Ok(_) => return Ok(()),
        }
    }
}

fn read(file: &Path) -> Result<Settings> {
    let source = load::text_of(file, "the multiplexer's YAML file")?;
    let find_user = |name: &str| Some(User::from_name(name).ok()??.uid.as_raw());
    let (settings, diagnostics) = multiplexer_file::read(&source, &find_user);
    Ok(load::shown(settings, &diagnostics, &source, file)?)
}

fn status(json: bool) -> Result<()> {
    let status = multiplexer_status()?;
    if json {
        return Ok(terminal::print_json(&status)?);
    }
    let rows = status.slices.iter().map(|it| {
        let [prefixes, announced, waiting, refused] =
            [&it.prefixes, &it.announced, &it.waiting, &it.refused]
                .map(|all| one_line(&spaced(all)));
        [
            it.name.clone(),
            prefixes,
            or_dash(it.session.clone()),
            announced,
            waiting,
            refused,
            it.changes.to_string(),
        ]
    });
    let slices =
        table(["SLICE", "PREFIXES", "SESSION", "ANNOUNCED", "WAITING", "REFUSED", "CHANGES"], rows);
    Ok(terminal::print(&format!(
        "AS {}, with the router at {}: {}\n\n{slices}",
        status.asn, status.router, status.session
    ))?)
}
