//! A `[[source]]` with `driver = "hart-ip"`.

use std::time::Duration;

use tagwire_drivers::device::{Device, Policy};
use tagwire_drivers::hart::{Address, Endpoint, Hart, MIN_RATE_MS, PORT, Settings};

use super::reader::{Checked, Field, Table};
use super::sources::{Built, Naming};
use super::{device, net};

pub const KEYS: [&str; 6] =
    ["address", "transport", "unique_id", "polling_address", "inactivity_ms", "share_connection"];

pub fn read<'a>(table: Table<'a>, Naming { name, prefix, .. }: Naming<'_>) -> Checked<Built<'a>> {
    let endpoint = Endpoint {
        address: net::device(table.required("address")?, PORT)?,
        udp: table
            .optional("transport", |field| field.choice(&[("tcp", false), ("udp", true)]))?
            .unwrap_or(false),
        inactivity: table
            .optional("inactivity_ms", |field| field.milliseconds(300))?
            .unwrap_or(Duration::from_secs(30)),
    };
    let address = match (table.get("unique_id"), table.get("polling_address")) {
        (Some(_), Some(field)) => return Err(field.problem("cannot go with unique_id")),
        (Some(field), None) => {
            Address::Unique(field.text()?.parse().map_err(|problem| field.problem(problem))?)
        }
        (None, Some(field)) => Address::Polling(field.count(0..=63)? as u8),
        (None, None) => Address::Polling(0),
    };
    let share_connection = table.optional("share_connection", Field::flag)?.unwrap_or(true);
    let policy = device::policy(table, Policy { min_rate_ms: MIN_RATE_MS, ..Policy::default() })?;
    let device =
        Device::new(name, Hart::new(Settings { endpoint, share_connection, address }), policy);
    let tags = Hart::declare_all(&device);
    Ok(Built::new(device.into_sources(prefix, tags), Vec::new()))
}
