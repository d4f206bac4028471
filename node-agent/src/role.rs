//! The processes of a slice. Each is this same program, started as `PROGRAM internal ROLE` with a
//! channel to its parent as standard input.

use std::ffi::CStr;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::str::FromStr;

use click_lite::driver::Channel;

#[derive(Clone, Copy, Debug)]
pub enum Role {
    Keeper,
    Engine,
    Nursery,
    Probe,
    Gate,
    Lobby,
    Overlay,
    Agent,
}

/// This link still leads to the running program after an upgrade has replaced its file, and from inside a node.
pub const OWN_PROGRAM: &str = "/proc/self/exe";

impl Role {
    const ALL: [Self; 8] = [
        Self::Keeper,
        Self::Engine,
        Self::Nursery,
        Self::Probe,
        Self::Gate,
        Self::Lobby,
        Self::Overlay,
        Self::Agent,
    ];

    /// Becomes the role. The process must not have started a thread.
    pub fn run(self) -> anyhow::Result<()> {
        nix::sys::prctl::set_name(self.process_name())?;
        let parent = Channel::from(io::stdin().as_fd().try_clone_to_owned()?);
        nix::unistd::dup2_stdin(std::fs::File::open("/dev/null")?)?;
        match self {
            Self::Keeper => crate::keeper::run(parent),
            Self::Engine => crate::confine::engine::run(parent),
            Self::Nursery => crate::node::nursery::run(parent),
            Self::Probe => crate::host::carrier::run(&parent),
            Self::Gate => crate::gate::process::run_gate(parent),
            Self::Lobby => crate::gate::process::run_lobby(&parent),
            Self::Overlay => crate::overlay::run(parent),
            Self::Agent => crate::server::nested::run(),
        }
    }

    pub(crate) fn spawn(self, adjust: impl FnOnce(&mut Command)) -> io::Result<(Child, Channel)> {
        let [program, arguments @ ..] = self.command_line();
        let mut command = Command::new(program);
        command.arg0("vini").args(arguments);
        adjust(&mut command);
        let (ours, theirs) = Channel::pair()?;
        Ok((command.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).spawn()?, ours))
    }

    pub(crate) fn command_line(self) -> [&'static str; 3] {
        [OWN_PROGRAM, "internal", self.word()]
    }

    fn word(self) -> &'static str {
        match self {
            Self::Keeper => "keeper",
            Self::Engine => "engine",
            Self::Nursery => "nursery",
            Self::Probe => "probe",
            Self::Gate => "gate",
            Self::Lobby => "lobby",
            Self::Overlay => "overlay",
            Self::Agent => "agent",
        }
    }

    /// What `top` shows.
    fn process_name(self) -> &'static CStr {
        match self {
            Self::Keeper => c"vini-keeper",
            Self::Engine => c"click-lite",
            Self::Nursery => c"vini-nursery",
            Self::Probe => c"vini-probe",
            Self::Gate => c"vini-gate",
            Self::Lobby => c"vini-lobby",
            Self::Overlay => c"vini-overlay",
            Self::Agent => c"vini-agent",
        }
    }
}

impl FromStr for Role {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        Self::ALL.into_iter().find(|role| role.word() == word).ok_or("no such role")
    }
}
