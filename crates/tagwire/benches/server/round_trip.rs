//! The baseline for a call: two processes that sign, send and check packets on blocking sockets.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;

/// The argument that makes this program the callee.
pub const CALLEE: &str = "answer-round-trips";
/// The sizes of the packets of a signed IOPCSyncIO::Read of one float64.
const REQUEST: usize = 112;
const RESPONSE: usize = 144;

pub struct Link(TcpStream, Hmac<Md5>);

impl Link {
    fn new(stream: TcpStream) -> Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self(stream, Hmac::new_from_slice(&[7; 16])?))
    }

    fn send<const N: usize>(&mut self) -> Result<()> {
        let mut packet = [7; N];
        let (body, signature) = packet.split_at_mut(N - 16);
        signature.copy_from_slice(&self.1.clone().chain_update(body).finalize().into_bytes());
        Ok(self.0.write_all(&packet)?)
    }

    fn receive<const N: usize>(&mut self) -> Result<()> {
        let mut packet = [0; N];
        self.0.read_exact(&mut packet)?;
        let (body, signature) = packet.split_at(N - 16);
        ensure!(self.1.clone().chain_update(body).verify_slice(signature).is_ok());
        Ok(())
    }

    pub fn round_trip(&mut self) -> Result<()> {
        self.send::<REQUEST>()?;
        self.receive::<RESPONSE>()
    }
}

/// Answers until the caller leaves.
pub fn answer() -> Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    println!("{}", listener.local_addr()?);
    let mut link = Link::new(listener.accept()?.0)?;
    while link.receive::<REQUEST>().is_ok() {
        link.send::<RESPONSE>()?;
    }
    Ok(())
}

pub fn connect() -> Result<(Link, Child)> {
    let mut callee =
        Command::new(std::env::current_exe()?).arg(CALLEE).stdout(Stdio::piped()).spawn()?;
    let address = BufReader::new(callee.stdout.take().context("no output")?)
        .lines()
        .next()
        .context("no address")??;
    Ok((Link::new(TcpStream::connect(address)?)?, callee))
}
