//! Limits on open files and namespaces.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::sysctl;
use crate::api::{Action, HostPlan, NodePlan};

const NAMESPACES: [&str; 5] = ["net", "mnt", "pid", "ipc", "uts"];
/// For standard streams, channels, logs and commands run by hand.
const SPARE_FILES: u64 = 128;
/// A channel, a netlink socket, four descriptors for the engine, and a daemon with its log and control socket.
const FILES_PER_NODE: u64 = 9;
/// Its name server's questions under way, and OpenVPN's users.
const FILES_PER_DOOR: usize = 300;
/// The size that `vini doctor` wants a host to be able to run, with three interfaces a node.
const FAIR_NODES: u64 = 300;

pub(super) fn admit(plan: &HostPlan) -> Result<()> {
    let (needed, (_, hard)) = (open_files(plan), getrlimit(Resource::RLIMIT_NOFILE)?);
    ensure!(
        hard >= needed,
        "this slice needs {needed} open files, and the hard limit is {hard}. Raise `ulimit -Hn`, \
         in /etc/security/limits.conf or by LimitNOFILE= in a systemd unit"
    );
    // One of each is the keeper's.
    let needed = plan.own_nodes().count() as u64 + 1;
    if let Some((key, limit)) = namespace_limit() {
        ensure!(
            limit >= needed,
            "this slice needs {needed} namespaces of each kind, and {key} is {limit}. \
             Raise it: `sudo sysctl {key}={}`",
            // Other slices and containers draw on it too.
            limit + 2 * needed
        );
    }
    Ok(())
}

/// No further than needed, since nodes inherit the limit and some programs walk all of it.
pub(crate) fn raise(plan: &HostPlan) -> Result<()> {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, soft.max(2 * open_files(plan)).min(hard), hard)?)
}

pub(super) fn describe() -> Result<String> {
    let (nodes, limit) = most_nodes()?;
    ensure!(nodes >= FAIR_NODES, "only about {nodes} nodes fit, as {limit}; raise it for more");
    Ok(format!("about {nodes} nodes fit, as {limit}"))
}

/// With the limit that decides it.
pub(crate) fn most_nodes() -> Result<(u64, String)> {
    let (_, files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let by_files = files.saturating_sub(SPARE_FILES) / (FILES_PER_NODE + 3);
    Ok(match namespace_limit() {
        Some((key, limit)) if limit <= by_files => {
            (limit.saturating_sub(1), format!("{key} is {limit}"))
        }
        _ => (by_files, format!("`ulimit -Hn` is {files}")),
    })
}

/// What the keeper, which opens the most, may need at one time.
fn open_files(plan: &HostPlan) -> u64 {
    let commands = |node: &NodePlan| node.run.len() + usize::from(node.ready.is_some());
    let nodes = || plan.own_nodes().map(|node| &plan.nodes[node]);
    let jobs = nodes().map(commands).sum::<usize>();
    let names = BTreeSet::from_iter(nodes().map(|node| &node.name));
    // Each has a file, an epoll set and a stop signal, and a receiver may have a listener too.
    let flows = plan.traffic.iter().map(|flow| {
        3 + flow.nodes().filter(|node| names.contains(node)).count() * (flow.load.sockets() + 1)
    });
    // A command that is repeated counts once.
    let scheduled = plan.schedule.iter().filter_map(|entry| match &entry.action {
        Action::Run { node, name, .. } => Some((node, name)),
        _ => None,
    });
    let scheduled = BTreeSet::from_iter(scheduled).len();
    let others = nodes().map(|node| node.interfaces.len()).sum::<usize>()
        + 2 * jobs
        + flows.sum::<usize>()
        + scheduled
        + FILES_PER_DOOR * crate::gate::wanted(plan).count();
    SPARE_FILES + FILES_PER_NODE * nodes().count() as u64 + others as u64
}

fn namespace_limit() -> Option<(String, u64)> {
    let keys = NAMESPACES.map(|kind| format!("user.max_{kind}_namespaces"));
    let limits = keys.into_iter().filter_map(|key| sysctl(&key).map(|limit| (key, limit)));
    limits.min_by_key(|&(_, limit)| limit)
}
