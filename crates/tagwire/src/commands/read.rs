//! `tagwire read`.

use std::time::Duration;

use anyhow::Result;
use tagwire_remote::{Client, Source};

use super::Usage;
use super::adapter::{Flags, Socket};
use super::connection::{Connection, Target};
use super::output::{Row, SAMPLE_COLUMNS};

#[derive(clap::Args)]
pub struct Arguments {
    /// opcda://HOST[:PORT]/PROGID, or adapter://HOST[:PORT]
    url: Target,
    /// For adapter://, none means all
    #[arg(value_name = "ITEM")]
    items: Vec<String>,
    /// Read from the device, not from the server's cache
    #[arg(long)]
    device: bool,
    #[command(flatten)]
    adapter: Flags,
    #[command(flatten)]
    connection: Connection,
}

impl Arguments {
    pub async fn run(self) -> Result<bool> {
        let samples = match &self.url {
            Target::Adapter(_) if self.device => {
                return Err(Usage("the adapter has no --device: it reads only its cache").into());
            }
            Target::Adapter(address) => {
                Socket { address, flags: &self.adapter, limit: self.connection.timeout() }
                    .read(&self.items)
                    .await?
            }
            Target::Da(_) if self.items.is_empty() => {
                return Err(Usage("name at least one ITEM").into());
            }
            Target::Da(url) => {
                let items: Vec<_> = self.items.iter().map(|id| self.connection.item(id)).collect();
                let read = async |client: &Client| match self.device {
                    true => Ok(client.read_device(&items).await?),
                    false => {
                        Ok(client.reader(items, Duration::from_secs(1)).read(Source::Cache).await?)
                    }
                };
                self.items
                    .iter()
                    .cloned()
                    .zip(self.connection.with_client(url, read).await?)
                    .collect()
            }
        };
        self.connection.output().print(
            &SAMPLE_COLUMNS,
            samples.iter().map(|(item, sample)| Row::sample(item, sample)),
        )?;
        Ok(samples.iter().all(|(_, sample)| !sample.error.failed()))
    }
}
