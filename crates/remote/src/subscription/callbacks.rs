//! Taking a group's callbacks, and proving that they still come.
//!
//! Silence may mean steady values or a blocked port, and DA 2 has no keep-alive. So a group that is
//! silent is asked for a refresh, and one that does not deliver it is polled instead.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_trait::async_trait;
use tagwire_dcom::export::Offer;
use tagwire_dcom::{Outcome, object, ok};
use tagwire_model::{Hresult, Quality, Sample, Timestamp, Value};
use tagwire_opc::da::{DataSource, IOPCAsyncIO2, IOPCDataCallback};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout_at};
use tracing::{debug, info, warn};

use super::Table;
use super::worker::Worker;
use crate::advice::Advice;
use crate::client::Shared;
use crate::group::checked;
use crate::{Cause, Error, Step};

/// Even a busy group is refreshed this often, since most servers do not repeat a callback that failed.
const REFRESH_PERIOD: Duration = Duration::from_secs(60);
/// A server can hang for most of a minute on a callback that is blocked, so retries become rare.
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
const REFRESH: u32 = 1;

/// How a client's callbacks have fared, over all its groups and sessions.
#[derive(Default)]
pub(crate) struct CallbackRecord {
    /// While they fail: the latest pause, and its end.
    retry: Option<(Duration, Instant)>,
}

pub(crate) struct Sink {
    table: Arc<Table>,
    epoch: u64,
    heard: watch::Sender<()>,
}

object!(Sink: IOPCDataCallback);

impl Sink {
    /// The receiver changes with every callback.
    pub fn new(table: Arc<Table>) -> (Arc<Self>, watch::Receiver<()>) {
        let (heard, receiver) = watch::channel(());
        (Arc::new(Self { epoch: table.mark().epoch, table, heard }), receiver)
    }

    /// Explains a failure to connect this sink, or to hear from it.
    pub fn failure(offer: &Offer, error: Error) -> Error {
        let cause = match error.code {
            Hresult::E_NOINTERFACE | Hresult::CONNECT_E_ADVISELIMIT => Cause::Other,
            _ if offer.was_reached() => Cause::CallbacksRefused,
            _ => Cause::CallbacksBlocked,
        };
        Error {
            step: Step::Callback,
            cause,
            detail: format!("to {}: {}", offer.address, error.detail),
            ..error
        }
    }

    pub fn silence() -> Error {
        Error::new(
            Step::Callback,
            Cause::Other,
            Hresult::RPC_E_TIMEOUT,
            "a refresh was asked for and did not come",
        )
    }
}

#[async_trait]
impl IOPCDataCallback for Sink {
    async fn on_data_change(
        &self,
        transaction: u32,
        _: u32,
        _: Hresult,
        _: Hresult,
        items: Vec<u32>,
        values: Vec<Value>,
        qualities: Vec<Quality>,
        times: Vec<Timestamp>,
        codes: Vec<Hresult>,
    ) -> Outcome<()> {
        let parts = values.into_iter().zip(qualities).zip(times.into_iter().zip(codes));
        let samples = parts.map(|((value, quality), (time, error))| {
            checked(Sample { value, time, quality, error })
        });
        if self.table.called_back(self.epoch, transaction != 0, items.into_iter().zip(samples)) {
            self.heard.send_replace(());
        }
        ok(())
    }

    async fn on_read_complete(
        &self,
        _: u32,
        _: u32,
        _: Hresult,
        _: Hresult,
        _: Vec<u32>,
        _: Vec<Value>,
        _: Vec<Quality>,
        _: Vec<Timestamp>,
        _: Vec<Hresult>,
    ) -> Outcome<()> {
        ok(())
    }

    async fn on_write_complete(
        &self,
        _: u32,
        _: u32,
        _: Hresult,
        _: Vec<u32>,
        _: Vec<Hresult>,
    ) -> Outcome<()> {
        ok(())
    }

    async fn on_cancel_complete(&self, _: u32, _: u32) -> Outcome<()> {
        ok(())
    }
}

impl Shared {
    fn fall_back(&self, error: &Error) {
        let (mut record, now) = (self.callbacks.lock(), Instant::now());
        let pause = match record.retry {
            // Another group has just found the same.
            Some((_, until)) if until > now => return,
            Some((pause, _)) => {
                debug!(server = %self.url, "still no callbacks: {error}");
                LONGEST_RETRY.min(pause * 2)
            }
            None => {
                warn!(server = %self.url, "polling, since callbacks do not arrive: {error}");
                self.options.timeout * 3
            }
        };
        record.retry = Some((pause, now + pause));
    }
}

/// A server that hangs in Advise looks lost, which ends the wait for it. Without a record of that, the
/// next session would hang it again.
struct Advising<'a> {
    client: &'a Shared,
    offer: &'a Offer,
    since: Option<Instant>,
}

impl Drop for Advising<'_> {
    fn drop(&mut self) {
        if self.since.is_some_and(|since| since.elapsed() > self.client.options.timeout / 2) {
            let error = Error::new(
                Step::Callback,
                Cause::Other,
                Hresult::RPC_E_TIMEOUT,
                "the server hung in Advise",
            );
            self.client.fall_back(&Sink::failure(self.offer, error));
        }
    }
}

impl Worker<'_> {
    pub async fn tend_callbacks(&self) -> Result<Infallible, Error> {
        loop {
            let _ = self.has_items.subscribe().wait_for(|has| *has).await;
            let retry = self.client.callbacks.lock().retry;
            sleep_until(retry.map_or_else(Instant::now, |(_, until)| until)).await;
            let Err(error) = self.take_callbacks().await;
            self.group.removal.advice.lock().take();
            if self.pushing.swap(false, Ordering::Relaxed) {
                // Changes may have been missed, which a recorder should see as a gap.
                self.table.spoil(Quality::COMM_FAILURE);
                *self.next_poll.lock() = Instant::now() + self.period().min(Duration::from_secs(1));
                self.table.wake.notify_one();
            }
            // Where callbacks have worked, a lost server is the likelier cause.
            if self.has_been_called.load(Ordering::Relaxed) {
                self.session.status().await?;
            }
            self.client.fall_back(&error);
            // An earlier Advise went through after we had given it up, and only a new group is rid of it.
            if error.code == Hresult::CONNECT_E_ADVISELIMIT && retry.is_some() {
                return Err(error);
            }
        }
    }

    async fn take_callbacks(&self) -> Result<Infallible, Error> {
        let (sink, heard) = Sink::new(self.table.clone());
        let offer = self.client.sinks.offer(&self.session.host, sink.clone());
        let offer =
            Arc::new(offer.map_err(|error| Error::at(Step::Callback, Cause::Other, error))?);
        let listen = async {
            let io = self.group.object.query::<dyn IOPCAsyncIO2>().await?;
            let mut advising =
                Advising { client: self.client, offer: &offer, since: Some(Instant::now()) };
            let advice = Advice::new::<dyn IOPCDataCallback>(
                &self.group.object,
                offer.clone(),
                &self.session.tidy,
            )
            .await;
            advising.since.take();
            *self.group.removal.advice.lock() = Some(advice?);
            let shutdown = async {
                let _ = heard.clone().changed().await;
                self.session.hear_of_shutdown(&self.client.sinks).await;
                std::future::pending().await
            };
            tokio::select! {
                failure = self.listen(&*io, heard.clone()) => failure,
                never = shutdown => never,
            }
        };
        listen.await.map_err(|error| Sink::failure(&offer, error))
    }

    async fn listen(
        &self,
        io: &dyn IOPCAsyncIO2,
        mut heard: watch::Receiver<()>,
    ) -> Result<Infallible, Error> {
        let limit = self.client.options.timeout;
        let (mut last, mut next_refresh) = (Instant::now(), Instant::now() + REFRESH_PERIOD);
        loop {
            let due = next_refresh.min(last + limit / 3);
            if due <= Instant::now() || timeout_at(due, heard.changed()).await.is_err() {
                let mut has_items = self.has_items.subscribe();
                let proof = async {
                    // One that the server refuses proves nothing, but a change that comes anyway does.
                    let refresh = async {
                        let _ = io.refresh(DataSource::CACHE, REFRESH).await;
                    };
                    let _ = tokio::join!(refresh, heard.changed());
                };
                let is_proved = tokio::select! {
                    biased;
                    _ = has_items.wait_for(|has| !*has) => false,
                    proof = timeout_at(last + limit - limit / 10, proof) => proof.map(|()| true).map_err(|_| Sink::silence())?,
                };
                next_refresh = Instant::now() + REFRESH_PERIOD;
                if !is_proved {
                    last = Instant::now();
                    continue;
                }
            }
            last = Instant::now();
            if !self.pushing.swap(true, Ordering::Relaxed) {
                self.has_been_called.store(true, Ordering::Relaxed);
                if self.client.callbacks.lock().retry.take().is_some() {
                    info!(server = %self.client.url, "callbacks arrive again");
                }
            }
        }
    }
}
