//! `tagwire import`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;

use crate::import::{Foreign, Missing};
use crate::text_file;

#[derive(clap::Args)]
pub struct Arguments {
    /// A Kepware tag CSV, a driver application's XML, or the OPCAdapter's
    file: PathBuf,
    #[command(flatten)]
    missing: Missing,
}

pub fn run(Arguments { file, missing }: Arguments) -> Result<()> {
    let toml = Foreign::parse(&file, &text_file::read(&file)?)?.into_toml(&missing)?;
    Ok(io::stdout().write_all(toml.as_bytes())?)
}
