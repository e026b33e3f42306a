//! The sets of objects that client machines keep alive with one ping.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use tagwire_model::Hresult;
use tokio::time::Instant;

use super::table::Table;
use crate::random;

const MAX_SETS: usize = 16_384;

struct Set {
    /// Only objects that exist. Their ids are unguessable, so a stranger's sets stay empty.
    oids: HashSet<u64>,
    sequence: u16,
    pinged: Instant,
}

#[derive(Default)]
pub(super) struct PingSets(HashMap<u64, Set>);

impl PingSets {
    pub fn create(&mut self, sequence: u16) -> Result<u64, Hresult> {
        if self.0.len() >= MAX_SETS {
            self.0.retain(|_, set| !set.oids.is_empty());
        }
        if self.0.len() >= MAX_SETS {
            return Err(Hresult::E_OUTOFMEMORY);
        }
        let id = random::id();
        self.0.insert(id, Set { oids: HashSet::new(), sequence, pinged: Instant::now() });
        Ok(id)
    }

    /// Changes a set, unless a later change has overtaken this one, and pings it.
    pub fn change(
        &mut self,
        id: u64,
        sequence: u16,
        add: &[u64],
        remove: &[u64],
        table: &Table,
    ) -> Result<(), Hresult> {
        let set = self.0.get_mut(&id).ok_or(Hresult::OR_INVALID_SET)?;
        if sequence.wrapping_sub(set.sequence).cast_signed() >= 0 {
            set.sequence = sequence;
            set.oids.extend(add.iter().filter(|oid| table.ping(**oid)));
            for oid in remove {
                set.oids.remove(oid);
            }
        }
        self.ping(id, table)
    }

    pub fn ping(&mut self, id: u64, table: &Table) -> Result<(), Hresult> {
        let set = self.0.get_mut(&id).ok_or(Hresult::OR_INVALID_SET)?;
        set.pinged = Instant::now();
        set.oids.retain(|oid| table.ping(*oid));
        Ok(())
    }

    pub fn remove_expired(&mut self, timeout: Duration) {
        self.0.retain(|_, set| set.pinged.elapsed() <= timeout);
    }
}
