//! A sink's connection to a server's connection point, or to a DA 1.0 group.

use std::sync::Arc;

use tagwire_dcom::com::standard::{IConnectionPoint, IConnectionPointContainer};
use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::export::Offer;

use tagwire_opc::da::{FormatEtc, IDataObject};

use crate::Error;
use crate::session::Tidy;

enum Caller {
    Point(Arc<dyn IConnectionPoint>),
    Data(Arc<dyn IDataObject>),
}

/// Dropping it disconnects the sink.
pub(crate) struct Advice(Option<(Caller, u32, Arc<Offer>)>, Tidy);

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
            Ok(Self(Some((Caller::Point(point), cookie, offer)), own))
        };
        tidy.finish(advise).await
    }

    /// Connects a sink for streams of one format, and gives its cookie too.
    pub async fn for_streams(
        group: &Pointer,
        format: &str,
        offer: Arc<Offer>,
        tidy: &Tidy,
    ) -> Result<(Self, u32), Error> {
        let (data, format, own) =
            (group.query::<dyn IDataObject>().await?, FormatEtc::named(format), tidy.clone());
        let advise = async move {
            let cookie = data.advise(format, 0, offer.pointer.clone()).await?.out;
            Ok((Self(Some((Caller::Data(data), cookie, offer)), own), cookie))
        };
        tidy.finish(advise).await
    }

    /// The server's name for the connection.
    pub fn cookie(&self) -> u32 {
        self.0.as_ref().map_or(0, |(_, cookie, _)| *cookie)
    }

    /// The call that disconnects. The sink stays on offer meanwhile, so that the server can release it.
    pub fn take_undo(
        &mut self,
    ) -> impl Future<Output = Result<(), tagwire_dcom::Error>> + Send + use<> {
        let connection = self.0.take();
        async move {
            match &connection {
                Some((Caller::Point(point), cookie, _)) => point.unadvise(*cookie).await?.out,
                Some((Caller::Data(data), cookie, _)) => data.unadvise(*cookie).await?.out,
                None => {}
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
