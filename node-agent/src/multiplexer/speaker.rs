//! The multiplexer's BIRD, which runs in the host's network and ends with the multiplexer.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::routing::bird::{Control, PROGRAM};

const CONFIGURATION: &str = "bird.conf";
const SOCKET: &str = "bird.ctl";
/// For it to start, and to take its leave of the outside router.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(20);

pub(super) struct Speaker {
    folder: PathBuf,
    child: Child,
    text: String,
}

impl Speaker {
    /// It is tied to the calling thread.
    pub fn start(folder: &Path, text: String) -> Result<Self> {
        write(folder, &text)?;
        let mut command = Command::new(PROGRAM.find()?);
        command.args(["-f", "-c", CONFIGURATION, "-s", SOCKET]).current_dir(folder);
        // Out of reach of the terminal's Ctrl-C and hang-up, which are for the multiplexer.
        command.stdin(Stdio::null()).process_group(0);
        // SAFETY: the closure makes one system call.
        unsafe { command.pre_exec(|| Ok(nix::sys::prctl::set_pdeathsig(Signal::SIGTERM)?)) };
        let mut this = Self {
            folder: folder.into(),
            child: command.spawn().context("cannot start BIRD")?,
            text,
        };
        let deadline = Instant::now() + PATIENCE;
        while this.is_alive()? && this.connect().is_err() && Instant::now() < deadline {
            std::thread::sleep(PAUSE);
        }
        this.ensure_alive().and(this.ask("show status")).map(|_| this)
    }

    pub fn ask(&self, command: &str) -> Result<String> {
        self.connect()?.ask(command)
    }

    pub fn ensure_alive(&mut self) -> Result<()> {
        ensure!(self.is_alive()?, "BIRD has ended; see {}", self.folder.join("bird.log").display());
        Ok(())
    }

    pub fn configure(&mut self, text: String) -> Result<()> {
        if text != self.text {
            write(&self.folder, &text)?;
            self.ask("configure")?;
            self.text = text;
        }
        Ok(())
    }

    fn is_alive(&mut self) -> Result<bool> {
        Ok(self.child.try_wait()?.is_none())
    }

    /// Goes through a descriptor, since a socket's path may have only 108 bytes.
    fn connect(&self) -> Result<Control> {
        let folder = File::open(&self.folder)?;
        Control::new(UnixStream::connect(format!("/proc/self/fd/{}/{SOCKET}", folder.as_raw_fd()))?)
    }
}

impl Drop for Speaker {
    fn drop(&mut self) {
        let (pid, deadline) = (Pid::from_raw(self.child.id() as i32), Instant::now() + PATIENCE);
        let _ = self.is_alive().is_ok_and(|it| it).then(|| kill(pid, Signal::SIGTERM));
        while self.is_alive().is_ok_and(|it| it) && Instant::now() < deadline {
            std::thread::sleep(PAUSE);
        }
        // It has most likely ended.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// It may hold a password.
fn write(folder: &Path, text: &str) -> Result<()> {
    let (draft, path) = (folder.join("draft"), folder.join(CONFIGURATION));
    let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft);
    let written = file
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .and_then(|()| fs::rename(draft, &path));
    written.with_context(|| format!("cannot write {}", path.display()))
}
