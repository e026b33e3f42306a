//! `[[public_group]]`.

use std::collections::HashSet;

use tagwire_engine::{AddressSpace, Rate};
use tagwire_fronts::da::PublicGroup;

use super::reader::{Checked, Field, Table};

const DEFAULT_RATE_MS: u32 = 1000;

pub fn read(tables: Vec<Table<'_>>, space: &AddressSpace) -> Checked<Vec<PublicGroup>> {
    let mut names = HashSet::new();
    let group = |table: Table<'_>| {
        let table = table.with_keys(&["name", "items", "rate_ms", "deadband"])?;
        let name = table.required("name")?;
        if !(1..=1024).contains(&name.text()?.len()) {
            return Err(name.problem("must have from 1 to 1024 bytes"));
        }
        if !names.insert(name.string()?) {
            return Err(name.problem("is already that of another public group"));
        }
        let item = |field: Field<'_>| {
            let id = field.text()?;
            let item = space
                .resolve(id)
                .map_err(|_| field.problem_at(format_args!("no source has the item {id:?}")))?;
            Ok(item.id().clone())
        };
        let rate =
            table.optional("rate_ms", |field| Ok(field.milliseconds(1)?.as_millis() as u32))?;
        Ok(PublicGroup {
            name: name.text()?.into(),
            items: table.required("items")?.list(item)?,
            rate: Rate::at_least(rate.unwrap_or(DEFAULT_RATE_MS)),
            deadband: table.optional("deadband", Field::percent)?.unwrap_or(0.0),
        })
    };
    tables.into_iter().map(group).collect()
}
