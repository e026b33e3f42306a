//! Whom a group calls, and how each kind of callback reaches them.

use std::sync::Arc;

use tagwire_dcom::com::standard::ConnectData;
use tagwire_dcom::{Fate, Outcome, ok};
use tagwire_model::Hresult;
use tagwire_opc::da::stream::{Format, write_data, write_results};
use tagwire_opc::da::{FormatEtc, IAdviseSink, IOPCDataCallback, Medium};

use super::link::{Transaction, Values};

#[derive(Clone)]
pub(super) struct StreamSink {
    pub cookie: u32,
    pub format: Format,
    pub sink: Arc<dyn IAdviseSink>,
}

/// A group has the sinks of one version at a time.
#[derive(Clone)]
pub(super) enum Sinks {
    Callback(ConnectData, Arc<dyn IOPCDataCallback>),
    /// At most one for each format.
    Streams(Vec<StreamSink>),
}

pub(super) enum Callback {
    DataChange(Values),
    ReadComplete(Values),
    WriteComplete { items: Vec<u32>, codes: Vec<Hresult> },
    CancelComplete,
}

pub(super) struct Delivery {
    pub sinks: Sinks,
    pub transaction: Transaction,
    pub group: u32,
    pub callback: Callback,
}

impl Sinks {
    pub fn connection(&self) -> Option<&ConnectData> {
        if let Self::Callback(connection, _) = self { Some(connection) } else { None }
    }

    pub fn streams(&self) -> &[StreamSink] {
        if let Self::Streams(streams) = self { streams } else { &[] }
    }

    pub fn take_changes(&self) -> bool {
        self.connection().is_some()
            || self.streams().iter().any(|stream| stream.format != Format::WriteComplete)
    }
}

impl Delivery {
    pub async fn make(self) -> Outcome<()> {
        let Sinks::Callback(_, sink) = &self.sinks else { return self.stream().await };
        let (id, group) = (self.transaction.id, self.group);
        let summaries = |v: &Values| {
            (
                Hresult::ok_if(v.qualities.iter().all(|quality| quality.is_good())),
                Hresult::summary(&v.codes),
            )
        };
        let call = match self.callback {
            Callback::DataChange(v) => {
                let (quality, code) = summaries(&v);
                sink.on_data_change(
                    id,
                    group,
                    quality,
                    code,
                    v.items,
                    v.values,
                    v.qualities,
                    v.times,
                    v.codes,
                )
            }
            Callback::ReadComplete(v) => {
                let (quality, code) = summaries(&v);
                sink.on_read_complete(
                    id,
                    group,
                    quality,
                    code,
                    v.items,
                    v.values,
                    v.qualities,
                    v.times,
                    v.codes,
                )
            }
            Callback::WriteComplete { items, codes } => {
                sink.on_write_complete(id, group, Hresult::summary(&codes), items, codes)
            }
            Callback::CancelComplete => sink.on_cancel_complete(id, group),
        };
        call.await
    }

    /// What a refresh sends counts as sent, so the other data sink gets it too, as changes.
    async fn stream(&self) -> Outcome<()> {
        let mut result = ok(());
        for StreamSink { cookie, format, sink } in self.sinks.streams() {
            let is_addressed = *cookie == self.transaction.cookie;
            let id = if is_addressed { self.transaction.id } else { 0 };
            let data = |v: &Values| {
                let item = |n: usize| (v.items[n], &v.values[n], v.qualities[n], v.times[n]);
                write_data(*format, self.group, id, (0..v.items.len()).map(item))
            };
            let bytes = match &self.callback {
                Callback::DataChange(v) if *format != Format::WriteComplete => data(v),
                Callback::ReadComplete(v) if is_addressed => data(v),
                Callback::WriteComplete { items, codes } if is_addressed => {
                    write_results(self.group, id, items, codes)
                }
                _ => continue,
            };
            match sink
                .on_stream(Some(FormatEtc::named(format.name())), Some(Medium(Some(bytes))))
                .await
            {
                // The transaction must not be repeated for another sink's sake.
                Err(error) if error.fate == Fate::NotRun && !is_addressed => {
                    result = Err(error.with_fate(Fate::Unknown))
                }
                Err(error) if result.is_ok() || error.fate != Fate::Answered => result = Err(error),
                _ => {}
            }
        }
        result
    }
}
