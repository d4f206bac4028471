//! `/etc/hosts` and `/etc/resolv.conf`. Each node has its own, copied from the slice's by descriptor, as they grow
//! with the slice and would be most of what a node is sent.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::FileExt;

use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};

/// The keeper's, which nobody can change.
pub(crate) struct Names {
    /// Of their texts.
    pub hashes: [u64; 2],
    files: [File; 2],
}

/// A node's, each with the hash of what was last put there.
pub(super) struct OwnNames(Vec<(File, Option<u64>)>);

impl Names {
    pub fn new(texts: &[String; 2]) -> io::Result<Self> {
        let hashes = texts.each_ref().map(|text| {
            let mut hasher = DefaultHasher::new();
            text.hash(&mut hasher);
            hasher.finish()
        });
        Ok(Self { hashes, files: [sealed(&texts[0])?, sealed(&texts[1])?] })
    }

    pub(super) fn fds(&self) -> [BorrowedFd<'_>; 2] {
        self.files.each_ref().map(AsFd::as_fd)
    }
}

impl OwnNames {
    pub fn new(files: Vec<File>) -> Self {
        Self(files.into_iter().map(|file| (file, None)).collect())
    }

    /// One that is the same as last time is left as the node may have edited it.
    pub fn follow(&mut self, hashes: [u64; 2], sources: Vec<OwnedFd>) -> io::Result<()> {
        for ((file, last), (hash, source)) in self.0.iter_mut().zip(hashes.into_iter().zip(sources))
        {
            if last.replace(hash) != Some(hash) {
                copy(&source.into(), file)?;
            }
        }
        Ok(())
    }
}

fn sealed(text: &str) -> io::Result<File> {
    let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
    let mut file = File::from(memfd_create(c"names", flags)?);
    file.write_all(text.as_bytes())?;
    let seals = SealFlag::F_SEAL_WRITE | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SHRINK;
    fcntl(&file, FcntlArg::F_ADD_SEALS(seals))?;
    Ok(file)
}

/// By offsets, as all nodes share the source's position. It is cut to length last, so that no look-up finds it empty.
fn copy(source: &File, target: &File) -> io::Result<()> {
    let (mut buffer, mut done) = ([0; 16 << 10], 0);
    while let len @ 1.. = source.read_at(&mut buffer, done)? {
        target.write_all_at(&buffer[..len], done)?;
        done += len as u64;
    }
    target.set_len(done)
}
