//! DA 1.0's callbacks: connecting sinks for streams, and the calls that end in one.

use async_trait::async_trait;
use tagwire_dcom::com::Pointer;
use tagwire_dcom::{Outcome, ok, reply};
use tagwire_engine::{Actor, Subscription};
use tagwire_model::{Hresult, Value};
use tagwire_opc::da::stream::Format;
use tagwire_opc::da::{
    Codes, DataSource, FormatEtc, IAdviseSink, IDataObject, IOPCAsyncIO, IOPCAsyncIO2, Medium,
};
use tracing::warn;

use super::link::{Completion, Link, Transaction, Values};
use super::sinks::{Sinks, StreamSink};
use super::sync_io::{Entries, age_of};
use super::{GroupObject, State};
use crate::da::check_count;

impl State {
    /// The sinks that are connected, if one for this format can join them.
    fn streams_beside(&self, format: Format) -> Result<Vec<StreamSink>, Hresult> {
        let Some(Link { sinks, .. }) = &self.link else { return Ok(Vec::new()) };
        let is_taken = sinks.connection().is_some()
            || sinks.streams().iter().any(|stream| stream.format == format);
        if is_taken { Err(Hresult::CONNECT_E_ADVISELIMIT) } else { Ok(sinks.streams().into()) }
    }
}

/// The link, if the cookie is that of a sink for the results of writes, or else for values.
fn connected(link: &mut Option<Link>, cookie: u32, for_writes: bool) -> Result<&mut Link, Hresult> {
    let fits = |stream: &StreamSink| {
        stream.cookie == cookie && (stream.format == Format::WriteComplete) == for_writes
    };
    link.as_mut()
        .filter(|link| link.sinks.streams().iter().any(fits))
        .ok_or(Hresult::CONNECT_E_NOCONNECTION)
}

/// Only the handles are checked in the call, and one bad handle abandons it.
fn start(
    subscription: &Subscription,
    handles: &[u32],
    start: impl FnOnce() -> u32,
) -> Outcome<(u32, Codes)> {
    let codes: Vec<_> = handles
        .iter()
        .map(|handle| subscription.member(*handle).err().unwrap_or_default())
        .collect();
    let summary = Hresult::summary(&codes);
    reply(summary, (if summary == Hresult::S_OK { start() } else { 0 }, Some(codes)))
}

#[async_trait]
impl IOPCAsyncIO for GroupObject {
    async fn read(
        &self,
        cookie: u32,
        source: DataSource,
        handles: Vec<u32>,
    ) -> Outcome<(u32, Codes)> {
        check_count(&handles).and(age_of(source))?;
        let State { subscription, link, .. } = &mut *self.group.lock()?;
        let link = connected(link, cookie, false)?.with_room_for(handles.len())?;
        let (group, wanted) = (self.group.clone(), handles.clone());
        start(subscription, &handles, || {
            link.start(Transaction { id: 0, cookie }, wanted.len(), None, async move {
                let (client_handles, samples) =
                    group.read(source, &wanted).await.unwrap_or_default();
                Completion::Read(Values::of(client_handles, samples))
            })
        })
    }

    async fn write(
        &self,
        cookie: u32,
        handles: Vec<u32>,
        values: Vec<Value>,
    ) -> Outcome<(u32, Codes)> {
        check_count(&handles)?;
        let State { subscription, link, .. } = &mut *self.group.lock()?;
        let link = connected(link, cookie, true)?.with_room_for(handles.len())?;
        start(subscription, &handles, || {
            let (job, items) = Entries::new(subscription, &handles).write(self.client(), values);
            link.start(Transaction { id: 0, cookie }, items.len(), Some(job.ticket()), async move {
                Completion::Write { items, codes: job.finish().await }
            })
        })
    }

    async fn refresh(&self, cookie: u32, source: DataSource) -> Outcome<u32> {
        let state = &mut *self.group.lock()?;
        connected(&mut state.link, cookie, false)?;
        self.start_refresh(state, age_of(source)?, Transaction { id: 0, cookie })
    }

    async fn cancel(&self, transaction: u32) -> Outcome<()> {
        IOPCAsyncIO2::cancel(self, transaction).await
    }
}

/// DA asks for no more of a data object than its sinks.
fn unused<T>() -> Outcome<T> {
    Err(Hresult::E_NOTIMPL.into())
}

#[async_trait]
impl IDataObject for GroupObject {
    async fn advise(&self, format: FormatEtc, _flags: u32, sink: Pointer) -> Outcome<u32> {
        if sink.is_null() {
            return Err(Hresult::E_INVALIDARG.into());
        }
        let format = Format::of(&format).ok_or(Hresult::DV_E_FORMATETC)?;
        self.group.lock()?.streams_beside(format)?;
        let sink = sink.query::<dyn IAdviseSink>().await.map_err(|error| {
            let Actor { user, peer, .. } = &*self.client().actor;
            warn!(user, %peer, "the client cannot be called back: {error}. Check its firewall and its DCOM access rights");
            Hresult::CONNECT_E_CANNOTCONNECT
        })?;
        let (state, cookie) = (&mut *self.group.lock()?, self.client().front.cookies.next());
        let mut streams = state.streams_beside(format)?;
        streams.push(StreamSink { cookie, format, sink });
        match &mut state.link {
            None => self.group.link(state, Sinks::Streams(streams)),
            Some(link) => {
                link.set_streams(streams);
                if format != Format::WriteComplete {
                    state.subscription.resend_all();
                }
            }
        }
        ok(cookie)
    }

    async fn unadvise(&self, cookie: u32) -> Outcome<()> {
        let state = &mut *self.group.lock()?;
        let link = state.link.as_mut().ok_or(Hresult::OLE_E_NOCONNECTION)?;
        let mut streams = link.sinks.streams().to_vec();
        streams
            .extract_if(.., |stream| stream.cookie == cookie)
            .next()
            .ok_or(Hresult::OLE_E_NOCONNECTION)?;
        if streams.is_empty() {
            state.link = None
        } else {
            link.set_streams(streams)
        }
        ok(())
    }

    async fn data(&self, _: Option<FormatEtc>) -> Outcome<Medium> {
        unused()
    }

    async fn data_here(&self, _: Option<FormatEtc>) -> Outcome<Medium> {
        unused()
    }

    async fn query_data(&self, _: Option<FormatEtc>) -> Outcome<()> {
        unused()
    }

    async fn canonical_format(&self, _: Option<FormatEtc>) -> Outcome<FormatEtc> {
        unused()
    }

    async fn set_data(&self, _: Option<FormatEtc>) -> Outcome<()> {
        unused()
    }

    async fn formats(&self, _: u32) -> Outcome<Pointer> {
        unused()
    }

    async fn connections(&self) -> Outcome<Pointer> {
        unused()
    }
}
