//! The one implementation of COM's `IEnum…` interfaces.

use std::sync::Arc;

use parking_lot::Mutex;
use tagwire_model::Hresult;

use super::{Facet, Interface, Object, Pointer};
use crate::ndr::Fetched;
use crate::{Guid, Outcome, ok, reply};

/// A position in a snapshot of items.
pub struct Enumerator<T> {
    items: Arc<[T]>,
    position: Mutex<usize>,
    iid: Guid,
    facet: fn(Arc<Self>) -> Facet,
}

impl<T: Clone + Send + Sync + 'static> Enumerator<T> {
    #[doc(hidden)]
    pub fn create<I: Interface + ?Sized>(items: Vec<T>, facet: fn(Arc<Self>) -> Facet) -> Pointer {
        Self { items: items.into(), position: Mutex::new(0), iid: I::IID, facet }.into_pointer()
    }

    fn into_pointer(self) -> Pointer {
        let iid = self.iid;
        Pointer::local(Arc::new(self), iid).unwrap_or_default()
    }

    /// Moves on by up to `count` items, and gives them with `S_FALSE` if there were fewer.
    fn advance(&self, count: u32) -> (Hresult, &[T]) {
        let mut position = self.position.lock();
        let rest = &self.items[*position..];
        let items = &rest[..rest.len().min(count as usize)];
        *position += items.len();
        (Hresult::ok_if(items.len() == count as usize), items)
    }

    #[doc(hidden)]
    pub fn take<B: From<Fetched<T>>>(&self, asked: u32) -> Outcome<B> {
        let (code, items) = self.advance(asked);
        reply(code, Fetched { asked, items: items.to_vec() }.into())
    }

    #[doc(hidden)]
    pub fn pass(&self, count: u32) -> Outcome<()> {
        reply(self.advance(count).0, ())
    }

    #[doc(hidden)]
    pub fn rewind(&self) -> Outcome<()> {
        *self.position.lock() = 0;
        ok(())
    }

    #[doc(hidden)]
    pub fn fork(&self) -> Outcome<Pointer> {
        let position = Mutex::new(*self.position.lock());
        ok(Self { items: self.items.clone(), position, ..*self }.into_pointer())
    }
}

impl<T: Send + Sync + 'static> Object for Enumerator<T> {
    fn query(self: Arc<Self>, iid: Guid) -> Option<Facet> {
        (iid == self.iid).then(|| (self.facet)(self))
    }
}

/// Declares enumerator interfaces: `trait IEnumX = "iid" of Item as Batch;`, where `Batch` is the
/// wire form of `Next`'s result. `<dyn IEnumX>::over(items)` then makes one.
#[macro_export]
macro_rules! enumerators {
    ($($(#[$meta:meta])* $vis:vis trait $name:ident = $iid:literal of $item:ty as $batch:ty;)*) => {$(
        $crate::interface! {
            $(#[$meta])*
            $vis trait $name = $iid {
                /// The next items; `S_FALSE` if there are fewer than asked for.
                3 fn next(count: u32) -> (items: $batch);
                /// Passes over items; `S_FALSE` if there are fewer.
                4 fn skip(count: u32) -> ();
                /// Goes back to the start.
                5 fn reset() -> ();
                /// Another enumerator at the same position.
                6 fn duplicate() -> (enumerator: $crate::com::Pointer);
            }
        }

        impl dyn $name {
            /// An enumerator over these items.
            pub fn over(items: Vec<$item>) -> $crate::com::Pointer {
                $crate::com::Enumerator::create::<Self>(items, |this| $crate::com::Facet::new::<Self>(this))
            }
        }

        #[$crate::async_trait]
        impl $name for $crate::com::Enumerator<$item> {
            async fn next(&self, count: u32) -> $crate::Outcome<$batch> {
                self.take(count)
            }

            async fn skip(&self, count: u32) -> $crate::Outcome<()> {
                self.pass(count)
            }

            async fn reset(&self) -> $crate::Outcome<()> {
                self.rewind()
            }

            async fn duplicate(&self) -> $crate::Outcome<$crate::com::Pointer> {
                self.fork()
            }
        }
    )*};
}
