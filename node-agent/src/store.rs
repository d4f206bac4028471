//! Slices on disk: one folder each, under `slices/` in vini's home.
//!
//! Locks tell a slice's state, since the kernel releases them however a process ends. A slice is
//! *alive* while its keeper holds `alive`. It is *claimed* while the agent that made it holds `owner`,
//! or if the file `kept` exists. A folder that is neither is rubbish, and anyone may remove it.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, Metadata, Permissions, TryLockError};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::fcntl::OFlag;

use crate::api::{Document, HostPlan, Problem, ProblemKind, is_name, paths};
use crate::beneath;
use crate::confine::view;

pub(crate) const TRACES: &str = "traces";
pub(crate) const SOCKET: &str = "control.sock";
pub(crate) const KEPT: &str = "kept";
const ALIVE: &str = "alive";
const OWNER: &str = "owner";
const PLAN: &str = "plan.json";
/// The plan's, which takes long to read.
const ID: &str = "id";
/// Starts the name of a folder that is being removed.
const RUBBISH: &str = ".rubbish-";
/// Far more than the largest slices take to go.
const DYING: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Store(PathBuf);

/// The store, while no other process can make or remove a folder.
pub(crate) struct Locked<'a> {
    store: &'a Store,
    lock: File,
    has_rubbish: bool,
}

pub(crate) struct Folder {
    pub name: String,
    pub path: PathBuf,
}

/// One keeper's time, which a later slice of the same name does not prolong.
pub(crate) struct Life(Option<File>);

/// The locks of a new folder.
pub(crate) struct Claim {
    pub alive: File,
    pub owner: File,
}

impl Store {
    pub fn in_home(home: &Path) -> Self {
        Self(home.join("slices"))
    }

    /// The store of the slice whose folder is the working directory.
    pub fn around_here() -> io::Result<Self> {
        Path::new("..").canonicalize().map(Self)
    }

    /// Removes rubbish, without making the store again if that has itself been removed.
    pub fn clear_away(&self) -> Result<()> {
        if self.0.exists() {
            self.lock()?.has_rubbish = true;
        }
        Ok(())
    }

    /// It looks at no other slice unless this one is missing, so that many requests to many slices stay cheap.
    pub fn find(&self, name: &str) -> Result<Folder> {
        let found = self.lock_as_it_is()?.find(name);
        found.or_else(|_| self.lock()?.find(name))
    }

    /// Also removes rubbish.
    pub fn lock(&self) -> Result<Locked<'_>> {
        let mut locked = self.lock_as_it_is()?;
        for folder in locked.all()?.iter().filter(|f| !f.is_claimed() && !f.is_alive()) {
            let aside = |about: Metadata| self.0.join(format!("{RUBBISH}{}", about.ino()));
            // What cannot go must not stop other slices. Its own name reports it when it is wanted.
            locked.has_rubbish |=
                folder.path.metadata().and_then(|it| fs::rename(&folder.path, aside(it))).is_ok();
        }
        Ok(locked)
    }

    fn lock_as_it_is(&self) -> Result<Locked<'_>> {
        let open = || {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.0)?;
            let lock = File::open(&self.0)?;
            lock.lock().map(|()| lock)
        };
        let lock = open().with_context(|| {
            format!("cannot keep state in {}; set VINI_HOME to a folder of yours", self.0.display())
        })?;
        Ok(Locked { store: self, lock, has_rubbish: false })
    }
}

/// A million files take long to remove, so that is done once others can have the store again.
impl Drop for Locked<'_> {
    fn drop(&mut self) {
        if !self.has_rubbish || self.lock.unlock().is_err() {
            return;
        }
        let entries = self.store.0.read_dir().into_iter().flatten().flatten();
        for entry in entries.filter(|it| it.file_name().to_string_lossy().starts_with(RUBBISH)) {
            let turn = File::open(entry.path()).and_then(|folder| folder.lock().map(|()| folder));
            // It is tried again when the next slice goes.
            let _ = turn.and_then(|_turn| beneath::remove(&entry.path()));
        }
    }
}

impl Locked<'_> {
    pub fn claimed(&self) -> Result<Vec<Folder>> {
        Ok(self.all()?.into_iter().filter(Folder::is_claimed).collect())
    }

    pub fn find(&self, name: &str) -> Result<Folder> {
        let folder = self.folder(name);
        let missing = Problem::new(ProblemKind::NotFound, format!("there is no slice `{name}`"));
        ensure!(is_name(name) && folder.is_claimed(), missing);
        Ok(folder)
    }

    /// `None` if this very slice is already there. A dead one gives way, unless it is a share: its
    /// traces are the orchestrator's to collect.
    pub fn create(&self, name: &str, plan: &HostPlan) -> Result<Option<(Folder, Claim)>> {
        let folder = self.folder(name);
        let stays = plan.share.is_some() || folder.is_alive() || is_held(&folder.path.join(OWNER));
        if folder.is_claimed() && stays {
            let taken = format!("a slice called `{name}` is already up");
            ensure!(folder.plan()?.id == plan.id, Problem::new(ProblemKind::NameTaken, taken));
            return Ok(None);
        }
        ensure!(
            folder.life().ends_within(DYING),
            "the last slice called `{name}` is still going down"
        );
        let claim = remove_tree(&folder.path).and_then(|()| folder.fill(plan));
        let claim = claim.with_context(|| format!("cannot write {}", folder.path.display()))?;
        Ok(Some((folder, claim)))
    }

    fn folder(&self, name: &str) -> Folder {
        Folder { name: name.into(), path: self.store.0.join(name) }
    }

    fn all(&self) -> Result<Vec<Folder>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.store.0)? {
            names.extend(entry?.file_name().into_string().ok().filter(|name| is_name(name)));
        }
        names.sort();
        let folders = names.iter().map(|name| self.folder(name));
        // Whatever else someone has put here is not ours to remove.
        Ok(folders.filter(|folder| folder.path.join(ALIVE).exists()).collect())
    }
}

impl Life {
    pub fn ends_within(&self, limit: Duration) -> bool {
        let deadline = Instant::now() + limit;
        while self.0.as_ref().is_some_and(is_locked) {
            if Instant::now() > deadline {
                return false;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        true
    }
}

impl Folder {
    pub fn plan(&self) -> Result<HostPlan> {
        read_plan(&self.path)
    }

    /// Goes through a descriptor, since a socket's path may have only 108 bytes.
    pub fn connect(&self) -> io::Result<UnixStream> {
        let folder = File::open(&self.path)?;
        UnixStream::connect(format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()))
    }

    pub fn has_id(&self, id: &str) -> bool {
        fs::read(self.path.join(ID)).is_ok_and(|own| own == id.as_bytes())
    }

    pub fn is_alive(&self) -> bool {
        is_held(&self.path.join(ALIVE))
    }

    pub fn life(&self) -> Life {
        Life(File::open(self.path.join(ALIVE)).ok())
    }

    fn is_claimed(&self) -> bool {
        // In this order: a slice gets `kept` before its owner lets go.
        is_held(&self.path.join(OWNER)) || self.path.join(KEPT).exists()
    }

    fn fill(&self, plan: &HostPlan) -> io::Result<Claim> {
        fs::create_dir(&self.path)?;
        let hold = |name| File::create(self.path.join(name)).and_then(|f| f.lock().map(|()| f));
        let claim = Claim { alive: hold(ALIVE)?, owner: hold(OWNER)? };
        fs::write(self.path.join(ID), &plan.id)?;
        fs::create_dir_all(self.path.join(TRACES).join(paths::LOGS))?;
        fs::create_dir(self.path.join(view::FOLDER))?;
        add_documents(&self.path, &plan.documents)?;
        write_plan(&self.path, plan)?;
        if plan.share.is_some() {
            fs::write(self.path.join(KEPT), "")?;
        }
        Ok(claim)
    }
}

/// Their paths follow from their content, so those of earlier revisions stay as they are.
pub(crate) fn add_documents(
    folder: &Path,
    documents: &BTreeMap<String, Document>,
) -> io::Result<()> {
    for (path, document) in documents {
        let open = |flags| beneath::open(&folder.join(TRACES), Path::new(path), flags);
        let there = open(OFlag::O_RDONLY).and_then(|file| file.metadata());
        if there.is_ok_and(|there| there.len() == document.bytes.len() as u64) {
            continue;
        }
        let mut file = open(OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_TRUNC)?;
        file.write_all(&document.bytes)?;
        let mode = if document.executable { 0o755 } else { 0o644 };
        file.set_permissions(Permissions::from_mode(mode))?;
    }
    Ok(())
}

/// Notes what the slice in `folder` now runs, and keeps the experiment's earlier text.
pub(crate) fn write_plan(folder: &Path, plan: &HostPlan) -> io::Result<()> {
    let replace = |path: PathBuf, bytes: &[u8]| {
        let draft = folder.join("draft");
        fs::write(&draft, bytes).and_then(|()| fs::rename(draft, path))
    };
    if plan.share.is_none() {
        let traces = folder.join(TRACES);
        if let Some(earlier) =
            read_plan(folder).ok().filter(|earlier| earlier.pinned != plan.pinned)
        {
            replace(
                traces.join(paths::earlier_experiment(earlier.edition)),
                earlier.pinned.as_bytes(),
            )?;
        }
        replace(traces.join(paths::EXPERIMENT), plan.pinned.as_bytes())?;
    }
    let bare = HostPlan { documents: Default::default(), ..plan.clone() };
    replace(folder.join(PLAN), &serde_json::to_vec(&bare)?)
}

/// Lets the slice in the working directory outlive its owner, unless that has already gone: by then
/// others may have been told that there is no such slice.
pub(crate) fn keep_here() -> Result<()> {
    ensure!(is_held(Path::new(OWNER)), "the command that started the slice has gone");
    fs::write(KEPT, "").context("cannot mark the slice as kept")
}

pub(crate) fn read_plan(folder: &Path) -> Result<HostPlan> {
    let path = folder.join(PLAN);
    let read = || anyhow::Ok(serde_json::from_slice(&fs::read(&path)?)?);
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn is_held(lock: &Path) -> bool {
    File::open(lock).is_ok_and(|file| is_locked(&file))
}

fn is_locked(file: &File) -> bool {
    matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
}

/// The traces go first, so that a removal which is cut short still leaves a folder known as ours.
fn remove_tree(folder: &Path) -> io::Result<()> {
    beneath::remove(&folder.join(TRACES)).and_then(|()| beneath::remove(folder))
}
