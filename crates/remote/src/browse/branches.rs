//! What a session has learnt of its server's tree. DA 3.0 goes by ids and the versions before by
//! names, and neither can be worked out from the other.

use std::collections::HashMap;
use std::time::Duration;

use tagwire_model::{Child, Place, Text};
use tokio::time::Instant;

/// With more, it starts afresh.
const MAX_BRANCHES: usize = 200_000;
/// How long a listing answers for the ids of its names.
const LISTING_LIFE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Branches {
    ids: HashMap<Place, Text>,
    places: HashMap<String, Place>,
    listing: Option<(Place, Instant, HashMap<String, Text>)>,
}

impl Branches {
    /// Takes the branches among the children of a place.
    pub(super) fn note(&mut self, parent: &Place, children: &[Child]) {
        if self.ids.len().max(self.places.len()) > MAX_BRANCHES {
            *self = Self::default();
        }
        for child in children.iter().filter(|child| child.is_branch && !child.id.is_empty()) {
            self.ids.insert(parent.child(&child.name), child.id.clone());
        }
    }

    /// Gives each branch among the children an id that leads back to it: its own, if that is unique.
    pub(super) fn name(&mut self, parent: &Place, children: &mut [Child]) {
        for child in children.iter_mut().filter(|child| child.is_branch) {
            let place = parent.child(&child.name);
            let is_taken = self
                .places
                .get(&*child.id)
                .is_some_and(|other| other.anchor == place.anchor && *other != place);
            if !child.is_item && (child.id.is_empty() || is_taken) {
                let names = std::iter::once(&place.anchor)
                    .chain(&place.path)
                    .filter(|name| !name.is_empty());
                child.id = names.cloned().collect::<Vec<_>>().join("/").into();
            }
            self.places.insert(child.id.to_string(), place);
        }
    }

    pub(super) fn id_of(&self, place: &Place) -> Option<Text> {
        self.ids.get(place).cloned()
    }

    pub(super) fn place_of(&self, id: &str) -> Option<Place> {
        self.places.get(id).cloned()
    }

    pub(super) fn forget_ids(&mut self) {
        self.ids.clear();
    }

    pub(super) fn keep_listing(&mut self, place: &Place, children: &[Child]) {
        let ids = children.iter().map(|child| (child.name.to_string(), child.id.clone())).collect();
        self.listing = Some((place.clone(), Instant::now(), ids));
    }

    pub(super) fn has_listing_of(&self, place: &Place) -> bool {
        self.listing
            .as_ref()
            .is_some_and(|(of, since, _)| of == place && since.elapsed() < LISTING_LIFE)
    }

    pub(super) fn listed_id(&self, place: &Place, name: &str) -> Option<Text> {
        self.listing
            .as_ref()
            .filter(|(of, ..)| of == place)?
            .2
            .get(name)
            .filter(|id| !id.is_empty())
            .cloned()
    }
}
