//! The keeper: PID 1 of a slice. When it ends, the kernel removes all the rest.
//!
//! It builds the slice (`startup`), holds its TAPs (`fabric`), keeps its processes running
//! (`supervisor`), plays its schedule and traffic (`run`) and answers the agent (`control`). Each job
//! has a plain thread, and all share one [`Keeper`] that lives as long as the process.

mod actions;
mod board;
pub(crate) mod control;
mod convergence;
mod daemons;
mod engine;
mod events;
mod fabric;
mod logs;
mod ping;
mod progress;
mod run;
mod startup;
mod supervisor;
mod tally;
mod timeline;

use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use click_lite::driver::Channel;
use parking_lot::Mutex;

use crate::api::{Happening, HostPlan};
use crate::launch::{self, Launched};
use crate::store::{self, KEPT};
use daemons::Daemons;
use events::EventLog;
use fabric::Fabric;
use progress::Progress;
use run::Run;

struct Keeper {
    name: String,
    plan: HostPlan,
    progress: Progress,
    events: EventLog,
    fabric: OnceLock<Fabric>,
    daemons: Daemons,
    run: Run,
    /// Held while the slice starts, stops or leaves, so that those happen one at a time.
    transition: Mutex<()>,
}

pub(crate) fn run(agent: Channel) -> Result<()> {
    let Some(Launched { name, listener, tie }) = launch::arrive(agent)? else { return Ok(()) };
    let plan = store::read_plan(Path::new("."))?;
    crate::host::limits::raise(&plan)?;
    let keeper: &'static Keeper = Box::leak(Box::new(Keeper {
        name,
        progress: Progress::default(),
        events: EventLog::create()?,
        fabric: OnceLock::new(),
        daemons: Daemons::new(&plan),
        run: Run::new()?,
        transition: Mutex::new(()),
        plan,
    }));
    keeper.spawn("startup", move || startup::bring_up(keeper));
    keeper.spawn("tie", move || {
        // The agent never writes, so this returns when it has gone.
        let _ = tie.receive::<()>();
        // A start that is under way decides whether the slice is kept.
        let transition = keeper.transition.lock();
        if !Path::new(KEPT).exists() {
            keeper.progress.end();
            drop(transition);
            keeper.leave();
        }
        Ok(())
    });
    control::serve(keeper, &listener)
}

impl Keeper {
    /// Runs a job on a thread of its own. If it fails, the slice has.
    fn spawn(&'static self, name: &str, job: impl FnOnce() -> Result<()> + Send + 'static) {
        let body = move || job().unwrap_or_else(|error| self.fail(&error));
        if let Err(error) = std::thread::Builder::new().name(name.into()).spawn(body) {
            self.fail(&anyhow::Error::new(error).context("cannot start a thread; see `ulimit -u`"));
        }
    }

    fn fail(&self, error: &anyhow::Error) {
        let message = format!("{error:#}");
        if self.progress.fail(&message) {
            eprintln!("{message}");
            // The status has the message, even if the log cannot take it.
            let _ = self.events.write(Happening::Error { message }, None);
        }
    }

    fn fabric(&self) -> Result<&Fabric> {
        self.fabric.get().context("the slice's nodes have not been made")
    }

    /// Removes the slice.
    fn leave(&self) -> ! {
        self.progress.end();
        let _transition = self.transition.lock();
        // Tells a `vini run` that its slice was taken down, and did not crash.
        let _ = run::end(self, false);
        // There may be no such file.
        let _ = std::fs::remove_file(KEPT);
        self.progress.wait_for_building();
        if let Some(fabric) = self.fabric.get() {
            fabric.dismantle();
        }
        std::process::exit(0)
    }
}
