//! Finds when the machine itself stood still, as a virtual one does whenever its hypervisor says so.

use std::ops::Range;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Result, anyhow, ensure};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::{Pid, gettid};

const NAP: Duration = Duration::from_millis(1);
const OWN_THREAD: Pid = Pid::from_raw(0);

/// The times, in seconds of Unix time, in which a real-time thread on some core overslept by more than its nap.
pub fn during<T>(work: impl FnOnce() -> Result<T>) -> Result<(Vec<Range<f64>>, T)> {
    let (allowed, is_over) = (sched_getaffinity(OWN_THREAD)?, &AtomicBool::new(false));
    let cores = (0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true));
    std::thread::scope(|scope| {
        let watchers = Vec::from_iter(cores.map(|core| scope.spawn(move || watch(core, is_over))));
        let outcome = work();
        is_over.store(true, SeqCst);
        let each = watchers.into_iter().map(|it| it.join().map_err(|_| anyhow!("no watcher"))?);
        Ok((each.collect::<Result<Vec<_>>>()?.concat(), outcome?))
    })
}

fn watch(core: usize, is_over: &AtomicBool) -> Result<Vec<Range<f64>>> {
    let (mut only, mut stalls) = (CpuSet::new(), Vec::new());
    only.set(core)?;
    sched_setaffinity(OWN_THREAD, &only)?;
    let hastened =
        Command::new("chrt").args(["--fifo", "--pid", "1", &gettid().to_string()]).status()?;
    ensure!(hastened.success(), "chrt has failed");
    let mut last = UNIX_EPOCH.elapsed()?;
    while !is_over.load(SeqCst) {
        std::thread::sleep(NAP);
        let now = UNIX_EPOCH.elapsed()?;
        if now > last + 2 * NAP {
            stalls.push(last.as_secs_f64()..now.as_secs_f64());
        }
        last = now;
    }
    Ok(stalls)
}
