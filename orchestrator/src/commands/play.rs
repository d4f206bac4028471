//! One run, from the making of its slice to its summary.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use node_agent::api::{Event, Happening, Phase, ProblemKind, paths};

use super::launch::{self, Interrupts, Launch, POLL};
use crate::client::{self, Client, Mirror, SliceClient};
use crate::load::Loaded;
use crate::plan::Plan;
use crate::results::{self, Ending, Folder, Summary, wording};
use crate::terminal::{self, Spinner};
use crate::testbed::api::Mode;

/// Each look makes an orchestrator ask all the slice's hosts.
const REMOTE_POLL: Duration = Duration::from_millis(300);
/// After the end, this long is no more than it takes to collect.
const LINGERING_S: f64 = 3.0;
const TAKEN_DOWN: &str = "the slice was taken down: keeping the results so far";

/// The events that have been shown. On a testbed, a new one may come before those.
#[derive(Default)]
struct Shown {
    size: u64,
    counts: BTreeMap<String, usize>,
}

pub(super) struct Player<'a> {
    pub client: &'a Client,
    pub interrupts: Interrupts,
    pub shows_events: bool,
    /// In a testbed's queue.
    pub waits: bool,
}

pub(super) struct Played {
    pub summary: Summary,
    pub was_interrupted: bool,
}

pub(super) struct Made<'a> {
    launch: Launch,
    pub slice: SliceClient<'a>,
}

impl<'a> Player<'a> {
    /// `None` if an interrupt came before there was anything to judge, or while that was being done.
    pub async fn play(&mut self, loaded: &Loaded, folder: &Folder) -> Result<Option<Played>> {
        match self.make(loaded, folder, None).await? {
            Some(made) => self.see_through(&loaded.plan, folder, made).await,
            None => Ok(None),
        }
    }

    /// Without a `name`, under any that is free.
    pub async fn make(
        &mut self,
        loaded: &Loaded,
        folder: &Folder,
        name: Option<&str>,
    ) -> Result<Option<Made<'a>>> {
        let client = self.client;
        let begun = results::begin(&loaded.plan, folder)
            .and_then(|()| Launch::new(client, loaded, Mode::Run, self.waits));
        let launch = begun.inspect_err(|_| folder.give_back())?;
        let create = async {
            match name {
                Some(name) => launch.create(client, name).await,
                None => launch.create_under_any_name(client).await,
            }
        };
        match self.interrupts.unless(create).await {
            Some(Ok(slice)) => Ok(Some(Made { launch, slice })),
            unmade => {
                folder.give_back();
                unmade.transpose().map(|_| None)
            }
        }
    }

    pub async fn see_through(
        &mut self,
        plan: &Plan,
        folder: &Folder,
        made: Made<'_>,
    ) -> Result<Option<Played>> {
        let (client, interrupts, Made { launch, slice }) =
            (self.client, &mut self.interrupts, made);
        let mut whole_s = 0.0;
        let is_gone = |error: &anyhow::Error| client::is(error, ProblemKind::NotFound);
        let ending = match interrupts
            .unless(follow(plan, &slice, folder, self.shows_events, &mut whole_s))
            .await
        {
            Some(Ok(ending)) => ending,
            Some(Err(error)) if is_gone(&error) => {
                terminal::note(TAKEN_DOWN);
                Ending::Interrupted
            }
            Some(Err(error)) => Ending::Error(format!("{error:#}")),
            None => {
                terminal::note("interrupted: keeping the results so far");
                Ending::Interrupted
            }
        };
        let wind_up = async {
            let collected = client
                .patiently(async || results::collect(&slice, slice.stop().await?, folder).await)
                .await;
            let collected = match collected {
                Err(error) if is_gone(&error) => Ok(None),
                // A testbed has the only whole copy.
                Err(error) if client.is_remote => return Err(error.context(kept(&slice))),
                outcome => outcome.map(Some),
            };
            let is_short = matches!(&collected, Ok(Some(collected)) if collected.failure.is_some());
            if is_short && client.is_remote {
                terminal::note(&kept(&slice));
            } else {
                launch.remove(&slice).await?;
            }
            let was_interrupted = ending == Ending::Interrupted;
            let summary = results::conclude(plan, folder, collected?, ending, Some(whole_s))?;
            Ok(Played { summary, was_interrupted })
        };
        let outcome = interrupts.unless(wind_up).await;
        if outcome.is_none() && client.is_remote {
            terminal::note(&kept(&slice));
        }
        outcome.transpose()
    }
}

fn kept(SliceClient { name, .. }: &SliceClient) -> String {
    format!("the testbed keeps slice {name}; `vini down {name} --out DIR` gets its results")
}

/// Keeps `whole_s` at the time up to which the folder has all traces.
async fn follow(
    plan: &Plan,
    slice: &SliceClient<'_>,
    folder: &Folder,
    shows_events: bool,
    whole_s: &mut f64,
) -> Result<Ending> {
    let (client, mut mirror) = (slice.client, Mirror::new(folder.path()));
    client.patiently(async || mirror.catch_up(slice).await).await?;
    let mut spinner = Spinner::new();
    launch::reach_time_zero(slice, &mut spinner).await?;
    let (mut last_copy, mut shown) = (Instant::now(), Shown::default());
    loop {
        let state = client.patiently(async || slice.describe().await).await?;
        let is_due = last_copy.elapsed().as_secs_f64() >= results::COPY_EVERY_S;
        if is_due || client.is_remote && state.phase != Phase::Running {
            client.patiently(async || mirror.catch_up(slice).await).await?;
            (last_copy, *whole_s) = (Instant::now(), state.time_s.unwrap_or(0.0));
        } else if !client.is_remote {
            mirror.append(slice, paths::EVENTS).await?;
        }
        let mut is_taken_down = state.phase == Phase::Stopped;
        for event in shown.news(folder)? {
            match event.what {
                Happening::End if event.planned.is_none() => {
                    is_taken_down = !client.is_remote || is_taken_down
                }
                Happening::Error { .. } => {}
                _ if !shows_events => {}
                Happening::OverlayLink { up: true, .. } | Happening::OverlayNeighbour { .. }
                    if event.t < 0.0 => {}
                what => spinner.note(&format!("{:>9.3} s  {}", event.t, wording::happening(&what))),
            }
        }
        if is_taken_down {
            spinner.note(TAKEN_DOWN);
            return Ok(Ending::Interrupted);
        }
        launch::ensure_well(&state)?;
        if state.phase == Phase::Finished {
            return Ok(Ending::Complete);
        }
        let (time, duration) =
            (state.time_s.unwrap_or(0.0), plan.experiment.duration.as_secs_f64());
        match state.detail {
            _ if time < duration => spinner.show(&format!("{time:.0} s of {duration} s")),
            Some(detail) if time > duration + LINGERING_S => spinner
                .show_and_log(&format!("{detail}; waiting as long as its lease, or until Ctrl-C")),
            _ => {
                spinner.show_and_log("waiting for the last packets, which may still be in a queue")
            }
        }
        tokio::time::sleep(if client.is_remote { REMOTE_POLL } else { POLL }).await;
    }
}

impl Shown {
    fn news(&mut self, folder: &Folder) -> Result<Vec<Event>> {
        let size = folder.path().join(paths::EVENTS).metadata().map_or(0, |file| file.len());
        if std::mem::replace(&mut self.size, size) == size {
            return Ok(Vec::new());
        }
        let (mut events, mut counts) = (folder.events()?, BTreeMap::<String, usize>::new());
        events.retain(|event| {
            let count = counts.entry(event.identity()).or_default();
            *count += 1;
            self.counts.get(&event.identity()).is_none_or(|shown| shown < count)
        });
        self.counts = counts;
        Ok(events)
    }
}
