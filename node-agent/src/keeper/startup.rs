//! From a plan to a slice that is ready: nodes and links, `setup`, routing, `run`, `ready`.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::fabric::{Fabric, Taps};
use super::logs::Log;
use super::supervisor::{self, Job, Kind};
use super::{Keeper, convergence, daemons};
use crate::api::{NodePlan, Phase};
use crate::node::nursery::Nursery;
use crate::node::{Node, Setup, Spawn};
use crate::routing;

/// Nodes that set themselves up at one time.
const BATCH: usize = 16;
const RETRY: Duration = Duration::from_millis(100);

pub(super) fn bring_up(keeper: &'static Keeper) -> Result<()> {
    let progress = &keeper.progress;
    progress.timed(|t| &mut t.build_s, || build(keeper))?;
    supervisor::watch_engine(keeper);
    progress
        .timed(|t| &mut t.setup_s, || in_nodes(keeper, |node| !node.setup.is_empty(), set_up))?;
    progress.timed(
        |t| &mut t.routing_s,
        || {
            daemons::start(keeper)?;
            convergence::wait(keeper)
        },
    )?;
    progress.timed(
        |t| &mut t.ready_s,
        || {
            in_nodes(keeper, |node| !node.run.is_empty(), start_commands)?;
            in_nodes(keeper, |node| node.ready.is_some(), wait_until_ready)
        },
    )?;
    keeper.run.prepare(keeper)?;
    progress.enter(Phase::Ready);
    Ok(())
}

fn build(keeper: &'static Keeper) -> Result<()> {
    let _building = keeper.progress.building.lock();
    let plan = &keeper.plan;
    let nursery = Nursery::start()?;
    let (mut nodes, mut taps) = (Vec::new(), Taps::default());
    while nodes.len() < plan.nodes.len() {
        keeper.progress.report(format!("making nodes: {} of {}", nodes.len(), plan.nodes.len()))?;
        let batch = nodes.len()..plan.nodes.len().min(nodes.len() + BATCH);
        for index in batch.clone() {
            nodes.push(nursery.begin_node(&setup_of(keeper, index))?);
        }
        for index in batch {
            let made = plan.nodes[index].interfaces.iter().zip(nodes[index].furnished()?);
            taps.0.extend(made.map(|(interface, made)| (interface.port(), made.ifindex, made.tap)));
        }
    }
    let fabric = Fabric::new(plan, nodes, taps)?;
    keeper.fabric.set(fabric).map_err(|_| anyhow!("the slice was built twice"))
}

fn setup_of(keeper: &Keeper, index: usize) -> Setup {
    let plan = &keeper.plan;
    let (mut node, mut groups) = (plan.nodes[index].clone(), Vec::new());
    if let Some(protocol) = routing::protocol(&plan.routing)
        && routing::is_speaker(plan, index)
    {
        node.routes.clear();
        groups = protocol.groups();
    }
    Setup { slice: keeper.name.clone(), node, groups, hosts_file: plan.hosts_file.clone() }
}

/// Does a step in all the nodes that want it at once, since one may be waiting for another.
fn in_nodes(
    keeper: &'static Keeper,
    wants: fn(&NodePlan) -> bool,
    step: fn(&'static Keeper, usize) -> Result<()>,
) -> Result<()> {
    let (sender, outcomes) = std::sync::mpsc::channel();
    for index in (0..keeper.plan.nodes.len()).filter(|&index| wants(&keeper.plan.nodes[index])) {
        let sender = sender.clone();
        let thread =
            std::thread::Builder::new().spawn(move || drop(sender.send(step(keeper, index))));
        thread.context("cannot start a thread; see `ulimit -u`")?;
    }
    drop(sender);
    outcomes.into_iter().collect()
}

fn set_up(keeper: &'static Keeper, index: usize) -> Result<()> {
    let (plan, node) = (&keeper.plan.nodes[index], &keeper.fabric()?.nodes[index]);
    let (log, limit) = (Log::new(&plan.name, "setup"), keeper.plan.start_timeout);
    for command in &plan.setup {
        keeper.progress.report(format!("node {}: setup `{}`", plan.name, command.trim()))?;
        let how = match attempt(node, command, &log, limit)? {
            Some(0) => continue,
            Some(code) => format!("exited with code {code}"),
            None => format!(
                "did not end within {limit:?}. Commands that keep running belong under `run`; \
                 slow ones need a longer `start_timeout`"
            ),
        };
        bail!("node {}: the setup command `{}` {how}. {}", plan.name, command.trim(), log.tail());
    }
    Ok(())
}

fn start_commands(keeper: &'static Keeper, index: usize) -> Result<()> {
    let (plan, node) = (&keeper.plan.nodes[index], &keeper.fabric()?.nodes[index]);
    keeper.progress.report("starting commands")?;
    let mut trials = Vec::new();
    for (place, command) in plan.run.iter().enumerate() {
        // A shell starts well enough, and would find a program missing only after time zero.
        if let Some(program) = plain_program(command) {
            let search = Spawn::program(["/bin/sh", "-c", r#"command -v "$0""#, program]);
            let nowhere = std::fs::File::create("/dev/null")?;
            ensure!(
                node.spawn_logged(search, &nowhere)?.wait()? == 0,
                "node {}: cannot run `{}`: there is no program `{program}`",
                plan.name,
                command.trim()
            );
        }
        let name = format!("run-{}", place + 1);
        let job = Job { node: index, name, kind: Kind::Command(command) };
        trials.push(supervisor::keep_running(keeper, job)?);
    }
    trials.into_iter().flatten().for_each(drop);
    Ok(())
}

fn wait_until_ready(keeper: &'static Keeper, index: usize) -> Result<()> {
    let (plan, node) = (&keeper.plan.nodes[index], &keeper.fabric()?.nodes[index]);
    let Some(command) = &plan.ready else { return Ok(()) };
    let (log, limit) = (Log::new(&plan.name, "ready"), keeper.plan.start_timeout);
    let deadline = Instant::now() + limit;
    loop {
        keeper.progress.report(format!("node {}: waiting for `{}`", plan.name, command.trim()))?;
        // Only the last attempt is of interest.
        log.open()?.set_len(0)?;
        let left = deadline.saturating_duration_since(Instant::now());
        let how = match attempt(node, command, &log, left.max(10 * RETRY))? {
            Some(0) => return Ok(()),
            Some(code) => format!("still exits with code {code}"),
            None => "has not ended".into(),
        };
        ensure!(
            Instant::now() < deadline,
            "node {} is not ready after {limit:?} (`start_timeout`): `{}` {how}. {}",
            plan.name,
            command.trim(),
            log.tail()
        );
        keeper.progress.sleep(RETRY);
    }
}

/// `None` if the command ran out of time, and was killed.
fn attempt(node: &Node, command: &str, log: &Log, limit: Duration) -> Result<Option<i32>> {
    let process = node.spawn_logged(Spawn::shell(command), &log.open()?)?;
    Ok(process.wait_for(limit)?)
}

/// The first word of a command, if a shell is sure to take that as the name of a program.
fn plain_program(command: &str) -> Option<&str> {
    let mut words = command.split_whitespace();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_./+-".contains(c);
    let first = words.next().filter(|word| word.chars().all(is_plain) && !word.starts_with('-'))?;
    let is_function = words.next().is_some_and(|second| second.starts_with('('));
    (!is_function && !command.contains("||")).then_some(first)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unmistakable_program_is_looked_for() {
        assert_eq!(plain_program(" iperf3 -s"), Some("iperf3"));
        assert_eq!(plain_program("./serve.sh | tee log"), Some("./serve.sh"));
        for command in ["X=1 serve", "$HOME/serve", "(serve)", "f () { :; }; f", "a || b", "# a\nb"]
        {
            assert_eq!(plain_program(command), None, "{command}");
        }
    }
}
