//! The members that have been heard, as soft state.

use std::net::SocketAddr;
use std::time::Duration;

use super::{Node, Side};
use crate::lmap::member::{Change, Member};
use crate::lmap::roles::are_adjacent;
use crate::lmap::settings::Mode;
use crate::lmap::wire::Announcement;
use crate::overlay::Loss;

pub(in crate::lmap) const MOST_ENTRIES: usize = 4096;
/// In refreshes.
const LIFE: f64 = 3.5;

pub(super) struct Entry {
    /// `None` once it has gone. Its version is kept for another life, so that no replay brings it back.
    pub member: Option<Member>,
    pub is_in_stub: bool,
    /// It has this member among its unicast peers.
    pub is_caller: bool,
    version: u64,
    life: Duration,
    expiry: Duration,
}

impl Node {
    pub fn handle_datagram(
        &mut self,
        source: SocketAddr,
        datagram: &[u8],
        now: Duration,
    ) -> Result<(), Loss> {
        let Announcement { flags, name, version, refresh, roles, objects } =
            Announcement::read(datagram, &self.settings.community, &self.seal)?;
        let is_for_us = match self.settings.mode {
            Mode::Member => !flags.is_in_stub,
            Mode::Client => flags.is_in_stub && !flags.is_client,
            Mode::Server => flags.is_in_stub == flags.is_client,
        };
        if !is_for_us || name == self.settings.name {
            return Ok(());
        }
        match self.entries.get(name) {
            Some(known) if known.version >= version => return Err(Loss::Replayed),
            None if self.entries.len() >= MOST_ENTRIES => self.make_room()?,
            _ => {}
        }
        let member = (!flags.is_leaving).then(|| Member {
            name: name.into(),
            endpoint: source,
            is_adjacent: (flags.is_in_stub || self.is_in_core())
                && are_adjacent(self.roles(flags.is_in_stub), &roles),
            is_client: flags.is_client,
            roles,
            objects,
        });
        let (life, is_in_stub) = (refresh.mul_f64(LIFE), flags.is_in_stub);
        let new = Entry { member: None, is_in_stub, is_caller: false, version, life, expiry: now };
        let entry = self.entries.entry(name.into()).or_insert(new);
        let is_caller = flags.is_to_peer || entry.is_caller && entry.member.is_some();
        let is_asking = flags.is_asking || is_caller && entry.member.is_none();
        let earlier = entry.member.take();
        *entry = Entry { member, is_in_stub, is_caller, version, life, expiry: now + life };
        self.next_expiry = self.next_expiry.min(entry.expiry);
        let change = match (earlier, &entry.member) {
            (None, Some(member)) => Some(Change::Joined(member.clone())),
            (Some(earlier), Some(member)) if earlier != *member => {
                Some(Change::Changed(member.clone()))
            }
            (Some(earlier), None) => Some(Change::Left(earlier)),
            _ => None,
        };
        if let Some(change) = change {
            self.changes.push_back(change);
            self.follow_clients(now);
        }
        if is_asking && !flags.is_leaving {
            self.note_asker(source, flags, now);
        }
        Ok(())
    }

    pub(super) fn expire(&mut self, now: Duration) {
        self.entries.retain(|_, entry| {
            if entry.expiry <= now
                && let Some(member) = entry.member.take()
            {
                self.changes.push_back(Change::Expired(member));
                entry.expiry = now + entry.life;
            }
            entry.expiry > now
        });
        self.next_expiry = self.entries.values().map(|it| it.expiry).min().unwrap_or(Duration::MAX);
        self.follow_clients(now);
    }

    /// A server is in the core for as long as it has clients.
    fn follow_clients(&mut self, now: Duration) {
        let is_wanted = || self.members().any(Member::is_client);
        if self.settings.mode != Mode::Server || is_wanted() == self.is_in_core() {
            return;
        }
        match self.core {
            None => self.core = Some(Side::new(now)),
            Some(_) => self.leave_side(false),
        }
        let (is_in_core, roles) = (self.is_in_core(), self.settings.roles_in_force());
        let in_core = self.entries.values_mut().filter(|entry| !entry.is_in_stub);
        for member in in_core.filter_map(|entry| entry.member.as_mut()) {
            let is_adjacent = is_in_core && are_adjacent(roles, &member.roles);
            if std::mem::replace(&mut member.is_adjacent, is_adjacent) != is_adjacent {
                self.changes.push_back(Change::Changed(member.clone()));
            }
        }
    }

    fn make_room(&mut self) -> Result<(), Loss> {
        let gone = self.entries.extract_if(.., |_, entry| entry.member.is_none()).next();
        gone.map(drop).ok_or(Loss::Full)
    }
}
