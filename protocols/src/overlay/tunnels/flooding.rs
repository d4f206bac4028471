//! Spreads adverts. Nothing acknowledges one: neighbours whose digests keep differing compare their lists.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Tunnels;
use super::routes::Verdict;
use super::wire::{self, Advert};
use crate::overlay::{Address, Loss};

impl Tunnels {
    pub(super) fn advertise(&mut self) {
        self.routes.advertise(self.up().collect());
        let bytes = self.routes.own.to_bytes();
        Vec::from_iter(self.up()).into_iter().for_each(|to| self.send_control(to, &bytes));
    }

    pub(super) fn handle_advert(
        &mut self,
        from: Address,
        advert: &Advert,
        now: Duration,
    ) -> Result<(), Loss> {
        match self.routes.take(advert)? {
            Verdict::Known => {}
            Verdict::Own => self.note_change(true, now),
            Verdict::Outdated => {
                let later = self.routes.get(advert.origin).map(Advert::to_bytes);
                self.send_control(from, &later.unwrap_or_default());
            }
            Verdict::News => {
                self.note_change(false, now);
                // Or a full mesh would carry each advert over every tunnel.
                let tellers = [Some(advert), self.routes.get(from)];
                let is_told = |to: &Address| {
                    tellers
                        .iter()
                        .flatten()
                        .any(|it| it.origin == *to || it.neighbours.contains(to))
                };
                let untold = Vec::from_iter(self.up().filter(|to| *to != from && !is_told(to)));
                let bytes = advert.to_bytes();
                untold.into_iter().for_each(|to| self.send_control(to, &bytes));
            }
        }
        Ok(())
    }

    /// One difference may be an advert on its way. An answer tells of a restart, which needs no second look.
    pub(super) fn compare_digest(
        &mut self,
        from: Address,
        digest: u64,
        is_sure: bool,
        now: Duration,
    ) {
        let Some(peer) = self.peers.get_mut(&from).filter(|peer| peer.is_up) else { return };
        let differs = digest != self.routes.digest;
        let is_lasting = std::mem::replace(&mut peer.disagrees, differs) && differs;
        if differs && is_sure || is_lasting && self.last_change + super::TICK < now {
            self.send_summary(from);
        }
    }

    pub(super) fn send_summary(&mut self, to: Address) {
        let summary = wire::summary(self.routes.all());
        self.send_control(to, &summary);
    }

    pub(super) fn handle_summary(&mut self, from: Address, versions: &BTreeMap<Address, u64>) {
        let is_news = |it: &&Advert| versions.get(&it.origin).is_none_or(|&had| had < it.version);
        let news = Vec::from_iter(self.routes.current().filter(is_news).map(Advert::to_bytes));
        news.iter().for_each(|advert| self.send_control(from, advert));
    }
}
