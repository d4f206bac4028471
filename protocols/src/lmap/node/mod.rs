//! One member, as a state machine: the `table` of those that it has heard, and its own `announcing`.

mod announcing;
mod table;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand_pcg::Pcg64Mcg;

use super::member::{Change, Member};
use super::settings::{Mode, Settings, check_objects};
use crate::overlay::envelope::Seal;
use crate::overlay::machine::{Dropped, Life, Machine, Transmit};
use crate::overlay::{Key, Loss};
use announcing::Side;
use table::Entry;
#[cfg(test)]
pub(super) use table::MOST_ENTRIES;

pub(super) struct Node {
    pub settings: Settings,
    seal: Seal,
    version: u64,
    random: Pcg64Mcg,
    /// Each while it is on that side.
    core: Option<Side>,
    stub: Option<Side>,
    entries: BTreeMap<String, Entry>,
    /// No entry runs out before this.
    next_expiry: Duration,
    outbox: VecDeque<Transmit>,
    changes: VecDeque<Change>,
    pub dropped: Dropped,
}

impl Node {
    pub fn new(settings: Settings, key: &Key, life: Life, now: Duration) -> Result<Self, String> {
        settings.check()?;
        Ok(Self {
            seal: Seal::new(key, "vini lmap 1"),
            version: life.version,
            random: Pcg64Mcg::new(life.entropy),
            core: (settings.mode == Mode::Member).then(|| Side::new(now)),
            stub: (settings.mode != Mode::Member).then(|| Side::new(now)),
            entries: BTreeMap::new(),
            next_expiry: Duration::MAX,
            outbox: VecDeque::new(),
            changes: VecDeque::new(),
            dropped: Dropped::new(),
            settings,
        })
    }

    /// `None` removes it.
    pub fn set_object(
        &mut self,
        service: u16,
        object: Option<&[u8]>,
        now: Duration,
    ) -> Result<(), String> {
        let mut objects = self.settings.objects.clone();
        objects.remove(&service);
        objects.extend(object.map(|object| (service, object.into())));
        check_objects(&objects)?;
        if std::mem::replace(&mut self.settings.objects, objects) != self.settings.objects {
            self.core.iter_mut().chain(&mut self.stub).for_each(|side| side.hurry(now));
        }
        Ok(())
    }

    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.entries.values().filter_map(|entry| entry.member.as_ref())
    }

    pub fn is_in_core(&self) -> bool {
        self.core.is_some()
    }
}

impl Machine for Node {
    type Event = Change;

    fn handle_timeout(&mut self, now: Duration) {
        if self.next_expiry <= now {
            self.expire(now);
        }
        [false, true].into_iter().for_each(|is_in_stub| self.announce_if_due(is_in_stub, now));
    }

    fn deadline(&self) -> Duration {
        self.core.iter().chain(&self.stub).map(Side::deadline).fold(self.next_expiry, Duration::min)
    }

    fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.pop_front()
    }

    fn poll_event(&mut self) -> Option<Change> {
        self.changes.pop_front()
    }

    fn count_loss(&mut self, why: Loss) {
        *self.dropped.entry(why).or_default() += 1;
    }
}
