//! Using the best interface that a server has, and another where that is missing or broken.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tagwire_dcom::com::{Interface, Pointer};
use tagwire_model::Hresult;
use tokio::sync::OnceCell;
use tracing::info;

use crate::Error;

/// An interface that a server may lack. It is asked for once in a session.
pub(crate) struct Optional<I: ?Sized> {
    found: OnceCell<Result<Arc<I>, Error>>,
    is_broken: AtomicBool,
}

impl<I: ?Sized> Default for Optional<I> {
    fn default() -> Self {
        Self { found: OnceCell::new(), is_broken: false.into() }
    }
}

impl<I: Interface + ?Sized> Optional<I> {
    pub async fn get(&self, object: &Pointer) -> Result<Arc<I>, Error> {
        let ask = async || match object.query().await.map_err(Error::from) {
            Err(error) if error.is_silence() => Err(error),
            found => Ok(found),
        };
        self.found.get_or_try_init(ask).await?.clone()
    }

    /// Runs `best`, which uses this interface, and if that fails `other`. Once `other` has done what `best`
    /// could not, it goes first. Only for calls that may be made twice.
    pub async fn or_else<T>(
        &self,
        what: &str,
        best: impl Future<Output = Result<T, Error>>,
        other: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        if self.is_broken.load(Ordering::Relaxed) {
            return either(other, best).await;
        }
        let error = match best.await {
            Err(error) if !error.is_silence() => error,
            result => return result,
        };
        let result = other.await;
        let is_about_an_id =
            [Hresult::OPC_E_UNKNOWNITEMID, Hresult::OPC_E_INVALIDITEMID].contains(&error.code);
        if result.is_ok()
            && !is_about_an_id
            && !self.is_broken.swap(true, Ordering::Relaxed)
            && self.is_there()
        {
            info!("{what} fails on this server, so an older way is used: {error}");
        }
        result.map_err(|second| telling(error, second))
    }

    fn is_there(&self) -> bool {
        self.found.get().is_some_and(Result::is_ok)
    }
}

/// `first`, or `second` if the server cannot do that.
pub(crate) async fn either<T>(
    first: impl Future<Output = Result<T, Error>>,
    second: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    match first.await {
        Err(error) if !error.is_silence() => second.await.map_err(|second| telling(second, error)),
        result => result,
    }
}

/// The latter, unless it only says that an interface is missing.
fn telling(former: Error, latter: Error) -> Error {
    if latter.is_missing() { former } else { latter }
}

impl Error {
    /// Whether the server lacks the interface or the method.
    pub(crate) fn is_missing(&self) -> bool {
        [
            Hresult::E_NOINTERFACE,
            Hresult::E_NOTIMPL,
            Hresult::REGDB_E_IIDNOTREG,
            Hresult::RPC_S_UNKNOWN_IF,
        ]
        .contains(&self.code)
    }

    /// Whether the server was not heard at all, so that no other way would do better.
    pub fn is_silence(&self) -> bool {
        !self.is_answer()
            && [
                Hresult::RPC_E_TIMEOUT,
                Hresult::RPC_S_SERVER_UNAVAILABLE,
                Hresult::RPC_S_CALL_FAILED,
                Hresult::RPC_E_DISCONNECTED,
            ]
            .contains(&self.code)
    }
}
