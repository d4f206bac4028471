//! `vini down`.

use std::path::Path;

use anyhow::{Context, Result};
use node_agent::api::paths;

use crate::client::Client;
use crate::exit::Exit;
use crate::load;
use crate::results::{self, Ending, Folder};

pub async fn down(name: &str, out: Option<&Path>) -> Result<Exit> {
    let client = Client::local()?;
    let (slice, _) = client.open(name).await?;
    if out.is_none() {
        return slice.delete().await.map(|()| Exit::DONE);
    }
    let folder = Folder::claim(out, name)?;
    let kept = || format!("slice {name} is stopped, and keeps its traces for another try");
    let collected = results::collect(&slice, &folder).await.with_context(kept)?;
    slice.delete().await?;
    // The user's own file may have changed or gone since.
    let plan = load::plan(&folder.path().join(paths::EXPERIMENT))?;
    results::conclude(&plan, &folder, collected, Ending::TakenDown)
}
