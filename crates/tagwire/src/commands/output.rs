//! Results, as a table for people or as JSON for programs.

use std::io::{self, BufWriter, Write};

use comfy_table::{Table, presets};
use serde_json::{Value as Json, json};
use tagwire_model::{Hresult, Sample, Timestamp, Value};

pub const SAMPLE_COLUMNS: [&str; 5] = ["item", "value", "type", "quality", "time"];

/// One result, in both forms.
pub struct Row {
    pub json: Json,
    pub cells: Vec<String>,
}

/// Text from a server must not be able to steer the terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] })
        .collect()
}

impl Row {
    /// A row whose cells are the object's values.
    pub fn plain(json: Json) -> Self {
        let cell = |value: &Json| value.as_str().map_or_else(|| value.to_string(), String::from);
        Self {
            cells: json
                .as_object()
                .into_iter()
                .flat_map(|object| object.values())
                .map(cell)
                .collect(),
            json,
        }
    }

    /// A failed item. The table has the code under "value" and its meaning in the last of `columns`.
    pub fn failure(item: &str, code: Hresult, columns: usize) -> Self {
        let (mut json, mut cells) = (json!({ "item": item }), vec![item.into(), code.to_string()]);
        cells.resize(columns - 1, String::new());
        cells.push(Self::failure_json(&mut json, code).into());
        Self { json, cells }
    }

    /// Adds the keys of a failure to an object, and gives what the code means.
    pub fn failure_json(json: &mut Json, code: Hresult) -> &'static str {
        let hex = format!("0x{:08X}", code.0);
        let message = code.message().unwrap_or("the server's own code; see its manual");
        json["error"] = code.name().unwrap_or(&hex).into();
        (json["code"], json["message"]) = (hex.into(), message.into());
        message
    }

    pub fn sample(item: &str, Sample { value, time, quality, error }: &Sample) -> Self {
        if error.failed() {
            return Self::failure(item, *error, SAMPLE_COLUMNS.len());
        }
        let (of_type, quality_text) = (value.var_type().to_string(), quality.to_string());
        let json = json!({
            "item": item, "value": value_json(value), "type": of_type, "quality": quality.0, "quality_text": quality_text, "time": time_json(*time),
        });
        Self {
            json,
            cells: vec![item.into(), value.to_string(), of_type, quality_text, time_text(*time)],
        }
    }
}

pub fn time_text(time: Timestamp) -> String {
    time.to_jiff().map_or_else(|| time.to_string(), |time| format!("{time:.3}"))
}

pub fn time_json(time: Timestamp) -> Json {
    time.to_jiff().map(|time| time.to_string()).into()
}

/// What JSON has no number for, such as NaN or a date, is text.
pub fn value_json(value: &Value) -> Json {
    match value {
        Value::Empty | Value::Null => Json::Null,
        Value::Bool(x) => (*x).into(),
        Value::String(text) => (**text).into(),
        Value::Array(array) => array.items().iter().map(value_json).collect(),
        // Through text, so that a float32 shows its own digits and not those of the nearest float64.
        _ => value.to_string().parse().map_or_else(|_| value.to_string().into(), Json::Number),
    }
}

pub fn table(columns: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    if !columns.is_empty() {
        table.set_header(columns.iter().map(|name| name.to_uppercase()));
    }
    table.add_rows(rows.map(|cells| cells.into_iter().map(|cell| printable(&cell))));
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    pub fn print(self, columns: &[&str], rows: impl IntoIterator<Item = Row>) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        match self.json {
            true => rows.into_iter().try_for_each(|row| writeln!(out, "{}", row.json))?,
            false => writeln!(out, "{}", table(columns, rows.into_iter().map(|row| row.cells)))?,
        }
        out.flush()
    }
}

#[cfg(test)]
mod tests {
    use tagwire_model::{OleDate, VarType};

    use super::*;

    #[test]
    fn values_keep_their_digits() {
        let values = vec![
            Value::R4(0.1),
            Value::R8(1e300),
            Value::UI8(u64::MAX),
            Value::Currency(-15_000),
            Value::R8(f64::NAN),
            Value::Date(OleDate(2.5)),
            "7".into(),
        ];
        assert_eq!(
            value_json(&Value::list(VarType::VARIANT, values)),
            json!([0.1, 1e300, u64::MAX, -1.5, "NaN", "1900-01-01T12:00:00", "7"])
        );
    }

    #[test]
    fn a_servers_text_cannot_steer_the_terminal() {
        assert_eq!(table(&[], [vec!["a\u{1b}[2J\n".into()]].into_iter()), "a\\u{1b}[2J\\n");
    }
}
