//! How others reach a host's multiplexer: by a Unix socket whose name belongs to the host's network.

use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use click_lite::driver::Channel;
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use nix::unistd::geteuid;
use serde::{Deserialize, Serialize};

use super::MultiplexerStatus;
use crate::api::{ControlPorts, Uplink};

const PATIENCE: Duration = Duration::from_secs(20);

/// One line of JSON. The answer comes as on a [`Channel`].
#[derive(Serialize, Deserialize)]
pub(super) enum Request {
    /// Gives an [`Attached`]. The slice stays attached until either end closes the connection.
    Attach {
        slice: String,
        /// The testbed's user.
        owner: Option<String>,
        asn: Option<u32>,
        control_ports: Vec<ControlPorts>,
    },
    Status,
}

/// Comes with the TUN and the socket that owns its table.
pub(super) type Attached = Result<Uplink, String>;

pub(super) fn address() -> io::Result<SocketAddr> {
    SocketAddr::from_abstract_name("vini-multiplexer")
}

pub(crate) fn is_running() -> bool {
    connect().is_ok()
}

/// With the TUN, the owner of its table, and the connection.
pub(crate) fn attach(
    slice: &str,
    owner: Option<String>,
    asn: Option<u32>,
    control_ports: &[ControlPorts],
) -> Result<(Uplink, Vec<OwnedFd>)> {
    let channel = ask(&Request::Attach {
        slice: slice.into(),
        owner,
        asn,
        control_ports: control_ports.into(),
    })?;
    let (attached, mut fds): (Attached, _) =
        channel.receive_with_fds().context("it does not answer")?;
    fds.push(channel.into());
    Ok((attached.map_err(|why| anyhow!(why))?, fds))
}

pub fn status() -> Result<MultiplexerStatus> {
    ask(&Request::Status)?.receive().context("the multiplexer does not answer")
}

fn ask(request: &Request) -> Result<Channel> {
    let mut stream = connect()?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.write_all(format!("{}\n", serde_json::to_string(request)?).as_bytes())?;
    Ok(OwnedFd::from(stream).into())
}

fn connect() -> Result<UnixStream> {
    let stream = UnixStream::connect_addr(&address()?).map_err(|_| {
        anyhow!(
            "no multiplexer runs on this host; its owner starts one with `vini multiplexer run`"
        )
    })?;
    // Anyone can take such a name.
    let owner = getsockopt(&stream, PeerCredentials)?.uid();
    ensure!(
        [0, geteuid().as_raw()].contains(&owner),
        "what listens as the multiplexer belongs to user {owner}, and not to root"
    );
    Ok(stream)
}
