//! Starts a member, with a second thread for the disk.

use std::io;
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use super::database::Database;
use crate::overlay::control::{self, Desk};
use crate::overlay::driver::{Attendant, Driver, EPOCH, Shared, wait};
use crate::overlay::machine::Source;
use crate::overlay::sockets::Sockets;
use crate::overlay::{Key, Loss};
use crate::ron::metric::Costs;
use crate::ron::node::{Delivery, Event, Node, Status};
use crate::ron::settings::Settings;

/// What a crash can lose.
const SAVE_EVERY: Duration = Duration::from_secs(5);

/// What is done with that which comes out of the overlay.
pub(super) trait Outlet: Send + 'static {
    fn deliver(&mut self, delivery: Delivery) -> Result<(), Loss>;
    fn tell(&mut self, _event: Event) {}
}

struct Through<O>(O);

/// `folder` is for the performance database and the status socket.
pub(super) fn start(
    (settings, costs, key): (Settings, Costs, &Key),
    socket: UdpSocket,
    folder: Option<&Path>,
    outlet: impl Outlet,
) -> io::Result<Driver<Node>> {
    let recallable = settings.recallable.clone();
    let mut node = Node::new(settings, costs, key, Key::entropy()?, EPOCH);
    let advise =
        |why| io::Error::other(format!("{why}; remove that file to start without its history"));
    let open = |it| io::Result::Ok((Desk::open(it)?, Database::open(it).map_err(advise)?));
    let store = folder.map(open).transpose()?;
    for (address, memory) in store.as_ref().map_or(Ok(Vec::new()), |it| it.1.memories())? {
        if recallable.iter().any(|prefix| prefix.contains(&address)) {
            node.recall(address, memory, EPOCH);
        }
    }
    let mut driver = Driver::start(node, Sockets::new(socket)?, Through(outlet))?;
    if let Some((desk, database)) = store {
        driver.spawn("ron-database", move |shared| keep_records(shared, &desk, database))?;
    }
    Ok(driver)
}

/// With the reason why its database cannot be written, if there is one. `None` if no member runs there.
pub fn ask_status(folder: &Path) -> io::Result<Option<(Status, Option<String>)>> {
    control::ask(folder)
}

impl<O: Outlet> Attendant<Node> for Through<O> {
    fn receive(&mut self, shared: &Shared<Node>, source: Source, datagram: &mut [u8]) {
        let Source::Udp(source) = source else { return };
        let delivery = shared.with(|node, now| node.handle_datagram(source, datagram, now));
        if let Some(Err(why)) = delivery.map(|it| self.0.deliver(it)) {
            shared.count_loss(why);
        }
    }

    fn tell(&mut self, event: Event) {
        self.0.tell(event);
    }
}

fn keep_records(shared: &Shared<Node>, desk: &Desk, mut database: Database) -> io::Result<()> {
    let mut due = Instant::now() + SAVE_EVERY;
    loop {
        let pause = due.saturating_duration_since(Instant::now());
        let ready = wait(&[shared.collar.as_fd(), desk.as_fd()], Some(pause))?;
        let (is_stopped, is_asked) = (ready[0], ready[1]);
        if is_stopped || is_asked || due <= Instant::now() {
            due = Instant::now() + SAVE_EVERY;
            database.save(shared.with(Node::take_records));
        }
        if is_stopped {
            return database.close();
        }
        if is_asked {
            desk.answer(&(shared.with(|node, now| node.status(now)), database.trouble()));
        }
    }
}
