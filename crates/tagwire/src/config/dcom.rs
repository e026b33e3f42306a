//! `[dcom]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;

use tagwire_fronts::dcom::{Credentials, DA_CLSID, Level, RESERVED_CLSIDS, Settings};
use uuid::Uuid;

use super::reader::{Checked, Field, Table};
use super::users;

/// Where DCOM clients look for a server.
pub const DCOM_PORT: u16 = 135;

const KEYS: [&str; 20] = [
    "listen",
    "min_auth",
    "ntlm_v1",
    "advertise",
    "anonymous_server_list",
    "prog_id",
    "clsid",
    "callback_auth",
    "callback_user",
    "callback_password",
    "callback_password_env",
    "callback_password_file",
    "callback_hosts",
    "callback_timeout_ms",
    "ping_timeout_ms",
    "max_message_bytes",
    "max_connections",
    "max_groups",
    "max_items",
    "max_objects",
];
const LEVELS: [(&str, Level); 3] =
    [("connect", Level::Connect), ("integrity", Level::Integrity), ("privacy", Level::Privacy)];
const LARGEST: usize = i32::MAX as usize;

pub struct Dcom {
    pub listen: SocketAddr,
    pub settings: Settings,
}

pub fn read(table: Table<'_>, folder: &Path) -> Checked<Dcom> {
    let table = table.with_keys(&KEYS)?;
    let limit = |field: Field<'_>| field.count(1..=LARGEST);
    let mut settings = Settings {
        prog_id: table.optional("prog_id", prog_id)?,
        clsid: table.optional("clsid", clsid)?,
        ..Settings::default()
    };
    table.set("ntlm_v1", &mut settings.ntlm_v1, Field::flag)?;
    table.set("anonymous_server_list", &mut settings.anonymous_server_list, Field::flag)?;
    table.set("max_groups", &mut settings.limits.max_groups, limit)?;
    table.set("max_items", &mut settings.limits.max_items, limit)?;

    let options = &mut settings.options;
    options.advertise = table.optional("advertise", host_and_port)?;
    table.set("min_auth", &mut options.min_level, |field| field.choice(&LEVELS))?;
    table.set("ping_timeout_ms", &mut options.ping_timeout, |field| field.milliseconds(1000))?;
    table
        .set("max_message_bytes", &mut options.max_message, |field| field.count(4096..=LARGEST))?;
    table.set("max_connections", &mut options.max_connections, limit)?;
    table.set("max_objects", &mut options.max_objects, limit)?;

    let callbacks = &mut options.callbacks;
    callbacks.credentials = callback_credentials(table, folder)?;
    table.set("callback_auth", &mut callbacks.login_required, |field| {
        field.choice(&[("preferred", false), ("required", true)])
    })?;
    table.set("callback_hosts", &mut callbacks.hosts, |field| field.list(host))?;
    table.set("callback_timeout_ms", &mut callbacks.timeout, |field| field.milliseconds(100))?;

    let listen =
        table.optional("listen", listen)?.unwrap_or((Ipv4Addr::LOCALHOST, DCOM_PORT).into());
    Ok(Dcom { listen, settings })
}

/// Splits `HOST`, `HOST:PORT`, `IPV6` or `[IPV6]:PORT`.
fn split_address(text: &str) -> Option<(String, Option<u16>)> {
    if let Ok(ip) = text.parse::<IpAddr>() {
        return Some((ip.to_string(), None));
    }
    if let Ok(address) = text.parse::<SocketAddr>() {
        return Some((address.ip().to_string(), Some(address.port())));
    }
    let (host, port) = text.split_once(':').map_or((text, None), |(host, port)| (host, Some(port)));
    let is_name = (1..=253).contains(&host.len())
        && host.chars().all(|c| c.is_alphanumeric() || "-._".contains(c));
    is_name.then_some((host.into(), port.map(str::parse).transpose().ok()?))
}

fn listen(field: Field<'_>) -> Checked<SocketAddr> {
    let parse = |(host, port): (String, Option<u16>)| {
        let ip =
            if host == "localhost" { Ipv4Addr::LOCALHOST.into() } else { host.parse().ok()? };
        Some(SocketAddr::new(ip, port.unwrap_or(DCOM_PORT)))
    };
    let address = split_address(field.text()?).and_then(parse);
    address
        .ok_or_else(|| field.problem("must be an IP address and a port, such as \"0.0.0.0:135\""))
}

fn host_and_port(field: Field<'_>) -> Checked<(String, Option<u16>)> {
    let address = split_address(field.text()?).filter(|(host, port)| {
        *port != Some(0) && !host.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified())
    });
    address.ok_or_else(|| field.problem("must be HOST or HOST:PORT, as clients reach this server"))
}

fn host(field: Field<'_>) -> Checked<String> {
    match split_address(field.text()?) {
        Some((host, None)) => Ok(host),
        _ => Err(field.problem("must list host names or IP addresses, without ports")),
    }
}

fn prog_id(field: Field<'_>) -> Checked<String> {
    let name = field.string()?;
    let valid =
        (1..=255).contains(&name.len()) && name.trim() == name && !name.contains(char::is_control);
    valid.then_some(name).ok_or_else(|| field.problem("must be a name such as \"Vendor.Server.1\""))
}

fn clsid(field: Field<'_>) -> Checked<Uuid> {
    match Uuid::try_parse(field.text()?) {
        Ok(clsid) if RESERVED_CLSIDS.contains(&clsid) => {
            Err(field.problem("cannot be that of a DA server"))
        }
        Ok(clsid) => Ok(clsid),
        Err(_) => Err(field.problem(format_args!("must have the form \"{DA_CLSID:X}\""))),
    }
}

fn callback_credentials(table: Table<'_>, folder: &Path) -> Checked<Option<Credentials>> {
    match (table.get("callback_user"), users::password(table, "callback_password", folder)?) {
        (None, None) => Ok(None),
        (Some(user), _) if user.text()?.is_empty() => Err(user.problem("is empty")),
        (Some(user), Some(password)) => Ok(Some(Credentials::new(user.text()?, &password))),
        (Some(user), None) => Err(user
            .problem("needs callback_password, callback_password_env or callback_password_file")),
        (None, Some(_)) => Err(table.problem("a callback password needs callback_user")),
    }
}
