//! Arrays, and the count parameters that go with them.

use super::{Form, Ndr, Reader, Writer};
use crate::Error;

/// A conformant array. It is never a member of a structure, so it needs only one phase.
impl<T: Ndr> Ndr for Vec<T> {
    fn put(&self, w: &mut Writer<'_>) {
        w.length(self.len());
        w.elements(self);
    }

    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        let count = r.length()?;
        r.elements(count)
    }
}

/// An array with as many elements as the call's latest [`Counted`] one.
pub struct SameCount;

impl<T: Ndr> Form<Vec<T>> for SameCount {
    fn put(items: &Vec<T>, w: &mut Writer<'_>) {
        items.put(w);
    }

    fn get(r: &mut Reader<'_>) -> Result<Vec<T>, Error> {
        match r.length()? {
            count if count == r.count => r.elements(count),
            count => Err(r.error(format_args!("an array has {count} elements, not {}", r.count))),
        }
    }
}

/// A 32-bit count parameter, then an array of that size.
pub struct Counted;

impl<T: Ndr> Form<Vec<T>> for Counted {
    fn put(items: &Vec<T>, w: &mut Writer<'_>) {
        w.length(items.len());
        items.put(w);
    }

    fn get(r: &mut Reader<'_>) -> Result<Vec<T>, Error> {
        r.count = r.length()?;
        SameCount::get(r)
    }
}

/// A 16-bit count parameter, then an array of that size.
pub struct Counted16;

impl<T: Ndr> Form<Vec<T>> for Counted16 {
    fn put(items: &Vec<T>, w: &mut Writer<'_>) {
        (items.len() as u16).put(w);
        items.put(w);
    }

    fn get(r: &mut Reader<'_>) -> Result<Vec<T>, Error> {
        r.count = u16::get(r)?.into();
        SameCount::get(r)
    }
}

/// A 32-bit count, then a pointer to an array of that size.
#[derive(Clone, Debug, PartialEq)]
pub struct Listed<T>(pub Option<Vec<T>>);

impl<T> Default for Listed<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> From<Vec<T>> for Listed<T> {
    fn from(items: Vec<T>) -> Self {
        Self(Some(items))
    }
}

impl<T: Ndr> Ndr for Listed<T> {
    const SIZE: usize = 8;

    fn put(&self, w: &mut Writer<'_>) {
        w.length(self.0.as_ref().map_or(0, Vec::len));
        self.0.put(w);
    }

    fn put_deferred(&self, w: &mut Writer<'_>) {
        self.0.put_deferred(w);
    }

    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        r.length()?;
        Option::get(r).map(Self)
    }

    fn get_deferred(&mut self, r: &mut Reader<'_>) -> Result<(), Error> {
        self.0.get_deferred(r)
    }
}

/// What an enumerator's `Next` gives: part of an array of the size asked for, then its count.
#[derive(Clone, Debug, PartialEq)]
pub struct Fetched<T> {
    /// How many were asked for.
    pub asked: u32,
    /// Those that there were.
    pub items: Vec<T>,
}

impl<T> Default for Fetched<T> {
    fn default() -> Self {
        Self { asked: 0, items: Vec::new() }
    }
}

impl<T: Ndr> Ndr for Fetched<T> {
    fn put(&self, w: &mut Writer<'_>) {
        self.asked.put(w);
        w.length(0);
        self.items.put(w);
        w.length(self.items.len());
    }

    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        let (asked, offset, items) = (u32::get(r)?, r.length()?, Vec::get(r)?);
        if offset != 0 || r.length()? != items.len() || items.len() > asked as usize {
            return Err(r.error("an enumerator's counts disagree"));
        }
        Ok(Self { asked, items })
    }
}
