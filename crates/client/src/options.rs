//! Settings.

use std::time::Duration;

use tagwire_model::Secret;
use tagwire_remote::{GroupOptions, HostPort, Level};

/// Shorter times would only make the client spin, and longer ones overflow clocks.
fn sane(time: Duration) -> Duration {
    time.clamp(Duration::from_millis(10), Duration::from_secs(86_400))
}

/// How much of a conversation is protected. A server may raise it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protection {
    /// Only the login. Hardened Windows refuses this.
    Connect,
    /// Every packet is signed. The default.
    Integrity,
    /// Every packet is signed and encrypted. Callbacks must then log in too.
    Privacy,
}

/// How to connect. Its `Debug` form has no password.
#[derive(Clone, Debug, Default)]
pub struct Options(pub(crate) tagwire_remote::Options);

impl Options {
    /// No login, and the defaults below.
    pub fn new() -> Self {
        Self::default()
    }

    /// Logs in as `NAME` or `DOMAIN\NAME`.
    pub fn login(mut self, user: &str, password: &str) -> Self {
        self.0.account = Some((user.into(), Secret::new(password)));
        self
    }

    /// The least protection of calls. It needs a [`login`](Self::login).
    pub fn protection(mut self, protection: Protection) -> Self {
        self.0.level = match protection {
            Protection::Connect => Level::Connect,
            Protection::Integrity => Level::Integrity,
            Protection::Privacy => Level::Privacy,
        };
        self
    }

    /// The longest wait for a call, and the longest that a lost server goes unnoticed. 10 s by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.timeout = sane(timeout);
        self
    }

    /// The first pause before connecting again, which doubles up to 30 s. 2 s by default.
    pub fn reconnect_after(mut self, pause: Duration) -> Self {
        self.0.reconnect = sane(pause);
        self
    }

    /// The port for callbacks; 0 is any. By default it is 1136, or any if that is taken.
    pub fn callback_port(mut self, port: u16) -> Self {
        self.0.callback_port = Some(port);
        self
    }

    /// What the server should dial for callbacks, behind NAT.
    pub fn callback_address(mut self, host: &str, port: u16) -> Self {
        self.0.callback_address = Some(HostPort { host: host.into(), port: Some(port) });
        self
    }

    /// Takes only callbacks that log in with this account. By default they need no login, but must
    /// come from the server's address and know an unguessable id.
    pub fn require_callback_login(mut self, user: &str, password: &str) -> Self {
        (self.0.callback_account, self.0.callback_login_required) =
            (Some((user.into(), Secret::new(password))), true);
        self
    }
}

/// How to subscribe.
#[derive(Clone, Debug, Default)]
pub struct SubscribeOptions(pub(crate) GroupOptions);

impl SubscribeOptions {
    /// Once a second, with no deadband, by callbacks.
    pub fn new() -> Self {
        Self::default()
    }

    /// How often the server samples and reports.
    pub fn rate(mut self, rate: Duration) -> Self {
        self.0.rate = sane(rate);
        self
    }

    /// Reports an item with a range only when it moves by more than this percentage of it.
    pub fn deadband(mut self, percent: f32) -> Self {
        self.0.deadband = if percent > 0.0 { percent.min(100.0) } else { 0.0 };
        self
    }

    /// Reads the server's cache at the rate, and asks for no callbacks. Without this, polling begins
    /// by itself when callbacks do not arrive.
    pub fn poll(mut self) -> Self {
        self.0.poll = true;
        self
    }
}
