//! What the tasks that call DA's and AE's sinks have in common.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);
/// How long a callback that is under way may still take once its sink is disconnected.
const LAST_CALL_LIMIT: Duration = Duration::from_secs(10);

/// The pause after a callback has failed, given the one before if it had failed then too.
pub(crate) fn next_pause(last: Option<Duration>) -> Duration {
    last.map_or(FIRST_RETRY, |last| LONGEST_RETRY.min(last * 2))
}

/// Makes a callback. `None` if it goes on for too long after `link` has closed.
pub(crate) async fn while_linked<T, U>(
    mut link: watch::Receiver<U>,
    call: impl Future<Output = T>,
) -> Option<T> {
    let abandoned = async {
        while link.changed().await.is_ok() {}
        sleep(LAST_CALL_LIMIT).await;
    };
    tokio::select! {
        biased;
        result = call => Some(result),
        () = abandoned => None,
    }
}
