//! What a slice sees of the host's files: its programs and their settings, read-only, and a few devices.
//!
//! It is built before the slice's user namespace is. The kernel then locks it, so that no root in the slice
//! can make it writable or look beneath it.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use click_lite::driver::Tap;
use nix::errno::Errno;
use nix::libc;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::stat::{Mode, SFlag, mknod};
use nix::{NixPath, libc::mount_attr};
use serde::{Deserialize, Serialize};

use crate::host::mounts::{bind, change_root, change_sharing, mount_tmpfs};

/// In the slice's folder. Only the slice's own processes see a mount there.
pub(crate) const FOLDER: &str = "view";
const PROGRAMS: [&str; 12] = [
    "/usr",
    "/bin",
    "/sbin",
    "/lib",
    "/lib32",
    "/lib64",
    "/libx32",
    "/etc",
    "/opt",
    "/nix/store",
    "/gnu/store",
    "/snap",
];
/// Where a node has files of its own.
const OWN: [&str; 6] = ["/dev", "/proc", "/run", "/sys", "/tmp", "/var"];
const EMPTY: [&str; 5] = ["/dev/net", "/dev/pts", "/dev/shm", "/home", "/root"];
/// Where the systemd units keep a token.
const SETTINGS: &str = "/etc/vini";
const DEVICES: [&str; 7] =
    ["/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom", "/dev/tty", Tap::DEVICE];
const LINKS: [(&str, &str); 5] = [
    ("/dev/fd", "/proc/self/fd"),
    ("/dev/stdin", "/proc/self/fd/0"),
    ("/dev/stdout", "/proc/self/fd/1"),
    ("/dev/stderr", "/proc/self/fd/2"),
    ("/dev/ptmx", "pts/ptmx"),
];

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct View {
    shown: Vec<PathBuf>,
    /// These are empty, even inside what is shown.
    hidden: Vec<PathBuf>,
}

impl View {
    pub fn new(exposed: &[PathBuf], home: &Path) -> Result<Self> {
        let mut shown = Vec::from_iter(PROGRAMS.map(PathBuf::from));
        for path in exposed {
            let is_plain = path.is_absolute()
                && path.parent().is_some()
                && path.components().all(|part| part != Component::ParentDir);
            ensure!(
                is_plain && path.is_dir() && OWN.iter().all(|own| !path.starts_with(own)),
                "{} cannot be shown to nodes: name a folder by its full path, outside {}",
                path.display(),
                OWN.join(", ")
            );
            shown.push(path.clone());
        }
        shown.retain(|path| path.is_dir());
        shown.sort();
        shown.dedup_by(|later, earlier| later.starts_with(earlier));
        Ok(Self { shown, hidden: vec![home.into(), SETTINGS.into()] })
    }

    pub fn shows(&self, path: &Path) -> bool {
        self.shown.iter().any(|shown| path.starts_with(shown))
    }

    /// In a new mount namespace, from the slice's folder.
    pub fn build(&self) -> Result<()> {
        let root = Path::new(FOLDER);
        unshare(CloneFlags::CLONE_NEWNS).map_err(crate::host::namespaces::explain)?;
        // What the host unmounts is not kept busy here.
        change_sharing(Path::new("/"), MsFlags::MS_REC | MsFlags::MS_SLAVE)?;
        mount_tmpfs(root)?;
        // Or it would come to hold copies of itself.
        change_sharing(root, MsFlags::MS_UNBINDABLE)?;
        OWN.iter().chain(&EMPTY).try_for_each(|path| fs::create_dir(within(root, path)))?;
        self.shown.iter().try_for_each(|path| self.show(root, path))?;
        DEVICES.iter().try_for_each(|path| add_device(root, Path::new(path)))?;
        LINKS.iter().try_for_each(|(path, target)| symlink(target, within(root, path)))?;
        seal(root).context("cannot make the host's files read-only, which needs Linux 5.12")?;
        let (terminals, options) = (within(root, "/dev/pts"), "ptmxmode=0666,mode=0620");
        mount(Some("devpts"), &terminals, Some("devpts"), MsFlags::MS_NOSUID, Some(options))
            .context("cannot give the slice terminals")
    }

    fn show(&self, root: &Path, path: &Path) -> Result<()> {
        let (real, target) = (path.canonicalize()?, within(root, path));
        if real != path && self.shows(&real) && path.parent() == Some(Path::new("/")) {
            return Ok(symlink(real, target)?);
        }
        fs::create_dir_all(&target)?;
        bind(&real, &target)?;
        let hidden = self.hidden.iter().flat_map(|hidden| hidden.canonicalize());
        let covered =
            hidden.filter_map(|hidden| Some(target.join(hidden.strip_prefix(&real).ok()?)));
        covered.filter(|path| path.is_dir()).try_for_each(|path| mount_tmpfs(&path).map(drop))
    }
}

/// For a process that has just made a mount namespace of its own. Returns the root that it can add mounts to,
/// and then [`enter`].
pub(crate) fn take() -> Result<&'static Path> {
    let root = Path::new(FOLDER);
    // A locked mount cannot become the root, but its copy can.
    bind(root, root).map(|()| root)
}

/// After this, no path leads to any other file of the host's.
pub(crate) fn enter() -> Result<()> {
    change_root(Path::new(FOLDER))
}

/// Where a full path is, under `root`.
pub(crate) fn within(root: &Path, path: impl AsRef<Path>) -> PathBuf {
    root.join(path.as_ref().strip_prefix("/").unwrap_or(path.as_ref()))
}

/// Root makes a node of its own, which all may open. Others can only lend the host's.
fn add_device(root: &Path, device: &Path) -> Result<()> {
    let (Ok(about), target) = (device.metadata(), within(root, device)) else { return Ok(()) };
    if mknod(&target, SFlag::S_IFCHR, Mode::empty(), about.rdev()).is_ok() {
        return Ok(fs::set_permissions(target, fs::Permissions::from_mode(0o666))?);
    }
    File::create(&target)?;
    bind(device, &target)
}

fn seal(root: &Path) -> nix::Result<()> {
    let attributes = mount_attr {
        attr_set: libc::MOUNT_ATTR_RDONLY | libc::MOUNT_ATTR_NOSUID,
        attr_clr: 0,
        propagation: libc::MS_PRIVATE,
        userns_fd: 0,
    };
    let (call, size) = (libc::SYS_mount_setattr, size_of::<mount_attr>());
    // SAFETY: the call reads a path and `size` bytes of attributes, which outlive it.
    let outcome = root.with_nix_path(|path| unsafe {
        libc::syscall(call, libc::AT_FDCWD, path.as_ptr(), libc::AT_RECURSIVE, &attributes, size)
    });
    Errno::result(outcome?).map(drop)
}
