//! The three streams that DA 1.0 sends to a sink: a header, a record for each item, then their values.
//! Little-endian, with no padding.

mod value;

use tagwire_dcom::Error;
use tagwire_dcom::ndr::{Ndr, Reader};
use tagwire_model::{Hresult, Quality, Sample, Timestamp, Value};

use super::FormatEtc;

const DATA_HEADER: usize = 20;

/// A kind of stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Values and qualities.
    Data,
    /// The same with times.
    DataTime,
    /// The results of a write.
    WriteComplete,
}

impl Format {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Data, Self::DataTime, Self::WriteComplete];

    /// That of its clipboard format.
    pub fn name(self) -> &'static str {
        match self {
            Self::Data => "OPCSTMFORMATDATA",
            Self::DataTime => "OPCSTMFORMATDATATIME",
            Self::WriteComplete => "OPCSTMFORMATWRITECOMPLETE",
        }
    }

    /// The one that is meant. Windows ignores letter case in the names.
    pub fn of(format: &FormatEtc) -> Option<Self> {
        let name = format.name()?;
        Self::ALL.into_iter().find(|format| format.name().eq_ignore_ascii_case(name))
    }

    fn record_size(self) -> usize {
        match self {
            Self::Data => 12,
            Self::DataTime => 20,
            Self::WriteComplete => 8,
        }
    }
}

/// What a stream is about.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Header {
    /// The client's handle of the group.
    pub group: u32,
    /// 0 for changes that nobody asked for.
    pub transaction: u32,
    /// `S_FALSE` if a quality is not good or a write's result not `S_OK`; a failure comes with no items.
    pub status: Hresult,
}

/// A stream, read.
#[derive(Clone, Debug, PartialEq)]
pub struct Stream {
    /// Its header.
    pub header: Header,
    /// By client handle. The results of a write have only an `error`.
    pub items: Vec<(u32, Sample)>,
}

fn words(words: impl IntoIterator<Item = u32>) -> impl Iterator<Item = u8> {
    words.into_iter().flat_map(u32::to_le_bytes)
}

/// A stream of values, each with its client handle. One that has no form here goes empty and bad.
pub fn write_data<'a>(
    format: Format,
    group: u32,
    transaction: u32,
    items: impl ExactSizeIterator<Item = (u32, &'a Value, Quality, Timestamp)>,
) -> Vec<u8> {
    let (count, mut all_good) = (items.len(), true);
    let mut stream = vec![0; DATA_HEADER + count * format.record_size()];
    for (n, (handle, value, quality, time)) in items.enumerate() {
        let offset = stream.len() as u32;
        let quality = if value::put(value, &mut stream) { quality } else { Quality::CONFIG_ERROR };
        all_good &= quality.is_good();
        let record = words([handle, offset, quality.0.into()]).chain(time.0.to_le_bytes());
        let place = &mut stream[DATA_HEADER + n * format.record_size()..][..format.record_size()];
        place.iter_mut().zip(record).for_each(|(place, byte)| *place = byte);
    }
    let header =
        words([stream.len() as u32, count as u32, group, transaction, Hresult::ok_if(all_good).0]);
    stream.iter_mut().zip(header).for_each(|(place, byte)| *place = byte);
    stream
}

/// The stream that ends a write.
pub fn write_results(group: u32, transaction: u32, handles: &[u32], codes: &[Hresult]) -> Vec<u8> {
    let records = handles.iter().zip(codes).flat_map(|(handle, code)| [*handle, code.0]);
    words(
        [handles.len() as u32, group, transaction, Hresult::summary(codes).0]
            .into_iter()
            .chain(records),
    )
    .collect()
}

/// Reads a stream. An error says what is wrong and at which byte.
pub fn read(format: Format, bytes: &[u8]) -> Result<Stream, Error> {
    let r = &mut Reader::new(bytes);
    // The memory may be larger than the stream in it.
    let size = if format == Format::WriteComplete { bytes.len() } else { r.length()? };
    let bytes =
        bytes.get(..size).ok_or_else(|| r.error(format_args!("a stream claims {size} bytes")))?;
    let count = r.length()?;
    let header = Header { group: r.whole()?, transaction: r.whole()?, status: r.whole()? };
    let records = count.saturating_mul(format.record_size());
    if records > r.rest().len() {
        return Err(r.error(format_args!("a stream claims {count} items")));
    }
    let mut items = Vec::with_capacity(count);
    let (mut unread, mut has_tails) = (size.saturating_sub(DATA_HEADER + records), false);
    for _ in 0..count {
        let handle = r.whole()?;
        if format == Format::WriteComplete {
            items.push((handle, Sample { error: r.whole()?, ..Sample::default() }));
            continue;
        }
        let (offset, quality, _reserved) = (r.length()?, r.whole()?, u16::get(r)?);
        let time = if format == Format::DataTime { r.whole()? } else { Timestamp::default() };
        let (value, length) = value::get(bytes, offset)?;
        // Else a short stream could name one long value many times.
        unread = unread.checked_sub(length).ok_or_else(|| r.error("a stream's values overlap"))?;
        has_tails |= length > value::VARIANT;
        items.push((handle, Sample { value, time, quality, error: Hresult::S_OK }));
    }
    // A 64-bit VARIANT is 8 bytes longer, and the text behind one would read as empty.
    if has_tails && unread >= 8 * count {
        return Err(r.error("a stream does not have the 32-bit layout"));
    }
    Ok(Stream { header, items })
}
