//! The client's end of `adapter://`.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use encoding_rs::Encoding;
use tagwire_adapter::{
    Field, Kind, READ_REQUEST, Variable, WRITE_DONE, Write, decode_answer, encode_name,
};
use tagwire_model::{Hresult, Quality, Sample, Timestamp, Value};
use tagwire_remote::HostPort;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::config::{READ_PORT, WRITE_PORT};

const MAX_ANSWER: u64 = 256 << 20;

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    let known =
        Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.is_ascii_compatible());
    known.ok_or("this is neither utf-8 nor a code page such as windows-1250")
}

#[derive(clap::Args)]
#[group(id = "adapter")]
pub struct Flags {
    /// For adapter://, the encoding of names and text
    #[arg(long, default_value = "utf-8", value_parser = encoding)]
    encoding: &'static Encoding,
}

pub struct Socket<'a> {
    pub address: &'a HostPort,
    pub flags: &'a Flags,
    pub limit: Duration,
}

impl Socket<'_> {
    async fn connect(&self, usual_port: u16) -> Result<TcpStream> {
        let address =
            HostPort { port: self.address.port.or(Some(usual_port)), ..self.address.clone() }
                .to_string();
        let stream = timeout(self.limit, TcpStream::connect(&address))
            .await
            .unwrap_or_else(|late| Err(late.into()));
        stream.with_context(|| format!("cannot connect to {address}"))
    }

    async fn exchange(
        &self,
        mut stream: TcpStream,
        request: &[u8],
        longest: u64,
    ) -> Result<Vec<u8>> {
        let mut answer = Vec::new();
        let exchange = async {
            stream.write_all(request).await?;
            stream.take(longest).read_to_end(&mut answer).await
        };
        timeout(self.limit, exchange)
            .await
            .map_err(|_| anyhow!("no answer within {:?}", self.limit))??;
        Ok(answer)
    }

    /// The samples with these names; with none, all. Timestamps are taken to be in UTC.
    pub async fn read(&self, names: &[String]) -> Result<Vec<(String, Sample)>> {
        let answer = self.exchange(self.connect(READ_PORT).await?, &READ_REQUEST, MAX_ANSWER).await;
        let answer = answer.ok().filter(|answer| !answer.is_empty());
        let answer = answer.context("the adapter gave no answer; check that this is its port for reads, and that this host is allowed")?;
        let sample = |Variable { name, time, quality, value }| {
            (
                name,
                Sample {
                    value,
                    time: time.to_timestamp(),
                    quality: Quality(quality.into()),
                    error: Hresult::S_OK,
                },
            )
        };
        let all = decode_answer(&answer, self.flags.encoding)
            .context("the adapter's answer is malformed")?
            .into_iter()
            .map(sample);
        if names.is_empty() {
            return Ok(all.collect());
        }
        let (all, unknown): (HashMap<_, _>, _) =
            (all.collect(), Sample::failed(Hresult::OPC_E_UNKNOWNITEMID, Timestamp::default()));
        Ok(names
            .iter()
            .map(|name| (name.clone(), all.get(name).unwrap_or(&unknown).clone()))
            .collect())
    }

    /// The protocol only confirms a write. Without that, it may have failed or its answer may be lost.
    pub async fn write(&self, name: &str, value: &Value) -> Result<Hresult> {
        let Some(name) = encode_name(name, self.flags.encoding) else {
            return Ok(Hresult::OPC_E_INVALIDITEMID);
        };
        let field = match Field::new(value, Kind::carrying(value.var_type()), self.flags.encoding) {
            Ok((field, true)) => field,
            failed => return Ok(failed.err().unwrap_or(Hresult::DISP_E_TYPEMISMATCH)),
        };
        let answer =
            self.exchange(self.connect(WRITE_PORT).await?, &Write::encode(&name, &field), 1).await;
        Ok(match answer.as_deref() {
            Ok([WRITE_DONE]) => Hresult::S_OK,
            Ok([]) => Hresult::E_FAIL,
            _ => Hresult::TAGWIRE_E_OUTCOME_UNKNOWN,
        })
    }
}
