//! `[[alarm]]`. One table makes a condition for each kind of limit that it has.

use std::collections::HashSet;
use std::sync::Arc;

use tagwire_engine::alarm::{Alarm, Levels, MAX_REMARK, Rule, Setpoint};
use tagwire_engine::{AddressSpace, Rate};
use tagwire_model::event::{MAX_SEVERITY, MIN_SEVERITY};
use tagwire_model::{Value, VarType};
use toml::de::DeValue;

use super::reader::{Checked, Field, Table};
use super::tags;

/// From the lowest limit up.
const LEVEL_KEYS: [&str; 4] = ["lo_lo", "lo", "hi", "hi_hi"];
const RULE_KEYS: [&str; 5] = ["deviation", "rate_of_change", "equals", "not_equals", "bad_quality"];
const OTHER_KEYS: [&str; 9] = [
    "item",
    "setpoint",
    "deadband",
    "delay_ms",
    "rate_ms",
    "severity",
    "outer_severity",
    "message",
    "ack_required",
];

/// An item that can be read, with its type; `EMPTY` if only another server knows that.
#[derive(Clone)]
struct Watched {
    id: Arc<str>,
    of: VarType,
}

impl Watched {
    fn named(field: Field<'_>, space: &AddressSpace) -> Checked<Self> {
        let id = field.text()?;
        let item = space
            .resolve(id)
            .map_err(|_| field.problem_at(format_args!("no source has the item {id:?}")))?;
        item.readable().map_err(|_| field.problem(format_args!("{id:?} cannot be read")))?;
        Ok(Self { id: item.id().clone(), of: item.info().canonical_type })
    }

    /// `field` is the key that needs a number.
    fn check_numeric(&self, field: Field<'_>) -> Checked<()> {
        match self.of {
            of if of == VarType::EMPTY || of.is_numeric() => Ok(()),
            of => Err(field.problem(format_args!("needs a number, but {:?} is {of}", self.id))),
        }
    }

    fn state(&self, field: Field<'_>) -> Checked<Value> {
        match (field.raw(), self.of) {
            (_, of) if of.is_array() => {
                Err(field.problem(format_args!("needs a single value, but {:?} is {of}", self.id)))
            }
            (DeValue::Boolean(on), of) if of != VarType::BSTR => Ok(Value::Bool(*on)),
            (DeValue::String(text), VarType::EMPTY) => Ok(Value::from(&**text)),
            (_, VarType::EMPTY) => field.number().map(Value::R8),
            (_, of) => tags::value(field, of),
        }
    }
}

pub fn read(tables: Vec<Table<'_>>, space: &AddressSpace) -> Checked<Vec<Alarm>> {
    let (mut alarms, mut known) = (Vec::new(), HashSet::new());
    let keys = [&LEVEL_KEYS[..], &RULE_KEYS, &OTHER_KEYS].concat();
    for table in tables {
        let item = Watched::named(table.with_keys(&keys)?.required("item")?, space)?;
        let rules = rules(table, &item, space)?;
        check_deadband(table, &rules)?;
        for rule in rules {
            if !known.insert((item.id.clone(), rule.condition())) {
                return Err(table.problem(format_args!(
                    "{:?} already has a {} alarm; an item can have one of each kind",
                    item.id,
                    rule.category().name().to_lowercase()
                )));
            }
            alarms.push(settings(table, Alarm::new(item.id.clone(), rule))?);
        }
    }
    Ok(alarms)
}

fn settings(table: Table<'_>, mut alarm: Alarm) -> Checked<Alarm> {
    let severity =
        |field: Field<'_>| Ok(field.count(MIN_SEVERITY as usize..=MAX_SEVERITY as usize)? as u32);
    table.set("deadband", &mut alarm.deadband, Field::number)?;
    table.set("delay_ms", &mut alarm.delay, |field| field.milliseconds(0))?;
    table.set("rate_ms", &mut alarm.rate, |field| {
        Ok(Rate::at_least(field.milliseconds(10)?.as_millis() as u32))
    })?;
    table.set("severity", &mut alarm.severity, severity)?;
    alarm.outer_severity = table.optional("outer_severity", severity)?.unwrap_or(alarm.severity);
    table.set("ack_required", &mut alarm.ack_required, Field::flag)?;
    alarm.message = table.optional("message", |field| match field.text()? {
        text if (1..=MAX_REMARK).contains(&text.len()) => Ok(text.into()),
        _ => Err(field.problem(format_args!("must have from 1 to {MAX_REMARK} bytes"))),
    })?;
    Ok(alarm)
}

fn rules(table: Table<'_>, item: &Watched, space: &AddressSpace) -> Checked<Vec<Rule>> {
    let distance = |field: Field<'_>| match item.check_numeric(field).and(field.number())? {
        limit if limit > 0.0 => Ok(limit),
        _ => Err(field.problem("must be more than 0; it counts in both directions")),
    };
    let mut rules = Vec::from_iter(levels(table, item)?.map(Rule::Level));
    match (table.get("deviation"), table.get("setpoint")) {
        (Some(limit), Some(from)) => {
            rules.push(Rule::Deviation {
                limit: distance(limit)?,
                setpoint: setpoint(from, space)?,
            });
        }
        (Some(limit), None) => {
            return Err(limit.problem("needs a setpoint: a number or an item id"));
        }
        (None, Some(from)) => return Err(from.problem("needs a deviation to go with it")),
        (None, None) => {}
    }
    rules.extend(table.optional("rate_of_change", distance)?.map(Rule::RateOfChange));
    if let (Some(_), Some(field)) = (table.get("equals"), table.get("not_equals")) {
        return Err(field.problem("cannot go with equals"));
    }
    rules.extend(table.optional("equals", |field| item.state(field))?.map(Rule::Equals));
    rules.extend(table.optional("not_equals", |field| item.state(field))?.map(Rule::NotEquals));
    if table.optional("bad_quality", Field::flag)? == Some(true) {
        rules.push(Rule::BadQuality);
    }
    if rules.is_empty() {
        let keys = [&LEVEL_KEYS[..], &RULE_KEYS].concat().join(", ");
        return Err(
            table.problem(format_args!("this alarm could never be raised; give one of {keys}"))
        );
    }
    Ok(rules)
}

fn levels(table: Table<'_>, item: &Watched) -> Checked<Option<Levels>> {
    let (mut limits, mut below) = ([None; 4], None);
    for (key, limit) in LEVEL_KEYS.into_iter().zip(&mut limits) {
        let Some(field) = table.get(key) else { continue };
        item.check_numeric(field)?;
        let number = *limit.insert(field.number()?);
        if let Some((other, lower)) =
            below.replace((key, number)).filter(|(_, lower)| *lower >= number)
        {
            return Err(field.problem(format_args!("must be above {other}, which is {lower}")));
        }
    }
    let [lo_lo, lo, hi, hi_hi] = limits;
    Ok(below.map(|_| Levels { hi_hi, hi, lo, lo_lo }))
}

fn setpoint(field: Field<'_>, space: &AddressSpace) -> Checked<Setpoint> {
    if !field.is_text() {
        return field.number().map(Setpoint::Fixed);
    }
    let item = Watched::named(field, space)?;
    item.check_numeric(field).map(|()| Setpoint::Item(item.id))
}

/// A deadband as wide as the normal range would keep an alarm from ever ending.
fn check_deadband(table: Table<'_>, rules: &[Rule]) -> Checked<()> {
    let Some(field) = table.get("deadband") else { return Ok(()) };
    let room = |rule: &Rule| match *rule {
        Rule::Level(Levels { hi_hi, hi, lo, lo_lo }) => {
            Some(hi.or(hi_hi).zip(lo.or(lo_lo)).map_or(f64::INFINITY, |(hi, lo)| hi - lo))
        }
        Rule::Deviation { limit, .. } | Rule::RateOfChange(limit) => Some(limit),
        _ => None,
    };
    match (field.number()?, rules.iter().filter_map(room).reduce(f64::min)) {
        (..0.0, _) => Err(field.problem("cannot be negative")),
        (_, None) => {
            Err(field.problem("needs a level, a deviation or a rate of change to apply to"))
        }
        (deadband, Some(room)) if deadband >= room => {
            Err(field.problem(format_args!("must be less than {room}, or the alarm could not end")))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::time::Duration;

    use super::*;
    use crate::config::Config;

    #[test]
    fn format_1_alarms_keep_their_meaning() {
        let config = Config::load(Path::new("tests/stored/v1/alarms.toml")).unwrap();
        let levels =
            Levels { hi_hi: Some(68.0), hi: Some(65.0), lo: Some(42.0), lo_lo: Some(41.5) };
        let level = |rule| Alarm::new("Tank.Level".into(), rule);
        let expected = [
            Alarm {
                deadband: 0.5,
                delay: Duration::from_secs(2),
                rate: Rate::at_least(100),
                severity: 700,
                outer_severity: 900,
                message: Some("Füllstand prüfen".into()),
                ..level(Rule::Level(levels))
            },
            level(Rule::Deviation { setpoint: Setpoint::Item("Tank.Target".into()), limit: 5.0 }),
            level(Rule::RateOfChange(2.5)),
            level(Rule::BadQuality),
            Alarm {
                ack_required: false,
                ..Alarm::new("Tank.Open".into(), Rule::Equals(Value::Bool(true)))
            },
            Alarm::new("Tank.Mode".into(), Rule::NotEquals("auto".into())),
        ];
        assert_eq!(config.space.alarms().cloned().collect::<Vec<_>>(), expected);
    }

    #[test]
    fn each_mistake_is_named_with_its_line() {
        let real = "item = 'Random.Real8'\n";
        for (table, expected) in [
            ("item = 'Nope'\nhi = 1", "6:8: no source has the item \"Nope\""),
            ("item = 'Write Only.Int4'\nhi = 1", "6:8: item \"Write Only.Int4\" cannot be read"),
            (
                "item = 'Random.String'\nhi = 1",
                "7:6: hi needs a number, but \"Random.String\" is string",
            ),
            ("item = 'Random.ArrayOfReal8'\nequals = 1", "7:10: equals needs a single value"),
            ("item = 'Random.UInt1'\nequals = 300", "7:10: equals "),
            (real, "5:1: this alarm could never be raised"),
            (&format!("{real}hihi = 1"), "7:1: unknown key \"hihi\"; did you mean \"hi_hi\"?"),
            (&format!("{real}hi = 5\nhi_hi = 5"), "8:9: hi_hi must be above hi, which is 5"),
            (&format!("{real}hi = nan"), "7:6: hi must be a finite number"),
            (&format!("{real}deviation = 5"), "7:13: deviation needs a setpoint"),
            (&format!("{real}hi = 1\nsetpoint = 5"), "8:12: setpoint needs a deviation"),
            (&format!("{real}rate_of_change = -1"), "7:18: rate_of_change must be more than 0"),
            (&format!("{real}hi = 5\nlo = 3\ndeadband = 2"), "9:12: deadband must be less than 2"),
            (&format!("{real}hi = 5\ndeadband = -1"), "8:12: deadband cannot be negative"),
            (&format!("{real}equals = 5\ndeadband = 1"), "8:12: deadband needs a level"),
            (
                &format!("{real}equals = 5\nnot_equals = 1"),
                "8:14: not_equals cannot go with equals",
            ),
            (&format!("{real}hi = 5\nseverity = 0"), "8:12: severity must be from 1 to 1000"),
            (
                &format!("{real}hi = 5\n[[alarm]]\n{real}lo = 1"),
                "8:1: \"Random.Real8\" already has a level alarm",
            ),
        ] {
            let text = format!(
                "version = 1\n[[source]]\nname = 'S'\ndriver = 'simulator'\n[[alarm]]\n{table}"
            );
            let error = Config::parse(Path::new("x"), &text).err().unwrap().to_string();
            assert!(error.starts_with(&format!("x:{expected}")), "{error}");
        }
    }
}
