//! `tagwire watch`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::time::Duration;

use anyhow::{Result, anyhow};
use tagwire_model::{Quality, Sample, Timestamp};
use tagwire_remote::{Client, GroupOptions, Inbox};
use tokio::time::sleep;
use tracing::warn;

use super::adapter::{Flags, Socket};
use super::connection::{Connection, Target};
use super::output::{Row, SAMPLE_COLUMNS, printable, table};
use super::{Usage, screen};
use crate::signals::Signals;

const REDRAW_PERIOD: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Arguments {
    /// opcda://HOST[:PORT]/PROGID, or adapter://HOST[:PORT]
    url: Target,
    /// For adapter://, none means all
    #[arg(value_name = "ITEM")]
    items: Vec<String>,
    /// How often the server samples and reports
    #[arg(long, value_name = "MS", default_value_t = 1000)]
    rate: u32,
    /// Report an item with a range only when it moves by more than this share of it
    #[arg(long, value_name = "PERCENT", default_value_t = 0.0, value_parser = percent)]
    deadband: f32,
    /// Stop after this many values
    #[arg(long, value_name = "N")]
    count: Option<usize>,
    /// Read the server's cache at the rate, and ask for no callbacks
    #[arg(long)]
    poll: bool,
    #[command(flatten)]
    adapter: Flags,
    #[command(flatten)]
    connection: Connection,
}

fn percent(text: &str) -> Result<f32, &'static str> {
    text.parse()
        .ok()
        .filter(|percent| (0.0..=100.0).contains(percent))
        .ok_or("it must be from 0 to 100")
}

impl Arguments {
    pub async fn run(self) -> Result<bool> {
        let (queue, rate) = (Inbox::default(), Duration::from_millis(self.rate.into()));
        match &self.url {
            Target::Da(_) if self.items.is_empty() => Err(Usage("name at least one ITEM").into()),
            Target::Da(url) => {
                let watch = async |client: &Client| {
                    let (options, sender) = (
                        GroupOptions {
                            rate,
                            deadband: self.deadband,
                            poll: self.poll,
                            ..GroupOptions::default()
                        },
                        queue.clone(),
                    );
                    let subscription =
                        client.subscribe(options, move |changes| sender.push(changes));
                    subscription
                        .add((0..).zip(self.items.iter().map(|id| self.connection.item(id))));
                    self.show(&self.items, &queue).await
                };
                self.connection.with_client(url, watch).await
            }
            Target::Adapter(_) if self.deadband > 0.0 => {
                Err(Usage("the adapter has no --deadband: it knows no ranges").into())
            }
            Target::Adapter(address) => {
                let socket =
                    Socket { address, flags: &self.adapter, limit: self.connection.timeout() };
                let (names, first): (Vec<_>, _) =
                    socket.read(&self.items).await?.into_iter().unzip();
                if names.is_empty() {
                    return Err(anyhow!("the adapter lists no items"));
                }
                tokio::select! {
                    shown = self.show(&names, &queue) => shown,
                    never = poll_adapter(&socket, &names, first, rate, &queue) => never,
                }
            }
        }
    }

    /// Runs until the count, a signal, or every item has failed. Says whether none did.
    async fn show(&self, names: &[String], queue: &Inbox) -> Result<bool> {
        let json = self.connection.output().json;
        let is_live = !json && io::stdout().is_terminal();
        let (mut latest, mut left) =
            (vec![None::<Sample>; names.len()], self.count.unwrap_or(usize::MAX));
        let (mut signals, mut all_well) = (Signals::catch()?, true);
        let has_failed =
            |sample: &Option<Sample>| sample.as_ref().is_some_and(|sample| sample.error.failed());
        let mut has_had_value = false;
        while left > 0 && (has_had_value || !latest.iter().all(has_failed)) {
            let changes = tokio::select! {
                changes = queue.take() => changes,
                _ = signals.next() => break,
            };
            let mut out = BufWriter::new(io::stdout());
            for (position, sample) in changes.into_iter().take(left) {
                (left, all_well, has_had_value) = (
                    left - 1,
                    all_well && !sample.error.failed(),
                    has_had_value || !sample.error.failed(),
                );
                let row = || Row::sample(&names[position as usize], &sample);
                match (json, is_live) {
                    (true, _) => writeln!(out, "{}", row().json)?,
                    (_, false) => writeln!(
                        out,
                        "{}",
                        row()
                            .cells
                            .iter()
                            .map(|cell| printable(cell))
                            .collect::<Vec<_>>()
                            .join("\t")
                    )?,
                    _ => {}
                }
                latest[position as usize] = Some(sample);
            }
            out.flush()?;
            if is_live {
                let cells = |(name, sample): (&String, &Option<Sample>)| {
                    sample.as_ref().map_or_else(
                        || vec![name.clone()],
                        |sample| Row::sample(name, sample).cells,
                    )
                };
                screen::show(&table(&SAMPLE_COLUMNS, names.iter().zip(&latest).map(cells)))?;
                sleep(REDRAW_PERIOD).await;
            }
        }
        Ok(all_well)
    }
}

async fn poll_adapter(
    socket: &Socket<'_>,
    names: &[String],
    mut last: Vec<Sample>,
    rate: Duration,
    queue: &Inbox,
) -> Result<bool> {
    queue.push((0..).zip(last.clone()).collect());
    let mut is_lost = false;
    loop {
        sleep(rate.max(Duration::from_millis(10))).await;
        let read = socket.read(names).await;
        if let (Err(error), false) = (&read, std::mem::replace(&mut is_lost, read.is_err())) {
            warn!("the adapter is lost, and its items are bad: {error:#}");
        }
        let lost = |sample: &Sample| {
            Sample::unknown(sample.value.var_type(), Quality::COMM_FAILURE, Timestamp::now())
        };
        let new: Vec<Sample> = read.map_or_else(
            |_| last.iter().map(lost).collect(),
            |read| read.into_iter().map(|(_, sample)| sample).collect(),
        );
        queue.push(
            (0..)
                .zip(&new)
                .zip(&last)
                .filter(|((_, new), last)| new.differs_from(last, 0.0))
                .map(|((at, new), _)| (at, new.clone()))
                .collect(),
        );
        last = new;
    }
}
