//! A small table that forgets its least recently used entry instead of growing.

use std::collections::VecDeque;

/// impacket opens new contexts at every change of interface and never closes one, so a full table
/// must make room rather than refuse.
pub(super) struct Recent<K, V>(VecDeque<(K, V)>);

impl<K: PartialEq, V> Recent<K, V> {
    pub fn new() -> Self {
        Self(VecDeque::new())
    }

    pub fn get(&mut self, key: K) -> Option<&mut V> {
        let entry = self.remove(key)?;
        self.0.push_back(entry);
        self.0.back_mut().map(|(_, value)| value)
    }

    pub fn insert(&mut self, key: K, value: V, limit: usize) {
        self.0.retain(|(other, _)| *other != key);
        if self.0.len() >= limit {
            self.0.pop_front();
        }
        self.0.push_back((key, value));
    }

    fn remove(&mut self, key: K) -> Option<(K, V)> {
        self.0.remove(self.0.iter().rposition(|(other, _)| *other == key)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_in_use_survives() {
        let mut table = Recent::new();
        table.insert(1, 'a', 2);
        table.insert(2, 'b', 2);
        table.get(1);
        table.insert(3, 'c', 2);
        assert_eq!([1, 2, 3].map(|key| table.get(key).copied()), [Some('a'), None, Some('c')]);
    }
}
