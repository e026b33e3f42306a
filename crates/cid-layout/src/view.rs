//! The memory through positioned reads and writes, a window at a time. A mapping would be faster, but
//! raises SIGBUS when the other program shrinks the memory.

use std::io;
use std::ops::Range;

const SMALLEST_WINDOW: usize = 4 << 10;
const LARGEST_WINDOW: usize = 256 << 10;
/// Up to so many changes in a window are written one by one. More go in one piece, with the bytes between.
const MOST_PATCHES: usize = 16;

/// Memory that nobody else touches meanwhile.
pub trait Store {
    /// Its size now.
    fn size(&self) -> io::Result<u64>;

    /// Gives how many bytes it read.
    fn read_at(&self, bytes: &mut [u8], at: u64) -> io::Result<usize>;

    /// Writes all of them.
    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()>;
}

/// It is fastest when used in ascending order. Changes last only if it is flushed.
pub struct View<'a> {
    store: &'a dyn Store,
    size: u64,
    start: u64,
    window: Vec<u8>,
    patches: Vec<Range<usize>>,
    /// The first, until `flush` reports it.
    error: Option<io::Error>,
}

impl<'a> View<'a> {
    /// Reads nothing yet.
    pub fn new(store: &'a dyn Store) -> io::Result<Self> {
        Ok(Self {
            store,
            size: store.size()?,
            start: 0,
            window: Vec::new(),
            patches: Vec::new(),
            error: None,
        })
    }

    pub(crate) fn len(&self) -> u64 {
        self.size
    }

    /// `None` if they are not all in the memory.
    #[inline]
    pub fn get(&mut self, at: u64, length: usize) -> Option<&[u8]> {
        let range = self.reach(at, length)?;
        Some(&self.window[range])
    }

    /// Does nothing outside the memory.
    #[inline]
    pub fn put(&mut self, at: u64, bytes: &[u8]) {
        self.change(at, bytes.len(), |old| old.copy_from_slice(bytes));
    }

    #[inline]
    pub(crate) fn change(&mut self, at: u64, length: usize, change: impl FnOnce(&mut [u8])) {
        if let Some(range) = self.reach(at, length) {
            change(&mut self.window[range.clone()]);
            self.patches.push(range);
        }
    }

    /// Writes the changes so far. An error may be that of any earlier step.
    pub fn flush(&mut self) -> io::Result<()> {
        self.write_back();
        self.error.take().map_or(Ok(()), Err)
    }

    #[inline]
    fn reach(&mut self, at: u64, length: usize) -> Option<Range<usize>> {
        let is_inside = |view: &Self| {
            at >= view.start && at + length as u64 <= view.start + view.window.len() as u64
        };
        if !is_inside(self) && at.checked_add(length as u64)? <= self.size {
            self.load(at, length);
        }
        is_inside(self).then(|| (at - self.start) as usize).map(|from| from..from + length)
    }

    fn load(&mut self, at: u64, length: usize) {
        self.write_back();
        let is_onward = (self.start..self.start + 2 * self.window.len() as u64).contains(&at);
        let wanted =
            if is_onward { (2 * self.window.len()).min(LARGEST_WINDOW) } else { SMALLEST_WINDOW };
        self.window.resize((wanted.max(length) as u64).min(self.size - at) as usize, 0);
        let read = self.store.read_at(&mut self.window, at).unwrap_or_else(|error| {
            self.error.get_or_insert(error);
            0
        });
        self.window.truncate(read);
        self.start = at;
    }

    fn write_back(&mut self) {
        if self.patches.len() > MOST_PATCHES {
            let all = self.patches.drain(..).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
            self.patches.extend(all);
        }
        for patch in self.patches.drain(..) {
            if let Err(error) =
                self.store.write_at(&self.window[patch.clone()], self.start + patch.start as u64)
            {
                self.error.get_or_insert(error);
            }
        }
    }
}

#[cfg(test)]
impl Store for std::cell::RefCell<Vec<u8>> {
    fn size(&self) -> io::Result<u64> {
        Ok(self.borrow().len() as u64)
    }

    fn read_at(&self, bytes: &mut [u8], at: u64) -> io::Result<usize> {
        io::Read::read(&mut self.borrow().get(at as usize..).unwrap_or_default(), bytes)
    }

    fn write_at(&self, bytes: &[u8], at: u64) -> io::Result<()> {
        self.borrow_mut()[at as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[test]
    fn changes_across_windows_all_arrive_and_shrinking_is_seen() {
        let (memory, mut expected) = (RefCell::new(vec![0; 1 << 20]), vec![0; 1 << 20]);
        let mut view = View::new(&memory).unwrap();
        for at in (0..1_000_000).step_by(71).chain((0..1_000_000).step_by(50_021).rev()) {
            let bytes = [view.get(at as u64, 1).unwrap()[0] + 1; 5];
            view.put(at as u64, &bytes);
            let next = expected[at] + 1;
            expected[at..at + 5].fill(next);
        }
        view.flush().unwrap();
        assert!(*memory.borrow() == expected);
        memory.borrow_mut().truncate(500_000);
        assert_eq!(
            [
                view.get(499_998, 2).is_some(),
                view.get(499_999, 2).is_some(),
                view.get(600_000, 2).is_some()
            ],
            [true, false, false]
        );
    }
}
