//! What the API's requests do. Everything here blocks.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use click_lite::driver::Channel;
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::Pid;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;

use crate::api::{HostPlan, Phase, Problem, ProblemKind, Slice, is_name};
use crate::keeper::control::Request;
use crate::launch::{Tie, launch};
use crate::store::{Folder, KEPT, Store};

/// Stopping a slice of a thousand nodes is the slowest request, and takes a fraction of this.
const PATIENCE: Duration = Duration::from_secs(60);
/// How long a keeper gets to leave by itself, which it does faster than when killed.
const ORDERLY: Duration = Duration::from_secs(15);
const GONE: &str = "its processes are gone: they were killed or taken down, or the host restarted";

pub(super) struct Agent {
    store: Store,
    /// For the slices that this agent made.
    ties: Mutex<BTreeMap<String, Tie>>,
}

struct Connection {
    channel: Channel,
    /// `None` if the keeper is in a PID namespace that ours does not hold.
    pid: Option<i32>,
}

impl Agent {
    pub fn new(home: &Path) -> Self {
        Self { store: Store::in_home(home), ties: Mutex::default() }
    }

    pub fn find(&self, name: &str) -> Result<Folder> {
        self.store.lock()?.find(name)
    }

    pub fn list(&self) -> Result<Vec<Slice>> {
        let folders = self.store.lock()?.claimed()?;
        // One that has no answer and no plan has gone meanwhile.
        Ok(folders.iter().flat_map(|folder| self.describe(folder, &Request::Describe)).collect())
    }

    pub fn put(&self, name: &str, plan: &HostPlan) -> Result<Slice> {
        let invalid = |why: &str| Problem::new(ProblemKind::Invalid, why);
        ensure!(is_name(name), invalid("a slice cannot have that name"));
        ensure!(plan.is_consistent(), invalid("the plan contradicts itself"));
        crate::host::admit(plan)?;
        let store = self.store.lock()?;
        let launched = store
            .create(name, plan)
            .and_then(|created| created.map(|(folder, claim)| launch(&folder, claim)).transpose());
        drop(store);
        match launched {
            Ok(tie) => self.ties.lock().extend(tie.map(|tie| (name.into(), tie))),
            Err(error) => return self.store.clear_away().and(Err(error)),
        }
        self.describe(&self.find(name)?, &Request::Describe)
    }

    /// Makes a request whose answer is a [`Slice`]. A slice without a keeper has failed.
    pub fn describe(&self, folder: &Folder, request: &Request) -> Result<Slice> {
        let answer = Connection::open(folder).and_then(|keeper| {
            Ok(keeper.call(request, &[])?.map(|slice| Slice { pid: keeper.pid, ..slice }))
        });
        match answer {
            Ok(answer) => Ok(answer?),
            Err(error) => Ok(Slice {
                phase: Phase::Failed,
                detail: Some(explain_silence(folder, &error)),
                ..Slice::of(&folder.name, &folder.plan()?)
            }),
        }
    }

    pub fn ask<T: DeserializeOwned>(
        &self,
        name: &str,
        request: &Request,
        fds: &[BorrowedFd],
    ) -> Result<T> {
        let folder = self.find(name)?;
        let answer = Connection::open(&folder).and_then(|keeper| keeper.call(request, fds));
        Ok(answer
            .map_err(|error| anyhow!("slice {name}: {}", explain_silence(&folder, &error)))??)
    }

    pub fn delete(&self, name: &str) -> Result<()> {
        let folder = self.find(name)?;
        let life = folder.life();
        if let Ok(keeper) = Connection::open(&folder) {
            let is_leaving = keeper.channel.send(&Request::Leave).is_ok();
            if !(is_leaving && life.ends_within(ORDERLY))
                && let Some(pid) = keeper.pid.filter(|_| !life.ends_within(Duration::ZERO))
            {
                // It may have ended this very moment.
                let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
            }
        }
        ensure!(life.ends_within(PATIENCE), "the processes of slice {name} do not end");
        let store = self.store.lock()?;
        // A new slice may have taken the name. A keeper that left in order has removed the file.
        if !folder.is_alive() {
            let _ = std::fs::remove_file(folder.path.join(KEPT));
        }
        self.ties.lock().remove(name);
        drop(store);
        self.store.clear_away()
    }
}

impl Connection {
    fn open(folder: &Folder) -> io::Result<Self> {
        let stream = folder.connect()?;
        let pid = Some(getsockopt(&stream, PeerCredentials)?.pid()).filter(|&pid| pid > 0);
        let channel = Channel::from(OwnedFd::from(stream));
        channel.set_timeout(Some(PATIENCE))?;
        Ok(Self { channel, pid })
    }

    fn call<T: DeserializeOwned>(
        &self,
        request: &Request,
        fds: &[BorrowedFd],
    ) -> io::Result<Result<T, Problem>> {
        self.channel.send_with_fds(request, fds)?;
        self.channel.receive()
    }
}

fn explain_silence(folder: &Folder, error: &io::Error) -> String {
    match folder.life().ends_within(Duration::from_secs(2)) {
        true => GONE.into(),
        false => format!("its keeper does not answer: {error}"),
    }
}
