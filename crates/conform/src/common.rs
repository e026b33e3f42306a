//! What DA and AE servers share: IOPCCommon, shutdown sinks, enumerators and the server list.

use std::sync::Arc;

use async_trait::async_trait;
use tagwire_dcom::com::standard::{
    IConnectionPoint, IConnectionPointContainer, IEnumConnectionPoints, IEnumGUID, IEnumString,
};
use tagwire_dcom::com::{Interface, Pointer};
use tagwire_dcom::{Guid, Outcome, object, ok};
use tagwire_model::{Hresult, Text, Timestamp};
use tagwire_opc::common::{IOPCCommon, IOPCServerList, IOPCShutdown, SERVER_LIST_CLSID};

use crate::rig::{Check, NO_INTERFACE, NO_NUMBER, Rig, checks, point, query};
use crate::verdict::{Answer, Checked, skip};

/// Names that are read from one listing.
const MAX_NAMES: u32 = 5000;
const NO_CODE: Hresult = Hresult(0xC7F7_7A61);
const NO_LOCALE: u32 = 0x0007_A61F;

pub fn checks<F>() -> Vec<Check<F>> {
    checks! {
        "M1" shutdown_request "The server asks its clients to leave before it stops.";
        "M2" own_locale "A locale is set for one client only.";
        "M3" error_texts "OPC's codes have texts.";
        "IOPCCommon::SetLocaleID" set_locale "It takes each locale that is offered, and no made-up one.";
        "IOPCCommon::GetLocaleID" locale "It gives the locale that was set.";
        "IOPCCommon::QueryAvailableLocaleIDs" available_locales "It lists at least one.";
        "IOPCCommon::GetErrorString" error_string "It knows a common code, and no made-up one.";
        "IOPCCommon::SetClientName" set_client_name "It takes a name, and an empty one.";
        "IConnectionPointContainer::EnumConnectionPoints" enum_points "It lists the point for shutdown sinks.";
        "IConnectionPointContainer::FindConnectionPoint" find_point "It finds that point, and none for another interface.";
        "IConnectionPoint::GetConnectionInterface" point_interface "It names the sink's interface.";
        "IConnectionPoint::GetConnectionPointContainer" point_container "It leads back to a container.";
        "IConnectionPoint::Advise" advise "It takes a sink, and no null pointer.";
        "IConnectionPoint::Unadvise" unadvise "It takes a cookie once.";
        "IConnectionPoint::EnumConnections" enum_connections "It gives an enumerator, if it is implemented.";
    }
}

struct ShutdownSink;

object!(ShutdownSink: IOPCShutdown);

#[async_trait]
impl IOPCShutdown for ShutdownSink {
    async fn shutdown_request(&self, _: String) -> Outcome<()> {
        ok(())
    }
}

/// The first names of an `IEnumString`. A null one has none.
pub async fn names(enumerator: &Pointer) -> Checked<Vec<Text>> {
    if enumerator.is_null() {
        return Ok(Vec::new());
    }
    Ok(enumerator.query::<dyn IEnumString>().await?.next(MAX_NAMES).await?.out.items)
}

/// The same, or a skip if there are too many to have them all.
pub async fn all_names(enumerator: &Pointer) -> Checked<Vec<Text>> {
    Some(names(enumerator).await?)
        .filter(|names| names.len() < MAX_NAMES as usize)
        .ok_or_else(|| skip("the listing is too long to compare"))
}

/// Whether the host's server list has the server in a category.
pub async fn is_listed<F>(t: &Rig<'_, F>, category: Guid) -> Checked<bool> {
    let list = t
        .bare
        .activate(SERVER_LIST_CLSID)
        .await
        .map_err(|error| skip(format!("the server list cannot be used: {error}")))?;
    let classes =
        query::<dyn IOPCServerList>(&list).await?.classes(vec![category], Vec::new()).await?.out;
    Ok(!classes.is_null()
        && classes
            .query::<dyn IEnumGUID>()
            .await?
            .next(MAX_NAMES)
            .await?
            .out
            .items
            .contains(&t.bare.clsid()))
}

/// Takes the start time and the clock from two calls of GetStatus.
pub fn steady_start([(started, now), (again, later)]: [(Timestamp, Timestamp); 2]) -> Checked {
    ensure!(started == again, "the start time was {started}, and then {again}");
    ensure!(
        started <= now && now <= later,
        "it started at {started}, and its clock read {now} and then {later}"
    );
    Ok(())
}

async fn shutdown_request<F>(_: &Rig<'_, F>) -> Checked {
    Err(skip("it would take stopping the server"))
}

async fn locales<F>(t: &Rig<'_, F>) -> Checked<(Arc<dyn IOPCCommon>, Vec<u32>)> {
    let common = t.server::<dyn IOPCCommon>().await?;
    let locales = common.available_locales().await?.out.0.unwrap_or_default();
    ensure!(!locales.is_empty(), "QueryAvailableLocaleIDs lists none");
    Ok((common, locales))
}

async fn own_locale<F>(t: &Rig<'_, F>) -> Checked {
    let (common, mut locales) = locales(t).await?;
    let other = t
        .rig(t.facts)
        .await
        .map_err(|error| skip(format!("a second client cannot connect: {error}")))?;
    let other = other.server::<dyn IOPCCommon>().await?;
    let before = other.locale().await?.out;
    // The defaults of the system and of the user, which a server need not take.
    locales.extend([0x0800, 0x0400]);
    for locale in locales {
        common.set_locale(locale).await.answer()?;
        ensure!(other.locale().await?.out == before, "locale {locale:#X} reached another client");
    }
    Ok(())
}

async fn error_texts<F>(t: &Rig<'_, F>) -> Checked {
    let common = t.server::<dyn IOPCCommon>().await?;
    let is_da = t.server::<dyn tagwire_opc::da::IOPCServer>().await.is_ok();
    let da = [
        Hresult::OPC_E_INVALIDHANDLE,
        Hresult::OPC_E_BADTYPE,
        Hresult::OPC_E_BADRIGHTS,
        Hresult::OPC_E_UNKNOWNITEMID,
    ];
    for code in if is_da { &da[..] } else { &[Hresult::OPC_E_INVALIDTIME, Hresult::OPC_E_BUSY] } {
        ensure!(!common.error_string(*code).await?.out.is_empty(), "the text for {code} is empty");
    }
    Ok(())
}

async fn set_locale<F>(t: &Rig<'_, F>) -> Checked {
    let (common, locales) = locales(t).await?;
    for locale in locales {
        common.set_locale(locale).await?;
    }
    common.set_locale(NO_LOCALE).await.invalid("a made-up locale")
}

async fn locale<F>(t: &Rig<'_, F>) -> Checked {
    // A default may come back as the locale that it stands for.
    let (common, locales) = locales(t).await?;
    for locale in locales {
        common.set_locale(locale).await?;
        let got = common.locale().await?.out;
        ensure!(got == locale || locale & 0x3FF == 0, "it gave {got:#X} after {locale:#X} was set");
    }
    Ok(())
}

async fn available_locales<F>(t: &Rig<'_, F>) -> Checked {
    locales(t).await.map(drop)
}

/// For both forms of GetErrorString.
pub async fn knows_codes(text: impl AsyncFn(Hresult) -> Outcome<Text>, known: Hresult) -> Checked {
    ensure!(!text(known).await?.out.is_empty(), "the text for {known} is empty");
    text(NO_CODE).await.invalid("a made-up code")
}

async fn error_string<F>(t: &Rig<'_, F>) -> Checked {
    let common = t.server::<dyn IOPCCommon>().await?;
    let is_da = t.server::<dyn tagwire_opc::da::IOPCServer>().await.is_ok();
    let known = if is_da { Hresult::OPC_E_BADRIGHTS } else { Hresult::OPC_E_BUSY };
    knows_codes(async |code| common.error_string(code).await, known).await
}

async fn set_client_name<F>(t: &Rig<'_, F>) -> Checked {
    let common = t.server::<dyn IOPCCommon>().await?;
    common.set_client_name("tagwire conform".into()).await?;
    common
        .set_client_name(String::new())
        .await
        .gives("an empty name", &[Hresult::S_OK, Hresult::E_INVALIDARG])
        .map(drop)
}

async fn shutdown_point<F>(t: &Rig<'_, F>) -> Checked<Arc<dyn IConnectionPoint>> {
    point(&t.object, <dyn IOPCShutdown>::IID).await
}

async fn enum_points<F>(t: &Rig<'_, F>) -> Checked {
    let points =
        t.server::<dyn IConnectionPointContainer>().await?.enum_connection_points().await?.out;
    let mut interfaces = Vec::new();
    for point in points.query::<dyn IEnumConnectionPoints>().await?.next(16).await?.out.items {
        interfaces.push(
            point.query::<dyn IConnectionPoint>().await?.get_connection_interface().await?.out,
        );
    }
    ensure!(interfaces.contains(&<dyn IOPCShutdown>::IID), "it lists points for {interfaces:?}");
    Ok(())
}

async fn find_point<F>(t: &Rig<'_, F>) -> Checked {
    shutdown_point(t).await?;
    let points = t.server::<dyn IConnectionPointContainer>().await?;
    points.find_connection_point(NO_INTERFACE).await.fails("a made-up interface")
}

async fn point_interface<F>(t: &Rig<'_, F>) -> Checked {
    let iid = shutdown_point(t).await?.get_connection_interface().await?.out;
    ensure!(iid == <dyn IOPCShutdown>::IID, "it names {iid}");
    Ok(())
}

async fn point_container<F>(t: &Rig<'_, F>) -> Checked {
    let container = shutdown_point(t).await?.get_connection_point_container().await?.out;
    point(&container, <dyn IOPCShutdown>::IID).await.map(drop)
}

async fn advise<F>(t: &Rig<'_, F>) -> Checked {
    let point = shutdown_point(t).await?;
    point.advise(Pointer::default()).await.fails("a null sink")?;
    t.advise(&point, ShutdownSink).await.map(drop)
}

async fn unadvise<F>(t: &Rig<'_, F>) -> Checked {
    let point = shutdown_point(t).await?;
    let cookie = t.advise(&point, ShutdownSink).await?;
    point.unadvise(NO_NUMBER).await.fails("a made-up cookie")?;
    point.unadvise(cookie).await?;
    point.unadvise(cookie).await.fails("the same cookie again")
}

async fn enum_connections<F>(t: &Rig<'_, F>) -> Checked {
    let enumerator = shutdown_point(t).await?.enum_connections().await.optional()??.out;
    ensure!(!enumerator.is_null(), "it gave a null pointer");
    Ok(())
}
