//! What the DA and the AE server answer alike.

use std::sync::atomic::{AtomicU32, Ordering};

use tagwire_dcom::ndr::Listed;
use tagwire_dcom::{Outcome, ok, reply};
use tagwire_model::Hresult;
use tagwire_opc::da::Codes;

const ENGLISH: u32 = 0x0409;
/// Neutral, invariant, the user's default and the system's, which all come to English here.
const DEFAULT_LOCALES: [u32; 4] = [0, 0x007F, 0x0400, 0x0800];
/// An entry takes a few bytes to ask for, and some hundred to answer.
pub(crate) const MAX_ENTRIES: usize = 2_000_000;

/// The product's name in a status.
pub(crate) const VENDOR: &str = "Tagwire";

/// Major, minor and build.
pub(crate) fn version() -> [u16; 3] {
    [
        env!("CARGO_PKG_VERSION_MAJOR"),
        env!("CARGO_PKG_VERSION_MINOR"),
        env!("CARGO_PKG_VERSION_PATCH"),
    ]
    .map(|part| part.parse().unwrap_or_default())
}

/// The locale of one server object.
pub(crate) struct Locale(AtomicU32);

impl Default for Locale {
    fn default() -> Self {
        Self(ENGLISH.into())
    }
}

impl Locale {
    pub fn available() -> Outcome<Listed<u32>> {
        ok(vec![ENGLISH].into())
    }

    pub fn get(&self) -> Outcome<u32> {
        ok(self.0.load(Ordering::Relaxed))
    }

    pub fn set(&self, locale: u32) -> Outcome<()> {
        if locale != ENGLISH && !DEFAULT_LOCALES.contains(&locale) {
            return Err(Hresult::E_INVALIDARG.into());
        }
        self.0.store(locale, Ordering::Relaxed);
        ok(())
    }
}

pub(crate) fn check_count<T>(entries: &[T]) -> Result<(), Hresult> {
    match entries.len() {
        0 => Err(Hresult::E_INVALIDARG),
        1..=MAX_ENTRIES => Ok(()),
        _ => Err(Hresult::E_OUTOFMEMORY),
    }
}

/// The reply of a call whose only output is a code for each entry.
pub(crate) fn codes_reply(codes: Vec<Hresult>) -> Outcome<Codes> {
    reply(Hresult::summary(&codes), Some(codes))
}

/// The reply of a call that gives a value and a code for each entry.
pub(crate) fn entries_reply<T: Default>(
    entries: impl IntoIterator<Item = Result<T, Hresult>>,
) -> Outcome<(Option<Vec<T>>, Codes)> {
    let split = |entry| match entry {
        Ok(value) => (value, Hresult::S_OK),
        Err(code) => (T::default(), code),
    };
    let (values, codes): (Vec<T>, Vec<Hresult>) = entries.into_iter().map(split).unzip();
    reply(Hresult::summary(&codes), (Some(values), Some(codes)))
}
