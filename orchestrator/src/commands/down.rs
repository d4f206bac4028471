//! `vini down` and `vini traces`.

use std::path::Path;

use anyhow::{Context, Result};
use node_agent::api::{Phase, Slice, paths};

use crate::client::Client;
use crate::exit::Exit;
use crate::results::{self, Collected, Ending, Folder};
use crate::{load, stacks, terminal};

pub async fn down(client: &Client, name: &str, out: Option<&Path>, force: bool) -> Result<Exit> {
    let (slice, state) = client.open(name).await?;
    if !force {
        ensure_unused(client, &state).await?;
    } else {
        for tenant in tenants(&client.all_slices().await?, &state) {
            let client = if client.is_shared { client.clone() } else { stacks::client()? };
            Box::pin(down(&client, &tenant, None, true)).await?;
            terminal::note(&format!("slice {tenant} is taken down"));
        }
    }
    if out.is_none() {
        return slice.delete(&state.id).await.map(|()| Exit::DONE);
    }
    let folder = Folder::claim(out, name)?;
    let kept = || format!("slice {name} keeps its traces for another try");
    let collect = async { whole(results::collect(&slice, slice.stop().await?, &folder).await?) };
    let collected = collect.await.with_context(kept)?;
    slice.delete(&state.id).await?;
    conclude(&folder, collected)
}

pub async fn traces(client: &Client, name: &str, out: &Path) -> Result<Exit> {
    let (slice, state) = client.open(name).await?;
    let folder = Folder::claim(Some(out), name)?;
    let collected = results::collect(&slice, state, &folder)
        .await
        .and_then(whole)
        .inspect_err(|_| folder.give_back())?;
    conclude(&folder, collected)
}

/// A testbed refuses by itself.
pub(super) async fn ensure_unused(client: &Client, slice: &Slice) -> Result<()> {
    if !client.is_shared && stacks::has(None)? {
        stacks::ensure_unused(&slice.name, &tenants(&client.all_slices().await?, slice))?;
    }
    Ok(())
}

/// Those that stand on `base`.
pub(super) fn tenants(all: &[Slice], base: &Slice) -> Vec<String> {
    let is_live =
        |it: &&Slice| !matches!(it.phase, Phase::Finished | Phase::Stopped | Phase::Failed);
    let is_above = |it: &&Slice| {
        it.base.as_ref() == Some(&base.name)
            && (base.owner.is_none() || it.owner.is_none() || it.owner == base.owner)
    };
    all.iter().filter(is_live).filter(is_above).map(|it| it.name.clone()).collect()
}

fn conclude(folder: &Folder, collected: Collected) -> Result<Exit> {
    // The user's own file may have changed or gone since.
    let plan = load::stored(&folder.path().join(paths::EXPERIMENT))?;
    let summary = results::conclude(&plan, folder, Some(collected), Ending::TakenDown, None)?;
    results::announce(&summary, folder, false)
}

fn whole(mut collected: Collected) -> Result<Collected> {
    collected.failure.take().map_or(Ok(collected), Err)
}
