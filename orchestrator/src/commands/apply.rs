//! `vini apply`.

use anyhow::{Result, bail, ensure};
use node_agent::api::{HostPlan, Lifetime, Setback, Slice};
use reqwest::Method;

use super::down::tenants;
use super::launch::{self, Interrupts, POLL};
use crate::cli::Source;
use crate::client::{Client, SliceClient};
use crate::exit::Exit;
use crate::experiment::words;
use crate::load::Loaded;
use crate::plan::Plan;
use crate::stacks;
use crate::terminal::{self, Spinner};
use crate::testbed::api::Applied;
use crate::yaml::Complaint;

pub async fn apply(is_local: bool, source: &Source, name: Option<&str>) -> Result<Exit> {
    let loaded = launch::load_one(source)?;
    let name = words::name(name.unwrap_or(&loaded.plan.experiment.name))?;
    let client = &Client::for_slice(is_local, &name)?;
    let (slice, state) = client.open(&name).await?;
    let applied = match client.is_remote {
        true => slice.call(Method::POST, "/apply", &launch::submission(&loaded)).await?,
        false => apply_here(&slice, &state, &loaded).await?,
    };
    let mut interrupts = Interrupts::listen()?;
    let Some(outcome) = interrupts.unless(see_through(client, &applied)).await else {
        terminal::note(&format!(
            "interrupted: the change goes on; see `vini status {}`",
            slice.name
        ));
        return Ok(Exit::INTERRUPTED);
    };
    outcome?;
    launch::show_warnings(&slice, state.time_s.unwrap_or(0.0)).await;
    Ok(Exit::DONE)
}

/// Waits until a change is done, and prints it, or until it has been undone.
pub(super) async fn see_through(client: &Client, applied: &Applied) -> Result<()> {
    let (slice, mut spinner) = (client.slice(&applied.slice), Spinner::new());
    let mut first_setback = None;
    let state = loop {
        let state = client.patiently(async || slice.describe().await).await?;
        launch::ensure_well(&state)?;
        first_setback = first_setback
            .or(state.setback.clone().filter(|setback| setback.revision >= applied.revision));
        if !state.is_changing() {
            break state;
        }
        spinner.show_and_log(state.detail.as_deref().unwrap_or("changing"));
        tokio::time::sleep(POLL / 2).await;
    };
    drop(spinner);
    let name = &slice.name;
    match (first_setback, state.setback) {
        (Some(Setback { why, .. }), _) if state.is_settled => {
            bail!("{why}\nThe change of slice {name} is undone.")
        }
        (Some(first), Some(last)) if first != last => {
            bail!("{}\nUndoing the change of slice {name} failed too: {}", first.why, last.why)
        }
        (Some(Setback { why, .. }), _) => {
            bail!("{why}\nSlice {name} does not match its file; mend that, and apply again.")
        }
        (None, _) if applied.changes.is_empty() => {
            terminal::note(&format!("slice {name} already matches the file"))
        }
        (None, _) => terminal::print(
            &Vec::from_iter(applied.changes.iter().map(|change| format!("{name}: {change}")))
                .join("\n"),
        )?,
    }
    Ok(())
}

/// Does for a local slice what an orchestrator does for its own.
async fn apply_here(slice: &SliceClient<'_>, state: &Slice, loaded: &Loaded) -> Result<Applied> {
    state.admit_change()?;
    let previous = slice.plan().await?.0;
    let plan = Plan::read_with(
        &loaded.source,
        &loaded.plan.experiment.name,
        &loaded.files,
        &loaded.settings,
        Some(&previous),
    )?;
    launch::warn_of_places(&plan);
    let (revision, changes) = (state.revision + 1, plan.changes_from(&previous)?);
    let help = "take it down, and start it again";
    ensure!(
        plan.experiment.base.is_none(),
        Complaint::new("a slice that runs here without a `base` cannot get one", help)
    );
    stacks::ensure_harmless(
        &slice.name,
        &changes,
        &tenants(&slice.client.all_slices().await?, state),
    )?;
    let whole = plan.for_host(state.id.clone(), Lifetime::Kept)?;
    slice.put(&HostPlan { revision, edition: revision, changes: changes.clone(), ..whole }).await?;
    Ok(Applied { slice: slice.name.clone(), revision, changes })
}
