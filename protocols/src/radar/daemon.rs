//! A member between its sockets and a TUN, with a thread that follows the routing table.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use super::node::Node;
use super::settings::{Settings, Table};
use crate::overlay::driver::{EPOCH, new_life, wait};
use crate::overlay::forwarder::{self, ToTun};
use crate::overlay::sockets::Sockets;
use crate::overlay::{Event, Post};

/// A hop count can change without the kernel's route doing so, and no daemon tells of that.
const LOOK_EVERY: Duration = Duration::from_secs(1);

/// `look` gives the table, unless that is as it was.
pub fn run(
    settings: Settings,
    mut look: impl FnMut() -> io::Result<Option<Table>> + Send + 'static,
    Post { key, socket, tun, folder, stop }: Post,
    tell: impl FnMut(Event) + Send + 'static,
) -> io::Result<()> {
    let port = socket.local_addr()?.port();
    let sockets = Sockets::new(socket)?.grab(settings.protocol).map_err(|why| {
        io::Error::other(format!("cannot open a raw socket: {why}. It takes root, or CAP_NET_RAW"))
    })?;
    let mut node = Node::new(settings, port, key, new_life()?, EPOCH);
    look()?.into_iter().for_each(|table| node.handle_table(table, EPOCH));
    let mut driver = forwarder::start(node, sockets, folder, ToTun::new(&tun, tell)?)?;
    driver.spawn("radar-table", move |shared| {
        while !wait(&[shared.collar.as_fd()], Some(LOOK_EVERY))?[0] {
            if let Some(table) = look()? {
                shared.change(|node, now| node.handle_table(table, now));
            }
        }
        Ok(())
    })?;
    forwarder::carry(driver, tun, stop)
}
