//! Other programs' files, turned into a configuration.

mod adapter;
pub mod tags;

use std::path::Path;

use anyhow::{Context, Result, anyhow};

use crate::config::Config;
use crate::{text_file, xml};

fn quoted(text: &str) -> String {
    // On one line, as an inline table needs.
    if text.contains('\n') {
        serde_json::Value::from(text).to_string()
    } else {
        toml::Value::from(text).to_string()
    }
}

pub fn is_xml(text: &str) -> bool {
    text.trim_start().starts_with('<')
}

/// The TOML, with `user` logging in to the servers, and what it means without that user.
pub fn convert(path: &Path, text: &str, user: Option<&str>) -> Result<(String, Config)> {
    let placed = |(offset, message)| anyhow!("{}: {message}", text_file::place(path, text, offset));
    let project =
        xml::parse(text).and_then(|root| adapter::Project::read(&root)).map_err(placed)?;
    for (offset, note) in &project.notes {
        tracing::warn!("{}: {note}", text_file::place(path, text, *offset));
    }
    let config = Config::parse(Path::new("the result"), &project.to_toml(None));
    Ok((
        project.to_toml(user),
        config.with_context(|| format!("{} gives no valid configuration", path.display()))?,
    ))
}
