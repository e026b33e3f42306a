//! Each front's table, and how it is run.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;

use tagwire_engine::{Engine, Users};
use tagwire_fronts::{adapter, da, dcom};
use tokio::net::TcpListener;
use tokio::sync::oneshot;

use crate::config::{Adapter, Dcom};

#[derive(Clone, PartialEq)]
pub enum Front {
    Dcom(Box<Dcom>),
    Adapter(Adapter),
}

/// It ends after its `stop`.
pub type Serving = Pin<Box<dyn Future<Output = ()> + Send>>;

impl Front {
    pub fn addresses(&self) -> Vec<SocketAddr> {
        match self {
            Self::Dcom(table) => vec![table.listen],
            Self::Adapter(table) => [table.read].into_iter().chain(table.write).collect(),
        }
    }

    /// How a client names one of its addresses.
    pub fn url(&self, address: SocketAddr) -> String {
        let address = match address.ip().is_unspecified() {
            true => format!("{}:{}", gethostname::gethostname().display(), address.port()),
            false => address.to_string(),
        };
        match self {
            Self::Dcom(_) => format!("opcda://{address}/{}", dcom::DA_PROG_ID),
            Self::Adapter(_) => format!("adapter://{address}"),
        }
    }

    /// `listeners` has one for each of its addresses.
    pub fn serve(
        self,
        mut listeners: Vec<TcpListener>,
        engine: Arc<Engine>,
        users: &Users,
        context: &da::Context,
        stop: oneshot::Receiver<()>,
    ) -> Serving {
        let (first, stop) = (listeners.remove(0), async { drop(stop.await) });
        match self {
            Self::Dcom(table) => Box::pin(dcom::serve(
                first,
                engine,
                users.clone(),
                table.settings,
                context.clone(),
                stop,
            )),
            Self::Adapter(table) => {
                Box::pin(adapter::serve(first, listeners.pop(), engine, table.settings, stop))
            }
        }
    }
}
