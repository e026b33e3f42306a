//! Rules for all calls, and for the server as a whole.

use tagwire_dcom::com::Interface;
use tagwire_dcom::com::standard::{IEnumString, IUNKNOWN};
use tagwire_model::{Hresult, Value};
use tagwire_opc::common::{CATEGORY_DA_1, CATEGORY_DA_2, CATEGORY_DA_3};
use tagwire_opc::da::{
    DataSource, IOPCDataCallback, IOPCServer, IPersistFile, Scope, ServerStatus,
};
use tokio::time::sleep;

use super::group::definition;
use super::sink::{Calls, Sink};
use super::{Checks, Da};
use crate::common::{is_listed, names, steady_start};
use crate::rig::{NO_NAME, NO_NUMBER, checks, point};
use crate::verdict::{Answer, Checked, among, each, fail};

pub fn checks() -> Checks {
    checks! {
        "C1" summary "A call gives S_OK only if every entry does, else S_FALSE.";
        "C2" order "Results match the request in number and order.";
        "C3" no_callback_after_failure "A call that fails causes no callback.";
        "C4" no_entries "A call with no items gives E_INVALIDARG.";
        "C5" failed_entries "A failed read holds no value, and any other holds one.";
        "C6" no_null_strings "A string that is left out is empty, not null.";
        "C7" enumerators "Enumerators say S_FALSE at their end, and clones keep the position.";
        "C8" sinks "A connection point takes a sink, and another once that has gone.";
        "C9" times "Times are in UTC, and do not lie ahead of the server's clock.";
        "M4" status "The start time stays the same, and the state is a known one.";
        "M5" persistence "IPersistFile tells whether the configuration has a file and has changed.";
        "M6" listed "The host's server list has the server in a DA category.";
    }
}

async fn summary(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    let good = group.handles[0];
    for handles in [vec![good], vec![good, NO_NUMBER], vec![NO_NUMBER]] {
        let read = group.io.read(DataSource::CACHE, handles.clone()).await?.map(|out| out.1);
        for (what, reply) in [
            ("Read", read),
            ("SetActiveState", group.items.set_active(handles.clone(), true).await?),
        ] {
            let codes = each(what, reply.out, handles.len())?;
            among(
                &format!("{what} with the results {codes:?}"),
                reply.code,
                &[Hresult::summary(&codes)],
            )?;
            ensure!(
                handles[0] != good || !codes[0].failed(),
                "{what}: a good entry gave {}",
                codes[0]
            );
        }
    }
    Ok(())
}

async fn order(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    let (count, mut handles) = (group.handles.len(), group.handles.clone());
    handles.reverse();
    let (states, codes) = group.io.read(DataSource::CACHE, handles).await?.out;
    each("Read", codes, count)?;
    let got: Vec<u32> =
        each("Read", states, count)?.iter().map(|state| state.client_handle).collect();
    ensure!(
        got.iter().copied().eq((1..=count as u32).rev()),
        "items asked for in reverse came as {got:?}"
    );
    Ok(())
}

async fn no_callback_after_failure(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    group.set_active(false).await?;
    let (io, calls) = t.listen(&group).await?;
    io.read(Vec::new(), 31).await.fails("a read of no items")?;
    sleep(group.lull()).await;
    ensure!(
        calls.all().iter().all(|call| call.transaction != 31),
        "the read that failed had a callback"
    );
    Ok(())
}

async fn no_entries(t: &Da<'_>) -> Checked {
    let group = t.empty_group(true).await?;
    group.items.add_items(Vec::new()).await.invalid("AddItems")?;
    group.items.validate_items(Vec::new(), false).await.invalid("ValidateItems")?;
    group.items.remove_items(Vec::new()).await.invalid("RemoveItems")?;
    group.io.read(DataSource::CACHE, Vec::new()).await.invalid("Read")
}

async fn failed_entries(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    t.cached(&group).await?;
    let handles = [&group.handles[..], &[NO_NUMBER]].concat();
    for source in [DataSource::CACHE, DataSource::DEVICE] {
        for sample in group.read(source, &handles).await? {
            // Where the type is not known yet, there is nothing to stand in for the value.
            let is_excused = !sample.error.failed() && sample.quality.is_bad();
            let is_right = (sample.value == Value::Empty) == sample.error.failed();
            ensure!(
                is_right || is_excused,
                "an entry with {} holds {}",
                sample.error,
                sample.value
            );
        }
    }
    Ok(())
}

async fn no_null_strings(t: &Da<'_>) -> Checked {
    for item in t.group().await?.attributes().await? {
        ensure!(
            !item.access_path.is_null() && !item.id.is_null(),
            "an item's attributes have a null string"
        );
    }
    Ok(())
}

async fn enumerators(t: &Da<'_>) -> Checked {
    let server = t.server::<dyn IOPCServer>().await?;
    let empty = server.groups(Scope::PRIVATE, <dyn IEnumString>::IID).await?;
    among("a listing of no groups", empty.code, &[Hresult::S_FALSE])?;
    ensure!(names(&empty.out).await?.is_empty(), "a new client has private groups");
    let _groups = [t.empty_group(false).await?, t.empty_group(false).await?];
    let list = server
        .groups(Scope::PRIVATE, <dyn IEnumString>::IID)
        .await?
        .out
        .query::<dyn IEnumString>()
        .await?;
    list.next(1).await.gives("Next(1) of two", &[Hresult::S_OK])?;
    let clone = list.duplicate().await?.out;
    let rest =
        list.next(5).await.gives("a short Next", &[Hresult::S_FALSE])?.unwrap_or_default().items;
    ensure!(
        rest.len() == 1 && names(&clone).await? == rest,
        "a clone does not go on from the same place"
    );
    Ok(())
}

async fn sinks(t: &Da<'_>) -> Checked {
    let group = t.empty_group(false).await?;
    let point = point(&group.object, <dyn IOPCDataCallback>::IID).await?;
    let sink = || Sink(Calls::new(t.patience));
    let cookie = t.advise(&point, sink()).await?;
    let second = t.offer(sink(), IUNKNOWN, async |sink| point.advise(sink).await).await?;
    for cookie in second
        .gives("a second sink", &[Hresult::S_OK, Hresult::CONNECT_E_ADVISELIMIT])?
        .into_iter()
        .chain([cookie])
    {
        point.unadvise(cookie).await?;
    }
    t.advise(&point, sink()).await.map(drop)
}

pub async fn server_status(t: &Da<'_>) -> Checked<ServerStatus> {
    t.server::<dyn IOPCServer>()
        .await?
        .status()
        .await?
        .out
        .ok_or_else(|| fail("GetStatus gave a null pointer"))
}

/// A device may have a clock of its own, so only a time zone's worth of difference counts.
async fn times(t: &Da<'_>) -> Checked {
    const HALF_AN_HOUR: u64 = 30 * 60 * 10_000_000;
    let item = t.facts.good()?;
    let time = t.group_of(&[item]).await?.device().await?.time;
    let now = server_status(t).await?.now;
    ensure!(
        time.0 != 0 && time.0 < now.0.saturating_add(HALF_AN_HOUR),
        "{} has the time {time}, at {now} on the server",
        item.id
    );
    Ok(())
}

async fn status(t: &Da<'_>) -> Checked {
    let first = server_status(t).await?;
    // Through a whole second, since some clocks have nothing finer.
    sleep(std::time::Duration::from_millis(1050)).await;
    let second = server_status(t).await?;
    ensure!((1..=6).contains(&first.state.0), "the state is {}", first.state.0);
    steady_start([first, second].map(|status| (status.started, status.now)))
}

async fn persistence(t: &Da<'_>) -> Checked {
    let file = t.server::<dyn IPersistFile>().await?;
    file.is_dirty().await.optional()?.gives("IsDirty", &[Hresult::S_OK, Hresult::S_FALSE])?;
    let name = file.current_file().await?;
    ensure!(
        name.code == Hresult::S_FALSE || !name.out.is_empty(),
        "GetCurFile gave {} and no name",
        name.code
    );
    Ok(())
}

async fn listed(t: &Da<'_>) -> Checked {
    for category in [CATEGORY_DA_1, CATEGORY_DA_2, CATEGORY_DA_3] {
        if is_listed(t, category).await? {
            return Ok(());
        }
    }
    match t.server::<dyn tagwire_opc::common::IOPCCommon>().await {
        Ok(_) => Err(fail("it is in none of the three")),
        Err(_) => Err(crate::verdict::skip("a DA 1.0 server needs no category")),
    }
}

/// An item that is there, and one that is not.
pub fn good_and_unknown(t: &Da<'_>) -> Checked<Vec<tagwire_opc::da::ItemDefinition>> {
    Ok(vec![definition(&t.facts.any()?.id, 1), definition(NO_NAME, 2)])
}
