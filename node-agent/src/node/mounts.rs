//! A node's files: the host's, or the slice's view of them, with its own `/proc`, `/sys`, `/run`, `/tmp` and `files`.
//!
//! Nothing here writes to the host's files. It starts in the slice's folder, and keeps no way back to that.

use std::fs::{self, DirBuilder, File, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use walkdir::WalkDir;

use super::{CONFIG, HOME};
use crate::api::{Daemon, NodePlan, paths};
use crate::confine::view::{self, within};
use crate::host::mounts::{bind, change_root, change_sharing, mount_tmpfs};
use crate::store::TRACES;

/// Holds what is mounted elsewhere in the node.
const BACKSTAGE: &str = "/run/vini/mounts";
const SCRATCH: [&str; 3] = ["/tmp", "/var/tmp", "/dev/shm"];
/// The sources of its `files`, until they have been opened.
const INPUTS: &str = "/run/vini/mounts/inputs";
/// What programs expect of a `/var`, for a node that does not see the host's.
const VAR: [&str; 7] = ["cache", "lib", "lib/frr", "log", "log/frr", "spool", "tmp"];
/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// Returns the node's own `/etc/hosts` and `/etc/resolv.conf`, empty. By their paths, they might
/// later be the host's.
pub(super) fn arrange(node: &NodePlan, has_view: bool) -> Result<Vec<File>> {
    change_sharing(Path::new("/"), MsFlags::MS_REC | MsFlags::MS_PRIVATE)?;
    let root = if has_view { view::take()? } else { Path::new("/") };
    for (kind, target) in [("proc", "/proc"), ("sysfs", "/sys")] {
        let plain = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC;
        let attempt =
            |flags| mount(Some(kind), &within(root, target), Some(kind), flags, None::<&str>);
        attempt(plain).or_else(|_| attempt(plain | MsFlags::MS_RDONLY)).with_context(|| {
            format!(
                "cannot mount its own {target}. A container that hides parts of {target} must be \
                 started unmasked (Docker: --security-opt systempaths=unconfined)"
            )
        })?;
    }
    let mut stage = Stage::new(root)?;
    if has_view {
        let var = stage.cover(root, "/var")?;
        VAR.iter().try_for_each(|folder| fs::create_dir(var.join(folder)))?;
        symlink("/run", var.join("run")).and_then(|()| symlink("/run/lock", var.join("lock")))?;
    }
    for scratch in SCRATCH.into_iter().filter(|path| within(root, path).is_dir()) {
        fs::set_permissions(stage.cover(root, scratch)?, Permissions::from_mode(0o1777))?;
    }
    let folders = [(paths::FILES, HOME), (paths::CONFIGS, CONFIG)]
        .map(|(folder, target)| (Path::new(folder).join(&node.name), target));
    let inputs = (!node.files.is_empty()).then(|| (paths::INPUTS.into(), INPUTS));
    for (source, target) in folders.into_iter().chain(inputs) {
        let (source, target) = (Path::new(TRACES).join(source), within(root, target));
        fs::create_dir_all(&source)?;
        fs::create_dir(&target)?;
        bind(&source, &target)?;
    }
    if has_view {
        view::enter()?;
    }
    // No path leads there by the time that `files` can change where paths lead.
    let inputs = (!node.files.is_empty()).then(|| take_away(INPUTS)).transpose()?;
    // The host's name servers are out of reach, and asking them would only waste time.
    let mut name_files = Vec::new();
    for target in ["/etc/hosts", "/etc/resolv.conf"] {
        stage.place(Path::new(target), |path| Ok(fs::write(path, "")?)).context(target)?;
        name_files.push(File::options().write(true).open(target)?);
    }
    if node.routing.daemon() == Some(Daemon::Frr) {
        stage.prepare_for_frr().context("cannot give FRR its folders")?;
    }
    for (file, inputs) in node.files.iter().zip(inputs.iter().cycle()) {
        let inputs = PathBuf::from(format!("/proc/self/fd/{}", inputs.as_raw_fd()));
        let source = inputs.join(Path::new(&file.source).strip_prefix(paths::INPUTS)?);
        let target = Path::new(HOME).join(&file.path);
        let placed = stage.place(&target, |path| copy(&source, path));
        placed.with_context(|| format!("cannot place the file {}", file.path))?;
    }
    Ok(name_files)
}

fn take_away(mount: &str) -> Result<File> {
    let folder = File::open(mount)?;
    Ok(umount2(mount, MntFlags::MNT_DETACH).map(|()| folder)?)
}

pub(super) fn keep(path: &str, text: Option<String>) -> Result<()> {
    let Some(text) = text else {
        return fs::remove_file(path)
            .or_else(|error| if Path::new(path).exists() { Err(error.into()) } else { Ok(()) });
    };
    Path::new(path)
        .parent()
        .map_or(Ok(()), |folder| DirBuilder::new().recursive(true).mode(0o700).create(folder))?;
    fs::write(path, text).with_context(|| format!("cannot write {path}"))
}

struct Stage {
    /// The file systems in which the node may make files.
    own_devices: Vec<u64>,
    paths_used: usize,
}

impl Stage {
    fn new(root: &Path) -> Result<Self> {
        let run = mount_tmpfs(&within(root, "/run"))?;
        for folder in [BACKSTAGE, "/run/bird", "/run/frr", "/run/lock"] {
            fs::create_dir_all(within(root, folder))?;
        }
        Ok(Self { own_devices: vec![run], paths_used: 0 })
    }

    /// Puts an empty folder in the place of another, and returns that place.
    fn cover(&mut self, root: &Path, folder: &str) -> Result<PathBuf> {
        let (own, target) = (within(root, self.next_path()), within(root, folder));
        fs::create_dir(&own)?;
        bind(&own, &target).map(|()| target)
    }

    /// Its daemons run as root, which may be the only user, and insist on being in the group of their sockets.
    fn prepare_for_frr(&mut self) -> Result<()> {
        let groups = fs::read_to_string("/etc/group")?;
        let others = groups.lines().filter(|line| !line.starts_with("frrvty:"));
        let groups =
            String::from_iter(others.chain(["frrvty:x:0:root"]).flat_map(|line| [line, "\n"]));
        self.place(Path::new("/etc/group"), |path| Ok(fs::write(path, &groups)?))?;
        // `vtysh` would look for root in the host's `/etc/shadow`, which no slice can read, and complain.
        let rules = Path::new("/etc/pam.d/frr");
        if rules.is_file() {
            let permit = "auth sufficient pam_permit.so\naccount sufficient pam_permit.so\n";
            self.place(rules, |path| Ok(fs::write(path, permit)?))?;
        }
        let is_there = |folder: &&str| Path::new(folder).is_dir();
        for folder in
            ["/var/lib/frr", "/var/log/frr"].into_iter().filter(is_there).chain(["/etc/frr"])
        {
            self.place(Path::new(folder), |path| Ok(fs::create_dir(path)?))?;
        }
        // With these, the daemons read no file and wait for `vtysh`.
        fs::write("/etc/frr/vtysh.conf", "service integrated-vtysh-config\n")?;
        Ok(fs::write("/etc/frr/frr.conf", "")?)
    }

    fn next_path(&mut self) -> PathBuf {
        self.paths_used += 1;
        Path::new(BACKSTAGE).join(self.paths_used.to_string())
    }

    /// Makes what `write` writes appear at `target`, in this node alone.
    fn place(&mut self, target: &Path, write: impl Fn(&Path) -> Result<()>) -> Result<()> {
        let (existing, missing) = resolve(target)?;
        let target = missing.as_ref().map_or(existing.clone(), |missing| existing.join(missing));
        let is_own = existing.starts_with(HOME)
            || self.own_devices.contains(&existing.metadata()?.dev()) && missing.is_some();
        if !is_own && missing.is_none() {
            let own = self.next_path();
            write(&own)?;
            ensure!(own.is_dir() == target.is_dir(), "one of it and its source is a folder");
            return bind(&own, &target);
        }
        if !is_own {
            self.shadow(&existing)?;
        }
        target.parent().map_or(Ok(()), fs::create_dir_all)?;
        write(&target)
    }

    /// Replaces a folder of the host by one of the node's own, with the same entries.
    fn shadow(&mut self, folder: &Path) -> Result<()> {
        let own = self.next_path();
        fs::create_dir(&own)?;
        self.own_devices.push(mount_tmpfs(&own)?);
        // Or it would come to hold copies of itself.
        change_sharing(&own, MsFlags::MS_UNBINDABLE)?;
        for entry in fs::read_dir(folder).with_context(|| folder.display().to_string())? {
            let entry = entry?;
            let (original, stand_in) = (entry.path(), own.join(entry.file_name()));
            match entry.file_type()? {
                kind if kind.is_symlink() => symlink(fs::read_link(original)?, stand_in)?,
                kind => {
                    match kind.is_dir() {
                        true => fs::create_dir(&stand_in)?,
                        false => drop(File::create(&stand_in)?),
                    }
                    bind(&original, &stand_in)?;
                }
            }
        }
        change_sharing(&own, MsFlags::MS_PRIVATE)?;
        if folder.parent().is_some() {
            return Ok(mount(Some(&own), folder, None::<&str>, MsFlags::MS_MOVE, None::<&str>)?);
        }
        change_root(&own)
    }
}

/// The real path of the part of `path` that exists, and the rest. Dangling links are followed too.
fn resolve(path: &Path) -> Result<(PathBuf, Option<PathBuf>)> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        let found = path.ancestors().find(|part| part.is_symlink() || part.exists());
        let found = found.unwrap_or(Path::new("/"));
        let rest = Some(path.strip_prefix(found)?.to_owned()).filter(|rest| rest != Path::new(""));
        if let Ok(real) = found.canonicalize() {
            return Ok((real, rest));
        }
        let mut followed = found.with_file_name(fs::read_link(found)?);
        followed.extend(rest);
        path = followed;
    }
    bail!("too many symbolic links")
}

fn copy(source: &Path, target: &Path) -> Result<()> {
    for entry in WalkDir::new(source) {
        let entry = entry?;
        let mut path = target.to_owned();
        path.extend(entry.path().strip_prefix(source)?);
        // An earlier node of this name may have left it, to have the copy go elsewhere.
        if path.is_symlink() {
            fs::remove_file(&path)?;
        }
        match entry.file_type().is_dir() {
            true => fs::create_dir_all(path)?,
            false => drop(fs::copy(entry.path(), path)?),
        }
    }
    Ok(())
}
