//! Keeps a flow on the path that it first took, so that its packets stay in order.

use std::collections::BTreeMap;
use std::time::Duration;

use super::mesh::Path;
use super::tables::{Choice, Tables};
use crate::overlay::Address;

/// The paper's "significant change": the table's path must be this much better, or the flow's be down.
const BONUS: f64 = 0.25;
const IDLE: Duration = Duration::from_secs(30);
/// Further ones follow the table.
const MOST_FLOWS: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Flows(BTreeMap<(Choice, Address, u32), Pin>);

struct Pin {
    path: Path,
    /// Of the tables that it was last held against.
    generation: u64,
    used: Duration,
}

impl Flows {
    /// Flow 0 is none.
    pub fn path<'a>(
        &'a mut self,
        tables: &'a Tables,
        key @ (choice, to, flow): (Choice, Address, u32),
        now: Duration,
    ) -> Option<&'a Path> {
        let (best, generation) = (tables.path(choice, to)?, tables.generation);
        if flow == 0 || self.0.len() >= MOST_FLOWS && !self.0.contains_key(&key) {
            return Some(best);
        }
        let pin =
            self.0.entry(key).or_insert_with(|| Pin { path: best.clone(), generation, used: now });
        let bonus = BONUS.max(tables.rules.hysteresis);
        if pin.generation != generation
            && tables.displaces(choice, Some(best), &pin.path, bonus).is_some()
        {
            pin.path.clone_from(best);
        }
        (pin.generation, pin.used) = (generation, now);
        Some(&pin.path)
    }

    pub fn forget_idle(&mut self, now: Duration) {
        self.0.retain(|_, pin| now - pin.used < IDLE);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
