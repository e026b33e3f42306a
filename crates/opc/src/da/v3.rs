//! What DA 3.0 adds.

use tagwire_dcom::ndr::{Counted, Listed, SameCount};
use tagwire_dcom::{interface, ndr_struct};
use tagwire_model::{Hresult, Quality, Text, Timestamp, Value, VarType, Vqt};

use super::{BrowseFilter, Codes, IOPCAsyncIO2, IOPCGroupStateMgt, IOPCSyncIO};

/// What a read with ages gives: values, qualities, times and codes.
pub type Columns = (Option<Vec<Value>>, Option<Vec<Quality>>, Option<Vec<Timestamp>>, Codes);

ndr_struct! {
    /// One entry of a write that may have a quality and a time.
    pub struct ItemVqt {
        /// `Empty` for none.
        value: Value,
        /// Whether `quality` counts.
        has_quality: bool,
        /// The quality.
        quality: Quality,
        /// Whether `time` counts.
        has_time: bool,
        /// Zero.
        reserved: u32,
        /// The time.
        time: Timestamp,
    }

    /// One property of an item.
    pub struct ItemProperty {
        /// The type of its value.
        of_type: VarType,
        /// Its number.
        id: u32,
        /// The id under which it is an item of its own, or an empty one.
        item_id: Text,
        /// Its name.
        description: Text,
        /// `Empty` unless it was asked for.
        value: Value,
        /// Why it cannot be had.
        code: Hresult,
        /// Zero.
        reserved: u32,
    }

    /// The properties of one item.
    pub struct ItemProperties {
        /// A failure if there is no such item; `S_FALSE` if a property has one.
        code: Hresult,
        /// The properties.
        list: Listed<ItemProperty>,
        /// Zero.
        reserved: u32,
    }

    /// A child of the branch that is browsed.
    pub struct BrowseElement {
        /// Its short name.
        name: Text,
        /// Its full id; empty for a hint.
        id: Text,
        /// `HAS_CHILDREN` and `IS_ITEM`.
        flags: u32,
        /// Zero.
        reserved: u32,
        /// Those that were asked for.
        properties: ItemProperties,
    }
}

impl BrowseElement {
    /// It has children, or may have.
    pub const HAS_CHILDREN: u32 = 1;
    /// It is an item, or a hint at items.
    pub const IS_ITEM: u32 = 2;
}

impl From<ItemVqt> for Vqt {
    fn from(ItemVqt { value, has_quality, quality, has_time, time, .. }: ItemVqt) -> Self {
        Self { value, quality: has_quality.then_some(quality), time: has_time.then_some(time) }
    }
}

impl From<Vqt> for ItemVqt {
    fn from(Vqt { value, quality, time }: Vqt) -> Self {
        let (has_quality, has_time) = (quality.is_some(), time.is_some());
        let (quality, time) = (quality.unwrap_or_default(), time.unwrap_or_default());
        Self { value, has_quality, quality, has_time, reserved: 0, time }
    }
}

interface! {
    /// Browsing with no position, and properties of many items at once.
    pub trait IOPCBrowse = "39227004-a18f-4b57-8b0a-5235670f4468" {
        /// The properties of items; all, if none is named.
        3 fn properties(ids: Vec<Text> as Counted, with_values: bool, properties: Vec<u32> as Counted)
            -> (items: Option<Vec<ItemProperties>>);
        /// Up to `most` children of a branch, or all with 0. `resume` is empty for the first page, and
        /// after the last.
        4 fn browse(
            id: String, resume: Text, most: u32, filter: BrowseFilter, pattern: String, vendor_filter: String,
            all_properties: bool, with_values: bool, properties: Vec<u32> as Counted,
        ) -> (resume: Text, is_cut: bool, elements: Listed<BrowseElement>);
    }

    /// Reads and writes with no group.
    pub trait IOPCItemIO = "85c0b427-2893-4cbc-bd78-e5fc5146f08f" {
        /// Reads each item from the cache, unless it is older there than its age in ms.
        3 fn read(ids: Vec<Text> as Counted, ages: Vec<u32> as SameCount) -> (
            values: Option<Vec<Value>>, qualities: Option<Vec<Quality>>, times: Option<Vec<Timestamp>>, codes: Codes,
        );
        /// Writes items.
        4 fn write_vqt(ids: Vec<Text> as Counted, writes: Vec<ItemVqt> as SameCount) -> (codes: Codes);
    }

    /// The same for a group's items.
    pub trait IOPCSyncIO2: IOPCSyncIO = "730f5f0f-55b1-4c81-9e18-ff8a0904e1fa" {
        /// Reads each item from the cache, unless it is older there than its age in ms.
        5 fn read_max_age(handles: Vec<u32> as Counted, ages: Vec<u32> as SameCount) -> (
            values: Option<Vec<Value>>, qualities: Option<Vec<Quality>>, times: Option<Vec<Timestamp>>, codes: Codes,
        );
        /// Writes items.
        6 fn write_vqt(handles: Vec<u32> as Counted, writes: Vec<ItemVqt> as SameCount) -> (codes: Codes);
    }

    /// The same, ending in a callback.
    pub trait IOPCAsyncIO3: IOPCAsyncIO2 = "0967b97b-36ef-423e-b6f8-6bff1e40d39d" {
        /// Starts a read.
        9 fn read_max_age(handles: Vec<u32> as Counted, ages: Vec<u32> as SameCount, transaction: u32)
            -> (cancel_id: u32, codes: Codes);
        /// Starts a write.
        10 fn write_vqt(handles: Vec<u32> as Counted, writes: Vec<ItemVqt> as SameCount, transaction: u32)
            -> (cancel_id: u32, codes: Codes);
        /// Has all active items sent, none older than this.
        11 fn refresh_max_age(age: u32, transaction: u32) -> (cancel_id: u32);
    }

    /// Empty callbacks, which show that a quiet group is alive.
    pub trait IOPCGroupStateMgt2: IOPCGroupStateMgt = "8e368666-d72e-4f78-87ed-647611c61c9f" {
        /// Sets their period in ms; 0 for none.
        7 fn set_keep_alive(period: u32) -> (revised: u32);
        /// Their period.
        8 fn keep_alive() -> (period: u32);
    }

    /// Deadbands of single items, in place of the group's.
    pub trait IOPCItemDeadbandMgt = "5946da93-8b39-4ec8-ab3d-aa73df5bc86f" {
        /// Sets them, in percent.
        3 fn set_deadbands(handles: Vec<u32> as Counted, deadbands: Vec<f32> as SameCount) -> (codes: Codes);
        /// Those that are set.
        4 fn deadbands(handles: Vec<u32> as Counted) -> (deadbands: Option<Vec<f32>>, codes: Codes);
        /// Goes back to the group's.
        5 fn clear_deadbands(handles: Vec<u32> as Counted) -> (codes: Codes);
    }

    /// Sampling rates of single items, and keeping their samples between callbacks.
    pub trait IOPCItemSamplingMgt = "3e22d313-f08b-41a5-86c8-95e95cb49ffc" {
        /// Sets rates, in ms.
        3 fn set_rates(handles: Vec<u32> as Counted, rates: Vec<u32> as SameCount)
            -> (revised: Option<Vec<u32>>, codes: Codes);
        /// Those that are set.
        4 fn rates(handles: Vec<u32> as Counted) -> (rates: Option<Vec<u32>>, codes: Codes);
        /// Goes back to the group's.
        5 fn clear_rates(handles: Vec<u32> as Counted) -> (codes: Codes);
        /// Starts or stops keeping samples.
        6 fn set_buffering(handles: Vec<u32> as Counted, on: Vec<bool> as SameCount) -> (codes: Codes);
        /// Whether they are kept.
        7 fn buffering(handles: Vec<u32> as Counted) -> (on: Option<Vec<bool>>, codes: Codes);
    }
}
