//! Reading an enumerator to its end.

use tagwire_dcom::Outcome;
use tagwire_model::Hresult;

use crate::Error;

/// Entries asked for at once.
const BATCH: u32 = 2000;
/// An enumerator that goes on longer is taken to have no end.
pub const MAX_ENTRIES: usize = 20_000_000;

/// Everything that `next` gives, a batch at a time; `None` if that is more than `limit`.
/// The last batch comes with `S_FALSE`, and still counts.
pub async fn up_to<T, F: Future<Output = Outcome<Vec<T>>>>(
    limit: usize,
    next: impl Fn(u32) -> F,
) -> Result<Option<Vec<T>>, Error> {
    let mut all = Vec::new();
    while all.len() <= limit {
        let batch = next(BATCH).await?;
        let is_last = batch.code != Hresult::S_OK || batch.out.is_empty();
        all.extend(batch.out);
        if is_last {
            return Ok(Some(all));
        }
    }
    Ok(None)
}

pub fn endless() -> Error {
    Error::nonsense(format!("a listing has more than {MAX_ENTRIES} entries"))
}

pub async fn all<T, F: Future<Output = Outcome<Vec<T>>>>(
    next: impl Fn(u32) -> F,
) -> Result<Vec<T>, Error> {
    up_to(MAX_ENTRIES, next).await?.ok_or_else(endless)
}
