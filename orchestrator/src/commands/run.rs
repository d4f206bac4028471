//! `vini run`.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use node_agent::api::{Happening, Lifetime, Phase, paths};

use super::launch::{self, Interrupts, POLL};
use crate::client::{Client, SliceClient};
use crate::exit::Exit;
use crate::load;
use crate::plan::Plan;
use crate::results::{self, Ending, Folder, wording};
use crate::terminal::{self, Spinner};

/// The most that a killed run loses.
const COPY_EVERY: Duration = Duration::from_secs(1);

pub async fn run(file: &Path, out: Option<&Path>, seed: Option<u64>) -> Result<Exit> {
    let mut interrupts = Interrupts::listen()?;
    let mut plan = load::plan(file)?;
    plan.experiment.seed = seed.unwrap_or(plan.experiment.seed);
    let (client, host_plan) = (Client::local()?, launch::host_plan(&plan, Lifetime::Tied)?);
    let folder = Folder::claim(out, &plan.experiment.name)?;
    let slice =
        client.create_under_any_name(&host_plan).await.inspect_err(|_| folder.give_back())?;

    let ending = match interrupts.unless(follow(&plan, &slice, &folder)).await {
        Some(Ok(ending)) => ending,
        Some(Err(error)) => Ending::Error(format!("{error:#}")),
        None => {
            terminal::note("interrupted: keeping the results so far");
            Ending::Interrupted
        }
    };
    let wind_up = async {
        let collected = results::collect(&slice, &folder).await;
        slice.delete().await?;
        results::conclude(&plan, &folder, collected?, ending)
    };
    interrupts.unless(wind_up).await.unwrap_or(Ok(Exit::INTERRUPTED))
}

async fn follow(plan: &Plan, slice: &SliceClient<'_>, folder: &Folder) -> Result<Ending> {
    results::write_provisional(plan, folder)?;
    folder.catch_up(slice).await?;
    let mut spinner = Spinner::new();
    launch::reach_time_zero(slice, &mut spinner).await?;
    let (mut last_copy, mut events_read) = (Instant::now(), 0);
    loop {
        let state = slice.describe().await?;
        folder.append(slice, paths::EVENTS).await?;
        for event in folder.events_from(&mut events_read)? {
            if event.what == Happening::End && event.planned.is_none() {
                spinner.note("the slice was taken down: keeping the results so far");
                return Ok(Ending::Interrupted);
            }
            if !matches!(event.what, Happening::Error { .. }) {
                spinner.note(&format!("{:>9.3} s  {}", event.t, wording::happening(&event.what)));
            }
        }
        launch::ensure_well(&state)?;
        if state.phase == Phase::Finished {
            return Ok(Ending::Complete);
        }
        if last_copy.elapsed() >= COPY_EVERY {
            folder.catch_up(slice).await?;
            last_copy = Instant::now();
        }
        let (time, duration) =
            (state.time_s.unwrap_or(0.0), plan.experiment.duration.as_secs_f64());
        spinner.show(&match time < duration {
            true => format!("{time:.0} s of {duration} s"),
            false => "waiting for the last echoes".into(),
        });
        tokio::time::sleep(POLL).await;
    }
}
