//! The values that several tables have: addresses and authentication levels.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use tagwire_remote::{HostPort, Level};

use super::reader::{Checked, Field};

pub fn level(field: Field<'_>) -> Checked<Level> {
    field.choice(&[
        ("connect", Level::Connect),
        ("integrity", Level::Integrity),
        ("privacy", Level::Privacy),
    ])
}

pub fn login_required(field: Field<'_>) -> Checked<bool> {
    field.choice(&[("preferred", false), ("required", true)])
}

pub fn listen(field: Field<'_>, usual_port: u16) -> Checked<SocketAddr> {
    let parse = |HostPort { host, port }| {
        let ip =
            if host == "localhost" { Ipv4Addr::LOCALHOST.into() } else { host.parse().ok()? };
        Some(SocketAddr::new(ip, port.unwrap_or(usual_port)))
    };
    let address = field.text()?.parse().ok().and_then(parse);
    address.ok_or_else(|| {
        field.problem(format_args!(
            "must be an IP address and a port, such as \"0.0.0.0:{usual_port}\""
        ))
    })
}

/// An address that others are told to dial.
pub fn reachable(field: Field<'_>) -> Checked<HostPort> {
    let can_be_dialled = |address: &HostPort| {
        address.port != Some(0) && !address.host.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified())
    };
    let address = field.text()?.parse().ok().filter(can_be_dialled);
    address.ok_or_else(|| field.problem("must be HOST or HOST:PORT, as others reach this host"))
}

pub fn host(field: Field<'_>) -> Checked<String> {
    match field.text()?.parse() {
        Ok(HostPort { host, port: None }) => Ok(host),
        _ => Err(field.problem("must list host names or IP addresses, without ports")),
    }
}

/// Where a device listens.
pub fn device(field: Field<'_>, usual_port: u16) -> Checked<HostPort> {
    match field.text()?.trim().parse() {
        Ok(HostPort { host, port }) if port != Some(0) => {
            Ok(HostPort { host, port: port.or(Some(usual_port)) })
        }
        _ => Err(field
            .problem(format_args!("must be HOST or HOST:PORT, such as \"10.0.0.5:{usual_port}\""))),
    }
}
