//! A fixed set of items that the server keeps fresh, so that a read is one call.

use std::sync::{Arc, Weak};
use std::time::Duration;

use tagwire_model::{Hresult, Sample};

use crate::group::{Added, Group};
use crate::session::Session;
use crate::{Client, Error, GroupOptions, ItemSpec, Source};

struct Built {
    session: Weak<Session>,
    group: Group,
    added: Vec<Result<Added, Hresult>>,
    /// The server may not have sampled the items yet.
    is_new: bool,
}

/// Dropping it removes its group from the server.
pub struct Reader {
    client: Client,
    items: Vec<(u32, ItemSpec)>,
    options: GroupOptions,
    built: Option<Built>,
}

impl Client {
    /// A reader for items that the server is to sample at `rate`.
    pub fn reader(&self, items: Vec<ItemSpec>, rate: Duration) -> Reader {
        let options = GroupOptions { rate, ..GroupOptions::default() };
        Reader { client: self.clone(), items: (0..).zip(items).collect(), options, built: None }
    }
}

impl Reader {
    /// A sample for each item. What the cache does not have yet is read from the device.
    pub async fn read(&mut self, source: Source) -> Result<Vec<Sample>, Error> {
        let session = self.client.session().await?;
        let read = async {
            let mut built = match self
                .built
                .take()
                .filter(|built| built.session.as_ptr() == Arc::as_ptr(&session))
            {
                Some(built) => built,
                None => {
                    let group = Group::new(&session, &self.options).await?;
                    let added = group.add(&self.items, true).await?;
                    Built { session: Arc::downgrade(&session), group, added, is_new: true }
                }
            };
            let mut samples = built.group.read_added(source, &built.added).await?;
            if built.is_new && source == Source::Cache {
                let is_missing =
                    |sample: &Sample| !sample.error.failed() && sample.quality.may_be_initial();
                let (missing, added): (Vec<_>, Vec<_>) = samples
                    .iter_mut()
                    .zip(built.added.iter().copied())
                    .filter(|(sample, _)| is_missing(sample))
                    .unzip();
                built.is_new = !missing.is_empty();
                let read = built.group.read_added(Source::Device, &added).await?;
                // An item that its device gives no value for either would otherwise be asked for every time.
                built.is_new &=
                    read.iter().any(|sample| !is_missing(sample) && !sample.error.failed());
                missing.into_iter().zip(read).for_each(|(sample, read)| *sample = read);
            }
            self.built = Some(built);
            Ok(samples)
        };
        session.note(read.await)
    }
}
