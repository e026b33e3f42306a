//! A flood of alarms, from the write that causes it to the public client, over loopback at packet integrity.

use std::fmt::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tagwire_client::{Client, EventClient, Events};
use tokio::time::timeout;

use crate::median;
use crate::running::{self, Running, peak_kilobytes};

const ALARMS: usize = 100_000;
const ROUNDS: usize = 5;
/// Every alarm is a deviation from it, so one write raises them all.
const SETPOINT: &str = "Bucket Brigade.Real8";
/// Setpoints, each with the sub-condition and activity that it leads to.
const CYCLE: [(f64, &str, bool); 3] =
    [(1e9, "DEV_LO", true), (-1e9, "DEV_HI", true), (0.0, "DEV_HI", false)];

struct Flood {
    client: Client,
    events: Events,
    /// How many events each source has had.
    counts: Vec<usize>,
    received: usize,
    caused: usize,
}

impl Flood {
    async fn cause(&mut self) -> Result<()> {
        self.caused += 1;
        Ok(self.client.write_one(SETPOINT, CYCLE[(self.caused - 1) % CYCLE.len()].0).await?)
    }

    /// Takes events until there have been so many, and checks that each is its source's next.
    async fn receive(&mut self, total: usize) -> Result<()> {
        while self.received < total {
            let batch = timeout(Duration::from_secs(30), self.events.next()).await;
            for event in batch.context("events are missing")?.context("the client is closed")? {
                ensure!(event.category != "Events lost", "{}", event.message);
                let Some(condition) = &event.condition else { continue };
                let count = &mut self.counts[event.source["Bulk.".len()..].parse::<usize>()?];
                let (_, sub_condition, active) = CYCLE[*count % CYCLE.len()];
                let is_next =
                    condition.sub_condition == sub_condition && condition.active == active;
                ensure!(is_next && *count < self.caused, "out of order: {event:?}");
                (*count, self.received) = (*count + 1, self.received + 1);
            }
        }
        Ok(())
    }
}

async fn measure(server: &Running) -> Result<()> {
    let client = Client::connect(&server.url(), &running::login()).await?;
    let items = (0..ALARMS).map(|n| format!("Bulk.{n}"));
    let mut reader = client.reader(items, Duration::from_secs(1));
    reader.read().await?;
    let events =
        EventClient::connect(&server.event_url(), &running::login()).await?.events().await?;
    let mut flood = Flood { client, events, counts: vec![0; ALARMS], received: 0, caused: 0 };
    let (mut floods, mut reads) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        let start = Instant::now();
        reader.read().await?;
        reads.push(start.elapsed().as_secs_f64());

        let start = Instant::now();
        flood.cause().await?;
        flood.receive(flood.caused * ALARMS).await?;
        floods.push(start.elapsed().as_secs_f64());

        // Two more, the second on the heels of the first, so that order is at stake.
        flood.cause().await?;
        flood.receive(flood.received + 1).await?;
        flood.cause().await?;
        flood.receive(flood.caused * ALARMS).await?;
    }
    let (slowest, time, read) =
        (floods.iter().copied().fold(0.0, f64::max), median(floods), median(reads));
    println!("A flood of {ALARMS} alarms, until the subscriber has the last (target: 2 s)");
    println!("  median of {ROUNDS}                 {time:6.2} s");
    println!("  slowest                     {slowest:6.2} s");
    println!("  a cached read of the items  {read:6.2} s");
    println!("  ratio                       {:6.1}", time / read);
    println!("  events, all in order        {:6}", flood.received);
    println!("  the server's peak memory    {:6} MB", peak_kilobytes(server.process.id()) / 1000);
    Ok(())
}

pub fn run() -> Result<()> {
    let mut tables = format!(
        "source = [{{ name = 'Sim', driver = 'simulator', bulk = {ALARMS} }}]\n[dcom]\nlisten = '127.0.0.1:0'\n"
    );
    for n in 0..ALARMS {
        writeln!(
            tables,
            "[[alarm]]\nitem = 'Bulk.{n}'\ndeviation = 1e6\nsetpoint = '{SETPOINT}'\nrate_ms = 1000"
        )?;
    }
    let server = Running::with_folder(tempfile::tempdir()?, &tables);
    tokio::runtime::Runtime::new()?.block_on(measure(&server))
}
