//! `[[source]]`: the drivers, and the address space that they make.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use tagwire_drivers::memory::Memory;
use tagwire_drivers::simulator::Simulator;
use tagwire_engine::{AddressSpace, Driver, Source, Tag, check_id};

use super::reader::{Checked, Field, Table};
use super::{opcda, tags};

const COMMON_KEYS: [&str; 3] = ["name", "driver", "prefix"];
const MAX_BULK: usize = 10_000_000;

/// A driver with its tags, and the places of those that the file declares.
pub struct Built<'a> {
    pub driver: Arc<dyn Driver>,
    pub tags: Vec<Tag>,
    pub declared: Vec<Field<'a>>,
}

#[derive(Clone, Copy)]
struct Kind {
    keys: &'static [&'static str],
    /// Whether item ids start with the source's name, unless `prefix` is given.
    prefixed: bool,
    build: for<'a> fn(Table<'a>, &Path) -> Checked<Built<'a>>,
}

const KINDS: [(&str, Kind); 3] = [
    ("simulator", Kind { keys: &["bulk"], prefixed: false, build: simulator }),
    ("memory", Kind { keys: &["tags"], prefixed: true, build: memory }),
    ("opcda", Kind { keys: &opcda::KEYS, prefixed: true, build: opcda::read }),
];

fn simulator<'a>(table: Table<'a>, _: &Path) -> Checked<Built<'a>> {
    let (driver, tags) =
        Simulator::new(table.optional("bulk", |field| field.count(0..=MAX_BULK))?.unwrap_or(0));
    Ok(Built { driver: Arc::new(driver), tags, declared: Vec::new() })
}

fn memory<'a>(table: Table<'a>, _: &Path) -> Checked<Built<'a>> {
    let declared = table.optional("tags", |field| field.list(Ok))?.unwrap_or_default();
    let (tags, values) =
        declared.iter().map(|field| tags::memory_tag(field.table()?)).collect::<Checked<_>>()?;
    Ok(Built { driver: Arc::new(Memory::new(values)), tags, declared })
}

/// The source's kind, once its keys are known to be right for it.
fn kind(table: Table<'_>) -> Checked<Kind> {
    let kind = table.optional("driver", |field| field.choice(&KINDS))?;
    // Without a driver any kind's keys pass, so that a misspelt "driver" is the one reported.
    let own = kind.map_or_else(
        || KINDS.iter().flat_map(|(_, kind)| kind.keys).collect(),
        |kind| Vec::from_iter(kind.keys),
    );
    table.with_keys(&COMMON_KEYS.iter().chain(own).copied().collect::<Vec<_>>())?;
    table.required("driver")?.choice(&KINDS)
}

pub fn read(tables: Vec<Table<'_>>, folder: &Path) -> Checked<AddressSpace> {
    let (mut space, mut names) = (AddressSpace::default(), HashSet::new());
    for table in tables {
        let (kind, field) = (kind(table)?, table.required("name")?);
        let name = field.text()?;
        check_id(name).map_err(|problem| field.problem(problem))?;
        if !names.insert(name) {
            return Err(field.problem(format_args!("{name:?} is already that of another source")));
        }
        let prefix = table.optional("prefix", |field| match field.text()? {
            "" => Ok(""),
            prefix => check_id(prefix).map(|()| prefix).map_err(|problem| field.problem(problem)),
        })?;
        let prefix = prefix.unwrap_or(if kind.prefixed { name } else { "" }).into();
        let Built { driver, tags, declared } = (kind.build)(table, folder)?;
        space.add(Source { name: name.into(), prefix, tags, driver }).map_err(
            |error| match error.tag.and_then(|tag| declared.get(tag)) {
                Some(tag) => tag.problem_at(error),
                None => table.problem(format_args!("{error}; give this source a prefix")),
            },
        )?;
    }
    Ok(space)
}
