//! From the driver to signed OnDataChange packets, on one thread and with no socket.

use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use async_trait::async_trait;
use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use parking_lot::Mutex;
use tagwire_dcom::com::standard::{IConnectionPoint, IConnectionPointContainer, IUNKNOWN};
use tagwire_dcom::com::{Interface, Method, Pointer};
use tagwire_dcom::ndr::Writer;
use tagwire_dcom::rpc::{FRAGMENT_SIZE, Message, Protection};
use tagwire_dcom::{Outcome, object, ok};
use tagwire_model::{Hresult, Quality, Timestamp, Value};
use tagwire_opc::da::{IOPCDataCallback, IOPCItemMgt, IOPCServer, ItemDefinition};
use tokio::sync::mpsc;

use crate::median;

const ITEMS: u32 = 100_000;
const ROUNDS: usize = 7;
const CALLBACKS_PER_ROUND: usize = 30;

/// Does what the proxy for a remote sink does, short of sending. Reports changes and bytes.
struct Signer {
    protection: Mutex<Protection>,
    signed: mpsc::UnboundedSender<(usize, usize)>,
}

object!(Signer: IOPCDataCallback);

#[async_trait]
impl IOPCDataCallback for Signer {
    async fn on_data_change(
        &self,
        transaction: u32,
        group: u32,
        quality: Hresult,
        code: Hresult,
        items: Vec<u32>,
        values: Vec<Value>,
        qualities: Vec<Quality>,
        times: Vec<Timestamp>,
        codes: Vec<Hresult>,
    ) -> Outcome<()> {
        let changes =
            if (quality, code) == (Hresult::S_OK, Hresult::S_OK) { items.len() } else { 0 };
        let input = (transaction, group, quality, code, items, values, qualities, times, codes);
        let mut w = Writer::default();
        <dyn IOPCDataCallback as Method<3>>::put_in(&input, &mut w);
        let stub = w.finish();
        let mut message = Message::request(1, 0, 3, Some(IUNKNOWN), &stub, FRAGMENT_SIZE);
        let (mut packets, mut bytes) = (Vec::new(), 0);
        while message.next_batch(&mut packets, Some(&mut self.protection.lock())) {
            bytes += black_box(&packets).len();
        }
        self.signed.send((changes, bytes)).or(Err(Hresult::E_FAIL))?;
        ok(())
    }

    async fn on_read_complete(
        &self,
        _: u32,
        _: u32,
        _: Hresult,
        _: Hresult,
        _: Vec<u32>,
        _: Vec<Value>,
        _: Vec<Quality>,
        _: Vec<Timestamp>,
        _: Vec<Hresult>,
    ) -> Outcome<()> {
        Err(Hresult::E_UNEXPECTED.into())
    }

    async fn on_write_complete(
        &self,
        _: u32,
        _: u32,
        _: Hresult,
        _: Vec<u32>,
        _: Vec<Hresult>,
    ) -> Outcome<()> {
        Err(Hresult::E_UNEXPECTED.into())
    }

    async fn on_cancel_complete(&self, _: u32, _: u32) -> Outcome<()> {
        Err(Hresult::E_UNEXPECTED.into())
    }
}

/// Gives the group, which must be kept. It has the fastest rate, which one thread cannot reach.
async fn subscribe(sink: Signer) -> Result<Pointer> {
    let server = crate::pages::simulator(ITEMS as usize)?.query::<dyn IOPCServer>().await?;
    let (.., group) =
        server.add_group(String::new(), true, 0, 0, None, None, 0, IUNKNOWN).await?.out;
    let item = |n| ItemDefinition {
        id: format!("Bulk.{n}").into(),
        active: true,
        client_handle: n,
        ..Default::default()
    };
    let added =
        group.query::<dyn IOPCItemMgt>().await?.add_items((0..ITEMS).map(item).collect()).await?;
    ensure!(added.code == Hresult::S_OK, "not all items were added");
    let points = group.query::<dyn IConnectionPointContainer>().await?;
    let point = points.find_connection_point(<dyn IOPCDataCallback>::IID).await?.out;
    let sink = Pointer::to::<dyn IOPCDataCallback>(sink).ok().context("no sink")?;
    point.query::<dyn IConnectionPoint>().await?.advise(sink).await?;
    Ok(group)
}

/// The baseline: NTLM's checksum over as many bytes, and nothing else.
fn bare_signing(bytes: usize) -> Result<Duration> {
    let (fragment, key) = (vec![7; FRAGMENT_SIZE.into()], Hmac::<Md5>::new_from_slice(&[7; 16])?);
    let start = Instant::now();
    for _ in 0..bytes / fragment.len() {
        black_box(key.clone().chain_update(black_box(&fragment)).finalize());
    }
    Ok(start.elapsed())
}

pub fn run() -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_time().build()?.block_on(async {
        let (signed, mut callbacks) = mpsc::unbounded_channel();
        let protection = Protection::for_benchmark().context("no signing key")?.into();
        let _group = subscribe(Signer { protection, signed }).await?;
        let (mut ours, mut bare) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            // Work that was done before the clock starts must not count.
            callbacks.recv().await;
            while callbacks.try_recv().is_ok() {}
            let (start, mut changes, mut bytes) = (Instant::now(), 0, 0);
            for _ in 0..CALLBACKS_PER_ROUND {
                let callback = callbacks.recv().await.context("the callbacks stopped")?;
                ensure!(callback.0 == ITEMS as usize, "a callback had {} good changes", callback.0);
                (changes, bytes) = (changes + callback.0, bytes + callback.1);
            }
            ours.push(changes as f64 / start.elapsed().as_secs_f64());
            bare.push(changes as f64 / bare_signing(bytes)?.as_secs_f64());
        }
        let (ours, bare) = (median(ours), median(bare));
        println!("{ITEMS} changing float64 items to signed OnDataChange bytes, one thread, median of {ROUNDS} rounds");
        println!("  tagwire                     {:6.2} million changes/s (target: 2)", ours / 1e6);
        println!("  HMAC-MD5 of the same bytes  {:6.2} million changes/s", bare / 1e6);
        println!("  ratio                       {:6.2}", ours / bare);
        Ok(())
    })
}
