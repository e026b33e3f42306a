//! How calls end.

use std::fmt;

use tagwire_model::Hresult;

/// A failure: its COM code, and what was being done.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// The code, which is all that crosses the wire.
    pub code: Hresult,
    /// Whether the method ran.
    pub fate: Fate,
    detail: String,
}

/// What became of a call that failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// The method certainly did not run, so the call can be made again.
    NotRun,
    /// It may have run, or may still.
    Unknown,
    /// It ran, and the code is its own.
    Answered,
}

impl Error {
    /// A failure with an explanation.
    pub fn new(code: Hresult, detail: impl Into<String>) -> Self {
        Self { code, fate: Fate::Answered, detail: detail.into() }
    }

    /// The same failure, with another fate.
    pub fn with_fate(self, fate: Fate) -> Self {
        Self { fate, ..self }
    }

    /// Names the step that failed.
    pub fn during(self, step: impl fmt::Display) -> Self {
        let detail = if self.detail.is_empty() {
            step.to_string()
        } else {
            format!("{step}: {}", self.detail)
        };
        Self { detail, ..self }
    }

    /// A call to a method that does not exist.
    pub fn no_method(interface: &str, opnum: u16) -> Self {
        Self::new(Hresult::RPC_S_PROCNUM_OUT_OF_RANGE, format!("{interface} has no method {opnum}"))
    }

    pub(crate) fn stub(detail: impl Into<String>) -> Self {
        Self::new(Hresult::RPC_X_BAD_STUB_DATA, detail)
    }

    pub(crate) fn protocol(detail: impl Into<String>) -> Self {
        Self::new(Hresult::RPC_S_PROTOCOL_ERROR, detail)
    }

    pub(crate) fn denied(detail: impl Into<String>) -> Self {
        Self::new(Hresult::E_ACCESSDENIED, detail)
    }
}

impl From<Hresult> for Error {
    fn from(code: Hresult) -> Self {
        Self::new(code, String::new())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.detail.is_empty() {
            write!(f, "{}", self.code)
        } else {
            write!(f, "{} ({})", self.detail, self.code)
        }
    }
}

impl std::error::Error for Error {}

/// A method's outputs with its code. In COM, `S_FALSE` and other successes still carry outputs.
#[derive(Clone, Debug, PartialEq)]
pub struct Reply<T> {
    /// The method's return value.
    pub code: Hresult,
    /// Its output parameters.
    pub out: T,
}

impl<T> Reply<T> {
    /// The same code with other outputs.
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Reply<U> {
        Reply { code: self.code, out: change(self.out) }
    }
}

/// What a COM method returns. On the wire a failure has null and zero outputs.
pub type Outcome<T> = Result<Reply<T>, Error>;

/// Outputs with `S_OK`.
pub fn ok<T>(out: T) -> Outcome<T> {
    reply(Hresult::S_OK, out)
}

/// Outputs with any code.
pub fn reply<T>(code: Hresult, out: T) -> Outcome<T> {
    Ok(Reply { code, out })
}
