//! The tags that a configuration declares.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use tagwire_drivers::memory::Memory;
use tagwire_engine::Tag;
use tagwire_model::{Access, Eu, ItemInfo, OleDate, Text, Value, VarType};

use super::reader::{Checked, Field, Table, suggest};

const MEMORY_KEYS: [&str; 8] =
    ["name", "type", "value", "access", "eu", "states", "units", "description"];

/// Declares a tag of the memory driver.
pub fn memory_tag(table: Table<'_>, driver: &mut Memory) -> Checked<Tag> {
    let name = table.with_keys(&MEMORY_KEYS)?.required("name")?.string()?;
    let of = var_type(table.required("type")?)?;
    let mut info = ItemInfo { eu: eu(table, of)?, ..ItemInfo::new(of, Access::ReadWrite) };
    table.set("access", &mut info.access, access)?;
    table.set("units", &mut info.units, |field| Ok(field.text()?.into()))?;
    table.set("description", &mut info.description, |field| Ok(field.text()?.into()))?;
    let first = table.optional("value", |field| match value(field, of)? {
        value if info.eu.admits(&value) => Ok(value),
        _ => Err(field.problem("is not the number of one of the states, which count from 0")),
    })?;
    Ok(driver.declare(name, info, first.unwrap_or_else(|| Value::zero(of))))
}

pub fn access(field: Field<'_>) -> Checked<Access> {
    field.choice(
        &[Access::Read, Access::Write, Access::ReadWrite].map(|access| (access.name(), access)),
    )
}

pub fn eu(table: Table<'_>, of: VarType) -> Checked<Eu> {
    match (table.get("eu"), table.get("states")) {
        (Some(_), Some(field)) => {
            Err(field.problem("cannot go with eu: a tag has a range or states"))
        }
        (Some(field), None) => range(field, of),
        (None, Some(field)) => states(field, of),
        (None, None) => Ok(Eu::None),
    }
}

pub fn var_type(field: Field<'_>) -> Checked<VarType> {
    let name = field.text()?;
    VarType::from_name(&name.trim().to_lowercase()).ok_or_else(|| {
        let names = VarType::TAG_TYPES.map(|of| of.to_string());
        field.problem(format_args!(
            "cannot be {name:?}; {} (an array adds [])",
            suggest(name, &names)
        ))
    })
}

fn range(field: Field<'_>, of: VarType) -> Checked<Eu> {
    match field.list(Field::number)?[..] {
        _ if !of.element().is_numeric() => {
            Err(field.problem(format_args!("needs a numeric type, not {of}")))
        }
        [low, high] if low < high => Ok(Eu::Analog { low, high }),
        _ => Err(field.problem("must be [low, high], with low below high")),
    }
}

fn states(field: Field<'_>, of: VarType) -> Checked<Eu> {
    match field.list(|name| name.text().map(Text::from))? {
        _ if !of.element().is_integer() => {
            Err(field.problem(format_args!("needs an integer type, not {of}")))
        }
        names if names.is_empty() => Err(field.problem("must name at least one state")),
        names => Ok(Eu::Enumerated(names)),
    }
}

/// Stricter than a client's write: a value of another kind is a slip here, not a request to convert.
pub fn value(field: Field<'_>, of: VarType) -> Checked<Value> {
    let too_large = || field.problem(format_args!("does not fit {of}"));
    let given = match of {
        _ if of.is_array() => {
            Value::list(of.element(), field.list(|element| value(element, of.element()))?)
        }
        VarType::BOOL => Value::Bool(field.flag()?),
        VarType::BSTR => field.text()?.into(),
        VarType::DATE => Value::Date(date(field)?),
        _ if field.raw().is_integer() => {
            let number = field.integer()?;
            number
                .try_into()
                .map(Value::I8)
                .or(number.try_into().map(Value::UI8))
                .map_err(|_| too_large())?
        }
        _ if of.is_integer() && field.number()?.fract() != 0.0 => {
            return Err(field.wrong_type("a whole number"));
        }
        _ => Value::R8(field.number()?),
    };
    given.convert(of).map_err(|_| too_large())
}

/// A time with an offset becomes UTC; one without stays as it is written.
fn date(field: Field<'_>) -> Checked<OleDate> {
    let written = field
        .raw()
        .as_datetime()
        .ok_or_else(|| field.wrong_type("a date such as 2026-01-05T10:00:00"))?;
    let time = match written.offset {
        Some(_) => written.to_string().parse().ok().map(|time| Offset::UTC.to_datetime(time)),
        None => written.to_string().parse::<DateTime>().ok(),
    };
    time.and_then(OleDate::from_civil)
        .ok_or_else(|| field.problem("must be a date in the years 100 to 9999"))
}
