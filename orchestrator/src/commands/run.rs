//! `vini run`.

use anyhow::Result;

use super::launch::Interrupts;
use super::play::{Played, Player};
use super::report::Junit;
use super::series;
use crate::cli::RunOptions;
use crate::client::Client;
use crate::exit::Exit;
use crate::load;
use crate::results::{self, Folder};

pub async fn run(is_local: bool, options: &RunOptions) -> Result<Exit> {
    let interrupts = Interrupts::listen()?;
    let mut loaded = load::load(&options.source.file, &options.source.settings)?;
    let client = &Client::choose_by(is_local, || Ok(loaded.plan.experiment.base.is_some()))?;
    let mut player = Player { client, interrupts, shows_events: true, waits: options.wait };
    let junit = Junit::check(options.junit.as_deref())?;
    if loaded.plan.experiment.params.is_series() || options.each_link_failure.is_some() {
        return series::run(Player { shows_events: false, ..player }, loaded, options, junit).await;
    }
    let experiment = &mut loaded.plan.experiment;
    experiment.seed = options.seed.unwrap_or(experiment.seed);
    let folder = Folder::claim(options.out.as_deref(), &experiment.name)?;
    let Some(Played { summary, was_interrupted }) = player.play(&loaded, &folder).await? else {
        return Ok(Exit::INTERRUPTED);
    };
    let written = junit.write(&summary.name, [(summary.name.clone(), &summary)]);
    let exit = results::announce(&summary, &folder, was_interrupted)?;
    written.map(|()| exit)
}
