//! The interfaces that DA borrows from OLE: data objects and their sinks, and files.

use tagwire_dcom::com::Pointer;
use tagwire_dcom::ndr::{Ndr, Reader, Writer};
use tagwire_dcom::{Error, Guid, interface, ndr_struct};
use tagwire_model::Text;

/// Says that a handle's content follows, and not its number.
const BY_CONTENT: u32 = u32::from_le_bytes(*b"WdtR");
const BY_NUMBER: u32 = u32::from_le_bytes(*b"WdtH");
const ASPECT_CONTENT: u32 = 1;
const IN_MEMORY: u32 = 1;

/// A clipboard format. Only Windows' own have the same number on every host; others go by name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ClipFormat {
    /// Null for one of Windows' own.
    pub name: Text,
    /// The number of such a one.
    pub number: u32,
}

impl Ndr for ClipFormat {
    fn put(&self, w: &mut Writer<'_>) {
        w.pointer(true);
    }

    fn put_deferred(&self, w: &mut Writer<'_>) {
        if self.name.is_null() {
            [BY_NUMBER, self.number].iter().for_each(|word| word.put(w));
        } else {
            BY_CONTENT.put(w);
            w.whole(&self.name);
        }
    }

    /// Until the second phase, `number` says whether there is one.
    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        Ok(Self { name: Text::NULL, number: r.pointer()?.into() })
    }

    fn get_deferred(&mut self, r: &mut Reader<'_>) -> Result<(), Error> {
        if self.number != 0 {
            *self = match u32::get(r)? {
                BY_CONTENT => Self { name: r.whole()?, number: 0 },
                _ => Self { name: Text::NULL, number: r.whole()? },
            };
        }
        Ok(())
    }
}

/// The printer or screen that data is meant for. DA has no use for one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TargetDevice(Vec<u8>);

impl Ndr for TargetDevice {
    fn put(&self, w: &mut Writer<'_>) {
        w.length(self.0.len().saturating_sub(12));
        w.bytes(&self.0);
    }

    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        let length = r.length()?.saturating_add(12);
        Ok(Self(r.bytes(length)?.into()))
    }
}

ndr_struct! {
    /// What kind of data, and how it is carried.
    pub struct FormatEtc {
        /// Its format.
        format: ClipFormat,
        /// What it is meant for.
        device: Option<TargetDevice>,
        /// Which view of it.
        aspect: u32,
        /// Which part; -1 for all.
        index: i32,
        /// The kinds of medium that will do, as bits.
        media: u32,
    }
}

impl FormatEtc {
    /// The whole content of this format, in memory: the one form that DA uses.
    pub fn named(name: &str) -> Self {
        let format = ClipFormat { name: name.into(), number: 0 };
        Self { format, device: None, aspect: ASPECT_CONTENT, index: -1, media: IN_MEMORY }
    }

    /// The format's name, if the rest allows that form.
    pub fn name(&self) -> Option<&str> {
        (self.aspect == ASPECT_CONTENT && self.media & IN_MEMORY != 0).then_some(&self.format.name)
    }
}

/// A block of memory, or no medium at all.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Medium(pub Option<Vec<u8>>);

/// It is always a parameter or behind a pointer, so one phase will do.
impl Ndr for Medium {
    fn put(&self, w: &mut Writer<'_>) {
        w.pointer(true);
        let Some(bytes) = &self.0 else { return [0u32, 0].iter().for_each(|word| word.put(w)) };
        IN_MEMORY.put(w);
        w.pointer(true);
        w.pointer(false);
        BY_CONTENT.put(w);
        w.pointer(true);
        [bytes.len(), 0, bytes.len()].into_iter().for_each(|word| w.length(word));
        w.bytes(bytes);
    }

    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        if !r.pointer()? {
            return Ok(Self(None));
        }
        let has_memory = match u32::get(r)? {
            0 => false,
            IN_MEMORY => r.pointer()?,
            kind => return Err(r.error(format_args!("a medium of kind {kind} is not supported"))),
        };
        let (mut owner, mut bytes) = (Pointer::get(r)?, None);
        if has_memory && u32::get(r)? != BY_CONTENT {
            return Err(r.error("a medium names memory of another process"));
        }
        if has_memory && r.pointer()? {
            let (length, _flags, _) = (r.length()?, r.length()?, r.length()?);
            bytes = Some(r.bytes(length)?.to_vec());
        }
        owner.get_deferred(r)?;
        Ok(Self(bytes))
    }
}

interface! {
    /// A DA 1.0 group, as the source of streams. DA uses only `advise` and `unadvise`; of the others,
    /// only the parameters up to the format are declared.
    pub trait IDataObject = "0000010e-0000-0000-c000-000000000046" {
        /// The data.
        3 fn data(format: Option<FormatEtc>) -> (medium: Medium);
        /// The data, in the caller's medium.
        4 fn data_here(format: Option<FormatEtc>) -> (medium: Medium);
        /// Whether there is such data.
        5 fn query_data(format: Option<FormatEtc>) -> ();
        /// A format that gives the same data.
        6 fn canonical_format(format: Option<FormatEtc>) -> (canonical: FormatEtc);
        /// Takes data.
        7 fn set_data(format: Option<FormatEtc>) -> ();
        /// Lists the formats.
        8 fn formats(direction: u32) -> (enumerator: Pointer);
        /// Connects a sink for one format.
        9 fn advise(format: FormatEtc, flags: u32, sink: Pointer) -> (cookie: u32);
        /// Disconnects one.
        10 fn unadvise(cookie: u32) -> ();
        /// Lists the sinks.
        11 fn connections() -> (enumerator: Pointer);
    }

    /// A DA 1.0 client's sink. DA uses only the first method.
    pub trait IAdviseSink = "0000010f-0000-0000-c000-000000000046" {
        /// Takes a stream.
        3 fn on_stream(format: Option<FormatEtc>, medium: Option<Medium>) -> ();
    }

    /// An object that can be stored.
    pub trait IPersist = "0000010c-0000-0000-c000-000000000046" {
        /// Its class.
        3 fn class() -> (clsid: Guid);
    }

    /// A server's configuration, as a file.
    pub trait IPersistFile: IPersist = "0000010b-0000-0000-c000-000000000046" {
        /// `S_OK` if it differs from the current file, else `S_FALSE`.
        4 fn is_dirty() -> ();
        /// Runs a file, which becomes the current one.
        5 fn load(name: String, mode: u32) -> ();
        /// Writes it to a file; with a null name, to the current one.
        6 fn save(name: Text, make_current: bool) -> ();
        /// Says that the caller is done with a saved file.
        7 fn save_completed(name: Text) -> ();
        /// The current file; `S_FALSE` if there is none.
        8 fn current_file() -> (name: Text);
    }
}
