//! Keeps equal values once, each under a small number. In a large table nearly all prefixes have the same few
//! next hops.

use std::collections::HashMap;
use std::hash::Hash;

pub(crate) struct Interner<T> {
    /// By number, each with how often it is in use.
    values: Vec<(T, usize)>,
    numbers: HashMap<T, u32>,
    unused: Vec<u32>,
}

impl<T: Clone + Eq + Hash> Interner<T> {
    pub fn share(&mut self, value: T) -> u32 {
        let number = *self.numbers.entry(value).or_insert_with_key(|value| {
            let Some(number) = self.unused.pop() else {
                self.values.push((value.clone(), 0));
                return self.values.len() as u32 - 1;
            };
            self.values[number as usize].0.clone_from(value);
            number
        });
        self.values[number as usize].1 += 1;
        number
    }

    /// Undoes one [`Interner::share`]. The number of a value that is no longer in use goes to another.
    pub fn release(&mut self, number: u32) {
        let (value, uses) = &mut self.values[number as usize];
        *uses -= 1;
        if *uses == 0 {
            self.numbers.remove(value);
            self.unused.push(number);
        }
    }

    #[inline]
    pub fn get(&self, number: u32) -> &T {
        &self.values[number as usize].0
    }
}

impl<T> Default for Interner<T> {
    fn default() -> Self {
        Self { values: Vec::new(), numbers: HashMap::new(), unused: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_keeps_its_number_while_it_is_in_use() {
        let mut interner = Interner::default();
        assert_eq!(['a', 'b', 'a'].map(|value| interner.share(value)), [0, 1, 0]);
        interner.release(0);
        interner.release(1);
        assert_eq!(['c', 'b', 'a'].map(|value| interner.share(value)), [1, 2, 0]);
        assert_eq!([0, 1, 2].map(|number| *interner.get(number)), ['a', 'c', 'b']);
    }
}
