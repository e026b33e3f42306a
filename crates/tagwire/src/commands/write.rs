//! `tagwire write`.

use anyhow::Result;
use serde_json::{Value as Json, json};
use tagwire_model::{Hresult, Value, VarType};
use tagwire_remote::{Client, HostPort};
use tracing::warn;

use super::adapter::{Flags, Socket};
use super::connection::{Connection, Target};
use super::output::{Row, value_json};

const COLUMNS: [&str; 4] = ["item", "value", "type", "result"];

/// What was written, with the success code; or why not.
type Written = Result<(Value, Hresult), Hresult>;

#[derive(clap::Args)]
pub struct Arguments {
    /// opcda://HOST[:PORT]/PROGID, or adapter://HOST[:PORT] with the port for writes
    url: Target,
    /// An array is written as JSON. An = in the item's id is written \=
    #[arg(value_name = "ITEM=VALUE", required = true, value_parser = assignment)]
    writes: Vec<(String, String)>,
    /// The type to read the values as, where the server cannot say
    #[arg(long = "type", value_name = "TYPE", value_parser = type_named)]
    of_type: Option<VarType>,
    #[command(flatten)]
    adapter: Flags,
    #[command(flatten)]
    connection: Connection,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (at, _) = text
        .match_indices('=')
        .find(|(at, _)| !text[..*at].ends_with('\\'))
        .ok_or("it has no =")?;
    Ok((text[..at].replace("\\=", "="), text[at + 1..].into()))
}

fn type_named(name: &str) -> Result<VarType, String> {
    VarType::from_name(name).ok_or_else(|| {
        format!("the types are {:?}, and arrays of them with []", VarType::TAG_TYPES)
    })
}

/// The text as a value of a type. For `EMPTY` the text's own form decides.
fn parse(text: &str, of: VarType) -> Result<Value, Hresult> {
    const MISMATCH: Hresult = Hresult::DISP_E_TYPEMISMATCH;
    let as_text = Value::from(text);
    match of {
        VarType::EMPTY | VarType::VARIANT => Ok(match text.parse() {
            Ok(Json::Bool(x)) => Value::Bool(x),
            Ok(Json::Number(_)) => text.parse().map(Value::I4).or(as_text.convert(VarType::R8))?,
            _ => as_text,
        }),
        _ if of.is_array() => {
            let element = |json: Json| {
                json.as_str().map_or_else(
                    || parse(&json.to_string(), of.element()),
                    |text| parse(text, of.element()),
                )
            };
            let elements: Vec<Json> = serde_json::from_str(text).or(Err(MISMATCH))?;
            Ok(Value::list(
                of.element(),
                elements.into_iter().map(element).collect::<Result<_, _>>()?,
            ))
        }
        // COM would round, but a fraction typed for an integer is a slip.
        _ if of.is_integer()
            && as_text.convert(VarType::R8)?.as_f64().is_some_and(|x| x.fract() != 0.0) =>
        {
            Err(MISMATCH)
        }
        _ => as_text.convert(of),
    }
}

fn outcome(value: Value, code: Hresult) -> Written {
    if code.failed() { Err(code) } else { Ok((value, code)) }
}

impl Arguments {
    pub async fn run(self) -> Result<bool> {
        let results = match &self.url {
            Target::Da(url) => {
                self.connection
                    .with_client(url, async |client| self.to_server(client).await)
                    .await?
            }
            Target::Adapter(address) => self.to_adapter(address).await?,
        };
        let row = |((item, _), written): (&(String, String), &Written)| match written {
            Ok((value, code)) => {
                let (of_type, result) = (
                    value.var_type().to_string(),
                    code.name().map_or_else(|| code.to_string(), String::from),
                );
                let json = json!({ "item": item, "value": value_json(value), "type": of_type, "result": result });
                Row { json, cells: vec![item.clone(), value.to_string(), of_type, result] }
            }
            Err(code) => Row::failure(item, *code, COLUMNS.len()),
        };
        self.connection.output().print(&COLUMNS, self.writes.iter().zip(&results).map(row))?;
        Ok(results.iter().all(Result::is_ok))
    }

    fn parse_all(
        &self,
        types: impl Iterator<Item = Result<VarType, Hresult>>,
    ) -> Vec<Result<Value, Hresult>> {
        self.writes
            .iter()
            .zip(types)
            .map(|((_, text), own)| parse(text, self.of_type.unwrap_or(own?)))
            .collect()
    }

    async fn to_server(&self, client: &Client) -> Result<Vec<Written>> {
        let items: Vec<_> = self.writes.iter().map(|(id, _)| self.connection.item(id)).collect();
        let values = self.parse_all(
            client.describe(&items).await?.into_iter().map(|info| Ok(info?.canonical_type)),
        );
        let writes: Vec<_> = items
            .into_iter()
            .zip(&values)
            .filter_map(|(item, value)| Some((item, value.clone().ok()?)))
            .collect();
        let count = writes.len();
        let mut codes = client
            .write(writes)
            .await
            .unwrap_or_else(|error| {
                warn!("the write failed: {error}");
                vec![error.write_code(); count]
            })
            .into_iter();
        Ok(values
            .into_iter()
            .map(|value| outcome(value?, codes.next().unwrap_or(Hresult::E_UNEXPECTED)))
            .collect())
    }

    /// Only on the usual ports is it known where to ask for the types. Text is converted by the server.
    async fn to_adapter(&self, address: &HostPort) -> Result<Vec<Written>> {
        let socket = Socket { address, flags: &self.adapter, limit: self.connection.timeout() };
        let names: Vec<String> = self.writes.iter().map(|(name, _)| name.clone()).collect();
        let values = if address.port.is_none() && self.of_type.is_none() {
            let own = |sample: tagwire_model::Sample| {
                if sample.error.failed() { Err(sample.error) } else { Ok(sample.value.var_type()) }
            };
            self.parse_all(socket.read(&names).await?.into_iter().map(|(_, sample)| own(sample)))
        } else {
            self.parse_all(std::iter::repeat(Ok(VarType::BSTR)))
        };
        let mut results = Vec::new();
        for (name, value) in names.iter().zip(values) {
            let code = match &value {
                Ok(value) => socket.write(name, value).await,
                Err(code) => Ok(*code),
            };
            // The results of the writes before it must still be shown.
            let code = code
                .inspect_err(|error| warn!("{error:#}"))
                .unwrap_or(Hresult::TAGWIRE_E_NOT_WRITTEN);
            results.push(value.and_then(|value| outcome(value, code)));
        }
        Ok(results)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_read_for_the_items_type() {
        let mismatch = Err(Hresult::DISP_E_TYPEMISMATCH);
        for (text, of, expected) in [
            ("007", VarType::BSTR, Ok("007".into())),
            ("18446744073709551615", VarType::UI8, Ok(Value::UI8(u64::MAX))),
            ("2.5", VarType::I4, mismatch.clone()),
            ("2,5", VarType::R8, mismatch.clone()),
            ("", VarType::R8, mismatch.clone()),
            ("256", VarType::UI1, Err(Hresult::DISP_E_OVERFLOW)),
            ("True", VarType::BOOL, Ok(Value::Bool(true))),
            (
                "[1, 2.5]",
                VarType::R8.array(),
                Ok(Value::list(VarType::R8, vec![Value::R8(1.0), Value::R8(2.5)])),
            ),
            ("1", VarType::R8.array(), mismatch),
            ("5", VarType::EMPTY, Ok(Value::I4(5))),
            ("on", VarType::EMPTY, Ok("on".into())),
        ] {
            assert_eq!(parse(text, of), expected, "{text} as {of}");
        }
    }

    #[test]
    fn the_first_bare_equals_sign_splits() {
        assert_eq!(assignment(r"A\=B=c=d"), Ok(("A=B".into(), "c=d".into())));
    }
}
