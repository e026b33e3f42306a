//! REGISTER, DATA and VALUE. Nothing in the memory is trusted: every offset and size is checked.

use std::ops::Range;

use tagwire_model::{Access, Quality, Timestamp, Value, VarType};

use crate::form::{is_type, name_of};
use crate::{Form, View};

/// The bytes of a REGISTER.
pub const HEADER: u64 = 12;
// Within a DATA.
const ERROR_CODE: u64 = 2;
const TYPE: usize = 16;
const UNION: u64 = 20;
const EXTRA_SIZE: usize = 28;
pub(crate) const EXTRA: u64 = 30;

/// The bits of a DATA's status.
pub mod status {
    /// Set by the driver, cleared by the application.
    pub const REQUEST: u16 = 1;
    /// Set by the application, cleared by the driver.
    pub const RESPONSE: u16 = 2;
    /// The error code counts.
    pub const ERROR: u16 = 4;
}

/// One of a register's two DATA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// That for reads.
    Read = 0,
    /// That for writes.
    Write = 1,
}

/// Why a register cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// With what is wrong.
    Corrupt(&'static str),
    /// Its offset for this direction is 0.
    NoAccess,
    /// It has this type code, which is none, or not the tag's.
    Type(u16),
}

impl Fault {
    const OUTSIDE: Self = Self::Corrupt("it lies outside the memory");

    /// The shared memory return code of diagnostic frames.
    pub fn return_code(self) -> u8 {
        match self {
            Self::Corrupt(_) => 1,
            Self::NoAccess => 2,
            Self::Type(_) => 3,
        }
    }

    /// What more there is to say of it.
    pub fn detail(self) -> String {
        match self {
            Self::Corrupt(reason) => reason.into(),
            Self::NoAccess => "its offset for that is 0".into(),
            Self::Type(code) => name_of(code).map_or_else(
                || format!("its type code is {code:#X}"),
                |name| format!("it holds a {name}"),
            ),
        }
    }
}

/// What goes with a response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outcome {
    /// The application's code, if it reports an error.
    pub error: Option<u32>,
    /// The value's quality.
    pub quality: Quality,
    /// The value's time.
    pub time: Timestamp,
}

/// Where a DATA is, and what it says of itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Data {
    at: u64,
    code: u16,
    extra: u16,
}

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}

/// A new register, and its DATA in each direction if it were at `register`.
pub fn initial_bytes(form: Form, access: Access, register: u64) -> (Vec<u8>, [Option<Data>; 2]) {
    let mut bytes = vec![0; HEADER as usize];
    let data = [(Direction::Read, access.readable()), (Direction::Write, access.writable())].map(
        |(direction, is_there)| {
            let (start, extra) = (is_there.then_some(bytes.len())?, form.extra() as u16);
            bytes[4 * direction as usize..][..4].copy_from_slice(&(start as u32).to_le_bytes());
            bytes.resize(start + EXTRA as usize + usize::from(extra), 0);
            for (at, word) in [(TYPE, form.code()), (EXTRA_SIZE, extra)]
                .into_iter()
                .chain(form.string_size().map(|size| (EXTRA as usize, size)))
            {
                bytes[start + at..][..2].copy_from_slice(&word.to_le_bytes());
            }
            Some(Data { at: register + start as u64, code: form.code(), extra })
        },
    );
    (bytes, data)
}

impl Data {
    /// A register's DATA, if it is whole and has a type.
    pub fn locate(view: &mut View<'_>, register: u64, direction: Direction) -> Result<Self, Fault> {
        let header = view.get(register, HEADER as usize).ok_or(Fault::OUTSIDE)?;
        let offset = match u32::from_le_bytes(header.as_chunks().0[direction as usize]).into() {
            0 => return Err(Fault::NoAccess),
            1..HEADER => return Err(Fault::Corrupt("its data would begin inside its header")),
            offset => offset,
        };
        let fixed = view
            .get(register + offset, EXTRA as usize)
            .ok_or(Fault::Corrupt("its data lies outside the memory"))?;
        let data =
            Self { at: register + offset, code: word(fixed, TYPE), extra: word(fixed, EXTRA_SIZE) };
        match is_type(data.code) {
            false => Err(Fault::Type(data.code)),
            true if data.range().end > view.len() => {
                Err(Fault::Corrupt("its value ends outside the memory"))
            }
            true => Ok(data),
        }
    }

    /// As `locate`, if it holds a value of this form.
    pub fn locate_as(
        view: &mut View<'_>,
        register: u64,
        direction: Direction,
        form: Form,
    ) -> Result<Self, Fault> {
        let data = Self::locate(view, register, direction)?;
        match form.string_size() {
            _ if data.code != form.code() => Err(Fault::Type(data.code)),
            _ if u64::from(data.extra) < form.extra() => {
                Err(Fault::Corrupt("it has less room than the address says"))
            }
            Some(size) if view.get(data.at + EXTRA, 2) != Some(&size.to_le_bytes()) => {
                Err(Fault::Corrupt("its strings have another length than the address says"))
            }
            _ => Ok(data),
        }
    }

    /// All its bytes.
    pub fn range(self) -> Range<u64> {
        self.at..self.at + EXTRA + u64::from(self.extra)
    }

    /// Its status; 0 if the memory has shrunk.
    #[inline]
    pub fn status(self, view: &mut View<'_>) -> u16 {
        view.get(self.at, 2).map_or(0, |bytes| word(bytes, 0))
    }

    /// Clears and sets bits of its status.
    #[inline]
    pub fn change_status(self, view: &mut View<'_>, clear: u16, set: u16) {
        let status = self.status(view) & !clear | set;
        view.put(self.at, &status.to_le_bytes());
    }

    /// What the application has answered, besides the value.
    pub fn outcome(self, view: &mut View<'_>) -> Option<Outcome> {
        let bytes = view.get(self.at, TYPE)?;
        let code = u32::from_le_bytes(*bytes[2..].first_chunk()?);
        let (quality, time) =
            (Quality(word(bytes, 6)), Timestamp(u64::from_le_bytes(*bytes.last_chunk()?)));
        Some(Outcome {
            error: (word(bytes, 0) & status::ERROR != 0).then_some(code),
            quality,
            time,
        })
    }

    /// Stores all of an outcome but the error flag.
    pub fn set_outcome(self, view: &mut View<'_>, Outcome { error, quality, time }: Outcome) {
        let mut bytes = [0; 14];
        bytes[..4].copy_from_slice(&error.unwrap_or(0).to_le_bytes());
        bytes[4..6].copy_from_slice(&quality.0.to_le_bytes());
        bytes[6..].copy_from_slice(&time.0.to_le_bytes());
        view.put(self.at + ERROR_CODE, &bytes);
    }

    /// Where the value is, and its room.
    fn room(self, form: Form) -> (u64, usize) {
        let skipped = 2 * u64::from(form.string_size().is_some());
        match form.extra() {
            0 => (self.at + UNION, 8),
            _ if form.var_type() == VarType::BSTR => (self.at + EXTRA, self.extra.into()),
            extra => (self.at + EXTRA + skipped, (extra - skipped) as usize),
        }
    }

    /// Its value.
    pub fn value(self, view: &mut View<'_>, form: Form) -> Option<Value> {
        let (at, room) = self.room(form);
        form.decode(view.get(at, room)?)
    }

    /// Stores what [`Form::encode`] gave, and clears the rest of the room.
    pub fn set_value(self, view: &mut View<'_>, form: Form, bytes: &[u8]) {
        let (at, room) = self.room(form);
        view.change(at, room, |room| {
            room.fill(0);
            room.iter_mut().zip(bytes).for_each(|(old, new)| *old = *new);
        });
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    fn form() -> Form {
        Form::parse("D0/2[2]", None).unwrap().1
    }

    #[test]
    fn a_register_has_its_fields_where_the_layout_says() {
        let (bytes, [_, data]) = initial_bytes(form(), Access::ReadWrite, 0);
        assert_eq!((bytes.len(), &bytes[..8]), (72 + 2 * 10, &[12, 0, 0, 0, 52, 0, 0, 0][..]));
        let (memory, data) = (RefCell::new(bytes), data.unwrap());
        let mut view = View::new(&memory).unwrap();
        data.set_outcome(
            &mut view,
            Outcome { error: Some(7), quality: Quality(0x12C0), time: Timestamp(0x0102) },
        );
        data.set_value(&mut view, form(), b"a\0b\0c\0\0\0");
        data.change_status(&mut view, 0, status::RESPONSE | status::ERROR);
        view.flush().unwrap();
        assert_eq!(memory.borrow()[52..], *b"\x06\0\x07\0\0\0\xC0\x12\x02\x01\0\0\0\0\0\0\x0B\x10\0\0\0\0\0\0\0\0\0\0\x0A\0\x02\0a\0b\0c\0\0\0");
        assert_eq!(initial_bytes(form(), Access::Write, 0).0[..8], [0, 0, 0, 0, 12, 0, 0, 0]);
    }

    #[test]
    fn no_damage_or_cut_makes_it_reach_outside() {
        let (whole, _) = initial_bytes(form(), Access::ReadWrite, 0);
        let damaged = (0..whole.len()).flat_map(|at| {
            [1, 11, 0x80, 0xFF].map(|byte| [&whole[..at], &[byte], &whole[at + 1..]].concat())
        });
        let (cut, mut faults) = ((0..whole.len()).map(|length| whole[..length].to_vec()), [0; 4]);
        for bytes in damaged.chain(cut) {
            let (length, memory) = (bytes.len(), RefCell::new(bytes));
            let mut view = View::new(&memory).unwrap();
            match Data::locate_as(&mut view, 0, Direction::Write, form()) {
                Ok(data) => assert!(
                    data.range().end <= length as u64 && data.value(&mut view, form()).is_some()
                ),
                Err(fault) => faults[usize::from(fault.return_code())] += 1,
            }
        }
        assert!(faults[1] > whole.len() && faults[3] >= 7, "{faults:?}");
    }
}
