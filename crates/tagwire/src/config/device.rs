//! The keys that every device driver has, and its tags.

use tagwire_drivers::device::{Curve, Policy, Scaling, TagType};
use tagwire_model::{Access, Eu, ItemInfo, VarType};

use super::reader::{Checked, Field, Table};
use super::tags;

pub const KEYS: [&str; 8] = [
    "timeout_ms",
    "attempts",
    "min_rate_ms",
    "demote_after",
    "demote_ms",
    "enabled",
    "simulate",
    "trace",
];
pub const TAG_KEYS: [&str; 10] = [
    "name",
    "address",
    "type",
    "access",
    "rate_ms",
    "scaling",
    "eu",
    "states",
    "units",
    "description",
];
const SCALING_KEYS: [&str; 7] =
    ["curve", "raw", "scaled", "type", "clamp_low", "clamp_high", "negate"];
pub const CURVES: [(&str, Curve); 2] =
    [("linear", Curve::Linear), ("square_root", Curve::SquareRoot)];

pub fn policy(table: Table<'_>, mut policy: Policy) -> Checked<Policy> {
    table.set("timeout_ms", &mut policy.timeout, |field| field.milliseconds(10))?;
    table.set("attempts", &mut policy.attempts, |field| Ok(field.count(1..=100)? as u32))?;
    table.set("min_rate_ms", &mut policy.min_rate_ms, rate)?;
    table.set("demote_after", &mut policy.demote_after, |field| {
        Ok(field.count(0..=1_000_000)? as u32)
    })?;
    table.set("demote_ms", &mut policy.demote_for, |field| field.milliseconds(10))?;
    table.set("enabled", &mut policy.switches.enabled, Field::flag)?;
    table.set("simulate", &mut policy.switches.simulated, Field::flag)?;
    table.set("trace", &mut policy.switches.trace, Field::flag)?;
    Ok(policy)
}

fn rate(field: Field<'_>) -> Checked<u32> {
    Ok(field.milliseconds(0)?.as_millis() as u32)
}

/// A tag as a file declares it, before any driver has seen its address.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TagSpec {
    pub name: String,
    pub address: String,
    pub of: Option<TagType>,
    pub access: Option<Access>,
    pub rate_ms: Option<u32>,
    pub scaling: Option<Scaling>,
    pub eu: Eu,
    pub units: String,
    pub description: String,
}

impl TagSpec {
    /// `raw_type` gives the type that the address has.
    pub fn read(
        table: Table<'_>,
        raw_type: impl FnOnce(&Self) -> Result<VarType, String>,
    ) -> Checked<Self> {
        let address = table.required("address")?;
        let mut spec = Self {
            name: table.required("name")?.string()?,
            address: address.string()?,
            of: table.optional("type", tag_type)?,
            access: table.optional("access", tags::access)?,
            rate_ms: table.optional("rate_ms", rate)?,
            scaling: table.optional("scaling", |field| scaling(field.table()?))?,
            eu: Eu::None,
            units: table.optional("units", Field::string)?.unwrap_or_default(),
            description: table.optional("description", Field::string)?.unwrap_or_default(),
        };
        let raw_type = raw_type(&spec).map_err(|problem| address.problem_at(problem))?;
        spec.eu = tags::eu(table, spec.item_type(raw_type))?;
        Ok(spec)
    }

    pub fn item_type(&self, raw_type: VarType) -> VarType {
        self.scaling.as_ref().map_or(raw_type, |scaling| scaling.type_for(raw_type))
    }

    /// Its rights, at an address that has this type and allows so much.
    pub fn check(&self, raw_type: VarType, possible: Access) -> Result<Access, String> {
        self.scaling.as_ref().map_or(Ok(()), |scaling| scaling.check(raw_type))?;
        let wanted = self.access.unwrap_or(possible);
        wanted.within(possible).ok_or_else(|| {
            format!(
                "its access is {}, but the address allows only {}",
                wanted.name(),
                possible.name()
            )
        })
    }

    /// Its name, its description with the type that it has in the device, and its scaling.
    pub fn into_parts(
        self,
        raw_type: VarType,
        access: Access,
    ) -> (String, ItemInfo, Option<Scaling>) {
        let Self { name, address, rate_ms: own_rate_ms, scaling, eu, units, description, .. } =
            self;
        let [address, units, description] =
            [address, units, description].map(|text| (*text).into());
        (
            name,
            ItemInfo {
                address,
                own_rate_ms,
                eu,
                units,
                description,
                ..ItemInfo::new(raw_type, access)
            },
            scaling,
        )
    }
}

fn tag_type(field: Field<'_>) -> Checked<TagType> {
    TagType::from_name(field.text()?).map_or_else(|| tags::var_type(field).map(TagType::from), Ok)
}

fn scaling(table: Table<'_>) -> Checked<Scaling> {
    let table = table.with_keys(&SCALING_KEYS)?;
    let range = |key| {
        let field = table.required(key)?;
        field.list(Field::number)?.try_into().map_err(|_| field.problem("must be [low, high]"))
    };
    let flag = |key| Ok(table.optional(key, Field::flag)?.unwrap_or(false));
    Ok(Scaling {
        curve: table.optional("curve", |field| field.choice(&CURVES))?.unwrap_or(Curve::Linear),
        raw: range("raw")?,
        scaled: range("scaled")?,
        to: table.optional("type", tag_type)?.map_or(VarType::R8, |declared| declared.of.element()),
        clamp: [flag("clamp_low")?, flag("clamp_high")?],
        negate: flag("negate")?,
    })
}
