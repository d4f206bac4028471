//! The commands that start a new node: `setup`, `run` and `ready`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use super::change::Change;
use super::logs::Log;
use super::member::Member;
use super::supervisor::{self, Job, Kind};
use crate::node::Spawn;

const RETRY: Duration = Duration::from_millis(100);

pub(super) fn set_up(change: &Change) -> Result<()> {
    change.in_new_members(|node| !node.setup.is_empty(), run_setup)
}

pub(super) fn start(change: &Change) -> Result<()> {
    change.in_new_members(|node| !node.run.is_empty(), start_commands)?;
    change.in_new_members(|node| node.ready.is_some(), wait_until_ready)
}

fn run_setup(change: &Change, member: &Arc<Member>) -> Result<()> {
    let plan = &member.plan;
    let (log, limit) = (Log::new(&plan.name, "setup"), change.plan.start_timeout);
    for command in &plan.setup {
        change.report(format!("node {}: setup `{}`", plan.name, command.trim()))?;
        let how = match attempt(change, member, command, &log, limit)? {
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

fn start_commands(change: &Change, member: &Arc<Member>) -> Result<()> {
    let Member { plan, node, .. } = &**member;
    change.report("starting commands")?;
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
        let job = Job { member: member.clone(), name, kind: Kind::Command(command.clone()) };
        trials.push(supervisor::keep_running(change.keeper, job)?);
    }
    trials.into_iter().flatten().for_each(drop);
    Ok(())
}

fn wait_until_ready(change: &Change, member: &Arc<Member>) -> Result<()> {
    let plan = &member.plan;
    let Some(command) = &plan.ready else { return Ok(()) };
    let (log, limit) = (Log::new(&plan.name, "ready"), change.plan.start_timeout);
    let deadline = Instant::now() + limit;
    loop {
        change.report(format!("node {}: waiting for `{}`", plan.name, command.trim()))?;
        // Only the last attempt is of interest.
        log.open()?.set_len(0)?;
        let left = deadline.saturating_duration_since(Instant::now());
        let how = match attempt(change, member, command, &log, left.max(10 * RETRY))? {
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
        change.keeper.progress.sleep(RETRY);
    }
}

/// `None` if the command ran out of time, and was killed. So it is if the change is called off.
fn attempt(
    change: &Change,
    member: &Member,
    command: &str,
    log: &Log,
    limit: Duration,
) -> Result<Option<i32>> {
    let (process, deadline) =
        (member.node.spawn_logged(Spawn::shell(command), &log.open()?)?, Instant::now() + limit);
    while let Some(left) = deadline.checked_duration_since(Instant::now()) {
        change.keeper.progress.state().ensure_worthwhile(change.plan.revision)?;
        if let Some(code) = process.wait_for(left.min(RETRY))? {
            return Ok(Some(code));
        }
    }
    Ok(None)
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
