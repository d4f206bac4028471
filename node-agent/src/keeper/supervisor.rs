//! Keeps the engine, routing daemons, VPN servers, overlays and `run` commands running.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::logs::Log;
use super::member::Member;
use super::overlays::Instance;
use super::power::Uptime;
use super::{Keeper, captures, daemons, doors, samples, survey};
use crate::api::{Daemon, Happening};
use crate::node::{Process, Spawn};

/// What ends sooner than this did not really start.
const STEADY: Duration = Duration::from_secs(1);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// With their pauses these take 3 s, which lets a client outwait its server's start.
const MOST_FALSE_STARTS: u32 = 6;

pub(super) struct Job {
    pub member: Arc<Member>,
    /// Of its log.
    pub name: String,
    pub kind: Kind,
}

pub(super) enum Kind {
    Daemon(Daemon),
    Vpn,
    Overlay(Arc<Instance>),
    Command(String),
}

/// Returns once the job has been started. The receiver hangs up when the job seems to work or has
/// been given up: soon if it stays at its first try, and otherwise when a later one lasts.
pub(super) fn keep_running(keeper: &'static Keeper, job: Job) -> Result<Receiver<()>> {
    let log = Log::new(&job.member.plan.name, &job.name);
    let running = job.start(keeper, &log)?;
    let (on_trial, trial) = channel();
    keeper.spawn("supervisor", move || {
        // It outlasts the verdict, or the start would go on.
        let mut on_trial = Some(on_trial);
        let outcome =
            job.supervise(keeper, running, &log, &mut on_trial).map_err(|error| match job.kind {
                Kind::Daemon(daemon) => {
                    anyhow!("{error:#}{}", daemons::whereabouts(&job.member, daemon))
                }
                Kind::Vpn | Kind::Overlay(_) | Kind::Command(_) => error,
            });
        match outcome {
            Err(error) if !job.is_started() => keeper.set_back(job.revision(), &error),
            Err(error) if !job.is_dismissed() => keeper.fail(&error),
            _ => {}
        }
        Ok(())
    });
    Ok(trial)
}

pub(super) fn watch_engine(keeper: &'static Keeper) {
    keeper.spawn("engine", move || {
        let (fabric, mut false_starts) = (&keeper.fabric, 0);
        loop {
            let started = Instant::now();
            let cause = fabric.engine().wait()?.to_string();
            if keeper.progress.is_ending() {
                return Ok(());
            }
            false_starts = if started.elapsed() < STEADY { false_starts + 1 } else { 1 };
            ensure!(
                false_starts < MOST_FALSE_STARTS,
                "the engine keeps dying ({cause}); see logs/keeper.log"
            );
            let died = click_lite::driver::now();
            fabric
                .replace_engine(&keeper.confines)
                .context("the engine died, and cannot be started again")?;
            captures::resume(keeper)?;
            keeper.events.write_at(died, Happening::EngineRestart { cause }, None)?;
        }
    });
    keeper.spawn("sampler", move || {
        while keeper.progress.sleep(samples::EVERY) && keeper.progress.state().zero.is_none() {
            survey::sample(keeper)?;
        }
        Ok(())
    });
}

impl Job {
    /// An overlay can come and go while its node stays.
    fn overlay(&self) -> Option<&Instance> {
        if let Kind::Overlay(instance) = &self.kind { Some(instance) } else { None }
    }

    fn revision(&self) -> u64 {
        self.overlay().map_or(self.member.revision, |it| it.revision)
    }

    fn is_started(&self) -> bool {
        self.member.is_started() && self.overlay().is_none_or(Instance::is_started)
    }

    fn is_dismissed(&self) -> bool {
        self.member.is_dismissed() || self.overlay().is_some_and(Instance::is_retired)
    }

    /// Waits while its node has failed. `None` if the node or the slice has gone meanwhile.
    fn start(&self, keeper: &'static Keeper, log: &Log) -> Result<Option<(Process, Uptime)>> {
        while !keeper.progress.is_ending() && !self.is_dismissed() {
            if !self.member.power.wait(FIRST_PAUSE) {
                continue;
            }
            let (Member { node, power, .. }, file) = (&*self.member, log.open()?);
            let run = |spawn| power.while_on(|| node.spawn_logged(spawn, &file));
            let started = match &self.kind {
                &Kind::Daemon(daemon) => run(daemons::command(&self.member, daemon)?),
                Kind::Vpn => run(doors::openvpn_command()?),
                Kind::Overlay(it) => power.while_on(|| it.spawn(keeper, &self.member, &file)),
                Kind::Command(command) => run(Spawn::shell(command)),
            };
            if let Some((process, uptime)) = started {
                return Ok(Some((process?, uptime)));
            }
        }
        Ok(None)
    }

    fn supervise(
        &self,
        keeper: &'static Keeper,
        mut running: Option<(Process, Uptime)>,
        log: &Log,
        on_trial: &mut Option<Sender<()>>,
    ) -> Result<()> {
        let (mut pause, mut false_starts, mut has_worked) = (FIRST_PAUSE, 0, false);
        while let Some((process, uptime)) = running {
            let (node, name) = (self.member.plan.name.clone(), self.name.clone());
            let started = Instant::now();
            let stillborn = match self.kind {
                Kind::Daemon(daemon) => daemons::boot(keeper, &self.member, daemon, &process),
                Kind::Vpn | Kind::Overlay(_) | Kind::Command(_) => Ok(None),
            };
            if keeper.progress.is_ending() || self.is_dismissed() {
                return Ok(());
            }
            let trial = if false_starts == 0 { FIRST_PAUSE } else { STEADY };
            let early = stillborn?.map_or_else(|| process.wait_for(trial), |code| Ok(Some(code)));
            let code = early.and_then(|early| {
                on_trial.take_if(|_| early.is_none_or(|code| code == 0));
                early.map_or_else(|| process.wait(), Ok)
            });
            if keeper.progress.is_ending() || self.is_dismissed() {
                return Ok(());
            }
            let code = code.with_context(|| format!("node {node} has gone"))?;
            if self.member.power.has_failed_since(uptime) {
                (pause, false_starts, running) = (FIRST_PAUSE, 0, self.start(keeper, log)?);
                continue;
            }
            if started.elapsed() >= STEADY {
                (pause, false_starts, has_worked) = (FIRST_PAUSE, 0, true);
            }
            has_worked |= code == 0;
            false_starts += 1;
            let gives_up = false_starts >= MOST_FALSE_STARTS;
            let event = match &self.kind {
                Kind::Daemon(_) | Kind::Vpn | Kind::Overlay(_)
                    if gives_up || !self.is_started() =>
                {
                    bail!("node {node}: {name} exited with code {code}. {}", log.tail())
                }
                Kind::Command(command) if gives_up && !has_worked => {
                    let (command, tail) = (command.trim(), log.tail());
                    bail!("node {node}: `{command}` keeps failing, with exit code {code}. {tail}")
                }
                Kind::Daemon(_) | Kind::Vpn | Kind::Overlay(_) => {
                    Happening::DaemonRestart { node, name, code }
                }
                Kind::Command(_) => Happening::Restart { node, name, code },
            };
            keeper.events.write(event, None)?;
            if !keeper.progress.sleep(pause) {
                return Ok(());
            }
            pause = LONGEST_PAUSE.min(2 * pause);
            running = self.start(keeper, log)?;
        }
        Ok(())
    }
}
