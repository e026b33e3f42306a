//! `tagwire import`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;

use crate::tag_csv::TagFile;
use crate::{import, text_file};

#[derive(clap::Args)]
pub struct Arguments {
    /// A Kepware tag CSV, or an OPCAdapter XML file
    file: PathBuf,
    /// For a tag CSV, the device's HOST[:PORT] or serial port
    #[arg(long)]
    address: Option<String>,
    /// For the OPCAdapter, whom the sources log in as; the password will come from OPC_PASSWORD
    #[arg(long, value_name = "[DOMAIN\\]NAME")]
    user: Option<String>,
}

pub fn run(Arguments { file, address, user }: Arguments) -> Result<()> {
    let text = text_file::read(&file)?;
    let toml = if import::is_xml(&text) {
        import::convert(&file, &text, user.as_deref())?.0
    } else {
        let name = file.file_stem().unwrap_or_default().to_string_lossy().replace('.', "_");
        import::tags::to_toml(TagFile::parse(&file, &text)?, &name, address.as_deref())?
    };
    Ok(io::stdout().write_all(toml.as_bytes())?)
}
