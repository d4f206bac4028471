//! Access to the TUN driver.

use std::io::{self, ErrorKind};

use anyhow::{Error, Result, anyhow};
use click_lite::driver::Tap;

pub(super) fn check() -> Result<()> {
    std::fs::File::options().read(true).write(true).open(Tap::DEVICE).map(drop).map_err(explain)
}

pub(crate) fn explain(error: io::Error) -> Error {
    let remedy = match error.kind() {
        ErrorKind::PermissionDenied => {
            "Most systems let everyone open it: `sudo chmod 666 /dev/net/tun`"
        }
        _ if error.raw_os_error() == Some(nix::libc::EMFILE) => "Raise `ulimit -n`",
        _ => "Load the driver with `sudo modprobe tun`; give a container `--device /dev/net/tun`",
    };
    anyhow!("cannot use {}: {error}. {remedy}", Tap::DEVICE)
}
