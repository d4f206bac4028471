//! `vini up`.

use std::path::Path;

use anyhow::Result;
use node_agent::api::{Lifetime, ProblemKind};

use super::launch::{self, Interrupts};
use crate::client::{self, Client};
use crate::exit::Exit;
use crate::experiment::words;
use crate::load;
use crate::terminal::{self, Spinner};
use crate::yaml::Complaint;

pub async fn up(file: &Path, name: Option<&str>) -> Result<Exit> {
    let mut interrupts = Interrupts::listen()?;
    let plan = load::plan(file)?;
    let name = words::name(name.unwrap_or(&plan.experiment.name))?;
    let client = Client::local()?;
    let slice = match client.create(&name, &launch::host_plan(&plan, Lifetime::Kept)?).await {
        Err(error) if client::is(&error, ProblemKind::NameTaken) => {
            let help = format!("remove it with `vini down {name}`, or give this one a `--name`");
            return Err(Complaint::new(error.to_string(), help).into());
        }
        outcome => outcome?,
    };
    let started = interrupts.unless(launch::reach_time_zero(&slice, &mut Spinner::new())).await;
    if let Some(Ok(())) = started {
        terminal::print(&name)?;
        return Ok(Exit::DONE);
    }
    // If this is cut short or fails, the slice still goes with the process.
    interrupts.unless(slice.delete()).await;
    started.transpose().map(|_| Exit::INTERRUPTED)
}
