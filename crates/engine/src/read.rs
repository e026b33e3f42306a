//! Reading from devices: the jobs of clients, and the step that scans share with them.

use std::collections::BTreeMap;

use futures_util::future::join_all;
use tagwire_model::{Hresult, Quality, Sample, Timestamp, Value};
use tokio::time::Instant;
use tracing::{info, warn};

use crate::engine::ask_driver;
use crate::{Engine, Item, TagIndex};

/// Items of one source.
#[derive(Default)]
pub(crate) struct Batch {
    pub items: Vec<Item>,
    pub tags: Vec<TagIndex>,
}

impl Batch {
    pub fn push(&mut self, item: Item) {
        self.tags.push(item.tag());
        self.items.push(item);
    }

    /// Each item once, in the order of their tags, which lets a driver merge neighbours.
    pub fn sorted(mut items: Vec<Item>) -> Self {
        items.sort_unstable_by_key(Item::tag);
        items.dedup_by_key(|item| item.tag());
        Self { tags: items.iter().map(Item::tag).collect(), items }
    }
}

/// Holds every driver to the rules that clients rely on.
#[inline]
pub(crate) fn normalize(sample: &mut Sample, item: &Item) {
    if sample.error.failed() {
        sample.value = Value::Empty;
    } else if matches!(sample.value, Value::Empty) {
        sample.value = Value::zero(item.info().canonical_type);
    } else if !sample.value.has_nan() {
        return;
    }
    if !sample.quality.is_bad() {
        sample.quality = Quality::BAD;
    }
}

impl Item {
    /// The item, if it can be read.
    pub fn readable(&self) -> Result<&Self, Hresult> {
        self.info().access.readable().then_some(self).ok_or(Hresult::OPC_E_BADRIGHTS)
    }
}

impl Engine {
    /// Reads from the devices, all sources at once, and updates the cache. An entry that is an
    /// error gives a failed sample. A source that does not answer in time gives bad quality.
    pub async fn read(&self, items: &[Result<Item, Hresult>]) -> Vec<Sample> {
        let mut samples = vec![Sample::default(); items.len()];
        let mut parts = BTreeMap::<usize, (Vec<usize>, Batch)>::new();
        for (position, item) in items.iter().enumerate() {
            match item.as_ref().map_err(|code| *code).and_then(Item::readable) {
                Ok(item) => {
                    let (positions, batch) = parts.entry(item.source()).or_default();
                    positions.push(position);
                    batch.push(item.clone());
                }
                Err(code) => samples[position] = Sample::failed(code, Timestamp::default()),
            }
        }
        let results =
            join_all(parts.iter().map(|(source, (_, batch))| self.sample(*source, batch))).await;
        for ((positions, _), part) in parts.values().zip(results) {
            positions.iter().zip(part).for_each(|(position, sample)| samples[*position] = sample);
        }
        samples
    }

    /// Reads a batch from its source, and puts what is shelved in the cache.
    pub(crate) async fn sample(&self, source: usize, batch: &Batch) -> Vec<Sample> {
        let (name, driver) = &self.space.sources[source];
        let sequence = self.shelf.lock().next_sequence();
        let answer = ask_driver(
            driver.read(&batch.tags),
            batch.tags.len(),
            Instant::now() + self.job_timeout,
        )
        .await;
        let problem = answer.as_ref().err().copied();
        let mut samples = answer.unwrap_or_else(|_| {
            let now = Timestamp::now();
            batch
                .items
                .iter()
                .map(|item| Sample::unknown(item.info().canonical_type, Quality::COMM_FAILURE, now))
                .collect()
        });
        samples.iter_mut().zip(&batch.items).for_each(|(sample, item)| normalize(sample, item));
        // The publisher would not know of this sample, and so would not report a return to its last one.
        if driver.publishes() {
            return samples;
        }
        let is_news = self.change_shelf(|shelf| match problem {
            Some(_) => shelf.fall_silent(source, sequence),
            None => {
                shelf.store(source, &batch.tags, &samples, sequence);
                shelf.answer(source)
            }
        });
        match problem {
            Some(problem) if is_news => warn!(source = name, "items turn bad: {problem}"),
            None if is_news => info!(source = name, "the source answers again"),
            _ => {}
        }
        samples
    }
}
