//! Telling clients that the server is stopping.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tagwire_dcom::com::standard::ConnectData;
use tagwire_model::Hresult;
use tagwire_opc::common::IOPCShutdown;
use tokio::sync::watch;
use tokio::time::timeout;
use tracing::warn;

/// The longest wait for a sink to take the news.
const ANSWER_LIMIT: Duration = Duration::from_secs(5);
/// How long the clients that took it then have to release what they hold.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone)]
struct Listener {
    sink: Arc<dyn IOPCShutdown>,
    /// Closes when the client's server object is gone.
    present: watch::Receiver<()>,
}

/// The shutdown sinks of all clients, by cookie.
#[derive(Default)]
pub(crate) struct Listeners(Mutex<HashMap<u32, Listener>>);

impl Listeners {
    /// Calls all sinks at once, and waits a moment for their clients to leave.
    pub async fn announce(&self, reason: &str) {
        let listeners: Vec<Listener> = self.0.lock().values().cloned().collect();
        let tell = async |Listener { sink, mut present }| {
            let answer = timeout(ANSWER_LIMIT, sink.shutdown_request(reason.into())).await;
            drop(sink);
            match answer.unwrap_or_else(|_| Err(Hresult::RPC_E_TIMEOUT.into())) {
                Ok(_) => drop(timeout(GRACE, present.changed()).await),
                Err(error) => warn!("a client did not take the shutdown request: {error}"),
            }
        };
        join_all(listeners.into_iter().map(tell)).await;
    }
}

/// One server object's place among the listeners.
pub(crate) struct Seat {
    listeners: Arc<Listeners>,
    connection: Mutex<Option<ConnectData>>,
    present: watch::Sender<()>,
}

impl Seat {
    pub fn new(listeners: Arc<Listeners>) -> Self {
        Self { listeners, connection: Mutex::default(), present: watch::Sender::new(()) }
    }

    pub fn connection(&self) -> Option<ConnectData> {
        self.connection.lock().clone()
    }

    pub fn connect(&self, new: ConnectData, sink: Arc<dyn IOPCShutdown>) -> Result<(), Hresult> {
        let mut connection = self.connection.lock();
        if connection.is_some() {
            return Err(Hresult::CONNECT_E_ADVISELIMIT);
        }
        let listener = Listener { sink, present: self.present.subscribe() };
        self.listeners.0.lock().insert(new.cookie, listener);
        *connection = Some(new);
        Ok(())
    }

    pub fn disconnect(&self, cookie: u32) -> bool {
        let old = self.connection.lock().take_if(|connection| connection.cookie == cookie);
        old.is_some() && self.listeners.0.lock().remove(&cookie).is_some()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        if let Some(connection) = self.connection() {
            self.disconnect(connection.cookie);
        }
    }
}
