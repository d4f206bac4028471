//! `vini up` and `vini renew`.

use std::time::Duration;

use anyhow::Result;
use node_agent::api::{Phase, ProblemKind, Slice};
use reqwest::Method;

use super::launch::{self, Interrupts, Launch};
use crate::cli::Source;
use crate::client::{self, Client};
use crate::exit::Exit;
use crate::experiment::quantity::show_lifetime;
use crate::experiment::words;
use crate::stacks;
use crate::terminal::{self, Spinner};
use crate::testbed::api::{Mode, Renewal};
use crate::yaml::Complaint;

pub async fn up(is_local: bool, source: &Source, name: Option<&str>, waits: bool) -> Result<Exit> {
    let mut interrupts = Interrupts::listen()?;
    let loaded = launch::load_one(source)?;
    let name = words::name(name.unwrap_or(&loaded.plan.experiment.name))?;
    let is_stacked = || Ok(loaded.plan.experiment.base.is_some() || stacks::has(Some(&name))?);
    let client = &Client::choose_by(is_local, is_stacked)?;
    let launch = Launch::new(client, &loaded, Mode::Up, waits)?;
    let Some(created) = interrupts.unless(launch.create(client, &name)).await else {
        return Ok(Exit::INTERRUPTED);
    };
    let slice = match created {
        Err(error) if client::is(&error, ProblemKind::NameTaken) => {
            let help = match client.slice(&name).describe().await {
                Ok(_) => format!("remove it with `vini down {name}`, or give this one a `--name`"),
                Err(_) => "give this slice another `--name`".into(),
            };
            return Err(Complaint::new(error.to_string(), help).into());
        }
        outcome => outcome?,
    };
    let started = interrupts.unless(launch::reach_time_zero(&slice, &mut Spinner::new())).await;
    if let Some(Ok(())) = started {
        interrupts.unless(launch::show_warnings(&slice, f64::MIN)).await;
        if client.is_shared
            && let Some(Ok(state)) = interrupts.unless(slice.describe()).await
        {
            tell_fate(&state);
        }
        terminal::print(&name)?;
        return Ok(Exit::DONE);
    }
    // If this is cut short or fails, a local slice still goes with the process.
    interrupts.unless(launch.remove(&slice)).await;
    match started {
        Some(Err(error)) if client::is(&error, ProblemKind::NotFound) => {
            terminal::note(&format!("slice {name} was taken down"))
        }
        outcome => _ = outcome.transpose()?,
    }
    Ok(Exit::INTERRUPTED)
}

pub async fn renew(client: &Client, name: &str, span: Option<Duration>) -> Result<Exit> {
    client.ensure_remote("`vini renew`")?;
    let (slice, _) = client.open(name).await?;
    let renewal = Renewal { for_s: span.map(|span| span.as_secs_f64()) };
    tell_fate(&slice.call(Method::POST, "/renew", &renewal).await?);
    Ok(Exit::DONE)
}

fn tell_fate(Slice { name, phase, expires_s, .. }: &Slice) {
    let Some(left) = expires_s.and_then(|it| Duration::try_from_secs_f64(it).ok()) else { return };
    let left = show_lifetime(left);
    terminal::note(&match phase {
        Phase::Finished | Phase::Stopped | Phase::Failed => {
            format!("slice {name} has ended, and its results are kept for {left}")
        }
        Phase::Queued => format!("slice {name} waits in the queue for at most {left}"),
        _ => format!("slice {name} is stopped in {left}, unless you `vini renew` it"),
    });
}
