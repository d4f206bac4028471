//! Starts a slice's first process, its `warden`, and waits until that has brought forth a keeper.

use std::fs::File;
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use click_lite::driver::Channel;
use nix::unistd::setsid;

use crate::api::paths;
use crate::confine::{Charter, Confines};
use crate::gate::Opening;
use crate::host::programs::search_path;
use crate::role::Role;
use crate::store::{Claim, Folder, TRACES};

/// All that a confined slice gets of the agent's environment, which may hold secrets, besides the search path.
const INHERITED: [&str; 5] = ["LANG", "LC_ALL", "TZ", "VINI_HOME", "RUST_BACKTRACE"];

pub(crate) type Step = Result<(), String>;

/// While it is held, a slice that is tied to its agent stays.
pub(crate) struct Tie {
    _owner: File,
    _channel: Channel,
}

/// What a keeper starts with.
pub(crate) struct Launched {
    pub name: String,
    pub listener: UnixListener,
    /// Ends when the agent does.
    pub tie: Channel,
    /// For tunnels.
    pub socket: Option<UdpSocket>,
    pub doors: (Vec<Opening>, Vec<OwnedFd>),
    pub confines: Confines,
}

/// Returns when the keeper takes requests.
pub(crate) fn launch(
    folder: &Folder,
    claim: Claim,
    charter: &Charter,
    socket: Option<&UdpSocket>,
    (openings, doors): &(Vec<Opening>, Vec<OwnedFd>),
) -> Result<Tie> {
    let log = folder.path.join(TRACES).join(paths::LOGS).join("keeper.log");
    let log = File::options().create(true).append(true).open(log)?;
    let (mut child, channel) = Role::Keeper
        .spawn(|command| {
            command.current_dir(&folder.path).stderr(log);
            if let Some(view) = &charter.site.view {
                let path = search_path();
                let path = Vec::from_iter(path.split(':').filter(|it| view.shows(Path::new(it))));
                let inherited = INHERITED.map(|key| Some((key, std::env::var_os(key)?)));
                command.env_clear().envs(inherited.into_iter().flatten());
                command.env("PATH", path.join(":"));
            }
        })
        .context("cannot start the slice's keeper")?;
    std::thread::Builder::new().spawn(move || child.wait())?;
    let fds = [claim.alive.as_fd()].into_iter().chain(socket.map(AsFd::as_fd));
    channel.send_with_fds(charter, &Vec::from_iter(fds))?;
    channel.send_with_fds(openings, &Vec::from_iter(doors.iter().map(AsFd::as_fd)))?;
    let outcome: Step = channel.receive().context("the slice's keeper ended as it started")?;
    outcome.map_err(|why| anyhow!(why))?;
    Ok(Tie { _owner: claim.owner, _channel: channel })
}

/// Goes out of reach of the terminal's Ctrl-C and hang-up, and closes what it has inherited: a pipe that
/// stayed open would keep the command's caller waiting.
pub(crate) fn detach(agent: &Channel) -> Result<()> {
    setsid()?;
    let number = |entry: std::fs::DirEntry| entry.file_name().to_str()?.parse().ok();
    let open: Vec<i32> =
        Path::new("/proc/self/fd").read_dir()?.flatten().filter_map(number).collect();
    for fd in open.into_iter().filter(|&fd| fd > 2 && fd != agent.as_fd().as_raw_fd()) {
        // SAFETY: no value in this process owns these. The listing's own is closed already.
        unsafe { nix::libc::close(fd) };
    }
    Ok(())
}
