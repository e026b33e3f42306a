//! Calls that add their items, use them, and leave nothing behind.

use std::collections::HashMap;
use std::sync::Arc;

use tagwire_dcom::Fate;
use tagwire_dcom::com::Interface;
use tagwire_model::{Eu, Hresult, ItemInfo, Sample, Value, Vqt};
use tagwire_opc::da::{EuKind, IEnumOPCItemAttributes, ItemAttributes};

use crate::group::{Added, CHUNK, Group, checked, each, each_code};
use crate::session::Session;
use crate::{Client, Error, GroupOptions, ItemSpec, Source, enumerate};

/// Items in the session's inactive group. Dropping it removes them.
struct Borrowed {
    group: Arc<Group>,
    added: Vec<Result<Added, Hresult>>,
}

impl Borrowed {
    /// Runs as a task, so that the items are removed even if the caller gives up meanwhile.
    async fn new(
        session: &Arc<Session>,
        items: impl Iterator<Item = ItemSpec>,
    ) -> Result<Self, Error> {
        let (session, items) = (session.clone(), (0..).zip(items).collect::<Vec<_>>());
        let borrow = async move {
            let group = match &mut *session.scratch.lock().await {
                Some(group) => group.clone(),
                none => {
                    let options = GroupOptions { active: false, ..GroupOptions::default() };
                    none.insert(Arc::new(Group::new(&session, &options).await?)).clone()
                }
            };
            let added = group.add(&items, false).await;
            if added.is_err() {
                // What it holds now is unknown.
                session.scratch.lock().await.take_if(|current| Arc::ptr_eq(current, &group));
            }
            session.note(added).map(|added| Self { group, added })
        };
        tokio::spawn(borrow).await.unwrap_or_else(|error| Err(Error::nonsense(error.to_string())))
    }

    fn take_handles(&mut self) -> Vec<u32> {
        self.added.drain(..).flatten().map(|added| added.handle).collect()
    }

    async fn ranges(&self) -> Result<HashMap<u32, Eu>, Error> {
        let pointer = self.group.items.items(<dyn IEnumOPCItemAttributes>::IID).await?.out;
        let list = &pointer.query::<dyn IEnumOPCItemAttributes>().await?;
        let all = enumerate::all(|count| async move {
            Ok(list.next(count).await?.map(|batch| batch.0.unwrap_or_default()))
        });
        let range = |item: ItemAttributes| {
            (item.handle, Eu::from_value(&item.eu_info, item.eu_kind == EuKind::ANALOG))
        };
        Ok(all.await?.into_iter().filter(|item| item.eu_kind != EuKind::NONE).map(range).collect())
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        let (group, handles) = (self.group.clone(), self.take_handles());
        self.group.removal.tidy.later(async move { group.remove(&handles).await });
    }
}

impl Session {
    pub(crate) async fn describe(
        self: &Arc<Self>,
        items: &[ItemSpec],
    ) -> Result<Vec<Result<ItemInfo, Hresult>>, Error> {
        let borrowed = Borrowed::new(self, items.iter().cloned()).await?;
        let mut ranges = match self.note(borrowed.ranges().await) {
            Err(error) if error.is_answer() => HashMap::new(),
            ranges => ranges?,
        };
        let mut info = |added: Added| ItemInfo {
            eu: ranges.remove(&added.handle).unwrap_or_default(),
            ..added.info()
        };
        Ok(borrowed.added.iter().map(|added| added.map(&mut info)).collect())
    }

    pub(crate) async fn read_device(
        self: &Arc<Self>,
        items: &[ItemSpec],
    ) -> Result<Vec<Sample>, Error> {
        let in_group = async {
            let borrowed = Borrowed::new(self, items.iter().cloned()).await?;
            borrowed.group.read_added(Source::Device, &borrowed.added).await
        };
        // DA 3.0 has no access paths outside a group.
        self.note(match items.iter().all(|item| item.access_path.is_empty()) {
            true => self.item_io.or_else("IOPCItemIO", self.read_by_id(items), in_group).await,
            false => in_group.await,
        })
    }

    async fn read_by_id(&self, items: &[ItemSpec]) -> Result<Vec<Sample>, Error> {
        let (server, mut all) =
            (self.item_io.get(&self.object).await?, Vec::with_capacity(items.len()));
        for items in items.chunks(CHUNK) {
            let (ids, count) =
                (items.iter().map(|item| item.id.clone().into()).collect(), items.len());
            let reply = server.read(ids, vec![0; count]).await?;
            let (values, qualities, times, codes) = reply.out;
            let stamps = each(qualities, count)?.into_iter().zip(each(times, count)?);
            let entries = each(values, count)?
                .into_iter()
                .zip(stamps)
                .zip(each_code(reply.code, codes, count)?);
            all.extend(entries.map(|((value, (quality, time)), error)| {
                checked(Sample { value, time, quality, error })
            }));
        }
        Ok(all)
    }
}

impl Client {
    /// The type, rights and range of each item.
    pub async fn describe(
        &self,
        items: &[ItemSpec],
    ) -> Result<Vec<Result<ItemInfo, Hresult>>, Error> {
        self.session().await?.describe(items).await
    }

    /// Reads items from their devices.
    pub async fn read_device(&self, items: &[ItemSpec]) -> Result<Vec<Sample>, Error> {
        self.session().await?.read_device(items).await
    }

    /// Writes each value, at most once, in the type that its item has now. Where the server names no
    /// type, the value goes as it is. An error's fate says whether anything may have been written.
    pub async fn write(
        &self,
        writes: Vec<(ItemSpec, impl Into<Vqt>)>,
    ) -> Result<Vec<Hresult>, Error> {
        let writes: Vec<(ItemSpec, Vqt)> =
            writes.into_iter().map(|(item, write)| (item, write.into())).collect();
        let session = self.session().await?;
        let borrowed = Borrowed::new(&session, writes.iter().map(|(item, _)| item.clone())).await;
        let borrowed = borrowed.map_err(|error| Error { fate: Fate::NotRun, ..error })?;
        let prepare = |((_, write), added): (&(ItemSpec, Vqt), &Result<Added, Hresult>)| {
            let added = (*added)?;
            let value = match write.value {
                Value::Empty if write.is_stamped() => Value::Empty,
                _ => write.value.convert(added.of_type)?,
            };
            Ok((added.handle, Vqt { value, ..*write }))
        };
        let prepared: Vec<Result<(u32, Vqt), Hresult>> =
            writes.iter().zip(&borrowed.added).map(prepare).collect();
        let (handles, values): (Vec<_>, Vec<_>) = prepared.iter().flatten().cloned().unzip();
        let written = if handles.is_empty() {
            Vec::new()
        } else {
            session.note(borrowed.group.write(handles, values).await)?
        };
        let mut written = written.into_iter();
        Ok(prepared
            .into_iter()
            .map(|entry| entry.err().or_else(|| written.next()).unwrap_or(Hresult::E_UNEXPECTED))
            .collect())
    }
}

impl Error {
    /// What to report for each entry of a write that failed as a whole.
    pub fn write_code(&self) -> Hresult {
        match self.fate {
            Fate::NotRun => Hresult::TAGWIRE_E_NOT_WRITTEN,
            Fate::Unknown => Hresult::TAGWIRE_E_OUTCOME_UNKNOWN,
            Fate::Answered => self.code,
        }
    }
}
