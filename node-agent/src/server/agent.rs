//! What the API's requests do. Everything here blocks.

use std::collections::BTreeMap;
use std::io;
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use click_lite::driver::Channel;
use nix::sys::signal::{Signal, kill};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::Pid;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;

use super::Which;
use crate::api::{HostPlan, Phase, Problem, ProblemKind, Slice, is_name};
use crate::confine::{Charter, Site};
use crate::gate::{self, EgressLimits};
use crate::host::ports;
use crate::keeper::control::Request;
use crate::launch::{Tie, launch};
use crate::store::{Folder, KEPT, Store};

/// Stopping a slice of a thousand nodes is the slowest request, and takes a fraction of this.
const PATIENCE: Duration = Duration::from_secs(60);
/// How long a keeper gets to leave by itself, which it does faster than when killed.
const ORDERLY: Duration = Duration::from_secs(15);
/// How long a keeper that has stopped answering may take to be seen dead.
const DYING: Duration = Duration::from_secs(2);
const GONE: &str = "its processes are gone: they were killed or taken down, or the host restarted";

pub(super) struct Agent {
    store: Store,
    /// Absent if it is on no testbed.
    tunnel_ports: Option<RangeInclusive<u16>>,
    limits: EgressLimits,
    home: PathBuf,
    /// That of a testbed's host. A local agent looks for each slice.
    pub site: Option<Site>,
    pub is_closed: AtomicBool,
    /// For the slices that this agent made.
    ties: Mutex<BTreeMap<String, Tie>>,
}

struct Connection {
    channel: Channel,
    /// `None` if the keeper is in a PID namespace that ours does not hold.
    pid: Option<i32>,
}

impl Agent {
    pub fn new(
        home: &Path,
        tunnel_ports: Option<RangeInclusive<u16>>,
        limits: EgressLimits,
        site: Option<Site>,
    ) -> Self {
        Self {
            store: Store::in_home(home),
            tunnel_ports,
            limits,
            home: home.into(),
            site,
            is_closed: false.into(),
            ties: Mutex::default(),
        }
    }

    pub fn find(&self, Which { name, id }: &Which) -> Result<Folder> {
        let folder = self.store.find(name)?;
        let gone = Problem::new(ProblemKind::NotFound, format!("slice {name} was taken down"));
        ensure!(id.as_ref().is_none_or(|id| folder.has_id(id)), gone);
        Ok(folder)
    }

    pub fn list(&self) -> Result<Vec<Slice>> {
        let folders = self.store.lock()?.claimed()?;
        // One that has no answer and no plan has gone meanwhile.
        Ok(folders.iter().flat_map(|folder| self.describe(folder, &Request::Describe)).collect())
    }

    pub fn put(&self, name: &str, mut plan: HostPlan) -> Result<Slice> {
        let invalid = |why: &str| Problem::new(ProblemKind::Invalid, why);
        ensure!(is_name(name), invalid("a slice cannot have that name"));
        let is_ours = plan.share.is_some() == self.tunnel_ports.is_some();
        ensure!(is_ours && plan.is_consistent(), invalid("the plan contradicts itself"));
        crate::host::admit(&plan)?;
        self.tunnel_ports.iter().try_for_each(|ports| gate::admit_ports(&plan, ports))?;
        let site =
            self.site.clone().map_or_else(|| Site::for_local(&self.home, &plan.resources), Ok)?;
        let which = Which { name: name.into(), id: Some(plan.id.clone()) };
        if let Ok(folder) = self.find(&which) {
            // It keeps what it was given, even if this agent has other ceilings than the last.
            plan.resources = folder.plan()?.resources;
            crate::host::admit_bandwidth(&plan)?;
            while let Ok(held) = self.ask::<Vec<_>>(&which, &Request::Doors, &[]) {
                let (openings, fds) = gate::open(name, &plan, &held, &self.limits)?;
                if self.ask(
                    &which,
                    &Request::Replan(plan.clone().into(), openings),
                    &Vec::from_iter(fds.iter().map(AsFd::as_fd)),
                )? {
                    break;
                }
            }
            return self.describe(&folder, &Request::Describe);
        }
        let gone = Problem::new(ProblemKind::NotFound, format!("slice {name} has gone"));
        ensure!(plan.revision == 1 || plan.share.is_some(), gone);
        plan.resources = site.allot(&plan.resources)?;
        crate::host::admit_bandwidth(&plan)?;
        let (resources, is_share) = (plan.resources, plan.share.is_some());
        let charter = Charter { name: name.into(), site, resources, is_share };
        let socket = self.tunnel_ports.as_ref().map(ports::bind_tunnel).transpose()?;
        let store = self.store.lock()?;
        ensure!(!self.is_closed.load(Ordering::SeqCst), "the host is leaving the testbed");
        let launched = store.create(name, &plan).and_then(|created| {
            let launched = created.map(|(folder, claim)| {
                let disown = |_: &_| drop(std::fs::remove_file(folder.path.join(KEPT)));
                // After the name is known to be free, or its own ports would seem to be in the way.
                let doors = gate::open(name, &plan, &[], &self.limits);
                doors
                    .and_then(|doors| launch(&folder, claim, &charter, socket.as_ref(), &doors))
                    .inspect_err(disown)
            });
            launched.transpose()
        });
        drop(store);
        match launched {
            Ok(tie) => self.ties.lock().extend(tie.map(|tie| (name.into(), tie))),
            Err(error) => return self.store.clear_away().and(Err(error)),
        }
        self.describe(&self.find(&which)?, &Request::Describe)
    }

    /// Makes a request whose answer is a [`Slice`]. A slice without a keeper has failed.
    pub fn describe(&self, folder: &Folder, request: &Request) -> Result<Slice> {
        let answer = Connection::open(folder).and_then(|keeper| {
            Ok(keeper.call(request, &[])?.map(|slice| Slice { pid: keeper.pid, ..slice }))
        });
        match answer {
            Ok(answer) => Ok(answer?),
            // A share is given up only when it is known to be dead.
            Err(error) if self.tunnel_ports.is_some() && !folder.life().ends_within(DYING) => {
                Err(anyhow!("its keeper does not answer: {error}"))
            }
            Err(error) => Ok(Slice {
                phase: Phase::Failed,
                detail: Some(explain_silence(folder, &error)),
                ..Slice::of(&folder.name, &folder.plan()?)
            }),
        }
    }

    pub fn ask<T: DeserializeOwned>(
        &self,
        which: &Which,
        request: &Request,
        fds: &[BorrowedFd],
    ) -> Result<T> {
        let folder = self.find(which)?;
        let answer = Connection::open(&folder).and_then(|keeper| keeper.call(request, fds));
        Ok(answer.map_err(|error| silence(&folder, &error))??)
    }

    /// Whatever comes to have this name later, the request goes to the slice that has it now.
    pub fn ask_later(
        &self,
        which: &Which,
    ) -> Result<impl FnOnce(&Request) -> Result<Vec<OwnedFd>> + use<>> {
        let folder = self.find(which)?;
        let keeper = Connection::open(&folder);
        Ok(move |request: &Request| {
            let answer = keeper.and_then(|Connection { channel, .. }| {
                channel.send(request)?;
                channel.receive_with_fds::<Result<(), Problem>>()
            });
            let (answer, fds) = answer.map_err(|error| silence(&folder, &error))?;
            Ok(answer.map(|()| fds)?)
        })
    }

    pub fn delete(&self, which: &Which) -> Result<()> {
        let (folder, name) = (self.find(which)?, &which.name);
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

fn silence(folder: &Folder, error: &io::Error) -> anyhow::Error {
    anyhow!("slice {}: {}", folder.name, explain_silence(folder, error))
}

fn explain_silence(folder: &Folder, error: &io::Error) -> String {
    match folder.life().ends_within(DYING) {
        true => GONE.into(),
        false => format!("its keeper does not answer: {error}"),
    }
}
