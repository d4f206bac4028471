//! Which virtual links a packet may take. The entry node decides that once, and writes it in the packet's tag.

use super::settings::Rules;
use crate::overlay::Address;

/// The low byte counts the policies from 1. Each higher bit closes the links of one clique.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Tag(pub u32);

impl Tag {
    /// May take every link, as the overlay's own messages do.
    pub const FREE: Self = Self(0);

    /// `policy` is the place of the first that matches the packet.
    pub fn new(rules: &Rules, policy: Option<usize>, ends: [Address; 2]) -> Self {
        let closed = (8..32).zip(&rules.cliques).filter_map(|(bit, clique)| {
            (!ends.iter().all(|end| clique.members.contains(end))).then_some(1 << bit)
        });
        Self(closed.sum::<u32>() | policy.map_or(0, |place| place as u32 + 1))
    }

    pub fn policy(self) -> Option<usize> {
        (self.0 as usize & 0xff).checked_sub(1)
    }

    /// Whether these rules say what it means. A member that was given others may have written it.
    pub fn is_known(self, rules: &Rules) -> bool {
        self.policy().is_none_or(|place| place < rules.policies.len())
            && u64::from(self.0 >> 8) >> rules.cliques.len() == 0
    }

    pub fn permits(self, rules: &Rules, link: [Address; 2]) -> bool {
        let policy = self.policy().and_then(|place| rules.policies.get(place));
        let mut closed = (8..32).zip(&rules.cliques).filter(|(bit, _)| self.0 >> bit & 1 == 1);
        policy.is_none_or(|policy| !policy.denied.contains(&link))
            && !closed.any(|(_, clique)| link.iter().all(|end| clique.members.contains(end)))
    }
}
