//! Tags that hold what was last written, until the server stops.

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_engine::{Driver, TagIndex};
use tagwire_model::{Hresult, Sample, Timestamp, Value};

/// The driver.
pub struct Memory(Mutex<Vec<Value>>);

impl Memory {
    /// Takes the first value of each tag.
    pub fn new(values: Vec<Value>) -> Self {
        Self(Mutex::new(values))
    }
}

#[async_trait]
impl Driver for Memory {
    async fn read(&self, tags: &[TagIndex]) -> Vec<Sample> {
        let (values, now) = (self.0.lock(), Timestamp::now());
        tags.iter().map(|tag| Sample::good(values[*tag as usize].clone(), now)).collect()
    }

    async fn write(&self, writes: &[(TagIndex, Value)]) -> Vec<Hresult> {
        let mut values = self.0.lock();
        for (tag, value) in writes {
            values[*tag as usize] = value.clone();
        }
        vec![Hresult::S_OK; writes.len()]
    }

    fn is_local(&self) -> bool {
        true
    }
}
