//! What a new address space takes over from the one that is running.

use std::collections::HashMap;
use std::sync::Arc;

use super::{AddressSpace, ById};
use crate::Item;
use crate::item::Binding;
use crate::origin::Origin;

/// A declared item stands in the table of ids, and in the tree or among the unlisted.
const OWN_CLONES: usize = 2;

pub(crate) struct Succession {
    /// Each with the source of the same name that it replaces.
    pub started: Vec<(Arc<Origin>, Option<Arc<Origin>>)>,
    pub retired: Vec<Arc<Origin>>,
}

impl AddressSpace {
    /// Puts the running sources in the place of its own, where their drivers absorb them.
    pub(crate) fn succeed(&mut self, old: &Self) -> Succession {
        let mut by_name: HashMap<&str, _> =
            old.sources.iter().map(|origin| (&*origin.name, origin)).collect();
        let (mut started, mut absorbed) = (Vec::new(), HashMap::new());
        let mut retired: HashMap<_, _> =
            old.sources.iter().map(|origin| (origin.id, origin.clone())).collect();
        for origin in &mut self.sources {
            let running = by_name.remove(&*origin.name).cloned();
            match running
                .as_ref()
                .and_then(|running| Some((running, running.driver.absorb(&*origin.driver)?)))
            {
                Some((running, tags)) => {
                    retired.remove(&running.id);
                    absorbed.insert(origin.id, (running.clone(), tags));
                    *origin = running.clone();
                }
                None => started.push((origin.clone(), running)),
            }
        }
        self.property_items.get_mut().clear();
        for mount in &mut self.mounts {
            let origin =
                absorbed.get(&mount.origin.id).map_or(&mount.origin, |(running, _)| running);
            mount.start_over(origin.clone());
        }
        for ById(item) in &self.by_id {
            let Binding { origin, tag, info } = item.binding();
            if let Some((running, tags)) = absorbed.get(&origin.id) {
                let tag = tags[tag as usize];
                item.bind(Binding {
                    origin: running.clone(),
                    tag,
                    info: running.driver.learned(tag).unwrap_or(info),
                });
            }
            self.adopt(item, item);
        }
        Succession { started, retired: retired.into_values().collect() }
    }

    /// At least all that somebody else holds.
    pub(crate) fn items_in_use(&self) -> Vec<Item> {
        let mut items: Vec<Item> = self
            .by_id
            .iter()
            .map(|known| &known.0)
            .filter(|item| item.clones() > OWN_CLONES)
            .cloned()
            .collect();
        items.extend(self.property_items.lock().values().filter(|item| item.clones() > 1).cloned());
        items.extend(self.mounts.iter().flat_map(|mount| mount.items_in_use()));
        items
    }

    /// What an item of an earlier address space stands for in this one.
    pub(crate) fn binding_for(&self, item: &Item) -> Binding {
        match self.resolve(item.id()) {
            Ok(own) => {
                self.adopt(item, &own);
                own.binding()
            }
            Err(_) => Binding { origin: Origin::nowhere(), tag: 0, info: item.info() },
        }
    }
}
