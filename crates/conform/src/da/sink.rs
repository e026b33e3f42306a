//! Sinks for a group's callbacks and streams.

use std::sync::Arc;

use async_trait::async_trait;
use tagwire_dcom::com::Interface;
use tagwire_dcom::{Outcome, object, ok};
use tagwire_model::{Hresult, Quality, Sample, Timestamp, Value};
use tagwire_opc::da::stream::{self, Format};
use tagwire_opc::da::{
    FormatEtc, IAdviseSink, IDataObject, IOPCAsyncIO2, IOPCDataCallback, Medium,
};

use super::Da;
use super::group::Group;
use crate::recorder::Recorder;
use crate::rig::point;
use crate::verdict::Checked;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Kind {
    /// A stream of values too.
    #[default]
    Change,
    Read,
    Write,
    Cancel,
    /// A stream that cannot be read, and why.
    Malformed(String),
}

#[derive(Clone, Debug, Default)]
pub struct Call {
    pub kind: Kind,
    pub transaction: u32,
    pub group: u32,
    /// In a stream, the status.
    pub quality_summary: Hresult,
    pub code_summary: Hresult,
    /// By client handle. Of a write, only the errors.
    pub items: Vec<(u32, Sample)>,
}

impl Call {
    /// Whether it brings values that nobody asked for.
    pub fn is_periodic(&self) -> bool {
        self.kind == Kind::Change && self.transaction == 0 && !self.items.is_empty()
    }

    pub fn sample(&self, client_handle: u32) -> Option<&Sample> {
        self.items
            .iter()
            .rev()
            .find(|(handle, _)| *handle == client_handle)
            .map(|(_, sample)| sample)
    }

    /// Sorted.
    pub fn handles(&self) -> Vec<u32> {
        let mut handles: Vec<u32> = self.items.iter().map(|(handle, _)| *handle).collect();
        handles.sort_unstable();
        handles
    }
}

pub type Calls = Recorder<Call>;

impl Calls {
    /// Waits for the end of a transaction.
    pub async fn end_of(&self, transaction: u32) -> Checked<Call> {
        self.first(&format!("a callback for transaction {transaction}"), |call| {
            call.transaction == transaction
        })
        .await
    }

    /// Waits until the items with client handles from 1 to `count` have been reported.
    pub async fn reports(&self, count: usize) -> Checked<Vec<Call>> {
        let has_all = |calls: &[Call]| {
            let reported = calls.iter().filter(|call| call.is_periodic()).flat_map(Call::handles);
            reported
                .filter(|n| (1..=count).contains(&(*n as usize)))
                .collect::<std::collections::HashSet<_>>()
                .len()
                == count
        };
        self.until("a first callback with every active item", has_all).await
    }
}

pub struct Sink(pub Calls);

object!(Sink: IOPCDataCallback, IAdviseSink);

type Arrays = (Vec<u32>, Vec<Value>, Vec<Quality>, Vec<Timestamp>, Vec<Hresult>);

impl Sink {
    fn values(
        &self,
        kind: Kind,
        head: (u32, u32, Hresult, Hresult),
        (handles, values, qualities, times, codes): Arrays,
    ) -> Outcome<()> {
        let (transaction, group, quality_summary, code_summary) = head;
        let parts = values.into_iter().zip(qualities).zip(times.into_iter().zip(codes));
        let samples =
            parts.map(|((value, quality), (time, error))| Sample { value, time, quality, error });
        let items = handles.into_iter().zip(samples).collect();
        self.0.push(Call { kind, transaction, group, quality_summary, code_summary, items });
        ok(())
    }
}

#[async_trait]
impl IOPCDataCallback for Sink {
    async fn on_data_change(
        &self,
        id: u32,
        group: u32,
        quality: Hresult,
        code: Hresult,
        handles: Vec<u32>,
        values: Vec<Value>,
        qualities: Vec<Quality>,
        times: Vec<Timestamp>,
        codes: Vec<Hresult>,
    ) -> Outcome<()> {
        self.values(
            Kind::Change,
            (id, group, quality, code),
            (handles, values, qualities, times, codes),
        )
    }

    async fn on_read_complete(
        &self,
        id: u32,
        group: u32,
        quality: Hresult,
        code: Hresult,
        handles: Vec<u32>,
        values: Vec<Value>,
        qualities: Vec<Quality>,
        times: Vec<Timestamp>,
        codes: Vec<Hresult>,
    ) -> Outcome<()> {
        self.values(
            Kind::Read,
            (id, group, quality, code),
            (handles, values, qualities, times, codes),
        )
    }

    async fn on_write_complete(
        &self,
        transaction: u32,
        group: u32,
        code_summary: Hresult,
        handles: Vec<u32>,
        codes: Vec<Hresult>,
    ) -> Outcome<()> {
        let items = handles
            .into_iter()
            .zip(codes.into_iter().map(|error| Sample { error, ..Sample::default() }))
            .collect();
        self.0.push(Call {
            kind: Kind::Write,
            transaction,
            group,
            code_summary,
            items,
            ..Call::default()
        });
        ok(())
    }

    async fn on_cancel_complete(&self, transaction: u32, group: u32) -> Outcome<()> {
        self.0.push(Call { kind: Kind::Cancel, transaction, group, ..Call::default() });
        ok(())
    }
}

#[async_trait]
impl IAdviseSink for Sink {
    async fn on_stream(&self, format: Option<FormatEtc>, medium: Option<Medium>) -> Outcome<()> {
        let read = || {
            let format = format
                .as_ref()
                .and_then(Format::of)
                .ok_or("a callback names none of the three formats")?;
            let bytes = medium.and_then(|medium| medium.0).ok_or("a callback has no memory")?;
            let stream::Stream { header, items } =
                stream::read(format, &bytes).map_err(|error| error.to_string())?;
            let kind = if format == Format::WriteComplete { Kind::Write } else { Kind::Change };
            let stream::Header { group, transaction, status } = header;
            Ok::<_, String>(Call {
                kind,
                transaction,
                group,
                quality_summary: status,
                code_summary: status,
                items,
            })
        };
        self.0.push(
            read().unwrap_or_else(|problem| Call {
                kind: Kind::Malformed(problem),
                ..Call::default()
            }),
        );
        ok(())
    }
}

impl Da<'_> {
    /// Connects a sink for callbacks.
    pub async fn listen(&self, group: &Group) -> Checked<(Arc<dyn IOPCAsyncIO2>, Calls)> {
        let (io, calls) = (group.query().await?, Calls::new(self.patience + group.lull()));
        self.advise(&point(&group.object, <dyn IOPCDataCallback>::IID).await?, Sink(calls.clone()))
            .await?;
        Ok((io, calls))
    }

    /// Calls DAdvise.
    pub async fn advise_streams(
        &self,
        group: &Group,
        format: &str,
        calls: &Calls,
    ) -> Checked<Outcome<u32>> {
        let data = group.query::<dyn IDataObject>().await?;
        let advise = async |sink| data.advise(FormatEtc::named(format), 0, sink).await;
        let advised = self.offer(Sink(calls.clone()), <dyn IAdviseSink>::IID, advise).await?;
        if let Ok(cookie) = advised.as_ref().map(|reply| reply.out) {
            self.release(async move { data.unadvise(cookie).await });
        }
        Ok(advised)
    }

    /// Connects a sink for streams, and gives its cookie.
    pub async fn streams(&self, group: &Group, format: Format) -> Checked<(u32, Calls)> {
        let calls = Calls::new(self.patience + group.lull());
        Ok((self.advise_streams(group, format.name(), &calls).await??.out, calls))
    }
}
