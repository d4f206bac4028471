//! Tells an engine whether a node has nftables rules. Asking the kernel takes a privilege that an engine
//! lacks, so this runs in the node.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixDatagram;

use nix::libc;

use super::Netlink;
use super::watched::ALL_WAITING;
use crate::mirror::obstacles::{self, CHAINS};

/// A kernel that changes nftables during this many dumps running surely has rules.
const MOST_TRIES: usize = 8;

/// Readable when [`NftablesWatch::look`] is due.
pub struct NftablesWatch {
    kernel: Netlink,
    /// Each datagram is one byte: 1 if there are rules.
    engine: UnixDatagram,
    told: bool,
}

impl NftablesWatch {
    /// With the engine's end, which has been told of rules that are there already. `None` if the kernel
    /// has no netfilter.
    pub fn open() -> io::Result<Option<(Self, OwnedFd)>> {
        let Ok(kernel) = Netlink::open_netfilter() else { return Ok(None) };
        kernel.subscribe(&[libc::NFNLGRP_NFTABLES as u32])?;
        let (engine, theirs) = UnixDatagram::pair()?;
        engine.set_nonblocking(true)?;
        theirs.set_nonblocking(true)?;
        let mut watch = Self { kernel, engine, told: false };
        watch.look()?;
        Ok(Some((watch, theirs.into())))
    }

    pub fn look(&mut self) -> io::Result<()> {
        let has_rules = self.has_rules()?;
        // An engine that has died is replaced, and its successor gets a watch of its own.
        if has_rules != self.told && self.engine.send(&[has_rules.into()]).is_ok() {
            self.told = has_rules;
        }
        Ok(())
    }

    fn has_rules(&mut self) -> io::Result<bool> {
        for _ in 0..MOST_TRIES {
            self.kernel.listen(ALL_WAITING, |_| {})?;
            match self.kernel.dump_bytes(CHAINS) {
                Ok((_, true)) => {}
                Err(error) if matches!(error.raw_os_error(), Some(libc::ENOBUFS | libc::EBUSY)) => {
                }
                // A kernel without nftables refuses.
                answer => {
                    let chains = answer.unwrap_or_default().0;
                    return Ok(chains.iter().any(|chain| obstacles::in_chain(chain).is_some()));
                }
            }
        }
        Ok(true)
    }
}

impl AsFd for NftablesWatch {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.kernel.as_fd()
    }
}
