//! The connection and its calls.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tagwire_model::{Hresult, Place, Sample};
use tagwire_remote::{self as remote, HostPort, ItemSpec, ServerKind, Source, Url};

use crate::{
    Entry, Error, Item, ItemInfo, Options, Property, Reading, ServerInfo, Status, SubscribeOptions,
    Subscription, Value,
};

/// The DA servers on `HOST` or `HOST:PORT`.
pub async fn servers(host: &str, options: &Options) -> Result<Vec<ServerInfo>, Error> {
    servers_of(ServerKind::Data, host, options).await
}

/// The Alarms and Events servers there.
pub async fn event_servers(host: &str, options: &Options) -> Result<Vec<ServerInfo>, Error> {
    servers_of(ServerKind::Events, host, options).await
}

async fn servers_of(
    kind: ServerKind,
    host: &str,
    options: &Options,
) -> Result<Vec<ServerInfo>, Error> {
    let address: HostPort = host.parse().map_err(Error::of_address)?;
    let info = |server: remote::ServerInfo| ServerInfo {
        url: server.url(&address).to_string(),
        class_id: format!("{{{:X}}}", server.clsid),
        prog_id: server.prog_id,
        description: server.description,
    };
    Ok(remote::servers(&address, &[kind], &options.0)
        .await
        .map_err(Error::of_call)?
        .into_iter()
        .map(info)
        .collect())
}

/// The class id, in braces, that a ProgID has on a host. A URL with it needs no server list there.
pub async fn resolve(host: &str, prog_id: &str, options: &Options) -> Result<String, Error> {
    let clsid =
        remote::resolve(&host.parse().map_err(Error::of_address)?, prog_id, &options.0).await;
    Ok(format!("{{{:X}}}", clsid.map_err(Error::of_call)?))
}

pub(crate) fn specs(items: impl IntoIterator<Item = impl Into<Item>>) -> Vec<ItemSpec> {
    items.into_iter().map(|item| item.into().0).collect()
}

fn readings(
    items: &[ItemSpec],
    samples: Result<Vec<Sample>, remote::Error>,
) -> Result<Vec<Result<Reading, Error>>, Error> {
    Ok(items
        .iter()
        .zip(samples.map_err(Error::of_call)?)
        .map(|(item, sample)| Reading::of(item, &sample))
        .collect())
}

/// A connection to one server. Clones share it.
///
/// Calls on several items give one result for each, in order, and fail as a whole only if the server
/// cannot be asked.
#[derive(Clone)]
pub struct Client {
    inner: remote::Client,
    /// The branches that browsing has handed out, since not every server can find one by its id.
    branches: Arc<Mutex<HashMap<String, Place>>>,
}

impl Client {
    /// Connects to `opcda://HOST[:PORT]/PROGID`, or with a `{CLSID}` in the ProgID's place.
    pub async fn connect(url: &str, options: &Options) -> Result<Self, Error> {
        let url = Url::of_kind(url, ServerKind::Data).map_err(Error::of_address)?;
        let inner =
            remote::Client::connect(url, options.0.clone()).await.map_err(Error::of_call)?;
        Ok(Self { inner, branches: Arc::default() })
    }

    /// How the server is doing.
    pub async fn status(&self) -> Result<Status, Error> {
        self.inner.status().await.map(Status::of).map_err(Error::of_call)
    }

    /// The branches and items directly under a branch; `""` is the root.
    pub async fn browse(&self, branch: &str) -> Result<Vec<Entry>, Error> {
        self.list(branch, false).await
    }

    /// All items under a branch, however deep.
    pub async fn browse_items(&self, branch: &str) -> Result<Vec<Entry>, Error> {
        self.list(branch, true).await
    }

    async fn list(&self, branch: &str, recursive: bool) -> Result<Vec<Entry>, Error> {
        let known = self.branches.lock().get(branch).cloned();
        let place = match known {
            Some(place) => place,
            None => self
                .inner
                .find_branch(branch)
                .await
                .map_err(Error::of_call)?
                .ok_or_else(|| Error::of_item(branch, Hresult::OPC_E_UNKNOWNITEMID))?,
        };
        let entries =
            self.inner.browse(&place, recursive, &|_| {}).await.map_err(Error::of_call)?;
        let mut branches = self.branches.lock();
        let entry = |remote::Entry { name, mut id, is_branch }| {
            if is_branch {
                let child = place.child(&name);
                if id.is_empty() || branches.get(&id).is_some_and(|other| *other != child) {
                    id = format!("{branch}/{name}");
                }
                branches.insert(id.clone(), child);
            }
            Entry { name, id, is_branch }
        };
        Ok(entries.into_iter().map(entry).collect())
    }

    /// The type, rights and range of each item.
    pub async fn describe(
        &self,
        items: impl IntoIterator<Item = impl Into<Item>>,
    ) -> Result<Vec<Result<ItemInfo, Error>>, Error> {
        let items = specs(items);
        let infos = items.iter().zip(self.inner.describe(&items).await.map_err(Error::of_call)?);
        Ok(infos
            .map(|(item, info)| {
                info.map(|info| ItemInfo::of(&info)).map_err(|code| Error::of_item(&item.id, code))
            })
            .collect())
    }

    /// An item's properties, with their values.
    pub async fn properties(&self, id: &str) -> Result<Vec<Property>, Error> {
        let properties = self.inner.properties(id).await.map_err(Error::of_call)?;
        let ids: Vec<u32> = properties.iter().map(|property| property.id).collect();
        let values = self.inner.property_values(id, &ids).await.map_err(Error::of_call)?;
        let entries = properties.into_iter().zip(values).map(|(property, value)| Property {
            id: property.id,
            name: property.description.to_string(),
            value: value.map(|value| Value::of(&value)).map_err(|code| Error::of_item(id, code)),
            item_id: property.item_id,
        });
        Ok(entries.collect())
    }

    /// Reads items from their devices, and leaves nothing on the server. To read the same items again
    /// and again, a [`reader`](Self::reader) is faster.
    pub async fn read(
        &self,
        items: impl IntoIterator<Item = impl Into<Item>>,
    ) -> Result<Vec<Result<Reading, Error>>, Error> {
        let items = specs(items);
        readings(&items, self.inner.read_device(&items).await)
    }

    /// A set of items that the server samples at `rate`, from the first read until the reader is dropped.
    pub fn reader(
        &self,
        items: impl IntoIterator<Item = impl Into<Item>>,
        rate: Duration,
    ) -> Reader {
        let items = specs(items);
        Reader { inner: self.inner.reader(items.clone(), rate), items }
    }

    /// Writes items, each at most once. See [`ErrorKind::OutcomeUnknown`](crate::ErrorKind::OutcomeUnknown).
    pub async fn write(
        &self,
        writes: impl IntoIterator<Item = (impl Into<Item>, impl Into<Value>)>,
    ) -> Result<Vec<Result<(), Error>>, Error> {
        let writes: Vec<_> =
            writes.into_iter().map(|(item, value)| (item.into().0, value.into().inner())).collect();
        let codes = self
            .inner
            .write(writes.clone())
            .await
            .map_err(|error| Error::of_action("write", error))?;
        let result = |((item, _), code): (&(ItemSpec, _), Hresult)| {
            if code.failed() { Err(Error::of_item(&item.id, code)) } else { Ok(()) }
        };
        Ok(writes.iter().zip(codes).map(result).collect())
    }

    /// Writes one item.
    pub async fn write_one(
        &self,
        item: impl Into<Item>,
        value: impl Into<Value>,
    ) -> Result<(), Error> {
        self.write([(item, value)]).await?.into_iter().collect()
    }

    /// Subscribes to items. Each gets a first reading, then one for every change of value or quality.
    pub fn subscribe(
        &self,
        items: impl IntoIterator<Item = impl Into<Item>>,
        options: &SubscribeOptions,
    ) -> Subscription {
        Subscription::new(&self.inner, specs(items), options)
    }

    /// Ends the connection for all clones, and waits until the server has everything back. Drop readers
    /// first. Dropping the last clone does the same in the background, if the runtime lives long enough.
    pub async fn close(self) {
        self.inner.close().await;
    }
}

/// Items that the server keeps fresh, so that reading them is one call.
pub struct Reader {
    inner: remote::Reader,
    items: Vec<ItemSpec>,
}

impl Reader {
    /// Reads from the server's cache.
    pub async fn read(&mut self) -> Result<Vec<Result<Reading, Error>>, Error> {
        readings(&self.items, self.inner.read(Source::Cache).await)
    }

    /// Reads from the devices.
    pub async fn read_device(&mut self) -> Result<Vec<Result<Reading, Error>>, Error> {
        readings(&self.items, self.inner.read(Source::Device).await)
    }
}
