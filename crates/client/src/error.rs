//! Failures.

use std::fmt;

use tagwire_model::Hresult;
use tagwire_remote::{Cause, Fate, Step, UrlError};

/// What sort of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A URL or a host is malformed.
    Address,
    /// The server could not be reached, or is lost. Nothing was written.
    Unreachable,
    /// The login or the user's rights were refused.
    Denied,
    /// The server answered with a failure, for the call or for one item.
    Refused,
    /// A write or an acknowledgement was sent but not confirmed. It may have happened.
    OutcomeUnknown,
}

/// A failure of a call or of one item. Its text has the step, the code by name, and a hint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    code: Hresult,
    text: String,
}

impl Error {
    /// What sort of failure it is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The result code, such as `0xC0040007`.
    pub fn code(&self) -> u32 {
        self.code.0
    }

    /// The code's name, such as `OPC_E_UNKNOWNITEMID`. A vendor's own code has none.
    pub fn code_name(&self) -> Option<&'static str> {
        self.code.name()
    }

    pub(crate) fn of_item(id: &str, code: Hresult) -> Self {
        let kind = match code {
            Hresult::E_ACCESSDENIED => ErrorKind::Denied,
            Hresult::TAGWIRE_E_OUTCOME_UNKNOWN => ErrorKind::OutcomeUnknown,
            _ => ErrorKind::Refused,
        };
        Self {
            kind,
            code,
            text: format!(
                "{id}: {code}{}",
                code.message().map(|text| format!(": {text}")).unwrap_or_default()
            ),
        }
    }

    pub(crate) fn of_address(error: UrlError) -> Self {
        Self { kind: ErrorKind::Address, code: Hresult::E_INVALIDARG, text: error.to_string() }
    }

    pub(crate) fn of_call(error: tagwire_remote::Error) -> Self {
        let kind = match error.cause {
            Cause::LoginRefused | Cause::AccessDenied | Cause::LevelTooLow => ErrorKind::Denied,
            _ if error.is_answer() => ErrorKind::Refused,
            _ => ErrorKind::Unreachable,
        };
        Self { kind, code: error.code, text: error.to_string() }
    }

    pub(crate) fn of_action(what: &str, error: tagwire_remote::Error) -> Self {
        match (error.step, error.fate) {
            (Step::Call, Fate::Unknown) => Self {
                kind: ErrorKind::OutcomeUnknown,
                code: error.code,
                text: format!("the {what} may have happened: {error}"),
            },
            _ => Self::of_call(error),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Error {}
