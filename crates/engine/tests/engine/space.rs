use std::sync::Arc;

use tagwire_engine::*;
use tagwire_model::{Access, Hresult, ItemInfo, Listing, Pattern, Value, VarType};

use crate::device::*;

fn source(prefix: &str, folder: Option<&'static str>, names: &[&str]) -> Source {
    let info = Arc::new(ItemInfo::new(VarType::R8, Access::Read));
    let tags = names
        .iter()
        .zip(0..)
        .map(|(name, index)| Tag {
            index,
            name: (*name).into(),
            shown: folder.map_or(Shown::ById, Shown::Under),
            info: info.clone(),
        })
        .collect();
    Source { name: format!("in {prefix}"), prefix: prefix.into(), tags, driver: plant().a }
}

async fn list(space: &AddressSpace, at: &str, listing: Listing, filter: &Filter) -> Vec<String> {
    let names = space.list(&space.find_branch(at).await.unwrap(), listing, filter).await.unwrap();
    names.iter().map(|name| name.to_string()).collect()
}

#[tokio::test]
async fn a_folder_shows_in_the_tree_but_not_in_ids() {
    let mut space = AddressSpace::default();
    space.add(source("Site.Sim", Some("Folder"), &["Wave.A", "Wave.B"])).unwrap();
    let folder = space.down(&space.find_branch("Site.Sim").await.unwrap(), "Folder").await.unwrap();
    let wave = space.down(&folder, "Wave").await.unwrap();
    assert_eq!(space.full_id(&folder, "Wave").await.as_deref(), Ok("Site.Sim.Wave"));
    assert_eq!(space.full_id(&wave, "B").await.as_deref(), Ok("Site.Sim.Wave.B"));
    for id in ["Site.Sim.Wave", "Site.Sim.Folder.Wave"] {
        assert_eq!(space.find_branch(id).await.as_ref(), Ok(&wave));
    }
    assert_eq!(space.down(&wave, "Wave").await, Err(Hresult::E_INVALIDARG));
    assert_eq!(space.full_id(&wave, "C").await, Err(Hresult::E_INVALIDARG));
}

#[tokio::test]
async fn listings_and_filters() {
    let mut space = AddressSpace::default();
    space.add(source("", None, &["Top", "Pump", "Pump.Speed", "Pump.Motor.Amps"])).unwrap();
    let all = Filter::default();
    assert_eq!(list(&space, "", Listing::Branches, &all).await, ["Pump"]);
    assert_eq!(list(&space, "", Listing::Leaves, &all).await, ["Top"]);
    assert_eq!(list(&space, "Pump", Listing::Flat, &all).await, ["Pump.Speed", "Pump.Motor.Amps"]);
    let pattern = Filter { pattern: Pattern::new("*P").ok(), ..all.clone() };
    assert_eq!(list(&space, "", Listing::Flat, &pattern).await, ["Top", "Pump"]);
    for nothing in
        [Filter { of_type: VarType::R4, ..all.clone() }, Filter { rights: 2, ..all.clone() }]
    {
        assert!(list(&space, "Pump", Listing::Leaves, &nothing).await.is_empty());
        assert_eq!(list(&space, "Pump", Listing::Branches, &nothing).await, ["Motor"]);
    }
}

#[tokio::test]
async fn a_clash_names_both_places() {
    let mut space = AddressSpace::default();
    space.add(source("A", None, &["B.C"])).unwrap();
    let error = space.add(source("A.B", None, &["D", "C"])).unwrap_err();
    assert_eq!(
        (error.tag, error.to_string().as_str()),
        (Some(1), r#"the item id "A.B.C" is already used in source "in A""#)
    );
}

#[tokio::test(start_paused = true)]
async fn properties_can_be_items() {
    let plant = plant();
    let level = plant.item("A.Level").unwrap();
    let high = plant
        .engine
        .properties(&level)
        .await
        .unwrap()
        .into_iter()
        .find(|property| property.id == 102)
        .unwrap();
    assert_eq!(plant.subscribe(100, &[&high.item_id.unwrap()]).next().await, [good(0, 70.0)]);
    assert_eq!(
        plant.engine.property_values(&level, &[1, 2, 103, 100]).await.unwrap(),
        [
            Ok(Value::I2(5)),
            Ok(Value::R8(45.0)),
            Ok(Value::R8(40.0)),
            Err(Hresult::OPC_E_INVALID_PID)
        ]
    );
    let codes =
        ["A.Raw._HighEU", "a.level", "A", "", "A..Level"].map(|id| plant.item(id).unwrap_err());
    assert_eq!(codes[..3], [Hresult::OPC_E_UNKNOWNITEMID; 3]);
    assert_eq!(codes[3..], [Hresult::OPC_E_INVALIDITEMID; 2]);
}
