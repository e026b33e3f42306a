//! A device's points that need no declaring, and one level of branches for them.

use async_trait::async_trait;
use tagwire_engine::{Catalog, Filter, Found};
use tagwire_model::{Hresult, Listing, Place, Text};

use super::{Device, Protocol};

const MAX_TAGS: usize = 4_000_000;

impl<P: Protocol> Device<P> {
    fn leaves(&self, branch: &str, filter: &Filter) -> Vec<&'static str> {
        let passes = |leaf: &&str| {
            self.protocol
                .find(&format!("{branch}.{leaf}"))
                .is_some_and(|(_, info)| filter.passes(&info))
        };
        self.protocol.leaves().into_iter().filter(passes).collect()
    }

    async fn branches(&self) -> Vec<String> {
        if self.link.is_simulating() {
            Vec::new()
        } else {
            self.protocol.branches(&self.link).await
        }
    }
}

#[async_trait]
impl<P: Protocol> Catalog for Device<P> {
    fn assume(&self, name: &str) -> Result<Found, Hresult> {
        let (point, info) = self.protocol.find(name).ok_or(Hresult::OPC_E_UNKNOWNITEMID)?;
        let has_room = self.tags.read().len() < MAX_TAGS;
        has_room.then(|| self.define(point, info, None, false)).ok_or(Hresult::E_OUTOFMEMORY)
    }

    async fn find_branch(&self, id: &str) -> Result<Place, Hresult> {
        let place = Place::default().child(id);
        self.check_branch(&place).await.map(|()| place)
    }

    async fn check_branch(&self, place: &Place) -> Result<(), Hresult> {
        let exists = matches!(&place.path[..], [branch] if self.branches().await.contains(branch));
        exists.then_some(()).ok_or(Hresult::E_INVALIDARG)
    }

    async fn list(
        &self,
        place: &Place,
        listing: Listing,
        filter: &Filter,
    ) -> Result<Vec<Text>, Hresult> {
        let ids = |branch: &String| -> Vec<Text> {
            self.leaves(branch, filter)
                .into_iter()
                .map(|leaf| format!("{branch}.{leaf}").into())
                .collect()
        };
        Ok(match (place.path.first(), listing) {
            (None, Listing::Branches) => {
                self.branches().await.into_iter().map(Text::from).collect()
            }
            (None, Listing::Flat) => self.branches().await.iter().flat_map(ids).collect(),
            (Some(branch), Listing::Leaves) => {
                self.leaves(branch, filter).into_iter().map(Text::from).collect()
            }
            (Some(branch), Listing::Flat) => ids(branch),
            _ => Vec::new(),
        })
    }

    async fn full_id(&self, place: &Place, name: &str) -> Result<Text, Hresult> {
        match (place.path.first(), name) {
            (Some(branch), "") => Ok(branch.as_str().into()),
            (Some(branch), _) if self.protocol.leaves().contains(&name) => {
                Ok(format!("{branch}.{name}").into())
            }
            _ => self.check_branch(&place.child(name)).await.map(|()| name.into()),
        }
    }
}
