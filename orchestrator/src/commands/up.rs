//! `vini up`.

use anyhow::Result;
use node_agent::api::ProblemKind;

use super::launch::{self, Interrupts, Launch};
use crate::cli::Source;
use crate::client::{self, Client};
use crate::exit::Exit;
use crate::experiment::words;
use crate::terminal::{self, Spinner};
use crate::testbed::api::Mode;
use crate::yaml::Complaint;

pub async fn up(client: &Client, source: &Source, name: Option<&str>) -> Result<Exit> {
    let mut interrupts = Interrupts::listen()?;
    let loaded = launch::load_one(source)?;
    let name = words::name(name.unwrap_or(&loaded.plan.experiment.name))?;
    let launch = Launch::new(client, &loaded, Mode::Up)?;
    let Some(created) = interrupts.unless(launch.create(client, &name)).await else {
        return Ok(Exit::INTERRUPTED);
    };
    let slice = match created {
        Err(error) if client::is(&error, ProblemKind::NameTaken) => {
            let help = format!("remove it with `vini down {name}`, or give this one a `--name`");
            return Err(Complaint::new(error.to_string(), help).into());
        }
        outcome => outcome?,
    };
    let started = interrupts.unless(launch::reach_time_zero(&slice, &mut Spinner::new())).await;
    if let Some(Ok(())) = started {
        interrupts.unless(launch::show_warnings(&slice, f64::MIN)).await;
        terminal::print(&name)?;
        return Ok(Exit::DONE);
    }
    // If this is cut short or fails, a local slice still goes with the process.
    interrupts.unless(launch.remove(&slice)).await;
    started.transpose().map(|_| Exit::INTERRUPTED)
}
