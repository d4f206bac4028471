//! The host's programs, which nodes run as they are.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nix::unistd::{AccessFlags, access};

/// An ordinary user's `PATH` lacks the `sbin` folders, where network tools live.
const STANDARD: [&str; 6] =
    ["/usr/local/sbin", "/usr/local/bin", "/usr/sbin", "/usr/bin", "/sbin", "/bin"];

/// Where distributions keep FRR's daemons.
const OUT_OF_THE_WAY: [&str; 2] = ["/usr/lib/frr", "/usr/libexec/frr"];

#[derive(Clone, Copy)]
pub(crate) struct Program {
    pub name: &'static str,
    /// In Debian and Ubuntu.
    pub package: &'static str,
}

impl Program {
    pub fn find(self) -> Result<PathBuf> {
        let Self { name, package } = self;
        (search_path().split(':').chain(OUT_OF_THE_WAY).map(|folder| Path::new(folder).join(name)))
            .find(|path| path.is_file() && access(path, AccessFlags::X_OK).is_ok())
            .with_context(|| format!("`{name}` is not installed: `sudo apt install {package}`"))
    }
}

/// The `PATH` of nodes. It leaves out folders that cannot be searched, since one of those turns
/// "not found" into "permission denied".
pub(crate) fn search_path() -> String {
    let inherited = std::env::var("PATH").unwrap_or_default();
    let mut folders = Vec::new();
    for folder in inherited.split(':').chain(STANDARD) {
        let is_usable = folder.starts_with('/') && access(folder, AccessFlags::X_OK).is_ok();
        if is_usable && !folders.contains(&folder) {
            folders.push(folder);
        }
    }
    folders.join(":")
}
