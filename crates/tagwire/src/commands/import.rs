//! `tagwire import`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::{import, text_file};

#[derive(clap::Args)]
pub struct Arguments {
    /// An OPCAdapter XML file
    file: PathBuf,
    /// Whom the sources log in as; the password will come from OPC_PASSWORD
    #[arg(long, value_name = "[DOMAIN\\]NAME")]
    user: Option<String>,
}

pub fn run(Arguments { file, user }: Arguments) -> Result<()> {
    let text = text_file::read(&file)?;
    ensure!(
        import::is_xml(&text),
        "{}:1:1: this is no OPCAdapter XML file: it does not start with `<`",
        file.display()
    );
    Ok(io::stdout().write_all(import::convert(&file, &text, user.as_deref())?.0.as_bytes())?)
}
