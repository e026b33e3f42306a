//! Keeping each wanted item in exactly one group on the server.

use std::collections::HashMap;

use tagwire_engine::{Feed, Rate, TagIndex};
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
            let (mut groups, mut declared) = (HashMap::new(), Additions::new());
            declared.extend(
                (0..self.settings.groups.len()).map(|index| (Home::Declared(index), Vec::new())),
            );
            for (tag, entry) in self.tags.lock().iter() {
                entry.home.into_iter().for_each(|home| {
                    declared.entry(home).or_default().push((tag, entry.item.clone()))
                });
            }
            self.add(client, feed, &mut groups, declared);
            while let Some(demand) = feed.demand().await {
                let (additions, has_undescribed) = self.rehome(&groups, demand);
                self.add(client, feed, &mut groups, additions);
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

    /// Takes items out of the groups that they no longer belong in. Gives those to add, and whether the
    /// server has yet to describe any.
    fn rehome(
        &self,
        groups: &HashMap<Home, Subscription>,
        demand: Vec<(TagIndex, Option<Rate>)>,
    ) -> (Additions, bool) {
        let floor =
            Rate::at_least(self.settings.min_rate.as_millis().try_into().unwrap_or(u32::MAX));
        let (mut tags, mut additions, mut has_undescribed) =
            (self.tags.lock(), Additions::new(), false);
        for (tag, rate) in demand {
            has_undescribed |= rate.is_some() && !tags.is_described(tag);
            let entry = tags.get_mut(tag);
            let home = match entry.home {
                declared @ Some(Home::Declared(_)) => declared,
                _ => rate.map(|rate| Home::ByRate(rate.max(floor))),
            };
            let left = std::mem::replace(&mut entry.home, home).filter(|old| Some(*old) != home);
            left.and_then(|old| groups.get(&old)).into_iter().for_each(|group| group.remove([tag]));
            if let Some(home) = home.filter(|_| rate.is_some()) {
                additions.entry(home).or_default().push((tag, entry.item.clone()));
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
            let subscribe = || {
                let options = match home {
                    Home::Declared(index) => self.settings.groups[index].options.clone(),
                    Home::ByRate(rate) => {
                        GroupOptions { rate: rate.period(), ..GroupOptions::default() }
                    }
                };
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
            let mut tags = self.tags.lock();
            let known = batch
                .iter()
                .zip(infos)
                .filter_map(|(tag, info)| Some(tags.describe(*tag, info.ok()?, connection)));
            feed.describe(known.collect());
        }
    }
}
