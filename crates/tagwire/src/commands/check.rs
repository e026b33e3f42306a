//! `tagwire check`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use tagwire_engine::Item;
use tagwire_model::VarType;

use super::output::{Output, Row};
use crate::config::Config;
use crate::{import, text_file};

#[derive(clap::Args)]
pub struct Arguments {
    /// A configuration in TOML, or an OPCAdapter XML file
    file: PathBuf,
    /// Print one JSON object for each tag
    #[arg(long)]
    json: bool,
}

fn row(item: &Item) -> Row {
    let info = item.info();
    // Only the other server knows its item's type.
    let of_type = if info.canonical_type == VarType::EMPTY {
        "unknown".into()
    } else {
        info.canonical_type.to_string()
    };
    Row::plain(json!({
        "item": &**item.id(), "type": of_type, "access": info.access.name(), "address": info.address, "description": info.description,
    }))
}

pub fn run(Arguments { file, json }: Arguments) -> Result<()> {
    let text = text_file::read(&file)?;
    let config = if import::is_xml(&text) {
        import::convert(&file, &text, None)?.1
    } else {
        Config::parse(&file, &text)?
    };
    Output { json }.print(
        &["item", "type", "access", "address", "description"],
        config.space.items().map(row),
    )?;
    config.warn_of_gaps();
    Ok(writeln!(
        io::stderr(),
        "{} is valid; tags: {}",
        file.display(),
        config.space.items().count()
    )?)
}
