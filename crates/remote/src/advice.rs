//! A sink's connection to a server's connection point.

use std::sync::Arc;

use tagwire_dcom::com::standard::{IConnectionPoint, IConnectionPointContainer};
use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::export::Offer;

use crate::Error;
use crate::session::Tidy;

/// Dropping it disconnects the sink.
pub(crate) struct Advice(Option<(Arc<dyn IConnectionPoint>, u32, Arc<Offer>)>, Tidy);

impl Advice {
    pub async fn new<I: Interface + ?Sized>(
        owner: &Pointer,
        offer: Arc<Offer>,
        tidy: &Tidy,
    ) -> Result<Self, Error> {
        let points = owner.query::<dyn IConnectionPointContainer>().await?;
        let point =
            points.find_connection_point(I::IID).await?.out.query::<dyn IConnectionPoint>().await?;
        let own = tidy.clone();
        let advise = async move {
            let cookie = point.advise(offer.pointer.clone()).await?.out;
            Ok(Self(Some((point, cookie, offer)), own))
        };
        tidy.finish(advise).await
    }

    /// The call that disconnects. The sink stays on offer meanwhile, so that the server can release it.
    pub fn take_undo(
        &mut self,
    ) -> impl Future<Output = Result<(), tagwire_dcom::Error>> + Send + use<> {
        let connection = self.0.take();
        async move {
            if let Some((point, cookie, _offer)) = connection {
                point.unadvise(cookie).await?;
            }
            Ok(())
        }
    }
}

impl Drop for Advice {
    fn drop(&mut self) {
        if self.0.is_some() {
            let undo = self.take_undo();
            self.1.later(undo);
        }
    }
}
