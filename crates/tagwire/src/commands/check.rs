//! `tagwire check`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;
use comfy_table::{Table, presets};
use serde_json::{Map, Value};
use tagwire_engine::Item;

use crate::config::Config;

const COLUMNS: [&str; 5] = ["item", "type", "access", "address", "description"];

#[derive(clap::Args)]
pub struct Arguments {
    /// The configuration, in TOML
    file: PathBuf,
    /// Print one JSON object for each tag
    #[arg(long)]
    json: bool,
}

fn row(item: &Item) -> [String; 5] {
    let info = item.info();
    [
        item.id().to_string(),
        info.canonical_type.to_string(),
        info.access.name().into(),
        info.address.clone(),
        info.description.clone(),
    ]
}

pub fn run(Arguments { file, json }: Arguments) -> Result<()> {
    let config = Config::load(&file)?;
    let rows = config.space.items().map(row);
    let mut out = BufWriter::new(io::stdout().lock());
    if json {
        for row in rows {
            let object: Map<_, _> =
                COLUMNS.map(String::from).into_iter().zip(row.map(Value::from)).collect();
            writeln!(out, "{}", Value::from(object))?;
        }
    } else {
        let mut table = Table::new();
        table
            .load_style(presets::NOTHING)
            .set_header(COLUMNS.map(str::to_uppercase))
            .add_rows(rows);
        table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
        writeln!(out, "{}", table.trim_fmt())?;
    }
    out.flush()?;
    config.warn_of_gaps();
    Ok(writeln!(
        io::stderr(),
        "{} is valid; tags: {}",
        file.display(),
        config.space.items().count()
    )?)
}
