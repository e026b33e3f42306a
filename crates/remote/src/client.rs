//! A connection to one server that mends itself.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tagwire_dcom::Fate;
use tagwire_dcom::export::Sinks;
use tagwire_model::Hresult;
use tagwire_opc::SINK_INTERFACES;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep, timeout};
use tracing::{debug, info, warn};

use crate::session::{Session, Tidy};
use crate::subscription::CallbackRecord;
use crate::{Cause, Error, Options, ServerKind, Status, Step, Url};

const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// Windows locks an account that fails to log in too often.
const LONGEST_PAUSE_AFTER_LOGIN: Duration = Duration::from_secs(600);

#[derive(Clone)]
pub(crate) enum State {
    /// The first attempt is under way.
    Connecting,
    Up(Arc<Session>),
    Down(Error),
    Closed,
}

pub(crate) struct Shared {
    pub url: Url,
    pub options: Options,
    pub state: watch::Sender<State>,
    pub sinks: Sinks,
    pub callbacks: Mutex<CallbackRecord>,
    /// Its receivers are in every [`Tidy`].
    busy: watch::Sender<()>,
}

struct Owner {
    shared: Arc<Shared>,
    task: AbortHandle,
}

/// Clones share the connection, which ends with the last of them.
#[derive(Clone)]
pub struct Client(Arc<Owner>);

pub(crate) fn closed() -> Error {
    Error::new(Step::Call, Cause::Other, Hresult::RPC_E_DISCONNECTED, "the client is closed")
}

impl Shared {
    fn new(url: Url, options: Options) -> Arc<Self> {
        Arc::new(Self {
            sinks: Sinks::new(options.for_sinks(), &SINK_INTERFACES),
            state: watch::Sender::new(State::Connecting),
            callbacks: Mutex::default(),
            busy: watch::Sender::new(()),
            url,
            options,
        })
    }

    async fn connect(&self) -> Result<Arc<Session>, Error> {
        Session::connect(&self.url, &self.options, Tidy(self.busy.subscribe())).await
    }

    fn set(&self, new: State) {
        self.state.send_if_modified(|state| {
            let is_open = !matches!(state, State::Closed);
            if is_open {
                *state = new;
            }
            is_open
        });
    }

    /// Makes one attempt at a time, with growing pauses between them.
    async fn keep_connected(self: Arc<Self>, mut first: Option<Arc<Session>>) {
        let (server, Options { reconnect, timeout, .. }) = (self.url.to_string(), &self.options);
        let contents = if self.url.kind == ServerKind::Data { "items" } else { "alarms" };
        let (mut pause, mut reported) = (*reconnect, None);
        loop {
            let attempt = match first.take() {
                Some(session) => Ok(session),
                None => self.connect().await.inspect(|_| info!(server, "connected")),
            };
            let error = match attempt {
                Ok(session) => {
                    let since = Instant::now();
                    self.set(State::Up(session.clone()));
                    tokio::select! {
                        () = session.watch_over(*timeout) => {}
                        _ = session.ended() => {}
                    }
                    // A server that falls over as soon as it is used gets no fresh start.
                    if since.elapsed() > pause.min(LONGEST_PAUSE) {
                        pause = *reconnect;
                    }
                    let error = session.ended().await;
                    warn!(server, "the server is lost, and its {contents} are bad: {error}");
                    reported = None;
                    error
                }
                Err(error)
                    if reported.replace((error.step, error.code))
                        == Some((error.step, error.code)) =>
                {
                    debug!(server, "still cannot connect: {error}");
                    error
                }
                Err(error) => {
                    warn!(
                        server,
                        "cannot connect, and will keep trying; `tagwire doctor` says more: {error}"
                    );
                    error
                }
            };
            let longest = if error.cause == Cause::LoginRefused {
                LONGEST_PAUSE_AFTER_LOGIN
            } else {
                LONGEST_PAUSE
            };
            self.set(State::Down(error));
            pause = pause.min(longest).max(*reconnect);
            sleep(pause).await;
            pause = pause.saturating_mul(2);
        }
    }
}

impl Owner {
    /// Gives the session that there was.
    fn close(&self) -> Option<Arc<Session>> {
        self.task.abort();
        let State::Up(session) = self.shared.state.send_replace(State::Closed) else { return None };
        session.end(closed());
        Some(session)
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.close();
    }
}

impl Client {
    /// Connects in the background, and keeps trying.
    pub fn start(url: Url, options: Options) -> Self {
        Self::spawn(Shared::new(url, options), None)
    }

    /// Connects once before it returns, and from then on whenever the server is lost.
    pub async fn connect(url: Url, options: Options) -> Result<Self, Error> {
        let shared = Shared::new(url, options);
        let session = shared.connect().await?;
        shared.set(State::Up(session.clone()));
        Ok(Self::spawn(shared, Some(session)))
    }

    fn spawn(shared: Arc<Shared>, first: Option<Arc<Session>>) -> Self {
        let task = tokio::spawn(shared.clone().keep_connected(first)).abort_handle();
        Self(Arc::new(Owner { shared, task }))
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.0.shared
    }

    /// Waits only for the very first attempt. While the server is lost, calls fail at once.
    pub(crate) async fn session(&self) -> Result<Arc<Session>, Error> {
        let mut states = self.shared().state.subscribe();
        let state = states
            .wait_for(|state| !matches!(state, State::Connecting))
            .await
            .map(|state| state.clone());
        match state {
            Ok(State::Up(session)) => Ok(session),
            Ok(State::Down(error)) => Err(Error { fate: Fate::NotRun, ..error }),
            _ => Err(closed()),
        }
    }

    /// Whether the server is connected. Waits for the very first attempt to end.
    pub async fn is_connected(&self) -> bool {
        self.session().await.is_ok()
    }

    /// Calls `connected` now if the server is connected, and after each reconnection. Ends on closing.
    pub async fn on_connection(&self, mut connected: impl FnMut()) {
        let (mut states, mut last) = (self.shared().state.subscribe(), std::sync::Weak::new());
        loop {
            match &*states.borrow_and_update() {
                State::Up(session) if last.as_ptr() != Arc::as_ptr(session) => {
                    last = Arc::downgrade(session);
                    connected();
                }
                State::Closed => return,
                _ => {}
            }
            let _ = states.changed().await;
        }
    }

    /// Calls `changed` with each failure to connect or to stay so, and with `None` for each connection. Ends on
    /// closing.
    pub async fn on_change(&self, mut changed: impl FnMut(Option<&Error>)) {
        let mut states = self.shared().state.subscribe();
        loop {
            let state = states.borrow_and_update().clone();
            match state {
                State::Up(_) => changed(None),
                State::Down(ref error) => changed(Some(error)),
                State::Connecting => {}
                State::Closed => return,
            }
            drop(state);
            let _ = states.changed().await;
        }
    }

    /// Whom it logs in as, or the product's name.
    pub fn user(&self) -> &str {
        self.shared().options.account.as_ref().map_or("tagwire", |(user, _)| user)
    }

    /// How the server is doing.
    pub async fn status(&self) -> Result<Status, Error> {
        let session = self.session().await?;
        session.note(session.status().await)
    }

    /// Ends the connection for all clones, and waits up to the timeout until the server has everything
    /// back. Readers must have been dropped.
    pub async fn close(&self) {
        let Some(host) = self.0.close().map(|session| session.host.clone()) else { return };
        let given_back = async {
            self.shared().busy.closed().await;
            host.released().await;
        };
        let _ = timeout(self.shared().options.timeout, given_back).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_refusing_host_is_tried_with_growing_capped_pauses_and_not_after_the_end() {
        let closed_port = tokio::net::TcpSocket::new_v4().unwrap();
        closed_port.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let url = format!("opcda://{}/X", closed_port.local_addr().unwrap()).parse().unwrap();
        let client = Client::start(url, Options::default());
        let (mut states, shared) =
            (client.shared().state.subscribe(), Arc::downgrade(client.shared()));
        let (start, mut attempts) = (Instant::now(), Vec::new());
        while start.elapsed() < Duration::from_secs(3600) {
            states.changed().await.unwrap();
            attempts.push(Instant::now());
        }
        // Virtual time may run on to an attempt's timeout while the refusal is on its way.
        let gaps = attempts.windows(2).map(|pair| (pair[1] - pair[0]).as_secs());
        for (gap, pause) in gaps.zip([2, 4, 8, 16].into_iter().chain(std::iter::repeat(30))) {
            assert!(gap == pause || gap == pause + 10, "{gap} s where {pause} s was due");
        }
        assert_eq!(client.status().await.unwrap_err().step, Step::Port);

        drop(client);
        sleep(Duration::from_millis(1)).await;
        assert_eq!(shared.strong_count(), 0);
    }
}
