//! What the engine asks of a source of data.

use std::sync::Arc;

use async_trait::async_trait;
use tagwire_model::{Hresult, Sample, Value};

use crate::ItemInfo;

/// A tag's position in its [`Source::tags`].
pub type TagIndex = u32;

/// Reads and writes the tags of one source, in batches.
///
/// The engine has checked access rights and converted values to each tag's type. It decides what to
/// read and when, and drops a call that outlasts the job timeout. Reads may overlap each other and
/// a write; writes come one at a time, in order.
#[async_trait]
pub trait Driver: Send + Sync + 'static {
    /// One sample for each tag. A scan's tags are in ascending order.
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample>;

    /// One result for each write. A write must never be sent twice.
    async fn write(&self, writes: &[(TagIndex, Value)]) -> Vec<Hresult>;

    /// Whether reading costs nothing. Then a written value reaches the cache before the write returns.
    fn is_local(&self) -> bool {
        false
    }
}

/// A tag that a source offers.
#[derive(Clone, Debug)]
pub struct Tag {
    /// Its id after the source's prefix. Dots separate branches.
    pub name: String,
    /// A branch to show it under that is not part of its id.
    pub folder: Option<&'static str>,
    /// Its description, which tags may share.
    pub info: Arc<ItemInfo>,
}

/// A driver with its tags.
pub struct Source {
    /// For messages.
    pub name: String,
    /// What its item ids start with, before a dot. May be empty.
    pub prefix: String,
    /// Its tags.
    pub tags: Vec<Tag>,
    /// What reads and writes them.
    pub driver: Arc<dyn Driver>,
}
