//! TAP devices with virtio-net headers and offloads.

use std::fs::OpenOptions;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;
use nix::libc;

/// The device goes when the last descriptor for it is closed.
#[derive(Debug)]
pub struct Tap(OwnedFd);

impl Tap {
    pub const DEVICE: &str = "/dev/net/tun";

    /// Makes a TAP in this thread's network namespace.
    pub fn create(name: &str) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        let file =
            options.read(true).write(true).custom_flags(libc::O_NONBLOCK).open(Self::DEVICE)?;
        let mut ifr_name = [0; libc::IFNAMSIZ];
        if name.len() >= ifr_name.len() {
            return Err(Errno::ENAMETOOLONG.into());
        }
        ifr_name.iter_mut().zip(name.bytes()).for_each(|(slot, byte)| *slot = byte as _);
        // SAFETY: `ifreq` is plain data, for which all zeros is a valid value.
        let mut request = libc::ifreq { ifr_name, ..unsafe { std::mem::zeroed() } };
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as _;
        // SAFETY: this request reads and writes one `ifreq`, which outlives the call.
        Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request) })?;
        let offloads = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
        let offloads = libc::c_ulong::from(offloads);
        // SAFETY: this request takes its argument by value.
        Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETOFFLOAD, offloads) })?;
        Ok(Self(file.into()))
    }

    /// The kernel may tell listeners up to a second later, unless the link is then asked for.
    pub fn set_carrier(&self, on: bool) -> io::Result<()> {
        let on = libc::c_int::from(on);
        // SAFETY: this request reads one `int`, which outlives the call.
        Errno::result(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TUNSETCARRIER, &on) })?;
        Ok(())
    }
}

impl From<OwnedFd> for Tap {
    fn from(fd: OwnedFd) -> Self {
        Self(fd)
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
