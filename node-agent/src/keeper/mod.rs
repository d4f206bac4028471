//! The keeper: PID 1 of a slice. When it ends, the kernel removes all the rest.
//!
//! It makes the slice match its plan (`change`), holds its TAPs (`fabric`), keeps its processes running
//! (`supervisor`), plays its schedule (`run`), its `traffic` and any `playback`, takes `captures` and `samples`, watches its
//! tunnels (`underlay`) and its `allowance`, serves its `doors` and answers the agent (`control`). Each job has a plain
//! thread, and all share one [`Keeper`] that lives as long as the process.

mod actions;
mod allowance;
mod board;
mod building;
mod captures;
mod change;
pub(crate) mod control;
mod convergence;
mod daemons;
mod doors;
mod engine;
mod events;
mod fabric;
mod guest;
mod handlers;
mod link;
mod logs;
mod member;
mod multicast;
mod overlays;
mod playback;
mod power;
mod progress;
mod run;
mod samples;
mod stampede;
mod startup;
mod storage;
pub(crate) mod streams;
mod supervisor;
mod survey;
mod tally;
mod timeline;
mod traffic;
mod underlay;
mod wiring;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use click_lite::driver::{Channel, complain, reserve_descriptors};
use parking_lot::Mutex;

use crate::api::{Daemon, Happening, HostPlan, Key, Problem, ProblemKind, random};
use crate::confine::{Confines, warden};
use crate::launch::Launched;
use crate::store::{self, KEPT};
use allowance::Exhausted;
use captures::Captures;
use doors::zone::Zone;
use engine::Engine;
use events::EventLog;
use fabric::Fabric;
use member::Member;
use progress::Progress;
use run::Run;
use samples::Samples;
use traffic::Flows;

struct Keeper {
    name: String,
    confines: Confines,
    /// What overlays' keys come from, unless a testbed has given the slice a secret.
    secret: Key,
    exhausted: Exhausted,
    progress: Progress,
    /// The last revision that was carried out whole.
    settled: Mutex<Option<Arc<HostPlan>>>,
    events: EventLog,
    fabric: Fabric,
    daemon_versions: Mutex<BTreeMap<Daemon, String>>,
    repairs: daemons::Repairs,
    zone: Mutex<Arc<Zone>>,
    /// Held while VPN servers are told of their users.
    admitting: Mutex<()>,
    flows: Flows,
    captures: Captures,
    samples: Samples,
    run: Run,
    /// Held while the slice starts, stops or leaves, so that those happen one at a time.
    transition: Mutex<()>,
}

pub(crate) fn run(agent: Channel) -> Result<()> {
    let Some(Launched { name, listener, tie, socket, doors: (openings, fds), confines }) =
        warden::arrive(agent)?
    else {
        return Ok(());
    };
    let plan = Arc::new(store::read_plan(Path::new("."))?);
    crate::host::limits::raise(&plan)?;
    reserve_descriptors();
    let host = plan.share.as_ref().map(|share| share.host.clone());
    // The keeper stays, with the usual engine, to say what is wrong with the experiment's.
    let (engine, refusal) = match Engine::start(plan.engine.as_deref(), socket.as_ref(), &confines)
    {
        Ok(engine) => (engine, None),
        Err(error) => (Engine::start(None, socket.as_ref(), &confines)?, Some(error)),
    };
    let refusal = refusal.or_else(|| engine.hasten(&confines).err());
    let keeper: &'static Keeper = Box::leak(Box::new(Keeper {
        name,
        confines,
        secret: random()?,
        exhausted: Exhausted::default(),
        progress: Progress::new(plan.clone()),
        settled: Mutex::new(None),
        events: EventLog::create(host.clone())?,
        fabric: Fabric::new(plan, engine, socket),
        daemon_versions: Mutex::default(),
        repairs: daemons::Repairs::default(),
        zone: Mutex::default(),
        admitting: Mutex::new(()),
        flows: Flows::default(),
        captures: Captures::default(),
        samples: Samples::default(),
        run: Run::default(),
        transition: Mutex::new(()),
    }));
    refusal.inspect(|error| keeper.fail(error));
    doors::take_over(keeper, openings, fds)?;
    supervisor::watch_engine(keeper);
    keeper.spawn("allowance", move || allowance::watch(keeper));
    keeper.spawn("change", move || change::follow_revisions(keeper));
    if let Some(host) = host {
        keeper.spawn("underlay", move || underlay::watch(keeper, &host));
    }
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

    fn find_member(&self, node: &str) -> Result<Arc<Member>, Problem> {
        self.fabric.member(node).ok_or_else(|| {
            match self.progress.state().wanted.real_nodes().any(|plan| plan.name == node) {
                true => {
                    Problem::new(ProblemKind::Host, format!("node {node} has not been made yet"))
                }
                false => Problem::new(
                    ProblemKind::NotFound,
                    format!("slice {} has no node `{node}`", self.name),
                ),
            }
        })
    }

    fn fail(&self, error: &anyhow::Error) {
        allowance::look(self);
        let message = format!("{error:#}{}", allowance::hint(self));
        if self.progress.fail(&message) {
            complain(&message);
            // The status has the message, even if the log cannot take it.
            let _ = self.events.write(Happening::Error { message }, None);
        }
    }

    /// Gives up a revision. The slice has failed only if it has no earlier one to go back to, which
    /// on a testbed is for the orchestrator to arrange.
    fn set_back(&self, revision: u64, error: &anyhow::Error) {
        allowance::look(self);
        let state = self.progress.state();
        if state.ensure_worthwhile(revision).is_err() {
            return;
        }
        let Some(settled) = self.settled.lock().clone() else { return self.fail(error) };
        let why = format!("{error:#}{}", allowance::hint(self));
        let goes_back = settled.share.is_none() && settled.edition != state.wanted.edition;
        let changes = vec![format!("undo revision {revision}: {why}")];
        let earlier = goes_back
            .then(|| HostPlan { revision: revision + 1, changes, ..(*settled).clone() }.into());
        self.progress.set_back(revision, why, earlier);
    }

    /// Removes the slice.
    fn leave(&self) -> ! {
        run::set_deadline();
        self.progress.end();
        let _transition = self.transition.lock();
        // Tells a `vini run` that its slice was taken down, and did not crash.
        let _ = run::end(self, None);
        // There may be no such file.
        let _ = std::fs::remove_file(KEPT);
        self.progress.wait_for_building();
        self.fabric.dismantle();
        std::process::exit(0)
    }
}
