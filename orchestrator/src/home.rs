//! Where state lives.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

/// Starts the name of a file that is being written.
pub const DRAFT: &str = ".vini-draft-";
const PRIVATE: u32 = 0o600;

pub fn path() -> Result<PathBuf> {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let state = || {
        let stated = variable("XDG_STATE_HOME").filter(|path| path.is_absolute());
        stated.or_else(|| Some(std::env::home_dir()?.join(".local/state")))
    };
    let home = variable("VINI_HOME").or_else(|| Some(state()?.join("vini")));
    Ok(std::path::absolute(
        home.context("there is no home folder to keep state in; set VINI_HOME")?,
    )?)
}

/// Makes `folder`, and holds it for this process alone while the file is open.
pub fn occupy(folder: &Path, command: &str) -> Result<File> {
    let lock = make_private(folder).and_then(|()| File::open(folder));
    let lock = lock.with_context(|| {
        format!("cannot keep state in {}; set VINI_HOME to a folder of yours", folder.display())
    })?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            bail!("another `{command}` is using {}; stop it, or set VINI_HOME", folder.display())
        }
        outcome => Ok(outcome.map(|()| lock)?),
    }
}

/// Whole or not at all, and for the owner's eyes only.
pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    write(path, bytes, PRIVATE, |_| Ok(()))
}

/// The same, and on the disk when it returns.
pub fn write_durably(path: &Path, bytes: &[u8]) -> Result<()> {
    write_durably_as(path, bytes, PRIVATE)
}

pub fn write_durably_as(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    write(path, bytes, mode, File::sync_all)
}

fn write(
    path: &Path,
    bytes: &[u8],
    mode: u32,
    sync: fn(&File) -> std::io::Result<()>,
) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    let draft = folder.join(format!("{DRAFT}{}", nix::unistd::gettid()));
    let write = || {
        make_private(folder)?;
        let mut file =
            File::options().write(true).create(true).truncate(true).mode(mode).open(&draft)?;
        file.write_all(bytes)?;
        sync(&file)?;
        fs::rename(&draft, path)?;
        sync(&File::open(folder)?)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

pub fn make_private(folder: &Path) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)
}
