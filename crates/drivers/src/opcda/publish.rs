//! Keeping each wanted item in exactly one group on the server.

use std::collections::HashMap;

use tagwire_engine::{Feed, Rate, TagIndex};
use tagwire_model::Sample;
use tagwire_remote::{Client, GroupOptions, ItemSpec, Subscription};
use tokio::sync::Notify;

use super::OpcDa;
use super::catalog::BATCH;
use super::tags::Home;

type Additions = HashMap<Home, Vec<(TagIndex, ItemSpec)>>;

impl OpcDa {
    pub(super) async fn follow_demand(&self, client: &Client, feed: &Feed) {
        let undescribed = Notify::new();
        let connections = async {
            let mut is_first = true;
            let connected = || {
                // Look-ups may have run in the first connection before this hears of it.
                self.tags.lock().connection += u32::from(!std::mem::take(&mut is_first));
                undescribed.notify_one();
            };
            client.on_connection(connected).await;
            std::future::pending().await
        };
        let descriptions = async {
            loop {
                undescribed.notified().await;
                self.describe_subscribed(client, feed).await;
            }
        };
        let subscriptions = async {
            self.redeclared.notify_one();
            loop {
                let demand = tokio::select! {
                    biased;
                    () = self.redeclared.notified() => None,
                    demand = feed.demand() => match demand { None => return, demand => demand },
                };
                let groups = &mut *self.subscriptions.lock();
                let (additions, has_undescribed) = self.rehome(groups, demand);
                self.add(client, feed, groups, additions);
                groups.retain(|home, group| matches!(home, Home::Declared(_)) || !group.is_empty());
                if has_undescribed {
                    undescribed.notify_one();
                }
            }
        };
        tokio::select! {
            () = connections => {}
            () = descriptions => {}
            () = subscriptions => {}
        }
    }

    /// Brings the cache up to what a read of the device gave.
    pub(super) fn cache(&self, tags: &[TagIndex], samples: &[Sample]) {
        let (groups, mut by_home) = (self.subscriptions.lock(), HashMap::<Home, Vec<_>>::new());
        let known = self.tags.lock();
        for (tag, sample) in tags.iter().zip(samples) {
            known
                .get(*tag)
                .home
                .into_iter()
                .for_each(|home| by_home.entry(home).or_default().push((*tag, sample.clone())));
        }
        drop(known);
        for (home, samples) in by_home {
            if let Some(group) = groups.get(&home) {
                group.overrule(samples);
            }
        }
    }

    /// Takes items out of the groups that they no longer belong in, after new demand or else after new
    /// declarations. Gives those to add, and whether the server has yet to describe any.
    fn rehome(
        &self,
        groups: &mut HashMap<Home, Subscription>,
        demand: Option<Vec<(TagIndex, Option<Rate>)>>,
    ) -> (Additions, bool) {
        let floor = Rate::at_least(
            self.settings.min_rate.as_millis().try_into().unwrap_or(u32::MAX).max(1),
        );
        let (mut tags, mut additions, mut has_undescribed) =
            (self.tags.lock(), Additions::new(), false);
        let is_demand = demand.is_some();
        let changes = demand.unwrap_or_else(|| {
            groups.retain(|home, _| !matches!(home, Home::Declared(group) if !tags.groups.contains_key(group)));
            additions.extend(tags.groups.keys().map(|group| (Home::Declared(*group), Vec::new())));
            tags.iter().map(|(tag, entry)| (tag, entry.wanted)).collect()
        });
        for (tag, wanted) in changes {
            let is_described = tags.is_described(tag);
            let entry = tags.get_mut(tag);
            let home = entry
                .declared_in
                .map(Home::Declared)
                .or(wanted.map(|rate| Home::ByRate(rate.max(floor))));
            let old = entry.home;
            (entry.home, entry.wanted) = (home, wanted);
            old.filter(|_| old != home)
                .and_then(|old| groups.get(&old))
                .into_iter()
                .for_each(|group| group.remove([tag]));
            if let Some(new) = home.filter(|_| old != home || (is_demand && wanted.is_some())) {
                additions.entry(new).or_default().push((tag, entry.item.clone()));
                has_undescribed |= !is_described;
            }
        }
        (additions, has_undescribed)
    }

    fn add(
        &self,
        client: &Client,
        feed: &Feed,
        groups: &mut HashMap<Home, Subscription>,
        additions: Additions,
    ) {
        for (home, items) in additions {
            let options = match home {
                Home::Declared(group) => self.tags.lock().groups.get(&group).cloned(),
                Home::ByRate(rate) => {
                    Some(GroupOptions { rate: rate.period(), ..GroupOptions::default() })
                }
            };
            // Declared away meanwhile: its items move again at once.
            let Some(options) = options else { continue };
            let subscribe = || {
                let (options, feed) = (
                    GroupOptions { poll: options.poll || self.settings.poll, ..options },
                    feed.clone(),
                );
                client.subscribe(options, move |changes| feed.deliver(changes))
            };
            groups.entry(home).or_insert_with(subscribe).add(items);
        }
    }

    /// Learns the types and ranges of items that were taken on trust, or that a restart may have changed.
    async fn describe_subscribed(&self, client: &Client, feed: &Feed) {
        let (connection, wanted): (_, Vec<TagIndex>) = {
            let tags = self.tags.lock();
            let is_due = |(tag, entry): &(TagIndex, &super::tags::Entry)| {
                entry.home.is_some() && !tags.is_described(*tag)
            };
            (tags.connection, tags.iter().filter(is_due).map(|(tag, _)| tag).collect())
        };
        for batch in wanted.chunks(BATCH) {
            let items = self.tags.lock().items(batch);
            let Ok(infos) = client.describe(&items).await else { return };
            let describe = |(tag, info): (&TagIndex, Result<_, _>)| {
                Some(self.tags.lock().describe(*tag, info.ok()?, connection))
            };
            feed.describe(batch.iter().zip(infos).filter_map(describe).collect());
        }
    }
}
