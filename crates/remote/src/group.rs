//! A group on the server, within one session. Every answer is checked for one entry for each item.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::ndr::Listed;
use tagwire_dcom::{Fate, abandonable};
use tagwire_model::{Access, Hresult, ItemInfo, Sample, Timestamp, Value, VarType, Vqt};
use tagwire_opc::da::{
    Codes, DataSource, IOPCItemMgt, IOPCServer, IOPCSyncIO, IOPCSyncIO2, ItemDefinition, ItemState,
};
use tokio::time::{Instant, sleep};

use crate::Error;
use crate::advice::Advice;
use crate::session::{LOCALES, Session, Tidy};

/// Items in one call, so that a slow server answers each within the timeout.
pub(crate) const CHUNK: usize = 2000;

static UNNAMED: AtomicU32 = AtomicU32::new(1);

/// An item of a server.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ItemSpec {
    /// Its id.
    pub id: Arc<str>,
    /// The way to its device; empty lets the server choose.
    pub access_path: Arc<str>,
}

/// Where a read gets its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The server's cache.
    Cache,
    /// The device.
    Device,
}

/// A group's settings.
#[derive(Clone, Debug, PartialEq)]
pub struct GroupOptions {
    /// Empty for an invented one.
    pub name: String,
    /// How often the server samples and reports.
    pub rate: Duration,
    /// In percent of an item's range.
    pub deadband: f32,
    /// In minutes. The server only stores it.
    pub time_bias: i32,
    /// Whether the server samples at all.
    pub active: bool,
    /// Read the cache at the rate, and ask for no callbacks.
    pub poll: bool,
}

impl Default for GroupOptions {
    fn default() -> Self {
        Self {
            name: String::new(),
            rate: Duration::from_secs(1),
            deadband: 0.0,
            time_bias: 0,
            active: true,
            poll: false,
        }
    }
}

/// An item that the server took.
#[derive(Clone, Copy)]
pub(crate) struct Added {
    pub handle: u32,
    pub of_type: VarType,
    pub access: Access,
}

impl Added {
    pub fn info(self) -> ItemInfo {
        ItemInfo::new(self.of_type, self.access)
    }
}

/// Dropping it removes it from the server.
pub(crate) struct Group {
    pub object: Pointer,
    pub items: Arc<dyn IOPCItemMgt>,
    io: Arc<dyn IOPCSyncIO>,
    pub removal: Removal,
}

pub(crate) struct Removal {
    server: Arc<dyn IOPCServer>,
    handle: u32,
    /// Undone first.
    pub advice: Mutex<Option<Advice>>,
    pub tidy: Tidy,
}

impl Drop for Removal {
    fn drop(&mut self) {
        let (server, handle) = (self.server.clone(), self.handle);
        let unadvise = self.advice.get_mut().as_mut().map(Advice::take_undo);
        self.tidy.later(async move {
            let unadvised = if let Some(unadvise) = unadvise { unadvise.await } else { Ok(()) };
            // Never forced: some servers crash on the release of a group that they have destroyed.
            server.remove_group(handle, false).await.and(unadvised)
        });
    }
}

/// Some servers leave the codes out when all went well.
pub(crate) fn each_code(
    overall: Hresult,
    codes: Codes,
    count: usize,
) -> Result<Vec<Hresult>, Error> {
    each(codes.or_else(|| (overall == Hresult::S_OK).then(|| vec![overall; count])), count)
}

pub(crate) fn each<T>(entries: Option<Vec<T>>, count: usize) -> Result<Vec<T>, Error> {
    let given = entries.as_ref().map_or(0, Vec::len);
    entries.filter(|_| given == count).ok_or_else(|| {
        Error::nonsense(format!("the server gave {given} results for {count} entries"))
    })
}

/// Beside a failure, the other fields mean nothing.
pub(crate) fn checked(sample: Sample) -> Sample {
    if sample.error.failed() { Sample::failed(sample.error, Timestamp::default()) } else { sample }
}

/// How long a group waits for its name, before it takes another.
const NAME_PATIENCE: Duration = Duration::from_millis(500);

impl Group {
    pub async fn new(session: &Session, options: &GroupOptions) -> Result<Self, Error> {
        let Session { server, tidy, .. } = session;
        tidy.finish(Self::make(server.clone(), tidy.clone(), options.clone())).await
    }

    async fn make(
        server: Arc<dyn IOPCServer>,
        tidy: Tidy,
        options: GroupOptions,
    ) -> Result<Self, Error> {
        let invent = || format!("tagwire-{}", UNNAMED.fetch_add(1, Ordering::Relaxed));
        let mut name =
            Some(options.name.clone()).filter(|name| !name.is_empty()).unwrap_or_else(invent);
        let rate = u32::try_from(options.rate.as_millis()).unwrap_or(u32::MAX);
        let (mut locales, began) = (&LOCALES[..], Instant::now());
        let (handle, _, object) = loop {
            let (bias, deadband, iid) =
                (Some(options.time_bias), Some(options.deadband), <dyn IOPCItemMgt>::IID);
            let added = server.add_group(
                name.clone(),
                options.active,
                rate,
                0,
                bias,
                deadband,
                locales[0],
                iid,
            );
            match added.await.map_err(Error::from) {
                // Its predecessor is still being removed.
                Err(error)
                    if error.code == Hresult::OPC_E_DUPLICATENAME && name == options.name =>
                {
                    if began.elapsed() < NAME_PATIENCE {
                        sleep(NAME_PATIENCE / 10).await
                    } else {
                        name = invent()
                    }
                }
                Err(error) if error.is_answer() && locales.len() > 1 => locales = &locales[1..],
                result => break result?.out,
            }
        };
        let removal = Removal { server, handle, advice: Mutex::default(), tidy };
        Ok(Self { items: object.query().await?, io: object.query().await?, object, removal })
    }

    /// Takes each item with its client handle.
    pub async fn add(
        &self,
        items: &[(u32, ItemSpec)],
        active: bool,
    ) -> Result<Vec<Result<Added, Hresult>>, Error> {
        let definition = |(client_handle, item): &(u32, ItemSpec)| ItemDefinition {
            access_path: item.access_path.clone().into(),
            id: item.id.clone().into(),
            active,
            client_handle: *client_handle,
            blob: Listed(None),
            requested_type: VarType::EMPTY,
            reserved: 0,
        };
        let mut all = Vec::with_capacity(items.len());
        for items in items.chunks(CHUNK) {
            let reply = self.items.add_items(items.iter().map(definition).collect()).await?;
            let (results, codes) =
                (each(reply.out.0, items.len())?, each_code(reply.code, reply.out.1, items.len())?);
            all.extend(results.into_iter().zip(codes).map(|(result, code)| match code.failed() {
                true => Err(code),
                false => Ok(Added {
                    handle: result.handle,
                    of_type: result.canonical_type,
                    access: Access::from_bits(result.rights),
                }),
            }));
        }
        Ok(all)
    }

    pub async fn remove(&self, handles: &[u32]) -> Result<(), tagwire_dcom::Error> {
        for handles in handles.chunks(CHUNK) {
            self.items.remove_items(handles.into()).await?;
        }
        Ok(())
    }

    pub async fn read(&self, source: Source, handles: &[u32]) -> Result<Vec<Sample>, Error> {
        let source = if source == Source::Cache { DataSource::CACHE } else { DataSource::DEVICE };
        let mut all = Vec::with_capacity(handles.len());
        for handles in handles.chunks(CHUNK) {
            let reply = self.io.read(source, handles.into()).await?;
            let (states, codes) = (
                each(reply.out.0, handles.len())?,
                each_code(reply.code, reply.out.1, handles.len())?,
            );
            let sample = |(ItemState { value, time, quality, .. }, error)| {
                checked(Sample { value, time, quality, error })
            };
            all.extend(states.into_iter().zip(codes).map(sample));
        }
        Ok(all)
    }

    /// Like `read`, for the results of `add`.
    pub async fn read_added(
        &self,
        source: Source,
        added: &[Result<Added, Hresult>],
    ) -> Result<Vec<Sample>, Error> {
        let handles: Vec<u32> = added.iter().flatten().map(|added| added.handle).collect();
        let mut samples = self.read(source, &handles).await?.into_iter();
        let sample = |added: &Result<Added, Hresult>| match added {
            Ok(_) => samples.next().unwrap_or_default(),
            Err(code) => Sample::failed(*code, Timestamp::default()),
        };
        Ok(added.iter().map(sample).collect())
    }

    /// At most one call does anything, so that the write has one fate.
    pub async fn write(&self, handles: Vec<u32>, writes: Vec<Vqt>) -> Result<Vec<Hresult>, Error> {
        if writes.iter().any(Vqt::is_stamped) {
            let stamped = async {
                let io = self
                    .object
                    .query::<dyn IOPCSyncIO2>()
                    .await
                    .map_err(|error| error.with_fate(Fate::NotRun))?;
                abandonable(
                    io.write_vqt(handles.clone(), writes.iter().cloned().map(Into::into).collect()),
                )
                .await
            };
            match stamped.await.map_err(Error::from) {
                Err(error) if error.is_missing() && error.fate != Fate::Unknown => {}
                reply => {
                    return reply.and_then(|reply| each_code(reply.code, reply.out, handles.len()));
                }
            }
        }
        let plain = handles.into_iter().zip(&writes).filter(|(_, write)| !write.is_stamped());
        let (handles, values): (Vec<u32>, Vec<Value>) =
            plain.map(|(handle, write)| (handle, write.value.clone())).unzip();
        let mut codes = match handles.len() {
            0 => Vec::new(),
            count => {
                let reply = abandonable(self.io.write(handles, values)).await?;
                each_code(reply.code, reply.out, count)?
            }
        }
        .into_iter();
        let code = |write: &Vqt| if write.is_stamped() { None } else { codes.next() };
        Ok(writes
            .iter()
            .map(code)
            .map(|code| code.unwrap_or(Hresult::OPC_E_NOTSUPPORTED))
            .collect())
    }
}
