//! Starts a command of `vini exec`. Its streams are made here, so that they belong to the slice's root, which can
//! then open `/dev/stdout`, and so that no node ever holds the agent's ends.

use std::fs::File;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use click_lite::driver::Channel;
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::libc;
use nix::unistd::pipe2;

use super::Keeper;
use crate::api::exec::WindowSize;
use crate::confine::view;
use crate::node::Spawn;

/// Returns a `Process`, the command's input and output, and unless it has a terminal, its errors.
pub(super) fn start(
    keeper: &Keeper,
    node: &str,
    spawn: Spawn,
    size: Option<WindowSize>,
) -> Result<Vec<OwnedFd>> {
    let (member, (process, far_end)) = (keeper.find_member(node)?, Channel::pair()?);
    let (ours, theirs) = match size {
        Some(size) => {
            let (master, slave) =
                open_terminal(keeper.confines.has_view).context("cannot open a terminal")?;
            resize(&master, size);
            (vec![master.try_clone()?, master], [slave.try_clone()?, slave.try_clone()?, slave])
        }
        None => {
            let pipe = || pipe2(OFlag::O_CLOEXEC);
            let (input, output, errors) = (pipe()?, pipe()?, pipe()?);
            (vec![input.1, output.0, errors.0], [input.0, output.1, errors.1])
        }
    };
    let fds = [far_end.as_fd()].into_iter().chain(theirs.iter().map(AsFd::as_fd));
    member.node.spawn(spawn, &Vec::from_iter(fds))?;
    Ok([process.into()].into_iter().chain(ours).collect())
}

/// A pipe has no size, and is left as it is.
pub(crate) fn resize(terminal: &impl AsRawFd, size: WindowSize) {
    let size =
        libc::winsize { ws_row: size.rows, ws_col: size.columns, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: this request reads one `winsize`, which outlives the call.
    unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCSWINSZ, &size) };
}

/// Among those that the slice's nodes see.
fn open_terminal(has_view: bool) -> Result<(OwnedFd, OwnedFd)> {
    let path = view::within(Path::new(if has_view { view::FOLDER } else { "/" }), "/dev/ptmx");
    let master = File::options().read(true).write(true).custom_flags(libc::O_NOCTTY).open(path)?;
    // SAFETY: the call takes a descriptor that is open.
    Errno::result(unsafe { libc::unlockpt(master.as_raw_fd()) })?;
    let flags = libc::O_RDWR | libc::O_NOCTTY | libc::O_CLOEXEC;
    // SAFETY: this request takes its argument by value.
    let slave =
        Errno::result(unsafe { libc::ioctl(master.as_raw_fd(), libc::TIOCGPTPEER, flags) })?;
    // SAFETY: the kernel has just made this descriptor for us, and nothing else owns it.
    Ok((master.into(), unsafe { OwnedFd::from_raw_fd(slave) }))
}
