//! Cursors over a message. Every read is checked; none can panic or allocate from a bare length.

use std::collections::VecDeque;

use tagwire_model::Hresult;

use super::Ndr;
use crate::Error;
use crate::com::{Export, Import};

/// Decoded arrays may take this much memory, plus four times the size of the message.
const BASE_BUDGET: usize = 32 << 20;

/// Values are shared, so a short request can name one long text many times.
const MAX_WRITTEN: usize = 256 << 20;

/// Reads NDR.
pub struct Reader<'a> {
    data: &'a [u8],
    at: usize,
    budget: usize,
    /// The latest count parameter, which later arrays of the call must match.
    pub(super) count: usize,
    pub(crate) importer: Option<&'a dyn Import>,
}

impl<'a> Reader<'a> {
    /// A reader for which offset 0 is aligned.
    pub fn new(data: &'a [u8]) -> Self {
        let budget = data.len().saturating_mul(4).saturating_add(BASE_BUDGET);
        Self { data, at: 0, budget, count: 0, importer: None }
    }

    /// Makes the interface pointers that are read callable.
    pub(crate) fn importing(self, importer: &'a dyn Import) -> Self {
        Self { importer: Some(importer), ..self }
    }

    /// What has not been read.
    pub fn rest(&self) -> &'a [u8] {
        self.data.get(self.at..).unwrap_or_default()
    }

    /// An error that names the current offset.
    #[cold]
    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::stub(format!("{problem} at byte {} of {}", self.at, self.data.len()))
    }

    /// Skips to a multiple of `to`, a power of two.
    #[inline]
    pub fn align(&mut self, to: usize) {
        self.at += self.at.wrapping_neg() & (to - 1);
    }

    /// The next `length` bytes.
    #[inline]
    pub fn bytes(&mut self, length: usize) -> Result<&'a [u8], Error> {
        let bytes = self.rest().get(..length).ok_or_else(|| self.error("the data ends early"))?;
        self.at += length;
        Ok(bytes)
    }

    /// The next `N` bytes.
    #[inline]
    pub fn chunk<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let chunk = *self.rest().first_chunk().ok_or_else(|| self.error("the data ends early"))?;
        self.at += N;
        Ok(chunk)
    }

    /// A value with all that it points to.
    #[inline]
    pub fn whole<T: Ndr>(&mut self) -> Result<T, Error> {
        let mut value = T::get(self)?;
        value.get_deferred(self)?;
        Ok(value)
    }

    /// A pointer: whether it is non-null.
    #[inline]
    pub fn pointer(&mut self) -> Result<bool, Error> {
        Ok(u32::get(self)? != 0)
    }

    /// A 32-bit count.
    #[inline]
    pub fn length(&mut self) -> Result<usize, Error> {
        Ok(u32::get(self)? as usize)
    }

    /// Room for `count` elements, if the rest of the message can hold that many of `wire_size`.
    pub(super) fn room<T>(&mut self, count: usize, wire_size: usize) -> Result<Vec<T>, Error> {
        if count.saturating_mul(wire_size) > self.rest().len() {
            return Err(self.error(format_args!("an array claims {count} elements")));
        }
        let left = self.budget.checked_sub(count.saturating_mul(size_of::<T>()));
        self.budget = left.ok_or_else(|| self.error("the arrays hold too many elements"))?;
        Ok(Vec::with_capacity(count))
    }

    /// `count` elements, then what they point to.
    pub fn elements<T: Ndr>(&mut self, count: usize) -> Result<Vec<T>, Error> {
        let mut items = self.room(count, T::SIZE)?;
        for _ in 0..count {
            items.push(T::get(self)?);
        }
        items.iter_mut().try_for_each(|item| item.get_deferred(self))?;
        Ok(items)
    }
}

/// Writes NDR.
#[derive(Default)]
pub struct Writer<'a> {
    data: Vec<u8>,
    pointers: u32,
    pub(crate) exporter: Option<&'a dyn Export>,
    /// The OBJREFs of the interface pointers whose deferred part is still to be written.
    pub(crate) objrefs: VecDeque<Option<Vec<u8>>>,
    /// Why an object could not be exported. Its pointer was written as null.
    pub(crate) failure: Option<Hresult>,
}

impl<'a> Writer<'a> {
    /// A writer that exports the local objects that it is given.
    pub(crate) fn exporting(exporter: &'a dyn Export) -> Self {
        Self { exporter: Some(exporter), ..Self::default() }
    }

    /// The bytes written.
    pub fn finish(self) -> Vec<u8> {
        self.data
    }

    /// The number of bytes written.
    #[inline]
    pub fn position(&self) -> usize {
        self.data.len()
    }

    /// Whether the message has grown too large. It is then incomplete, and must not be sent.
    #[inline]
    pub(crate) fn is_overfull(&self) -> bool {
        self.data.len() > MAX_WRITTEN
    }

    /// Drops all that was written after `position`.
    pub(crate) fn rewind(&mut self, position: usize) {
        self.data.truncate(position);
    }

    /// Pads to a multiple of `to`, a power of two.
    #[inline]
    pub fn align(&mut self, to: usize) {
        let padding = self.data.len().wrapping_neg() & (to - 1);
        if padding != 0 {
            self.data.resize(self.data.len() + padding, 0);
        }
    }

    /// Raw bytes.
    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.data.extend_from_slice(bytes);
    }

    /// A value with all that it points to.
    #[inline]
    pub fn whole<T: Ndr>(&mut self, value: &T) {
        let outer = std::mem::take(&mut self.objrefs);
        value.put(self);
        value.put_deferred(self);
        self.objrefs = outer;
    }

    /// A pointer, null unless `present`.
    #[inline]
    pub fn pointer(&mut self, present: bool) {
        // Numbered as Windows does, and never repeated, so that no peer sees an alias.
        let id = if present { 0x0002_0000 + self.pointers * 4 } else { 0 };
        self.pointers += u32::from(present);
        id.put(self);
    }

    /// A 32-bit count.
    #[inline]
    pub fn length(&mut self, length: usize) {
        (length as u32).put(self);
    }

    /// Overwrites the count written at `position`.
    #[inline]
    pub(crate) fn patch(&mut self, position: usize, length: usize) {
        self.data[position..position + 4].copy_from_slice(&(length as u32).to_le_bytes());
    }

    /// The elements, then what they point to.
    pub fn elements<T: Ndr>(&mut self, items: &[T]) {
        self.data.reserve(items.len() * T::SIZE);
        items.iter().for_each(|item| item.put(self));
        for item in items {
            if self.is_overfull() {
                return;
            }
            item.put_deferred(self);
        }
    }
}
