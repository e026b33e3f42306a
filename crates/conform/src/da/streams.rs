//! Rules for DA 1.0's streams. The sink reads each by the layout, so one that breaks it is malformed.

use tagwire_model::{Hresult, Sample, VarType};
use tagwire_opc::da::stream::Format;
use tagwire_opc::da::{DataSource, IDataObject, IOPCAsyncIO, ItemDefinition};
use tokio::time::sleep;

use super::group::{Group, Settings, definition};
use super::sink::{Call, Calls, Kind};
use super::survey::Item;
use super::{Checks, Da};
use crate::rig::{CLIENT_HANDLE, NO_NAME, NO_NUMBER, checks};
use crate::verdict::{Answer, Checked, among, each, fail, skip};

pub fn checks() -> Checks {
    checks! {
        "L1" formats "DAdvise takes the three formats, and no other.";
        "L2" connections "A new sink gets every active item, and an unknown cookie is refused.";
        "L3" bad_handle "One bad handle abandons a whole read.";
        "L4" transactions "A transaction needs the right cookie, and has an id that is not 0.";
        "L5" status "A stream's status is S_FALSE if a quality is not good.";
        "L6" layout "Both kinds of data stream have their header and records.";
        "L7" numbers "A number is in its VARIANT.";
        "L8" texts "A text follows its VARIANT, with its length and a terminator.";
        "L9" arrays "An array follows its VARIANT, with its descriptor.";
        "L10" times "A stream with times has each item's handle, quality and time.";
    }
}

/// Waits for the stream that ends a transaction.
pub async fn stream_for(calls: &Calls, transaction: u32) -> Checked<Call> {
    let ends =
        |call: &Call| call.transaction == transaction || matches!(call.kind, Kind::Malformed(_));
    match calls.first(&format!("a stream for transaction {transaction}"), ends).await? {
        Call { kind: Kind::Malformed(problem), .. } => Err(fail(problem)),
        call => Ok(call),
    }
}

/// Reads items from the device, through a stream.
async fn read(t: &Da<'_>, group: &Group, format: Format, handles: Vec<u32>) -> Checked<Call> {
    let (io, (cookie, calls)) =
        (group.query::<dyn IOPCAsyncIO>().await?, t.streams(group, format).await?);
    stream_for(&calls, io.read(cookie, DataSource::DEVICE, handles).await?.out.0).await
}

async fn formats(t: &Da<'_>) -> Checked {
    let group = t.empty_group(false).await?;
    let unknown = t.advise_streams(&group, NO_NAME, &Calls::new(t.patience)).await?;
    unknown.gives("a made-up format", &[Hresult::DV_E_FORMATETC])?;
    for format in Format::ALL {
        t.streams(&t.empty_group(false).await?, format).await?;
    }
    Ok(())
}

async fn connections(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    let data = group.query::<dyn IDataObject>().await?;
    t.cached(&group).await?;
    t.streams(&group, Format::DataTime).await?.1.reports(group.handles.len()).await?;
    data.unadvise(NO_NUMBER)
        .await
        .gives("a made-up cookie", &[Hresult::OLE_E_NOCONNECTION])
        .map(drop)
}

async fn bad_handle(t: &Da<'_>) -> Checked {
    let group =
        t.group_with(Settings { active: false, ..Settings::default() }, &[t.facts.any()?]).await?;
    let (io, (cookie, calls)) =
        (group.query::<dyn IOPCAsyncIO>().await?, t.streams(&group, Format::Data).await?);
    let reply = io.read(cookie, DataSource::DEVICE, vec![group.handles[0], NO_NUMBER]).await?;
    among("the call", reply.code, &[Hresult::S_FALSE])?;
    among("the bad handle", each("Read", reply.out.1, 2)?[1], &[Hresult::OPC_E_INVALIDHANDLE])?;
    sleep(group.lull()).await;
    ensure!(calls.all().is_empty(), "a stream came all the same");
    Ok(())
}

async fn transactions(t: &Da<'_>) -> Checked {
    let (group, unconnected) = (t.group().await?, [Hresult::CONNECT_E_NOCONNECTION]);
    let io = group.query::<dyn IOPCAsyncIO>().await?;
    let ((cookie, calls), (for_writes, _)) =
        (t.streams(&group, Format::Data).await?, t.streams(&group, Format::WriteComplete).await?);
    for wrong in [NO_NUMBER, for_writes] {
        io.read(wrong, DataSource::CACHE, group.handles.clone())
            .await
            .gives("a read with a wrong cookie", &unconnected)?;
        io.refresh(wrong, DataSource::CACHE)
            .await
            .gives("a refresh with a wrong cookie", &unconnected)?;
    }
    let transaction = io.refresh(cookie, DataSource::CACHE).await?.out;
    ensure!(transaction != 0, "a refresh has the id 0");
    stream_for(&calls, transaction).await?;
    io.cancel(NO_NUMBER)
        .await
        .gives("cancelling a made-up transaction", &[Hresult::E_FAIL])
        .map(drop)
}

async fn status(t: &Da<'_>) -> Checked {
    let group = t.group().await?;
    let (io, (cookie, calls)) =
        (group.query::<dyn IOPCAsyncIO>().await?, t.streams(&group, Format::Data).await?);
    for (source, active) in [(DataSource::DEVICE, true), (DataSource::CACHE, false)] {
        group.set_active(active).await?;
        let call =
            stream_for(&calls, io.read(cookie, source, group.handles.clone()).await?.out.0).await?;
        let qualities: Vec<_> = call.items.iter().map(|(_, sample)| sample.quality).collect();
        if !(call.quality_summary.failed() && qualities.is_empty()) {
            among(
                &format!("the status for {qualities:?}"),
                call.quality_summary,
                &[Hresult::ok_if(qualities.iter().all(|quality| quality.is_good()))],
            )?;
        }
    }
    Ok(())
}

async fn layout(t: &Da<'_>) -> Checked {
    for format in [Format::Data, Format::DataTime] {
        let group = t.group().await?;
        let call = read(t, &group, format, group.handles.clone()).await?;
        ensure!(call.group == CLIENT_HANDLE, "{} names group {:#X}", format.name(), call.group);
        ensure!(
            call.handles().into_iter().eq(1..=group.handles.len() as u32),
            "{} has the items {:?}",
            format.name(),
            call.handles()
        );
    }
    Ok(())
}

/// An item in a type, through a stream and through a plain read.
async fn both_ways(t: &Da<'_>, item: &Item, requested_type: VarType) -> Checked<(Sample, Sample)> {
    let mut group = t.empty_group(true).await?;
    group.query::<dyn IOPCAsyncIO>().await?;
    let added = group
        .add(vec![ItemDefinition { requested_type, ..definition(&item.id, 1) }])
        .await?
        .remove(0);
    group.handles.push(
        added
            .map_err(|code| skip(format!("{} cannot be had as {requested_type}: {code}", item.id)))?
            .handle,
    );
    let call = read(t, &group, Format::DataTime, group.handles.clone()).await?;
    let (streamed, plain) = (
        call.sample(1).ok_or_else(|| fail("the stream lacks the item"))?.clone(),
        group.device().await?,
    );
    let is_same = if item.is_changing {
        streamed.value.var_type() == plain.value.var_type()
    } else {
        streamed.value.same_as(&plain.value)
    };
    ensure!(
        is_same,
        "{} is {} in the stream, and {} in a read",
        item.id,
        streamed.value,
        plain.value
    );
    Ok((streamed, plain))
}

async fn numbers(t: &Da<'_>) -> Checked {
    both_ways(
        t,
        t.facts.find("an --item that is a number", |item| {
            item.of_type.is_numeric() && item.first.quality.is_good()
        })?,
        VarType::EMPTY,
    )
    .await
    .map(drop)
}

async fn texts(t: &Da<'_>) -> Checked {
    both_ways(
        t,
        t.facts.find("an --item that is no array", |item| {
            !item.of_type.is_array() && item.first.quality.is_good()
        })?,
        VarType::BSTR,
    )
    .await
    .map(drop)
}

async fn arrays(t: &Da<'_>) -> Checked {
    let is_list = |item: &Item| matches!(&item.first.value, tagwire_model::Value::Array(array) if array.bounds().len() == 1 && array.element() != VarType::VARIANT);
    both_ways(t, t.facts.find("an --item that is an array", is_list)?, VarType::EMPTY)
        .await
        .map(drop)
}

async fn times(t: &Da<'_>) -> Checked {
    const MINUTE: u64 = 60 * 10_000_000;
    let (streamed, plain) = both_ways(t, t.facts.good()?, VarType::EMPTY).await?;
    ensure!(
        streamed.quality == plain.quality,
        "the quality is {} in the stream, and {} in a read",
        streamed.quality,
        plain.quality
    );
    ensure!(
        streamed.time.0.abs_diff(plain.time.0) < MINUTE,
        "the time is {} in the stream, and {} in a read",
        streamed.time,
        plain.time
    );
    Ok(())
}
