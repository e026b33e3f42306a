//! Failures, with the step at which they came and their likely cause.

use std::fmt;

use tagwire_dcom::Fate;
use tagwire_model::Hresult;

/// The steps from a URL to a subscription, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "`name` says it")]
pub enum Step {
    NameLookUp,
    Port,
    Resolver,
    Login,
    ServerList,
    Activation,
    ObjectPort,
    Read,
    Callback,
    /// Any call on a server that is connected.
    Call,
}

impl Step {
    /// For people and for `doctor --json`.
    pub fn name(self) -> &'static str {
        match self {
            Self::NameLookUp => "name look-up",
            Self::Port => "port",
            Self::Resolver => "resolver",
            Self::Login => "login",
            Self::ServerList => "server list",
            Self::Activation => "activation",
            Self::ObjectPort => "object port",
            Self::Read => "read",
            Self::Callback => "callback",
            Self::Call => "call",
        }
    }
}

macro_rules! causes {
    ($($variant:ident = $name:literal, $hint:literal;)*) => {
        /// What most likely lies behind a failure.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Cause {
            $(#[doc = $hint] $variant,)*
            /// Nothing is known beyond the code.
            Other,
        }

        impl Cause {
            /// For `doctor --json`.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                    Self::Other => "other",
                }
            }

            /// The cause in a few words.
            pub fn hint(self) -> Option<&'static str> {
                match self {
                    $(Self::$variant => Some($hint),)*
                    Self::Other => None,
                }
            }
        }
    };
}

causes! {
    UnknownHost = "unknown_host", "the host's name is misspelt, or DNS does not have it";
    PortClosed = "port_closed", "the port is closed: nothing listens there, or a firewall rejects it";
    PortFiltered = "port_filtered", "the host is off, or a firewall drops what is sent to the port";
    NotDcom = "not_dcom", "what listens on the port does not answer as DCOM";
    LoginRefused = "login_refused", "authentication failed: the user, the domain or the password is wrong";
    LevelTooLow = "level_too_low", "the authentication level is lower than the server demands";
    AccessDenied = "access_denied", "the user lacks DCOM rights on the server, or the authentication level is too low";
    NoServerList = "no_server_list", "the host's server list, OpcEnum, cannot be used; a {CLSID} in the URL needs none";
    UnknownServer = "unknown_server", "the host has no server with that ProgID or CLSID";
    ServerNotStarting = "server_not_starting", "Windows knows the server but cannot start it";
    ObjectPortBlocked = "object_port_blocked", "a firewall blocks the port that the server's program listens on";
    ReadFailed = "read_failed", "the connection works, but the server cannot read the item";
    CallbacksBlocked = "callbacks_blocked", "callbacks are blocked: the server cannot connect to this host's callback port";
    CallbacksRefused = "callbacks_refused", "the server reaches this host, but its callbacks do not get through";
}

/// A failure of a whole call or connection. Failures of single items are bare codes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// Where it came.
    pub step: Step,
    /// Its code.
    pub code: Hresult,
    /// Whether the server ran the call.
    pub fate: Fate,
    /// What most likely lies behind it.
    pub cause: Cause,
    /// What happened, with the code.
    pub detail: String,
}

impl Error {
    pub(crate) fn at(step: Step, cause: Cause, error: impl Into<tagwire_dcom::Error>) -> Self {
        let error = error.into();
        Self { step, code: error.code, fate: error.fate, cause, detail: error.to_string() }
    }

    /// A failure before any call was made.
    pub(crate) fn new(step: Step, cause: Cause, code: Hresult, detail: impl Into<String>) -> Self {
        Self::at(step, cause, tagwire_dcom::Error::new(code, detail).with_fate(Fate::NotRun))
    }

    /// The server's answer breaks the specification.
    pub(crate) fn nonsense(detail: impl Into<String>) -> Self {
        tagwire_dcom::Error::new(Hresult::E_UNEXPECTED, detail).with_fate(Fate::Unknown).into()
    }

    /// The server refused one entry of a call.
    pub(crate) fn refused(code: Hresult, what: &str) -> Self {
        tagwire_dcom::Error::new(code, what).into()
    }

    /// Whether the server itself said this, rather than not being heard.
    pub fn is_answer(&self) -> bool {
        self.fate == Fate::Answered
    }

    /// The likely cause, or else what the code means.
    pub fn hint(&self) -> Option<&'static str> {
        self.cause.hint().or(self.code.message())
    }
}

impl From<tagwire_dcom::Error> for Error {
    fn from(error: tagwire_dcom::Error) -> Self {
        Self::at(Step::Call, Cause::Other, error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.step.name(), self.detail)?;
        self.hint().map_or(Ok(()), |hint| write!(f, ": {hint}"))
    }
}

impl std::error::Error for Error {}
