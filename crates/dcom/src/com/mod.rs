//! COM's model: objects, interfaces, and the references to them that travel in calls.

pub(crate) mod activation;
mod bindings;
mod declare;
mod enumerator;
mod object;
pub(crate) mod objref;
pub(crate) mod orpc;
pub(crate) mod plumbing;
mod pointer;
pub mod standard;

pub(crate) use bindings::{Bindings, RESOLVER_PORT, split_port};
#[doc(hidden)]
pub use declare::invoke;
pub use declare::{Interface, Invocation, Method};
pub use enumerator::Enumerator;
pub use object::{Facet, Object};
pub use pointer::Pointer;
pub(crate) use pointer::{Export, Import};
