//! TAP devices with virtio-net headers and offloads.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;
use nix::libc;

use crate::counters::DropReason;

/// The device goes when the last descriptor for it is closed.
#[derive(Debug)]
pub struct Tap(OwnedFd);

impl Tap {
    pub const DEVICE: &str = "/dev/net/tun";

    /// Makes a TAP in this thread's network namespace.
    pub fn create(name: &str) -> io::Result<Self> {
        Self::make(name, libc::IFF_TAP).map(|(tap, _)| tap)
    }

    /// Makes a TUN, whose packets have no Ethernet header. Returns its name, with a number for `%d`.
    pub fn create_tun(pattern: &str) -> io::Result<(Self, String)> {
        Self::make(pattern, libc::IFF_TUN)
    }

    /// Makes a TUN whose packets are nothing but IP, each whole and with its checksums.
    pub fn create_plain_tun(name: &str) -> io::Result<File> {
        Self::open(name, libc::IFF_TUN | libc::IFF_TUN_EXCL).map(|(file, _)| file)
    }

    fn make(name: &str, kind: libc::c_int) -> io::Result<(Self, String)> {
        let (file, name) = Self::open(name, kind | libc::IFF_VNET_HDR)?;
        let offloads = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
        let offloads = libc::c_ulong::from(offloads);
        // SAFETY: this request takes its argument by value.
        Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETOFFLOAD, offloads) })?;
        Ok((Self(file.into()), name))
    }

    fn open(name: &str, flags: libc::c_int) -> io::Result<(File, String)> {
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
        request.ifr_ifru.ifru_flags = (flags | libc::IFF_NO_PI) as _;
        // SAFETY: this request reads and writes one `ifreq`, which outlives the call.
        Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request) })?;
        let name = request
            .ifr_name
            .iter()
            .take_while(|&&byte| byte != 0)
            .map(|&byte| char::from(byte as u8));
        Ok((file, name.collect()))
    }

    /// The kernel may tell listeners up to a second later, unless the link is then asked for.
    pub fn set_carrier(&self, on: bool) -> io::Result<()> {
        let on = libc::c_int::from(on);
        // SAFETY: this request reads one `int`, which outlives the call.
        Errno::result(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TUNSETCARRIER, &on) })?;
        Ok(())
    }
}

/// What became of a packet that was written to a device, or had none to go to.
pub(super) fn outcome(written: Option<nix::Result<usize>>) -> Result<(), DropReason> {
    match written {
        Some(Ok(_)) => Ok(()),
        Some(Err(Errno::EIO | Errno::EBADFD)) | None => Err(DropReason::InterfaceDown),
        Some(Err(Errno::EINVAL)) => Err(DropReason::Malformed),
        Some(Err(_)) => Err(DropReason::TapWrite),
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
