//! Rules for reads and for transactions.

use tagwire_model::{Hresult, Quality, Sample, VarType};
use tagwire_opc::da::stream::Format;
use tagwire_opc::da::{DataSource, IOPCAsyncIO, IOPCAsyncIO2, IOPCItemIO, IOPCSyncIO2};
use tokio::time::sleep;

use super::group::{Group, Settings, columns};
use super::items::BAD_ID;
use super::sink::{Call, Kind};
use super::{Checks, Da};
use crate::rig::{CLIENT_HANDLE, NO_NAME, NO_NUMBER, checks};
use crate::verdict::{Answer, Checked, among, each, if_possible};

/// So slow that no scan falls within a check.
pub const SLOW: u32 = 60_000;

pub fn checks() -> Checks {
    checks! {
        "R1" inactive_cache "The cache of an inactive item or group is out of service.";
        "R2" inactive_device "The device is read whether or not item and group are active.";
        "R3" refresh "A refresh sends the active items, and fails when there is none.";
        "R4" inactive_callbacks "Inactive items and groups are not reported.";
        "R6" inactive_is_no_error "Being out of service is no error; a bad handle is.";
        "R7" cache_follows "A read of the device updates the cache." alone;
        "R8" ages "An age of 0 reads the device, and any age reads an inactive item.";
        "R9" by_id "IOPCItemIO gives an item's own type, and flags a bad id.";
        "R10" transactions "A transaction needs a sink, and its id is passed back.";
        "R11" one_callback "A transaction has one callback, without the entries that were refused.";
        "R12" queueing "A read and a refresh can be under way together.";
    }
}

fn is_out_of_service(sample: &Sample) -> bool {
    sample.quality.0 & 0xFC == Quality::OUT_OF_SERVICE.0
}

/// Reads a good item while it is inactive, and while its group is.
async fn while_inactive(t: &Da<'_>, source: DataSource) -> Checked<[(&'static str, Sample); 2]> {
    let group = t.group_of(&[t.facts.good()?; 2]).await?;
    t.cached(&group).await?;
    group.items.set_active(vec![group.handles[0]], false).await?;
    let item = group.read(source, &group.handles[..1]).await?.remove(0);
    group.set_active(false).await?;
    Ok([("item", item), ("group", group.read(source, &group.handles[1..]).await?.remove(0))])
}

async fn inactive_cache(t: &Da<'_>) -> Checked {
    for (what, sample) in while_inactive(t, DataSource::CACHE).await? {
        ensure!(
            is_out_of_service(&sample),
            "with the {what} inactive, the quality is {}",
            sample.quality
        );
    }
    Ok(())
}

async fn inactive_device(t: &Da<'_>) -> Checked {
    for (what, sample) in while_inactive(t, DataSource::DEVICE).await? {
        ensure!(
            !sample.error.failed() && !is_out_of_service(&sample),
            "with the {what} inactive, it gives {} and {}",
            sample.error,
            sample.quality
        );
    }
    Ok(())
}

async fn refresh(t: &Da<'_>) -> Checked {
    let (group, failure) = (t.group_of(&[t.facts.any()?; 2]).await?, [Hresult::E_FAIL]);
    let (new, cookie, calls) = match if_possible(t.listen(&group).await)? {
        Some((io, calls)) => (Some(io), 0, calls),
        None => {
            t.streams(&group, Format::Data).await.map(|(cookie, calls)| (None, cookie, calls))?
        }
    };
    // Gives the transaction's id, which in DA 1.0 the server chooses.
    let refresh = async |source, id| match &new {
        Some(io) => Ok(io.refresh(source, id).await?.map(|_| id)),
        None => group.object.query::<dyn IOPCAsyncIO>().await?.refresh(cookie, source).await,
    };
    group.items.set_active(vec![group.handles[0]], false).await?;
    for (source, id) in [(DataSource::CACHE, 1), (DataSource::DEVICE, 2)] {
        let sent = calls.end_of(refresh(source, id).await?.out).await?.handles();
        ensure!(sent == [2], "with only item 2 active, a refresh sent {sent:?}");
    }
    group.set_active(false).await?;
    refresh(DataSource::CACHE, 3).await.gives("a refresh of an inactive group", &failure)?;
    group.items.set_active(group.handles.clone(), false).await?;
    group.set_active(true).await?;
    refresh(DataSource::CACHE, 4).await.gives("a refresh with no active item", &failure).map(drop)
}

async fn inactive_callbacks(t: &Da<'_>) -> Checked {
    let group = t.group_of(&[t.facts.changing()?; 2]).await?;
    group.items.set_active(vec![group.handles[1]], false).await?;
    let (_, calls) = t.listen(&group).await?;
    calls.reports(1).await?;
    sleep(group.lull()).await;
    ensure!(
        calls.all().iter().all(|call| call.sample(2).is_none()),
        "an inactive item was reported"
    );
    group.set_active(false).await?;
    sleep(group.lull()).await;
    ensure!(calls.during(group.lull()).await.is_empty(), "an inactive group goes on calling back");
    Ok(())
}

async fn inactive_is_no_error(t: &Da<'_>) -> Checked {
    let group =
        t.group_with(Settings { active: false, ..Settings::default() }, &[t.facts.any()?]).await?;
    let samples = group.read(DataSource::CACHE, &[group.handles[0], NO_NUMBER]).await?;
    ensure!(!samples[0].error.failed(), "an item of an inactive group gave {}", samples[0].error);
    among("a bad handle", samples[1].error, &[Hresult::OPC_E_INVALIDHANDLE])
}

async fn slow_group(t: &Da<'_>) -> Checked<Group> {
    let group = t
        .group_with(Settings { rate: SLOW, ..Settings::default() }, &[t.facts.changing()?])
        .await?;
    group.device().await?;
    sleep(std::time::Duration::from_millis(600)).await;
    Ok(group)
}

/// Others may have the item scanned too, so the cache need only be as new as the read.
async fn cache_follows(t: &Da<'_>) -> Checked {
    let group = slow_group(t).await?;
    let read = group.device().await?;
    let cached = group.read(DataSource::CACHE, &group.handles).await?.remove(0);
    ensure!(
        cached.time >= read.time || cached.value == read.value,
        "the device gave {} at {}, and then the cache {} at {}",
        read.value,
        read.time,
        cached.value,
        cached.time
    );
    Ok(())
}

async fn ages(t: &Da<'_>) -> Checked {
    let inactive =
        t.group_with(Settings { active: false, ..Settings::default() }, &[t.facts.good()?]).await?;
    let read = async |group: &Group, age| {
        let io = group.query::<dyn IOPCSyncIO2>().await?;
        Checked::Ok(columns(io.read_max_age(group.handles.clone(), vec![age]).await, 1)?.remove(0))
    };
    for age in [0, 1000] {
        let sample = read(&inactive, age).await?;
        ensure!(
            !is_out_of_service(&sample),
            "an age of {age} ms gives {} for an inactive item",
            sample.quality
        );
    }
    if let Some(group) = if_possible(slow_group(t).await)? {
        let old = read(&group, u32::MAX).await?;
        let is_new = async || {
            Ok(Some(read(&group, 0).await?)
                .filter(|new| new.time > old.time || new.value != old.value))
        };
        ensure!(
            t.eventually(is_new).await?.is_some(),
            "an age of 0 keeps giving the cached {}",
            old.value
        );
    }
    Ok(())
}

async fn by_id(t: &Da<'_>) -> Checked {
    let (io, item) = (t.server::<dyn IOPCItemIO>().await?, t.facts.good()?);
    let samples =
        columns(io.read(vec![item.id.as_str().into(), NO_NAME.into()], vec![0; 2]).await, 2)?;
    let got = samples[0].value.var_type();
    ensure!(
        got == item.of_type && got != VarType::EMPTY,
        "{} is {}, but is read as {got}",
        item.id,
        item.of_type
    );
    among("a made-up id", samples[1].error, &BAD_ID)
}

fn is_read(call: &Call) -> bool {
    call.kind == Kind::Read
}

async fn transactions(t: &Da<'_>) -> Checked {
    let (group, unconnected) = (t.group().await?, [Hresult::CONNECT_E_NOCONNECTION]);
    let io = group.query::<dyn IOPCAsyncIO2>().await?;
    io.read(group.handles.clone(), 1).await.gives("a read with no sink", &unconnected)?;
    io.refresh(DataSource::CACHE, 1).await.gives("a refresh with no sink", &unconnected)?;
    let (io, calls) = t.listen(&group).await?;
    for id in [0xFEDC_BA98, 0] {
        calls.take();
        io.read(group.handles.clone(), id).await?;
        let Call { transaction, group, .. } = calls.first("OnReadComplete", is_read).await?;
        ensure!(
            (transaction, group) == (id, CLIENT_HANDLE),
            "transaction {id:#X} came back as {transaction:#X}, for group {group:#X}"
        );
    }
    Ok(())
}

async fn one_callback(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    let (io, calls) = t.listen(&group).await?;
    let codes = each(
        "Read",
        io.read(vec![group.handles[0], NO_NUMBER, group.handles[1]], 1).await?.out.1,
        3,
    )?;
    among("a bad handle", codes[1], &[Hresult::OPC_E_INVALIDHANDLE])?;
    io.read(vec![NO_NUMBER], 2).await.answer()?;
    calls.first("OnReadComplete", is_read).await?;
    sleep(group.lull()).await;
    let sent: Vec<_> = calls.all().iter().filter(|call| is_read(call)).map(Call::handles).collect();
    ensure!(
        sent == [[1, 2]],
        "a read of items 1 and 2 and one of a bad handle gave callbacks with {sent:?}"
    );
    Ok(())
}

async fn queueing(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    let (io, calls) = t.listen(&group).await?;
    let (read, refresh) =
        tokio::join!(io.read(group.handles.clone(), 1), io.refresh(DataSource::DEVICE, 2));
    read.map(drop).and(refresh.map(drop))?;
    calls.end_of(1).await.and(calls.end_of(2).await).map(drop)
}
