//! How a client connects.

use std::time::Duration;

use tagwire_dcom::HostOptions;
use tagwire_dcom::auth::{Credentials, Level};
use tagwire_dcom::export::SinkOptions;
use tagwire_model::Secret;

use crate::HostPort;

/// `NAME` or `DOMAIN\NAME`, with its password.
pub type Account = (String, Secret);

/// How a client connects.
#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    /// `None` calls with no login.
    pub account: Option<Account>,
    /// The least protection of calls.
    pub level: Level,
    /// The longest wait for a call, and the longest that a lost server goes unnoticed.
    pub timeout: Duration,
    /// The first pause before connecting again.
    pub reconnect: Duration,
    /// How often DCOM's pings are sent.
    pub ping_period: Duration,
    /// `None` is the default port, or any if that is taken.
    pub callback_port: Option<u16>,
    /// What the server should dial instead of our own address, behind NAT.
    pub callback_address: Option<HostPort>,
    /// Whom callbacks may log in as, in place of `account`.
    pub callback_account: Option<Account>,
    /// Take no callback without a login. Privacy implies this.
    pub callback_login_required: bool,
}

impl Default for Options {
    fn default() -> Self {
        let HostOptions { level, timeout, ping_period, .. } = HostOptions::default();
        Self {
            account: None,
            level,
            timeout,
            reconnect: Duration::from_secs(2),
            ping_period,
            callback_port: None,
            callback_address: None,
            callback_account: None,
            callback_login_required: false,
        }
    }
}

fn credentials((name, password): &Account) -> Credentials {
    Credentials::new(name, password)
}

impl Options {
    pub(crate) fn for_host(&self) -> HostOptions {
        let &Self { level, timeout, ping_period, .. } = self;
        HostOptions {
            credentials: self.account.as_ref().map(credentials),
            level,
            timeout,
            ping_period,
        }
    }

    pub(crate) fn for_sinks(&self) -> SinkOptions {
        SinkOptions {
            port: self.callback_port,
            advertise: self.callback_address.clone().map(|address| (address.host, address.port)),
            account: self.callback_account.as_ref().or(self.account.as_ref()).map(credentials),
            required: (self.callback_login_required || self.level == Level::Privacy)
                .then_some(self.level),
        }
    }
}
