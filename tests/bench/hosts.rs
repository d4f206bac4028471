//! A testbed whose hosts `h1`, `h2`, … are network namespaces on a bridge with an MTU of 1500.

use std::fmt::Write;
use std::net::Ipv4Addr;

use anyhow::{Context, Result};

use crate::world::{Process, World};

/// The orchestrator's, in the range for benchmarks.
const HUB: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);

/// The world's `vini` is logged in to it, as an administrator. `options` are for the agents.
///
/// The orchestrator comes first for the cores, as it would have a machine of its own. Each server has its own
/// session, as the scheduler may share them out by those.
pub fn open(count: u32, options: &str) -> Result<(World, Process)> {
    let world = World::unprivileged()?;
    let mut script = format!(
        "echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6
        ip link add hub type bridge; ip address add {HUB}/16 dev hub; ip link set hub up
        setsid vini serve --quota slices=100 --listen {HUB}:7700 > serve.log 2>&1 &
        echo $! > serve.pid
        await 'grep serving serve.log'
        vini token agent > token
        vini login $(vini token admin)\n"
    );
    for number in 1..=count {
        let (host, address) = (format!("h{number}"), address(number));
        writeln!(
            script,
            "ip netns add {host}
            ip link add {host} master hub up type veth peer name eth0 netns {host}
            VINI_HOME=$PWD/{host} nsenter --net=/run/netns/{host} unshare -m sh -ec '
                umount -l /run; mount -t tmpfs tmpfs /run
                echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6
                ip address add {address}/16 dev eth0; ip link set eth0 up; ip link set lo up
                exec setsid nice -n 10 vini agent --join token --name {host} {options}' > {host}.log 2>&1 &
            await 'grep testbed {host}.log'"
        )?;
    }
    world.write("hosts", script)?;
    world.sh(". ./hosts").context("cannot set up a testbed")?;
    let orchestrator = world.inside(&format!("/proc/{}", world.read("serve.pid")?.trim()));
    // The file is there only if the kernel does share the cores out by session.
    let _ = std::fs::write(orchestrator.join("autogroup"), "-20");
    Ok((world, Process(orchestrator)))
}

pub fn address(host: u32) -> Ipv4Addr {
    (HUB.to_bits() + 256 + host).into()
}
