//! The library's way into a community.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use super::member::{Change, Member};
use super::node::Node;
use super::roles::Role;
use super::settings::{Mode, Settings};
use super::{daemon, vpn};
use crate::overlay::Key;
use crate::overlay::driver::{Attendant, Driver, EPOCH, Shared, new_life};
use crate::overlay::machine::Source;

/// A member of a community. It announces itself and listens on a thread of its own, and leaves when it is dropped.
///
/// Several threads can use it at once.
pub struct Membership(Driver<Node>);

/// The settings of a [`Membership`]. [`join`](Self::join) checks them.
#[must_use]
pub struct Builder {
    settings: Settings,
    key: Key,
    notify: Notify,
}

struct Notify(Box<dyn FnMut(Change) + Send>);

impl Membership {
    /// Begins as the hub of ambit 0, which gives a full mesh, on the group 239.192.77.2 with a scope of 32, and
    /// with a refresh every three minutes.
    ///
    /// Both names are up to 63 letters, digits, `-`, `_` and `.`.
    pub fn builder(community: &str, name: &str, key: Key) -> Builder {
        Builder { settings: Settings::new(community, name), key, notify: Notify(Box::new(drop)) }
    }

    /// Announces an object for a service, in place of any other. LMAP does not look into it.
    ///
    /// It fails with `InvalidInput` for service 0, which is the VPN's, and if all objects would take over
    /// 1,024 bytes, counting 4 more for each.
    pub fn add(&self, service: u16, object: &[u8]) -> io::Result<()> {
        if service == vpn::SERVICE {
            return Err(invalid("service 0 is the VPN's".into()));
        }
        self.0
            .shared
            .change(|node, now| node.set_object(service, Some(object), now))
            .map_err(invalid)
    }

    /// Withdraws the object for a service, if there is one.
    pub fn remove(&self, service: u16) {
        // Fewer objects always fit.
        let _ = self.0.shared.change(|node, now| node.set_object(service, None, now));
    }

    /// The other members, by name.
    pub fn get(&self) -> Vec<Member> {
        self.0.with(|node, _| node.members().cloned().collect())
    }

    /// How many datagrams it has dropped as malformed, forged, replayed or another community's, or could not send.
    pub fn dropped(&self) -> u64 {
        self.0.with(|node, _| node.dropped.values().sum())
    }

    /// Tells the others at once. It gives the error that the member's thread has ended with, if any.
    pub fn leave(mut self) -> io::Result<()> {
        self.0.stop()
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.0.with(|node, _| node.leave());
    }
}

impl Builder {
    /// Adds a role. A member cannot be both a hub and a leaf of one ambit.
    pub fn role(mut self, role: Role) -> Self {
        self.settings.roles.push(role);
        self
    }

    /// Makes it a client or a server of a stub network.
    pub fn mode(mut self, mode: Mode) -> Self {
        self.settings.mode = mode;
        self
    }

    /// The community's multicast group, or `None` for only [peers](Self::peer).
    pub fn group(mut self, group: impl Into<Option<Ipv4Addr>>) -> Self {
        self.settings.group = group.into();
        self
    }

    /// The TTL of its announcements to the group.
    pub fn scope(mut self, ttl: u8) -> Self {
        self.settings.scope = ttl;
        self
    }

    /// The time between its announcements, from 100 ms to a day.
    pub fn refresh(mut self, every: Duration) -> Self {
        self.settings.refresh = every;
        self
    }

    /// Adds a member that is told by unicast, and then tells this one too.
    pub fn peer(mut self, endpoint: SocketAddr) -> Self {
        self.settings.peers.push(endpoint);
        self
    }

    /// `notify` is called for each change, on the member's thread, which waits for it.
    pub fn notify(mut self, notify: impl FnMut(Change) + Send + 'static) -> Self {
        self.notify = Notify(Box::new(notify));
        self
    }

    /// Starts the member on an IPv4 socket, which for multicast should be bound to `0.0.0.0`. It fails with
    /// `InvalidInput` for settings that are not allowed.
    pub fn join(self, socket: UdpSocket) -> io::Result<Membership> {
        let node = Node::new(self.settings, &self.key, new_life()?, EPOCH).map_err(invalid)?;
        let sockets = daemon::sockets(socket, &node.settings)?;
        Driver::start(node, sockets, self.notify).map(Membership)
    }
}

impl Attendant<Node> for Notify {
    fn receive(&mut self, shared: &Shared<Node>, source: Source, datagram: &mut [u8]) {
        if let Source::Udp(source) = source
            && let Err(why) = shared.with(|node, now| node.handle_datagram(source, datagram, now))
        {
            shared.count_loss(why);
        }
    }

    fn tell(&mut self, change: Change) {
        self.0(change);
    }
}

fn invalid(why: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, why)
}
