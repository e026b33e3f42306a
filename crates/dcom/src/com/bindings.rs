//! The DUALSTRINGARRAY: where a resolver or an exporter listens, and which logins it takes.

use crate::Error;
use crate::auth::Provider;
use crate::ndr::{Ndr, Reader, Writer};

/// The port meant by a resolver's address that names none.
pub(crate) const RESOLVER_PORT: u16 = 135;
/// The protocol sequence `ncacn_ip_tcp`.
pub(crate) const TCP: u16 = 7;

/// Other transports and providers are left out when reading.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Bindings {
    /// `host` or `host[port]`, best first.
    pub addresses: Vec<String>,
    pub providers: Vec<Provider>,
}

/// The host and port of one of [`Bindings::addresses`].
pub(crate) fn split_port(address: &str) -> (&str, Option<u16>) {
    match address.split_once('[') {
        Some((host, rest)) => {
            (host, rest.split([']', ',']).next().and_then(|port| port.parse().ok()))
        }
        None => (address, None),
    }
}

impl Bindings {
    /// The 16-bit entries, and where those for security start.
    fn entries(&self) -> (Vec<u16>, usize) {
        // Each list ends in two zeros, one of which normally closes its last string.
        let close = |mut list: Vec<u16>| {
            list.resize(list.len().max(1) + 1, 0);
            list
        };
        let address = |text: &String| {
            [TCP].into_iter().chain(text.encode_utf16()).chain([0]).collect::<Vec<_>>()
        };
        let mut entries = close(self.addresses.iter().flat_map(address).collect());
        let offset = entries.len();
        entries.extend(close(
            self.providers.iter().flat_map(|provider| [*provider as u16, 0xFFFF, 0]).collect(),
        ));
        (entries, offset)
    }

    /// The form inside an OBJREF, which has no conformance count.
    pub fn put_packed(&self, w: &mut Writer<'_>) {
        let (entries, offset) = self.entries();
        w.elements(&[entries.len() as u16, offset as u16]);
        w.elements(&entries);
    }

    pub fn get_packed(r: &mut Reader<'_>) -> Result<Self, Error> {
        let (count, offset) = (u16::get(r)?, u16::get(r)?);
        let entries: Vec<u16> = r.elements(count.into())?;
        let (addresses, security) = entries
            .split_at_checked(offset.into())
            .ok_or_else(|| r.error("the security bindings start past the end"))?;
        let tcp = records(addresses, 1).filter(|(kind, _)| *kind == TCP);
        Ok(Self {
            addresses: tcp.map(|(_, text)| String::from_utf16_lossy(text)).collect(),
            providers: records(security, 2)
                .filter_map(|(kind, _)| Provider::from_wire(kind))
                .collect(),
        })
    }
}

/// The kind and string of each record, whose string starts after `fixed` entries.
fn records(mut list: &[u16], fixed: usize) -> impl Iterator<Item = (u16, &[u16])> {
    std::iter::from_fn(move || {
        let kind = *list.first().filter(|kind| **kind != 0)?;
        let text = list.get(fixed..)?.split(|unit| *unit == 0).next()?;
        list = list.get(fixed + text.len() + 1..).unwrap_or_default();
        Some((kind, text))
    })
}

impl Ndr for Bindings {
    fn put(&self, w: &mut Writer<'_>) {
        w.length(self.entries().0.len());
        self.put_packed(w);
    }

    fn get(r: &mut Reader<'_>) -> Result<Self, Error> {
        r.length()?;
        Self::get_packed(r)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_transports_and_providers_are_skipped() {
        let mut w = Writer::default();
        w.elements::<u16>(&[
            19, 10, 15, 0x70, 0, 7, 0x68, 0x5B, 0x39, 0x5D, 0, 0, 16, 0, 0x70, 0, 10, 0xFFFF, 0, 0,
            0,
        ]);
        let bindings = Bindings::get_packed(&mut Reader::new(&w.finish())).unwrap();
        assert_eq!(
            bindings,
            Bindings { addresses: vec!["h[9]".into()], providers: vec![Provider::Ntlm] }
        );
        assert_eq!(split_port(&bindings.addresses[0]), ("h", Some(9)));
    }
}
