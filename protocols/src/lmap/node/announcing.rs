//! A member's own announcements: refreshes, news, answers to newcomers, and its leave.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use rand_pcg::rand_core::Rng;

use super::Node;
use crate::lmap::roles::Role;
use crate::lmap::settings::{GROUP_PORT, Mode, SHARED_GROUP};
use crate::lmap::wire::{Announcement, Flags};
use crate::overlay::machine::{Transmit, Way};

/// News is sent this often in all, as nothing acknowledges it.
const TIMES: u8 = 3;
const REPEAT_AFTER: Duration = Duration::from_millis(250);
/// Answers to a newcomer are spread over this much for each member, so that they do not come all at once.
const SPREAD_EACH: Duration = Duration::from_millis(1);
/// More newcomers at once get one announcement to all.
const MOST_ANSWERS: usize = 4;

/// The core, or a stub network.
pub(super) struct Side {
    next: Duration,
    /// How often the latest news has yet to be sent.
    repeats: u8,
    is_new: bool,
    /// Each with whether it is a unicast peer.
    askers: BTreeSet<(SocketAddr, bool)>,
    next_answers: Option<Duration>,
}

impl Side {
    pub fn new(now: Duration) -> Self {
        Self {
            next: now,
            repeats: TIMES,
            is_new: true,
            askers: BTreeSet::new(),
            next_answers: None,
        }
    }

    pub fn hurry(&mut self, now: Duration) {
        (self.next, self.repeats) = (now, TIMES);
    }

    pub fn deadline(&self) -> Duration {
        self.next_answers.map_or(self.next, |answers| answers.min(self.next))
    }
}

impl Node {
    pub fn leave(&mut self) {
        [false, true].into_iter().for_each(|is_in_stub| self.leave_side(is_in_stub));
    }

    pub(super) fn leave_side(&mut self, is_in_stub: bool) {
        if self.side(is_in_stub).take().is_some() {
            let flags = Flags { is_leaving: true, is_in_stub, ..Flags::default() };
            (0..TIMES).for_each(|_| self.announce(flags));
        }
    }

    pub(super) fn note_asker(&mut self, endpoint: SocketAddr, flags: Flags, now: Duration) {
        let pause = (SPREAD_EACH * self.entries.len() as u32).mul_f64(self.draw());
        let side = self.side(flags.is_in_stub).as_mut();
        if let Some(side) = side.filter(|side| side.askers.len() <= MOST_ANSWERS) {
            side.askers.insert((endpoint, flags.is_to_peer));
            side.next_answers.get_or_insert(now + pause);
        }
    }

    pub(super) fn announce_if_due(&mut self, is_in_stub: bool, now: Duration) {
        let is_due = self.side(is_in_stub).as_ref().is_some_and(|side| side.deadline() <= now);
        // Within a tenth, so that members do not fall into step.
        let refresh = is_due.then(|| self.settings.refresh.mul_f64(0.9 + 0.2 * self.draw()));
        let Some((refresh, side)) = refresh.zip(self.side(is_in_stub).as_mut()) else { return };
        let (askers, flags) =
            (std::mem::take(&mut side.askers), Flags { is_in_stub, ..Flags::default() });
        side.next_answers = None;
        if side.next > now && askers.len() <= MOST_ANSWERS {
            for (to, is_peer) in askers {
                let way = if is_peer { Way::Plain } else { Way::Scoped(self.scope(is_in_stub)) };
                self.send(to, way, flags);
            }
            return;
        }
        let is_asking = side.is_new;
        side.repeats = side.repeats.saturating_sub(1);
        side.is_new &= side.repeats > 0;
        side.next = now + if side.repeats > 0 { REPEAT_AFTER.min(refresh) } else { refresh };
        self.announce(Flags { is_asking, ..flags });
    }

    pub(super) fn roles(&self, is_in_stub: bool) -> &[Role] {
        match self.settings.mode {
            Mode::Server if is_in_stub => &[Role::Hub(0)],
            _ => self.settings.roles_in_force(),
        }
    }

    /// To the side's group, its peers, and those whose peer this member is.
    fn announce(&mut self, flags: Flags) {
        let is_in_stub = flags.is_in_stub;
        if let Some(group) = self.settings.group {
            let to = (if is_in_stub { SHARED_GROUP } else { group }, GROUP_PORT);
            self.send(to.into(), Way::Scoped(self.scope(is_in_stub)), flags);
        }
        let is_own_side = is_in_stub == (self.settings.mode == Mode::Client);
        let listed = self.settings.peers.iter().copied().filter(|_| is_own_side);
        let listed = BTreeSet::from_iter(listed);
        let callers =
            self.entries.values().filter(|it| it.is_caller && it.is_in_stub == is_in_stub);
        let callers =
            BTreeSet::from_iter(callers.filter_map(|it| Some(it.member.as_ref()?.endpoint)));
        for to in callers.union(&listed) {
            self.send(*to, Way::Plain, Flags { is_to_peer: listed.contains(to), ..flags });
        }
    }

    fn send(&mut self, to: SocketAddr, way: Way, flags: Flags) {
        self.version += 1;
        let settings = &self.settings;
        let announcement = Announcement {
            flags: Flags { is_client: settings.mode == Mode::Client, ..flags },
            name: &settings.name,
            version: self.version,
            refresh: settings.refresh,
            roles: self.roles(flags.is_in_stub).into(),
            objects: settings.objects.clone(),
        };
        let bytes = announcement.to_bytes(&settings.community, &self.seal);
        self.outbox.push_back(Transmit { to, way, bytes });
    }

    fn scope(&self, is_in_stub: bool) -> u8 {
        if is_in_stub { 1 } else { self.settings.scope }
    }

    fn side(&mut self, is_in_stub: bool) -> &mut Option<Side> {
        if is_in_stub { &mut self.stub } else { &mut self.core }
    }

    /// From 0 to 1.
    fn draw(&mut self) -> f64 {
        f64::from(self.random.next_u32()) / f64::from(u32::MAX)
    }
}
