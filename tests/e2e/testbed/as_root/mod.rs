//! Testbeds whose agents are the real root, which alone can give slices users and cgroups of their own.

mod isolation;
mod resources;

use std::path::Path;

use super::Testbed;

impl Testbed {
    /// With its orchestrator, and no agents yet.
    pub(super) fn of_root(hosts: usize, options: &str) -> Self {
        assert!(nix::unistd::geteuid().is_root(), "this test needs root; `make test` uses sudo");
        let mut testbed = Self::wired_for(hosts, true);
        testbed.open(options);
        testbed
    }

    /// `before` is run first, in a mount namespace of the agent's own.
    pub(super) fn join_as_root(&mut self, host: &str, before: &str, options: &str) {
        let agent =
            format!("{}$VINI agent --join agent.token --name {host} {options}", own_cgroup());
        self.start_server(
            host,
            &format!("unshare -m sh -ec '{before}\nexec {agent}'"),
            "of the testbed",
        );
        self.wait_for_host(host, "up");
    }
}

/// Goes before a command. Under cgroup v2, vini can limit nothing from a cgroup that others are in.
fn own_cgroup() -> &'static str {
    let is_needed = ["/sys/fs/cgroup/cgroup.controllers", "/run/systemd/system"].map(Path::new);
    if is_needed.iter().all(|it| it.exists()) {
        "systemd-run -q --scope -p Delegate=yes "
    } else {
        ""
    }
}

/// A line of a process's `status`, without its key.
pub(super) fn status_of(pid: nix::unistd::Pid, key: &str) -> String {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    status.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(':')).unwrap().trim().into()
}
