//! Rules for a group's items.

use tagwire_dcom::com::Interface;
use tagwire_model::{Hresult, Value, VarType};
use tagwire_opc::da::{DataSource, EuKind, IEnumOPCItemAttributes, ItemDefinition};

use super::calls::good_and_unknown;
use super::group::{definition, only};
use super::{Checks, Da};
use crate::rig::{NO_INTERFACE, NO_NAME, NO_NUMBER, checks};
use crate::verdict::{Answer, Checked, among, each, fail};

pub const BAD_ID: [Hresult; 2] = [Hresult::OPC_E_UNKNOWNITEMID, Hresult::OPC_E_INVALIDITEMID];
pub const BAD_TYPE: [Hresult; 4] = [
    Hresult::OPC_E_BADTYPE,
    Hresult::DISP_E_TYPEMISMATCH,
    Hresult::DISP_E_OVERFLOW,
    Hresult::OPC_E_RANGE,
];
/// No VARIANT has this type.
const NO_TYPE: VarType = VarType(0x0F7A);

pub fn checks() -> Checks {
    checks! {
        "I1" refusals "An unknown id is refused, and not added.";
        "I2" twice "An id that is added twice gives two items.";
        "I3" validation "ValidateItems tells type and rights, and adds nothing.";
        "I4" types "No requested type means the item's own; one that is refused changes nothing.";
        "I5" rights "An item that can be read says so.";
        "I6" blobs "The id decides, not the blob.";
        "I7" access_paths "An access path is used, ignored or refused as unknown.";
        "I8" bad_handles "A handle that is unknown or removed is flagged.";
        "I9" enumeration "A group lists its items, and says S_FALSE when it has none.";
        "I10" units "A range is two numbers, and states are strings.";
        "I11" first_quality "A new item is bad or has a value, and soon has its device's quality.";
    }
}

async fn refusals(t: &Da<'_>) -> Checked {
    let group = t.empty_group(false).await?;
    let added = group.add(good_and_unknown(t)?).await?;
    among(
        "a made-up id",
        added[1].as_ref().err().copied().unwrap_or_default(),
        &[&BAD_ID[..], &[Hresult::E_FAIL]].concat(),
    )?;
    ensure!(added[0].is_ok(), "the good id beside it was refused");
    ensure!(group.attributes().await?.len() == 1, "the group does not hold just the good item");
    Ok(())
}

async fn twice(t: &Da<'_>) -> Checked {
    let group = t.group_of(&[t.facts.any()?; 2]).await?;
    ensure!(group.handles[0] != group.handles[1], "both have the handle {}", group.handles[0]);
    group.items.remove_items(vec![group.handles[0]]).await?;
    let left = group.read(DataSource::DEVICE, &group.handles[1..]).await?[0].error;
    ensure!(!left.failed(), "after one was removed, reading the other gave {left}");
    Ok(())
}

async fn validation(t: &Da<'_>) -> Checked {
    let (group, item) = (t.empty_group(false).await?, t.facts.any()?);
    let (results, codes) =
        group.items.validate_items(vec![definition(&item.id, 1)], false).await?.out;
    among("a good id", each("ValidateItems", codes, 1)?[0], &[Hresult::S_OK])?;
    let result = each("ValidateItems", results, 1)?.remove(0);
    let is_same = [item.of_type, VarType::EMPTY].contains(&result.canonical_type)
        && result.rights == item.rights;
    ensure!(
        is_same,
        "it gives {} with rights {}, unlike AddItems",
        result.canonical_type,
        result.rights
    );
    ensure!(group.attributes().await?.is_empty(), "the item is in the group afterwards");
    Ok(())
}

async fn types(t: &Da<'_>) -> Checked {
    let item = t.facts.good()?;
    let group = t.group_of(&[item]).await?;
    among(
        "a made-up type",
        only("SetDatatypes", group.items.set_types(group.handles.clone(), vec![NO_TYPE]).await)?,
        &BAD_TYPE,
    )?;
    let got = group.device().await?.value.var_type();
    ensure!(got == item.of_type, "{} is {}, but is read as {got}", item.id, item.of_type);
    Ok(())
}

async fn rights(t: &Da<'_>) -> Checked {
    t.facts.any()?;
    for item in &t.facts.items {
        ensure!(
            item.rights & 1 != 0 && item.rights & 0xFFFC == 0,
            "{} can be read, but has the rights {:#X}",
            item.id,
            item.rights
        );
    }
    Ok(())
}

async fn blobs(t: &Da<'_>) -> Checked {
    let (group, item) = (t.empty_group(false).await?, t.facts.any()?);
    let own = group
        .add(vec![definition(&item.id, 1)])
        .await?
        .remove(0)
        .map_err(|code| fail(format!("AddItems gave {code}")))?
        .blob;
    // A server's own blob, since a made-up one could crash a server that trusts it.
    let added = group
        .add(
            [&item.id[..], NO_NAME]
                .map(|id| ItemDefinition { blob: own.clone(), ..definition(id, 2) })
                .into(),
        )
        .await?;
    ensure!(
        added[0].is_ok() && added[1].is_err(),
        "with the blob of {}, it and a made-up id gave {added:?}",
        item.id
    );
    Ok(())
}

async fn access_paths(t: &Da<'_>) -> Checked {
    let (group, item) = (t.empty_group(false).await?, t.facts.any()?);
    let added = group
        .add(vec![ItemDefinition { access_path: NO_NAME.into(), ..definition(&item.id, 1) }])
        .await?
        .remove(0);
    among(
        "a made-up access path",
        added.err().unwrap_or_default(),
        &[Hresult::S_OK, Hresult::OPC_E_UNKNOWNPATH],
    )
}

async fn bad_handles(t: &Da<'_>) -> Checked {
    let (group, invalid) = (t.group().await?, [Hresult::OPC_E_INVALIDHANDLE]);
    let (items, removed) = (&group.items, group.handles[0]);
    items.remove_items(vec![removed]).await?;
    for handle in [NO_NUMBER, removed] {
        for (what, outcome) in [
            ("SetActiveState", items.set_active(vec![handle], true).await),
            ("SetClientHandles", items.set_client_handles(vec![handle], vec![1]).await),
            ("SetDatatypes", items.set_types(vec![handle], vec![VarType::EMPTY]).await),
            ("RemoveItems", items.remove_items(vec![handle]).await),
        ] {
            among(&format!("{what} with a bad handle"), only(what, outcome)?, &invalid)?;
        }
    }
    Ok(())
}

async fn enumeration(t: &Da<'_>) -> Checked {
    let empty = t.empty_group(false).await?;
    empty
        .items
        .items(<dyn IEnumOPCItemAttributes>::IID)
        .await
        .gives("an empty group", &[Hresult::S_FALSE, Hresult::S_OK])?;
    ensure!(empty.attributes().await?.is_empty(), "an empty group lists items");
    let group = t.group().await?;
    group
        .items
        .items(NO_INTERFACE)
        .await
        .gives("a made-up interface", &[Hresult::E_INVALIDARG, Hresult::E_NOINTERFACE])?;
    let mut listed: Vec<_> =
        group.attributes().await?.iter().map(|item| (item.client_handle, item.handle)).collect();
    listed.sort_unstable();
    ensure!(
        listed.iter().copied().eq((1..).zip(group.handles.clone())),
        "it lists {listed:?}, by client and server handle"
    );
    Ok(())
}

async fn units(t: &Da<'_>) -> Checked {
    for item in t.group().await?.attributes().await? {
        let is_right = match (item.eu_kind, &item.eu_info) {
            (EuKind::NONE, Value::Empty) => true,
            (EuKind::ANALOG, Value::Array(range)) => {
                range.element() == VarType::R8 && range.items().len() == 2
            }
            (EuKind::ENUMERATED, Value::Array(names)) => names.element() == VarType::BSTR,
            _ => false,
        };
        ensure!(is_right, "{} has EU type {} with {}", &*item.id, item.eu_kind.0, item.eu_info);
    }
    Ok(())
}

async fn first_quality(t: &Da<'_>) -> Checked {
    let item = t.facts.good()?;
    let group = t.group_of(&[item]).await?;
    let first = group.read(DataSource::CACHE, &group.handles).await?.remove(0);
    ensure!(
        first.quality.is_bad() || first.value != Value::Empty,
        "{} is {} with no value",
        item.id,
        first.quality
    );
    let later = t.cached(&group).await?[0].quality;
    ensure!(
        !later.is_bad() || group.device().await?.quality.is_bad(),
        "{} stays {later} in the cache, unlike in the device",
        item.id
    );
    Ok(())
}
