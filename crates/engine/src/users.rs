//! The users that every front shares.

use std::net::IpAddr;

use tagwire_model::{Role, Secret};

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

/// A user who has logged in, for checking and recording writes.
#[derive(Clone, Debug)]
pub struct Actor {
    /// The account's name.
    pub user: String,
    /// Its role.
    pub role: Role,
    /// The front that the user came through.
    pub front: &'static str,
    /// Where from.
    pub peer: IpAddr,
}
