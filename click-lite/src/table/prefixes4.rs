//! The longest match among IPv4 prefixes, in one access to memory.
//!
//! A trie holds the prefixes, but a look-up in a large one misses the caches at each level. So each /16 that
//! packets go to is flattened into its ranges of addresses, which are kept until a prefix there changes.

use std::cell::OnceCell;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use prefix_trie::PrefixMap;

const BLOCK_LEN: u8 = 16;
/// So that a [`Block`] is half a cache line.
const FEW: usize = 7;
/// All that a /16 can have down to /24. Flattening more would hold packets up.
const MOST_PREFIXES: usize = 511;
/// In place of a range's value.
const NONE: u16 = u16::MAX;

pub(super) struct Prefixes4 {
    trie: PrefixMap<Ipv4Net, u32>,
    /// By an address's first byte, and its second.
    blocks: Box<Row<Box<Row<Block>>>>,
}

type Row<T> = [OnceCell<T>; 256];

/// Ranges in their order. Each has its first address in its upper half, and its value in the lower.
#[repr(align(32))]
enum Block {
    /// Filled up with the first.
    Few([u32; FEW]),
    Many(Box<[u32]>),
    /// It has too many prefixes, or too large a value.
    AskTrie,
}

impl Prefixes4 {
    /// `None` removes it. Returns its last value.
    pub fn set(&mut self, prefix: Ipv4Net, value: Option<u32>) -> Option<u32> {
        let ([a, b, ..], [last_a, last_b, ..]) =
            (prefix.network().octets(), prefix.broadcast().octets());
        for row in self.blocks[a.into()..=last_a.into()].iter_mut().filter_map(OnceCell::get_mut) {
            row[b.into()..=last_b.into()].fill_with(OnceCell::new);
        }
        match value {
            Some(value) => self.trie.insert(prefix, value),
            None => self.trie.remove(&prefix),
        }
    }

    pub fn count(&self) -> usize {
        self.trie.len()
    }

    #[inline]
    pub fn fetch(&self, address: Ipv4Addr) {
        let [a, b, ..] = address.octets().map(usize::from);
        std::hint::black_box(self.blocks[a].get().map(|row| row[b].get().is_some()));
    }

    #[inline(always)]
    pub fn lookup(&self, address: Ipv4Addr) -> Option<u32> {
        let [a, b, ..] = address.octets().map(usize::from);
        let block = self.blocks[a].get_or_init(row)[b].get_or_init(|| self.flatten(address));
        let most = address.to_bits() << BLOCK_LEN | u32::from(NONE);
        let range = match block {
            // Without a branch, which could not be foreseen.
            Block::Few(all) => all.iter().fold(0, |best, &it| best.max(it * u32::from(it <= most))),
            Block::Many(all) => all[all.partition_point(|&range| range <= most) - 1],
            Block::AskTrie => return self.ask_trie(address),
        };
        (range as u16 != NONE).then_some((range as u16).into())
    }

    fn ask_trie(&self, address: Ipv4Addr) -> Option<u32> {
        self.trie.get_lpm(&address.into()).map(|(_, &value)| value)
    }

    #[cold]
    fn flatten(&self, inside: Ipv4Addr) -> Block {
        let block = Ipv4Net::new_assert(inside, BLOCK_LEN).trunc();
        if self.trie.children(&block).nth(MOST_PREFIXES).is_some() {
            return Block::AskTrie;
        }
        // One that ends with the block wraps round to its start.
        let edges = self.trie.children(&block).flat_map(|(prefix, _)| {
            [
                prefix.network().to_bits() as u16,
                (prefix.broadcast().to_bits() as u16).wrapping_add(1),
            ]
        });
        let mut starts = Vec::from_iter(edges.chain([0]));
        starts.sort_unstable();
        let ranges = starts.into_iter().map(|start| {
            let found = self.ask_trie((block.network().to_bits() | u32::from(start)).into());
            let value =
                found.map_or(Some(NONE), |it| it.try_into().ok().filter(|&it| it != NONE))?;
            Some(u32::from(start) << BLOCK_LEN | u32::from(value))
        });
        let Some(mut ranges) = ranges.collect::<Option<Vec<_>>>() else { return Block::AskTrie };
        ranges.dedup_by_key(|range| *range as u16);
        match ranges.len() {
            ..=FEW => Block::Few(std::array::from_fn(|at| *ranges.get(at).unwrap_or(&ranges[0]))),
            _ => Block::Many(ranges.into()),
        }
    }
}

impl Default for Prefixes4 {
    fn default() -> Self {
        Self { trie: PrefixMap::new(), blocks: row() }
    }
}

fn row<T>() -> Box<Row<T>> {
    Box::new(std::array::from_fn(|_| OnceCell::new()))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    /// So few that prefixes nest, and meet the edges of blocks.
    fn address() -> impl Strategy<Value = Ipv4Addr> {
        let byte = || prop::sample::select(&[0u8, 1, 128, 255]);
        ((0..2u8).prop_map(|it| 255 * it), 0..2u8, byte(), byte())
            .prop_map(|it| <[u8; 4]>::from(it).into())
    }

    #[test]
    fn a_block_with_too_many_prefixes_is_still_looked_up() {
        let (mut prefixes, address) = (Prefixes4::default(), |n: u32| Ipv4Addr::from(10 << 24 | n));
        for count in 1..600 {
            prefixes.set(address(2 * count).into(), Some(count));
            let found = [2 * count, 2 * count + 1, 2].map(|n| prefixes.lookup(address(n)));
            assert_eq!(found, [Some(count), None, Some(1)]);
        }
    }

    proptest! {
        #[test]
        fn after_any_change_the_longest_prefix_wins(
            steps in prop::collection::vec(
                (address(), 0..=32u8, prop::option::weighted(0.8, prop_oneof![30 => 0..9u32, 1 => 65_534..65_537u32])),
                1..80,
            ),
            asked in prop::collection::vec(address(), 16),
        ) {
            let (mut prefixes, mut plain) = (Prefixes4::default(), BTreeMap::new());
            for (address, len, value) in steps {
                let prefix = Ipv4Net::new_assert(address, len).trunc();
                let last = plain.remove(&prefix);
                plain.extend(value.map(|value| (prefix, value)));
                prop_assert_eq!(prefixes.set(prefix, value), last);
                for address in &asked {
                    let matches = plain.iter().filter(|(prefix, _)| prefix.contains(address));
                    let longest = matches.max_by_key(|(prefix, _)| prefix.prefix_len());
                    prop_assert_eq!(prefixes.lookup(*address), longest.map(|(_, &value)| value));
                }
            }
        }
    }
}
