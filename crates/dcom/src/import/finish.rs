//! Work that goes on when its caller stops waiting.
//!
//! The peer runs a call whether or not anybody waits for the answer. What the answer hands over can
//! only be given back by taking it, and the object must not be released under the call.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::runtime::Handle;
use tokio::sync::watch;

tokio::task_local! {
    static MAY_ABANDON: ();
}

/// Runs `work`. If the result is dropped first, a task finishes the work and drops its output. `busy`
/// is kept until then.
pub fn finishing<T: 'static>(
    busy: watch::Receiver<()>,
    work: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> + Send {
    Finishing(Some((Box::pin(work), busy)))
}

/// Runs `work`, whose calls end at once if it is dropped. This is for those that must not take effect
/// after their caller has given up.
pub async fn abandonable<T>(work: impl Future<Output = T>) -> T {
    MAY_ABANDON.scope((), work).await
}

pub(super) fn may_abandon() -> bool {
    MAY_ABANDON.try_with(|()| ()).is_ok()
}

type Work<T> = Pin<Box<dyn Future<Output = T> + Send>>;

struct Finishing<T: 'static>(Option<(Work<T>, watch::Receiver<()>)>);

impl<T> Future for Finishing<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<T> {
        let Some((work, _)) = &mut self.0 else { return Poll::Pending };
        let output = ready!(work.as_mut().poll(context));
        self.0 = None;
        Poll::Ready(output)
    }
}

impl<T> Drop for Finishing<T> {
    fn drop(&mut self) {
        if let (Some((work, busy)), Ok(runtime)) = (self.0.take(), Handle::try_current()) {
            runtime.spawn(async move {
                drop(work.await);
                drop(busy);
            });
        }
    }
}
