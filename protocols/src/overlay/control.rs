//! The Unix socket at which a running member gives its status, as JSON, to whoever connects.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, BufReader, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::DirBuilderExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Desk {
    listener: UnixListener,
    /// Locked.
    folder: File,
}

impl Desk {
    pub fn open(path: &Path) -> io::Result<Self> {
        let open = || {
            DirBuilder::new().recursive(true).mode(0o700).create(path)?;
            let folder = File::open(path)?;
            folder.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => io::Error::other("another member is using it"),
                TryLockError::Error(error) => error,
            })?;
            // One that was killed has left it.
            let _ = fs::remove_file(socket(&folder));
            let listener = UnixListener::bind(socket(&folder))?;
            listener.set_nonblocking(true).map(|()| Self { listener, folder })
        };
        open().map_err(|why| io::Error::new(why.kind(), format!("{}: {why}", path.display())))
    }

    /// A caller that has gone needs no answer.
    pub fn answer(&self, status: &impl Serialize) {
        let _ = self.listener.accept().and_then(|(mut stream, _)| {
            stream.set_write_timeout(Some(PATIENCE))?;
            stream.write_all(&serde_json::to_vec(status)?)
        });
    }
}

impl AsFd for Desk {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }
}

impl Drop for Desk {
    fn drop(&mut self) {
        let _ = fs::remove_file(socket(&self.folder));
    }
}

/// `None` if no member runs there.
pub fn ask<T: DeserializeOwned>(folder: &Path) -> io::Result<Option<T>> {
    use io::ErrorKind::{ConnectionRefused, NotFound};
    let stream = match File::open(folder).and_then(|it| UnixStream::connect(socket(&it))) {
        Err(error) if matches!(error.kind(), NotFound | ConnectionRefused) => return Ok(None),
        stream => stream?,
    };
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(Some(serde_json::from_reader(BufReader::new(stream))?))
}

/// A socket's path holds only 108 bytes.
fn socket(folder: &File) -> PathBuf {
    format!("/proc/self/fd/{}/status.sock", folder.as_raw_fd()).into()
}
