//! Lets an engine's forwarder go before all else, for a bounded share of the time.
//!
//! That is `SCHED_DEADLINE`, whose bound the kernel keeps for each thread under either version of cgroups.
//! A priority of `SCHED_FIFO` has a bound of its own only under version 1, on kernels built for that.

use std::fs::read_to_string;

use anyhow::{Context, Result, anyhow, ensure};
use click_lite::driver::FORWARDER;
use nix::errno::Errno;
use nix::libc;

/// The share counts anew this often. It is over two ticks of the usual kernels, by which they keep the bound.
const PERIOD_NS: u64 = 10_000_000;
const TRIAL_SHARE: f64 = 0.01;

/// Tries it on a thread that ends at once.
pub(super) fn probe() -> Result<()> {
    let trial = std::thread::Builder::new().spawn(|| schedule(0, TRIAL_SHARE))?;
    trial.join().map_err(|_| anyhow!("the trial failed"))?
}

/// `threads` are all of the slice's. One of them at most ever has it, whatever an engine names its own.
pub(super) fn grant(threads: &[libc::pid_t], share: f64) -> Result<()> {
    // SAFETY: the call takes its argument by value.
    let policy = |&thread| unsafe { libc::sched_getscheduler(thread) } & !libc::SCHED_RESET_ON_FORK;
    ensure!(
        threads.iter().all(|thread| policy(thread) != libc::SCHED_DEADLINE),
        "a thread of the last engine still runs in real time"
    );
    // Nodes are one namespace further down.
    let engines = depth("self").map(|own| own + 1);
    let is_forwarder = |thread: &&libc::pid_t| {
        read_to_string(format!("/proc/{thread}/comm")).is_ok_and(|name| name.trim() == FORWARDER)
            && depth(&thread.to_string()) == engines
    };
    schedule(*threads.iter().find(is_forwarder).context("the engine has no forwarder")?, share)
}

fn depth(thread: &str) -> Option<usize> {
    let status = read_to_string(format!("/proc/{thread}/status")).ok()?;
    Some(status.lines().find(|line| line.starts_with("NSpid:"))?.split_whitespace().count())
}

fn schedule(thread: libc::pid_t, share: f64) -> Result<()> {
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_DEADLINE as u32,
        sched_flags: libc::SCHED_FLAG_RESET_ON_FORK as u64,
        sched_nice: 0,
        sched_priority: 0,
        sched_runtime: (share * PERIOD_NS as f64) as u64,
        sched_deadline: PERIOD_NS,
        sched_period: PERIOD_NS,
    };
    // SAFETY: the call reads the attributes, which outlive it.
    let outcome = unsafe { libc::syscall(libc::SYS_sched_setattr, thread, &attributes, 0) };
    Errno::result(outcome).map(drop).map_err(|error| match error {
        Errno::EPERM => {
            anyhow!("it takes root (CAP_SYS_NICE), and the use of all the host's cores")
        }
        Errno::EBUSY => anyhow!("the kernel has no real time left to give"),
        _ => anyhow!("the kernel refuses SCHED_DEADLINE: {}", error.desc()),
    })
}
