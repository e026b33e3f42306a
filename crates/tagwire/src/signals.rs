//! The signals that a running server answers.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};

pub enum Request {
    Stop,
    Reload,
}

pub struct Signals {
    interrupt: Signal,
    terminate: Signal,
    hang_up: Signal,
}

impl Signals {
    /// From here on none of them ends the process by itself.
    pub fn catch() -> io::Result<Self> {
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            hang_up: signal(SignalKind::hangup())?,
        })
    }

    /// Waits for a request to stop, or for SIGHUP.
    pub async fn next(&mut self) -> Request {
        tokio::select! {
        biased;
        _ = self.interrupt.recv() => Request::Stop,
        _ = self.terminate.recv() => Request::Stop,
        _ = self.hang_up.recv() => Request::Reload,
        }
    }
}
