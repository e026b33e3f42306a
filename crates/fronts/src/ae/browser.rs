//! Area browsers.

use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use tagwire_dcom::com::Pointer;
use tagwire_dcom::com::standard::IEnumString;
use tagwire_dcom::{Outcome, object, ok, reply};
use tagwire_engine::alarm::{Alarms, Scope, area_of, qualified};
use tagwire_model::{Hresult, Pattern, Text};
use tagwire_opc::ae::{AreaListing, IOPCEventAreaBrowser};
use tagwire_opc::da::Direction;

pub(super) struct Browser {
    alarms: Arc<Alarms>,
    /// The full name of an area; empty at the root.
    position: Mutex<String>,
}

object!(Browser: IOPCEventAreaBrowser);

impl Browser {
    pub fn new(alarms: Arc<Alarms>) -> Self {
        Self { alarms, position: Mutex::default() }
    }

    /// The full name of what has this short one at the position.
    fn child(&self, scope: Scope, name: &str) -> Option<String> {
        let position = self.position.lock().clone();
        let full = qualified(&position, name);
        (area_of(&full) == position && self.alarms.has(scope, &full)).then_some(full)
    }
}

#[async_trait]
impl IOPCEventAreaBrowser for Browser {
    async fn change_position(&self, direction: Direction, target: String) -> Outcome<()> {
        let from = self.position.lock().clone();
        let to = match direction {
            Direction::UP if from.is_empty() => return Err(Hresult::E_FAIL.into()),
            Direction::UP => Some(area_of(&from).into()),
            Direction::DOWN => self.child(Scope::Area, &target),
            Direction::TO => {
                Some(target).filter(|area| area.is_empty() || self.alarms.has(Scope::Area, area))
            }
            _ => return Err(Hresult::E_INVALIDARG.into()),
        };
        *self.position.lock() = to.ok_or(Hresult::OPC_E_INVALIDBRANCHNAME)?;
        ok(())
    }

    async fn list(&self, listing: AreaListing, pattern: String) -> Outcome<Pointer> {
        let scope = match listing {
            AreaListing::AREAS => Scope::Area,
            AreaListing::SOURCES => Scope::Source,
            _ => return Err(Hresult::E_INVALIDARG.into()),
        };
        let pattern = Pattern::new(if pattern.is_empty() { "*" } else { &pattern })
            .or(Err(Hresult::E_INVALIDARG))?;
        let position = self.position.lock().clone();
        let mut names = self.alarms.list(scope, &position);
        names.retain(|name| pattern.matches(name));
        reply(Hresult::ok_if(!names.is_empty()), <dyn IEnumString>::over(names))
    }

    async fn qualified_area(&self, name: String) -> Outcome<Text> {
        ok(self.child(Scope::Area, &name).ok_or(Hresult::E_INVALIDARG)?.into())
    }

    async fn qualified_source(&self, name: String) -> Outcome<Text> {
        ok(self.child(Scope::Source, &name).ok_or(Hresult::E_INVALIDARG)?.into())
    }
}
