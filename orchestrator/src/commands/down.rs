//! `vini down` and `vini traces`.

use std::path::Path;

use anyhow::{Context, Result};
use node_agent::api::paths;

use crate::client::Client;
use crate::exit::Exit;
use crate::load;
use crate::results::{self, Collected, Ending, Folder};

pub async fn down(client: &Client, name: &str, out: Option<&Path>) -> Result<Exit> {
    let (slice, state) = client.open(name).await?;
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

fn conclude(folder: &Folder, collected: Collected) -> Result<Exit> {
    // The user's own file may have changed or gone since.
    let plan = load::stored(&folder.path().join(paths::EXPERIMENT))?;
    let summary = results::conclude(&plan, folder, Some(collected), Ending::TakenDown, None)?;
    results::announce(&summary, folder, false)
}

fn whole(mut collected: Collected) -> Result<Collected> {
    collected.failure.take().map_or(Ok(collected), Err)
}
