//! Connection points, for objects that call back one sink through one interface.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use async_trait::async_trait;
use tagwire_dcom::com::standard::{
    ConnectData, IConnectionPoint, IConnectionPointContainer, IEnumConnectionPoints,
    IEnumConnections,
};
use tagwire_dcom::com::{Facet, Interface, Object, Pointer};
use tagwire_dcom::{Guid, Outcome, ok};
use tagwire_engine::Actor;
use tagwire_model::Hresult;
use tracing::warn;

/// Hands out handles and cookies. None is 0, or negative as a signed number.
#[derive(Default)]
pub(crate) struct Numbers(AtomicU32);

impl Numbers {
    pub fn next(&self) -> u32 {
        self.0.fetch_add(1, Ordering::Relaxed) % i32::MAX as u32 + 1
    }
}

static COOKIES: Numbers = Numbers(AtomicU32::new(0));

/// An object with a connection point.
pub(crate) trait Container: Object + Sized {
    /// The interface that it calls.
    type Sink: Interface + ?Sized;

    /// The client, for the log.
    fn actor(&self) -> &Actor;

    /// The sink that is connected, if any.
    fn connection(&self) -> Result<Option<ConnectData>, Hresult>;

    /// Starts calling a sink; `CONNECT_E_ADVISELIMIT` if there is one already.
    fn connect(&self, connection: ConnectData, sink: Arc<Self::Sink>) -> Result<(), Hresult>;

    /// Stops calling the sink with this cookie, without waiting for it. Says whether there was one.
    fn disconnect(&self, cookie: u32) -> Result<bool, Hresult>;
}

/// A container's connection point. As in COM, it keeps the container referenced.
pub(crate) struct Point<C>(Arc<C>);

impl<C: Container> Point<C> {
    /// `IConnectionPointContainer::FindConnectionPoint`.
    pub fn find(container: Option<Arc<C>>, iid: Guid) -> Outcome<Pointer> {
        let container = container.filter(|_| iid == C::Sink::IID);
        let container = container.ok_or(Hresult::CONNECT_E_NOCONNECTION)?;
        container.connection()?;
        ok(Pointer::to::<dyn IConnectionPoint>(Self(container))?)
    }

    /// `IConnectionPointContainer::EnumConnectionPoints`.
    pub fn list(container: Option<Arc<C>>) -> Outcome<Pointer> {
        ok(<dyn IEnumConnectionPoints>::over(vec![Self::find(container, C::Sink::IID)?.out]))
    }
}

impl<C: Container> Object for Point<C> {
    fn query(self: Arc<Self>, iid: Guid) -> Option<Facet> {
        (iid == <dyn IConnectionPoint>::IID).then(|| Facet::new::<dyn IConnectionPoint>(self))
    }
}

#[async_trait]
impl<C: Container> IConnectionPoint for Point<C> {
    async fn get_connection_interface(&self) -> Outcome<Guid> {
        ok(C::Sink::IID)
    }

    async fn get_connection_point_container(&self) -> Outcome<Pointer> {
        ok(Pointer::local(self.0.clone(), <dyn IConnectionPointContainer>::IID)?)
    }

    /// Reaches the sink before it answers, so that a client learns here that callbacks cannot work.
    async fn advise(&self, pointer: Pointer) -> Outcome<u32> {
        if pointer.is_null() {
            return Err(Hresult::E_POINTER.into());
        }
        if self.0.connection()?.is_some() {
            return Err(Hresult::CONNECT_E_ADVISELIMIT.into());
        }
        let sink = pointer.query::<C::Sink>().await.map_err(|error| {
            let Actor { user, peer, .. } = self.0.actor();
            warn!(user, %peer, "the client cannot be called back: {error}. Check its firewall and its DCOM access rights");
            Hresult::CONNECT_E_CANNOTCONNECT
        })?;
        let cookie = COOKIES.next();
        self.0.connect(ConnectData { sink: pointer, cookie }, sink)?;
        ok(cookie)
    }

    async fn unadvise(&self, cookie: u32) -> Outcome<()> {
        match self.0.disconnect(cookie)? {
            true => ok(()),
            false => Err(Hresult::CONNECT_E_NOCONNECTION.into()),
        }
    }

    async fn enum_connections(&self) -> Outcome<Pointer> {
        ok(<dyn IEnumConnections>::over(self.0.connection()?.into_iter().collect()))
    }
}
