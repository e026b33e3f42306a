//! The configuration: one TOML file, checked whole before anything starts.

mod adapter;
mod alarms;
#[cfg(feature = "cid")]
mod cid;
mod dcom;
mod device;
mod hart;
mod modbus;
mod net;
mod opcda;
mod public_groups;
pub mod reader;
mod sources;
mod tags;
#[cfg(test)]
mod tests;
mod users;

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use tagwire_engine::{AddressSpace, DEFAULT_JOB_TIMEOUT, User};
use tagwire_fronts::da::PublicGroup;

pub use self::adapter::{Adapter, READ_PORT, WRITE_PORT};
pub use self::dcom::{DCOM_PORT, Dcom};
pub use self::device::{CURVES, TagSpec};
pub use self::modbus::locate as locate_modbus;
use self::reader::{Checked, Table};

const VERSION: i128 = 1;

pub struct Config {
    pub users: Vec<User>,
    pub dcom: Option<Dcom>,
    pub adapter: Option<Adapter>,
    pub public_groups: Vec<PublicGroup>,
    pub space: AddressSpace,
    pub job_timeout: Duration,
}

impl Config {
    #[cfg(test)]
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(path, &crate::text_file::read(path)?)
    }

    /// `path` names the text in errors, and is what its paths are relative to.
    pub fn parse(path: &Path, text: &str) -> Result<Self> {
        let folder = path.parent().unwrap_or(path);
        reader::document(path, text, VERSION, |top| Self::read(top, folder))
    }

    fn read(top: Table<'_>, folder: &Path) -> Checked<Self> {
        let top = top.with_keys(&[
            "version",
            "user",
            "dcom",
            "adapter",
            "engine",
            "source",
            "public_group",
            "alarm",
        ])?;
        let mut job_timeout = DEFAULT_JOB_TIMEOUT;
        if let Some(engine) = top.get("engine") {
            let engine = engine.table()?.with_keys(&["job_timeout_ms"])?;
            engine.set("job_timeout_ms", &mut job_timeout, |field| field.milliseconds(10))?;
        }
        let mut space = sources::read(top.tables("source")?, folder)?;
        space.set_alarms(alarms::read(top.tables("alarm")?, &space)?);
        Ok(Self {
            users: users::read(top.tables("user")?, folder)?,
            dcom: top.optional("dcom", |field| dcom::read(field.table()?, folder))?,
            adapter: top.optional("adapter", |field| adapter::read(field.table()?, &space))?,
            public_groups: public_groups::read(top.tables("public_group")?, &space)?,
            space,
            job_timeout,
        })
    }

    /// What is allowed but is unlikely to be meant.
    pub fn warn_of_gaps(&self) {
        match self.dcom {
            None if self.adapter.is_none() => tracing::warn!(
                "no client can connect: the configuration has neither [dcom] nor [adapter]"
            ),
            Some(_) if self.users.is_empty() => {
                tracing::warn!("no client can log in: the configuration has no [[user]] table");
            }
            _ => {}
        }
    }
}
