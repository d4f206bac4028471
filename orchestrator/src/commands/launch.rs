//! What `run` and `up` share: getting a slice to time zero, unless the user calls it off.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use futures_util::{StreamExt, stream::BoxStream};
use nix::sys::signal::Signal;
use node_agent::api::{Happening, HostPlan, Phase, ProblemKind, Slice};
use serde::Serialize;

use super::signals;
use crate::cli::Source;
use crate::client::{self, Client, SliceClient};
use crate::experiment::place::Place;
use crate::load::{self, Loaded};
use crate::plan::Plan;
use crate::terminal::{self, Spinner, count};
use crate::testbed::api::{Mode, NewSlice, Submission};
use crate::trust;

const FIRST_POLL: Duration = Duration::from_millis(5);
pub(super) const POLL: Duration = Duration::from_millis(100);

/// Ctrl-C, a polite `kill`, or a closed terminal. From its making, none ends the process by itself.
pub(super) struct Interrupts(BoxStream<'static, Signal>);

impl Interrupts {
    pub fn listen() -> Result<Self> {
        Ok(Self(signals::listen(&[Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP])?))
    }

    /// `None` if an interrupt came first.
    pub async fn unless<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            _ = self.0.next() => None,
            done = work => Some(done),
        }
    }
}

/// A slice to be made, in the form that its server takes.
pub(super) struct Launch {
    /// Tells this slice from others of the same file and name.
    pub id: String,
    experiment: String,
    request: Request,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Request {
    Local(Box<HostPlan>),
    Testbed(NewSlice),
}

impl Launch {
    pub fn new(client: &Client, loaded: &Loaded, mode: Mode, wait: bool) -> Result<Self> {
        if wait {
            client.ensure_remote("`--wait`")?;
        }
        let (id, experiment) = (trust::hex(&trust::random::<8>()?), &loaded.plan.experiment);
        let request = match client.is_remote {
            true => Request::Testbed(NewSlice {
                experiment: submission(loaded),
                mode,
                seed: Some(experiment.seed),
                id: Some(id.clone()),
                wait,
            }),
            false => {
                warn_of_places(&loaded.plan);
                Request::Local(loaded.plan.for_host(id.clone(), mode.lifetime())?.into())
            }
        };
        Ok(Self { id, experiment: experiment.name.clone(), request })
    }

    pub async fn create<'a>(&self, client: &'a Client, name: &str) -> Result<SliceClient<'a>> {
        if client.is_remote {
            // An orchestrator that is not there at all is not waited for.
            client.text("/healthz").await?;
        }
        let slice = client.slice(name).with_id(&self.id);
        client.patiently(async || slice.put(&self.request).await).await.map(|_| slice)
    }

    /// Under the experiment's name, with a number added if that is taken.
    pub async fn create_under_any_name<'a>(&self, client: &'a Client) -> Result<SliceClient<'a>> {
        let (mut name, mut number) = (self.experiment.clone(), 1);
        loop {
            match self.create(client, &name).await {
                Err(error) if client::is(&error, ProblemKind::NameTaken) => number += 1,
                outcome => return outcome,
            }
            name = format!("{:.56}-{number}", self.experiment);
        }
    }

    /// It may have gone already.
    pub async fn remove(&self, slice: &SliceClient<'_>) -> Result<()> {
        match slice.client.patiently(async || slice.delete(&self.id).await).await {
            Err(error) if client::is(&error, ProblemKind::NotFound) => Ok(()),
            outcome => outcome,
        }
    }
}

/// For a slice that stays, which can only be one of a series.
pub(super) fn load_one(source: &Source) -> Result<Loaded> {
    let loaded = load::load(&source.file, &source.settings)?;
    if loaded.plan.experiment.params.is_series() {
        terminal::warning(
            "`sweep` and `repeat` are for `vini run`; this slice has the values of `params` and `--set`",
        );
    }
    Ok(loaded)
}

pub(super) fn submission(Loaded { plan, source, files, settings }: &Loaded) -> Submission {
    Submission {
        params: settings.clone().into_iter().collect(),
        source: source.clone(),
        files: files.clone(),
        name: Some(plan.experiment.name.clone()),
    }
}

pub(super) fn warn_of_places(plan: &Plan) {
    if plan.experiment.nodes.iter().any(|node| node.place != Place::default()) {
        terminal::warning(
            "`place` chooses among a testbed's hosts; here all nodes run on this one",
        );
    }
}

pub(super) async fn reach_time_zero(slice: &SliceClient<'_>, spinner: &mut Spinner) -> Result<()> {
    let describe = || slice.client.patiently(async || slice.describe().await);
    let mut state = describe().await?;
    let mut told = None;
    while state.phase == Phase::Queued {
        if let Some(why) = state.detail.as_ref().filter(|&why| told.as_ref() != Some(why)) {
            spinner.note(&format!("{} waits in the queue: {why}", slice.name));
        }
        told = state.detail;
        spinner.show("waiting in the queue");
        tokio::time::sleep(5 * POLL).await;
        state = describe().await?;
    }
    if told.is_some() {
        ensure_well(&state)?;
    }
    let (began, mut pause) = (Instant::now(), FIRST_POLL);
    let (nodes, links) = (count(state.nodes.len(), "node"), count(state.links, "link"));
    let ground = state.base.as_deref().or(slice.client.is_shared.then_some("the testbed"));
    let place = ground.map(|it| format!(" on {it}")).unwrap_or_default();
    spinner.note(&format!("starting {}{place}: {nodes}, {links}", slice.name));
    while state.phase == Phase::Starting {
        spinner.show_and_log(state.detail.as_deref().unwrap_or("starting"));
        tokio::time::sleep(pause).await;
        pause = POLL.min(pause + FIRST_POLL);
        state = describe().await?;
    }
    ensure_well(&state)?;
    ensure_well(&slice.client.patiently(async || slice.start().await).await?)?;
    spinner.note(&format!("ready after {:.1} s", began.elapsed().as_secs_f64()));
    Ok(())
}

/// Prints the slice's warnings from `since_s` on. If they cannot be had now, its events keep them.
pub(super) async fn show_warnings(slice: &SliceClient<'_>, since_s: f64) {
    for event in
        slice.events().await.unwrap_or_default().into_iter().filter(|event| event.t >= since_s)
    {
        if let Happening::Warning { message } = event.what {
            terminal::warning(&message);
        }
    }
}

pub(super) fn ensure_well(slice: &Slice) -> Result<()> {
    match (slice.phase, &slice.detail) {
        (Phase::Failed, Some(why)) => bail!("{why}"),
        (Phase::Stopped, Some(why)) => bail!("slice {} was stopped: {why}", slice.name),
        (Phase::Failed | Phase::Stopped, _) => bail!("slice {} was stopped", slice.name),
        _ => Ok(()),
    }
}
