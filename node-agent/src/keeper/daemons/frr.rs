//! Runs FRR's processes as one job, and configures them through `vtysh`, as all versions allow.

use std::os::unix::ffi::OsStringExt;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use netlink_packet_core::NLM_F_REPLACE;

use super::Configured;
use crate::api::{Daemon, Happening, Routing};
use crate::keeper::Keeper;
use crate::keeper::logs::Log;
use crate::keeper::member::Member;
use crate::node::{Process, Spawn, address};
use crate::routing::frr::{self, PROGRAM, SOCKETS};

/// Takes the folder of the programs, and then their names. When one ends, all do. The others wait for
/// zebra, or they would try it again only after ten seconds. From FRR 9, some need mgmtd in the same way.
const SUITE: &str = r#"folder=$0
rm -f /run/frr/*.vty
[ -x "$folder/mgmtd" ] && set -- mgmtd "$@"
for name do
    ("$folder/$name" -u root -g root -P 0 --log stdout; echo "$name exited with code $?"; kill -KILL 0) &
    case $name in mgmtd | zebra) until [ -S "/run/frr/$name.vty" ]; do sleep 0.02; done ;; esac
done
wait"#;
const COMMANDS: &str = "/run/frr/changes.conf";
const PAUSE: Duration = Duration::from_millis(20);
/// For a daemon whose `vtysh` has failed to turn out to be dead.
const DYING: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(120);

pub(super) fn command(processes: &[&str]) -> Result<Spawn> {
    let folder = PROGRAM.find()?.with_file_name("").into_os_string().into_vec();
    let start = ["/bin/sh", "-c", SUITE].map(Vec::from).into_iter().chain([folder]);
    Ok(Spawn::program(start.chain(processes.iter().map(|&name| name.into()))))
}

/// Gives the processes their configuration once they listen. Returns the job's exit code if it ends first.
pub(super) fn boot(keeper: &Keeper, member: &Member, job: &Process) -> Result<Option<i32>> {
    while !is_listening(member) {
        if let Some(code) = job.wait_for(PAUSE)? {
            return Ok(Some(code));
        }
    }
    let mut configured = member.daemon.lock();
    let given = give(member, frr::preamble(&configured.text).into());
    if let Err(error) = given.and_then(|()| load(member, &configured.path_in_node(Daemon::Frr))) {
        let file = format!("configs/{}/{}", member.plan.name, configured.file_name(Daemon::Frr));
        drop(configured);
        let refusal = error.context(format!("node {}: FRR rejects {file}", member.plan.name));
        let code = job.wait_for(DYING)?;
        let is_lenient = matches!(&member.plan.routing, Routing::Own(own) if own.is_lenient);
        if code.is_some() || !is_lenient {
            return code.map(Some).ok_or(refusal);
        }
        let message = format!("{refusal:#}\n    It runs without those lines.");
        keeper.events.write(Happening::Warning { message }, None)?;
        configured = member.daemon.lock();
    }
    configured.loaded = Some(configured.text.clone());
    Ok(None)
}

pub(super) fn reconfigure(member: &Member, configured: &mut Configured) -> Result<()> {
    let Some(old) = configured.loaded.take() else { return Ok(()) };
    // The experiment's own lines stay as they are.
    let extra = member.plan.routing.generated().map_or("", |generated| &generated.extra);
    let [old, new] = [&old, &configured.text].map(|text| text.strip_suffix(extra).unwrap_or(text));
    let [removals, additions] = frr::transition(old, new);
    // Some of it has gone with what it belonged to, and an interface cannot be removed at all.
    let _ = give(member, removals);
    give(member, additions)
        .or_else(|error| if is_listening(member) { Err(error) } else { Ok(()) })?;
    configured.loaded = Some(configured.text.clone());
    Ok(())
}

/// zebra hears of interfaces and of addresses on two threads, and forgets an address that overtakes its new
/// interface. Replacing each by itself makes the kernel tell of it again.
pub(super) fn repeat_addresses(keeper: &Keeper, member: &Member) {
    // Once it answers, it has heard of the interfaces.
    if ask(member, PROGRAM.name, "show version").is_ok() {
        for port in keeper.fabric.wiring().ports.values().filter(|port| port.member.id == member.id)
        {
            for own in port.interface.all_addresses() {
                // The node may have deleted the interface.
                let _ = member.netlink.lock().change(address(port.ifindex, own), NLM_F_REPLACE);
            }
        }
    }
}

pub(super) fn ask(member: &Member, process: &str, command: &str) -> Result<String> {
    let stream = member.node.connect(&socket(process))?;
    frr::ask(&stream, "enable").and_then(|_| frr::ask(&stream, command))
}

pub(super) fn version(member: &Member) -> Result<String> {
    ensure!(member.daemon.try_lock().is_some_and(|it| it.loaded.is_some()), "it is still starting");
    let answer = ask(member, PROGRAM.name, "show version")?;
    Ok(format!("FRR {}", answer.split_whitespace().nth(1).context("it tells no version")?))
}

fn is_listening(member: &Member) -> bool {
    member.processes.iter().all(|process| member.node.connect(&socket(process)).is_ok())
}

fn socket(process: &str) -> String {
    format!("{SOCKETS}/{process}.vty")
}

fn give(member: &Member, commands: String) -> Result<()> {
    if commands.is_empty() {
        return Ok(());
    }
    member.node.keep(COMMANDS.into(), Some(commands)).and_then(|()| load(member, COMMANDS))
}

fn load(member: &Member, file: &str) -> Result<()> {
    let log = Log::new(&member.plan.name, "vtysh");
    let output = log.open()?;
    // Only the last is of interest.
    output.set_len(0)?;
    match member
        .node
        .spawn_logged(Spawn::program(["vtysh", "-f", file]), &output)?
        .wait_for(PATIENCE)?
    {
        Some(0) => Ok(()),
        Some(code) => {
            bail!("vtysh exited with code {code}. {}", log.lines_with(&["%", "line ", "vini:"]))
        }
        None => bail!("vtysh did not end within {PATIENCE:?}"),
    }
}
