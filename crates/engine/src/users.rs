//! The users that every front shares.

use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tagwire_model::{Role, Secret};
use tokio::sync::watch;

/// An account.
#[derive(Clone, Debug)]
pub struct User {
    /// The name to log in with.
    pub name: String,
    /// What proves it.
    pub password: Secret,
    /// What the user may do.
    pub role: Role,
}

/// What a login may do, as the configuration has it now.
#[derive(Clone, Debug)]
pub struct Grant(Arc<Mutex<Option<Role>>>);

impl Grant {
    /// `None` once the user is removed or has a new password.
    pub fn role(&self) -> Option<Role> {
        *self.0.lock()
    }
}

impl From<Role> for Grant {
    fn from(role: Role) -> Self {
        Self(Arc::new(Some(role).into()))
    }
}

/// The accounts of the running configuration.
#[derive(Clone, Default)]
pub struct Users(watch::Sender<Vec<(User, Grant)>>);

impl Users {
    /// Takes effect at once, also for those who are logged in.
    pub fn replace(&self, users: Vec<User>) {
        self.0.send_modify(|known| {
            let mut before = std::mem::take(known);
            for user in users {
                let same = before
                    .iter()
                    .position(|(old, _)| old.name == user.name && old.password == user.password);
                let grant = same
                    .map_or_else(|| user.role.into(), |position| before.swap_remove(position).1);
                *grant.0.lock() = Some(user.role);
                known.push((user, grant));
            }
            before.iter().for_each(|(_, grant)| *grant.0.lock() = None);
        });
    }

    /// The accounts, and news of their changes.
    pub fn watch(&self) -> watch::Receiver<Vec<(User, Grant)>> {
        self.0.subscribe()
    }
}

/// A user who has logged in, for checking and recording writes.
#[derive(Clone, Debug)]
pub struct Actor {
    /// The account's name.
    pub user: String,
    /// What it may do.
    pub grant: Grant,
    /// The front that the user came through.
    pub front: &'static str,
    /// Where from.
    pub peer: IpAddr,
}
