//! Rules for writes, and the one way in which any check gets an item to write.

use tagwire_model::{Eu, Hresult, Quality, Timestamp, Value, VarType, Vqt};
use tagwire_opc::da::{DataSource, IOPCSyncIO2};

use super::group::{Group, Settings, only};
use super::items::BAD_TYPE;
use super::survey::Item;
use super::{Checks, Da};
use crate::rig::{NO_NUMBER, checks};
use crate::verdict::{Checked, among, each, fail, skip};

pub fn checks() -> Checks {
    checks! {
        "R5" inactive_write "A write is made whether or not item and group are active." alone;
        "W1" reaches_the_device "Writes reach the device, in order." alone;
        "W2" conversion "A value is converted to the item's own type, and one that cannot be changes nothing." alone;
        "W3" entries "Each entry of a write has its own result." alone;
        "W4" stamps "A quality and a time are written with the value, or nothing is." alone;
        "W5" unsupported_stamps "A mix that an item does not take is refused in its entry, not in the call." alone;
    }
}

impl Item {
    /// This number in the item's type, if that holds it exactly and its range has it.
    pub fn holding(&self, x: f64) -> Option<Value> {
        let value = Value::R8(x)
            .convert(self.of_type)
            .ok()
            .filter(|value| value.as_f64().is_some_and(|held| (held - x).abs() < 1e-3))?;
        let is_within =
            !matches!(self.eu, Eu::Analog { low, high } if x < low.min(high) || x > high.max(low));
        (self.of_type.is_numeric() && is_within && self.eu.admits(&value)).then_some(value)
    }

    /// A value as near to `now` as can be told from it.
    fn other_than(&self, now: &Value) -> Option<Value> {
        match now {
            Value::Bool(x) => Some(Value::Bool(!x)),
            Value::String(text) => Some(if **text == *"A" { "B" } else { "A" }.into()),
            _ => [1.0, -1.0]
                .into_iter()
                .filter_map(|step| self.holding(now.as_f64()? + step))
                .find(|other| other != now),
        }
    }
}

/// An item that may be written, alone in a group.
pub struct Target<'a> {
    pub item: &'a Item,
    pub group: Group,
    /// What it holds, and gets back when the check is over.
    pub original: Value,
    pub other: Value,
}

impl Da<'_> {
    pub async fn target_with(
        &self,
        settings: Settings,
        what: &str,
        suits: impl Fn(&Item) -> bool,
    ) -> Checked<Target<'_>> {
        self.facts.find("--write", |item| item.may_write)?;
        let is_fit = |item: &Item| {
            item.may_write && !item.is_changing && item.other_than(&item.first.value).is_some()
        };
        let item =
            self.facts.find(&format!("a --write item that is steady and {what}"), |item| {
                is_fit(item) && suits(item)
            })?;
        // A group of its own, whose state no check changes.
        let keeper =
            self.group_with(Settings { active: false, ..Settings::default() }, &[item]).await?;
        let group = self.group_with(settings, &[item]).await?;
        let now = group.device().await?;
        let other = item.other_than(&now.value).filter(|_| now.quality.is_good());
        let other = other.ok_or_else(|| {
            skip(format!("{} is {}, so it could not be put back", item.id, now.quality))
        })?;
        let (id, original) = (item.id.clone(), now.value.clone());
        self.afterwards(async move {
            if keeper
                .device()
                .await
                .is_ok_and(|now| now.value == original && now.quality == Quality::GOOD)
            {
                return Ok(());
            }
            match keeper.write(&original).await {
                Ok(code) if !code.failed() => Ok(()),
                problem => Err(fail(format!("{id} may not hold {original} again: {problem:?}"))),
            }
        });
        Ok(Target { item, group, original: now.value, other })
    }

    pub async fn target(&self) -> Checked<Target<'_>> {
        self.target_with(Settings::default(), "a number, a boolean or a text", |_| true).await
    }

    /// Demands that the group's first item comes to hold a value.
    pub async fn holds(&self, group: &Group, value: &Value) -> Checked {
        let is_there = async || Ok((group.device().await?.value == *value).then_some(()));
        ensure!(
            self.eventually(is_there).await?.is_some(),
            "{value} was written, but the device gives {}",
            group.device().await?.value
        );
        Ok(())
    }

    /// Writes the group's first item, and demands that it comes to hold the value.
    pub async fn set(&self, group: &Group, value: &Value) -> Checked {
        let code = group.write(value).await?;
        if code == Hresult::E_ACCESSDENIED || code == Hresult::OPC_E_BADRIGHTS {
            return Err(skip(format!("the item cannot be written: {code}")));
        }
        among(&format!("writing {value}"), code, &[Hresult::S_OK])?;
        self.holds(group, value).await
    }
}

async fn inactive_write(t: &Da<'_>) -> Checked {
    let Target { group, other, .. } = t.target().await?;
    group.items.set_active(group.handles.clone(), false).await?;
    group.set_active(false).await?;
    t.set(&group, &other).await
}

async fn reaches_the_device(t: &Da<'_>) -> Checked {
    // Every item that was named, so that each is known to work.
    let fit = t.facts.items.iter().filter(|item| {
        item.may_write && !item.is_changing && item.other_than(&item.first.value).is_some()
    });
    t.target().await?;
    for item in fit {
        let Target { group, original, other, .. } =
            t.target_with(Settings::default(), "", |other| other.id == item.id).await?;
        t.set(&group, &other).await?;
        group.write(&original).await?;
        t.set(&group, &other).await?;
    }
    Ok(())
}

async fn conversion(t: &Da<'_>) -> Checked {
    let Target { group, original, other, item } =
        t.target_with(Settings::default(), "a number", |item| item.of_type.is_numeric()).await?;
    t.set(&group, &original).await?;
    among("a word for a number", group.write(&"tagwire".into()).await?, &BAD_TYPE)?;
    let now = group.device().await?.value;
    ensure!(now == original, "a write that failed changed {original} to {now}");
    let via = if item.of_type == VarType::R8 { VarType::CY } else { VarType::R8 };
    let sent = other.convert(via).map_err(|_| skip("the value has no other type"))?;
    among(
        &format!("writing {via} to {}", item.of_type),
        group.write(&sent).await?,
        &[Hresult::S_OK],
    )?;
    t.holds(&group, &sent.convert(item.of_type).unwrap_or(other)).await
}

async fn entries(t: &Da<'_>) -> Checked {
    let Target { group, original, other, .. } = t.target().await?;
    t.set(&group, &original).await?;
    let reply =
        group.io.write(vec![NO_NUMBER, group.handles[0]], vec![original, other.clone()]).await?;
    among("a write with a bad handle", reply.code, &[Hresult::S_FALSE])?;
    among("that entry", each("Write", reply.out, 2)?[0], &[Hresult::OPC_E_INVALIDHANDLE])?;
    t.holds(&group, &other).await
}

/// Writes the other value with a quality and a time, and gives the entry's result.
async fn stamped(t: &Da<'_>) -> Checked<(Group, Value, Vqt, Hresult)> {
    let Target { group, original, other, .. } = t.target().await?;
    let io = group.query::<dyn IOPCSyncIO2>().await?;
    t.set(&group, &original).await?;
    // Still good, so that nothing which watches the item raises an alarm; and in whole seconds.
    let time = Timestamp(group.device().await?.time.0 / 10_000_000 * 10_000_000);
    let write = Vqt { value: other, quality: Some(Quality::LOCAL_OVERRIDE), time: Some(time) };
    let code =
        only("WriteVQT", io.write_vqt(group.handles.clone(), vec![write.clone().into()]).await)?;
    Ok((group, original, write, code))
}

async fn stamps(t: &Da<'_>) -> Checked {
    let (group, original, write, code) = stamped(t).await?;
    if code.failed() {
        let now = group.device().await?.value;
        ensure!(now == original, "the entry gave {code}, yet {original} became {now}");
        return Ok(());
    }
    t.holds(&group, &write.value).await?;
    let now = group.read(DataSource::DEVICE, &group.handles).await?.remove(0);
    ensure!(
        Some(now.quality) == write.quality,
        "{write} was written, but the quality is {}",
        now.quality
    );
    Ok(())
}

async fn unsupported_stamps(t: &Da<'_>) -> Checked {
    among("the entry", stamped(t).await?.3, &[Hresult::S_OK, Hresult::OPC_E_NOTSUPPORTED])
}
