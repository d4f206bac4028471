//! What a flow's thread has, whatever it sends: its plan, its file, and a way to wait.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use click_lite::Time;
use click_lite::driver::now;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::Members;
use crate::api::{FlowPlan, Happening, Load, Pair};
use crate::keeper::member::Member;
use crate::keeper::{Keeper, logs};

const STOP: u64 = u64::MAX;

pub(super) struct Post {
    pub plan: FlowPlan,
    members: Members,
    /// From time zero.
    pub end: Option<Duration>,
    /// It was made after time zero, and takes up its turns from then.
    pub is_late: bool,
    pub stop: Arc<EventFd>,
    pub is_stopped: bool,
    epoll: Epoll,
    file: Option<File>,
    /// The kinds of thing that it has warned of.
    warned: Vec<&'static str>,
}

impl Post {
    /// `duration` is that of the whole slice.
    pub fn new(
        plan: FlowPlan,
        members: Members,
        duration: Option<Duration>,
        is_late: bool,
    ) -> Result<Self> {
        // Only a host that measures has the file, which then needs no merging.
        let measures = |pair: &Pair| match plan.load {
            Load::Udp { .. } => {
                pair.receiver.as_ref().is_some_and(|node| members.contains_key(node))
            }
            Load::Ping | Load::Tcp { .. } => members.contains_key(&pair.from),
        };
        let file =
            plan.pairs.iter().any(measures).then(|| logs::append(&plan.table())).transpose()?;
        let is_new =
            file.as_ref().is_some_and(|file| file.metadata().is_ok_and(|it| it.len() == 0));
        let post = Self {
            end: plan.lasts.map(|lasts| plan.at + lasts).into_iter().chain(duration).min(),
            stop: EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?.into(),
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            is_stopped: false,
            warned: Vec::new(),
            plan,
            members,
            is_late,
            file,
        };
        post.watch(&*post.stop, EpollFlags::EPOLLIN | EpollFlags::EPOLLONESHOT, STOP as usize)?;
        if is_new {
            post.write(&format!("{}\n", post.plan.load.headings()))?;
        }
        Ok(post)
    }

    /// The pairs that start here, each with its place in the plan.
    pub fn senders(&self) -> impl Iterator<Item = (usize, &Pair, &Arc<Member>)> {
        let pairs = self.plan.pairs.iter().enumerate();
        pairs.filter_map(|(index, pair)| Some((index, pair, self.members.get(&pair.from)?)))
    }

    /// The same for those that end here.
    pub fn receivers(&self) -> impl Iterator<Item = (usize, &Pair, &Arc<Member>)> {
        self.plan.pairs.iter().enumerate().filter_map(|(index, pair)| {
            Some((index, pair, self.members.get(pair.receiver.as_ref()?)?))
        })
    }

    /// Until it is closed.
    pub fn watch(&self, socket: impl AsFd, flags: EpollFlags, key: usize) -> Result<()> {
        Ok(self.epoll.add(socket, EpollEvent::new(flags, key as u64))?)
    }

    /// Returns the keys of the sockets that are ready.
    pub fn wait(&mut self, deadline: Time) -> Result<Vec<usize>> {
        // Epoll's own time-out is in milliseconds.
        let mut waits = [PollFd::new(self.epoll.0.as_fd(), PollFlags::POLLIN)];
        let mut events = [EpollEvent::empty(); 256];
        let count = match ppoll(&mut waits, Some(deadline.since(now()).into()), None) {
            Ok(0) | Err(Errno::EINTR) => 0,
            outcome => outcome.and_then(|_| self.epoll.wait(&mut events, EpollTimeout::ZERO))?,
        };
        let keys = events[..count].iter().map(EpollEvent::data);
        self.is_stopped |= keys.clone().any(|key| key == STOP);
        Ok(keys.filter(|&key| key != STOP).map(|key| key as usize).collect())
    }

    /// Whole lines.
    pub fn write(&self, rows: &str) -> Result<()> {
        self.file
            .as_ref()
            .map_or(Ok(()), |mut file| file.write_all(rows.as_bytes()))
            .context("cannot write its CSV file")
    }

    /// Once for each `deed`, such as "missed", which the `rest` goes on from.
    pub fn warn(
        &mut self,
        keeper: &Keeper,
        time: Time,
        deed: &'static str,
        rest: &str,
    ) -> Result<()> {
        if self.warned.contains(&deed) {
            return Ok(());
        }
        self.warned.push(deed);
        let message = format!("the host fell behind: flow {} {deed} {rest}", self.plan.name);
        keeper.events.write_at(time, Happening::Warning { message }, None)
    }
}

/// A cell of a row, which is empty for what is unknown.
pub(super) fn millis(span: Option<Duration>) -> String {
    span.map_or(String::new(), |span| format!("{:.3}", span.as_secs_f64() * 1e3))
}
