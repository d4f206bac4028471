//! Signals as a stream.

use std::io;

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream, select_all};
use nix::sys::signal::Signal;
use tokio::signal::unix::{SignalKind, signal};

/// Under `nohup`, a hang-up stays ignored.
pub(super) fn listen(wanted: &[Signal]) -> io::Result<BoxStream<'static, Signal>> {
    let is_wanted = |&which: &Signal| which != Signal::SIGHUP || !is_under_nohup();
    listen_regardless(&Vec::from_iter(wanted.iter().copied().filter(is_wanted)))
}

/// For a server to which a hang-up means "read your file again".
pub(super) fn listen_regardless(wanted: &[Signal]) -> io::Result<BoxStream<'static, Signal>> {
    let each = wanted.iter().map(|&which| {
        let mut arrivals = signal(SignalKind::from_raw(which as i32))?;
        Ok(stream::poll_fn(move |cx| arrivals.poll_recv(cx).map(|arrival| arrival.map(|()| which))))
    });
    Ok(select_all(each.collect::<io::Result<Vec<_>>>()?).boxed())
}

fn is_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    ignored.is_some_and(|ignored| ignored >> (Signal::SIGHUP as i32 - 1) & 1 == 1)
}
