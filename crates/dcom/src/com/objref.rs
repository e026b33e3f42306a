//! OBJREFs: interface pointers as bytes.

use tagwire_model::Hresult;

use super::Bindings;
use crate::ndr::{Ndr, Reader, Writer};
use crate::{Error, Guid, ndr_struct};

const MAGIC: [u8; 4] = *b"MEOW";
const STANDARD: u32 = 1;
const HANDLER: u32 = 2;
const CUSTOM: u32 = 4;
const EXTENDED: u32 = 8;
/// Where a standard OBJREF holds its count of references.
pub(crate) const REFERENCES: std::ops::Range<usize> = 28..32;
/// The flag of an object that needs no pings.
pub(crate) const NO_PING: u32 = 0x1000;

ndr_struct! {
    /// Names one interface of one object of one exporter, and hands over references to it.
    pub(crate) struct StdObjRef {
        flags: u32,
        references: u32,
        oxid: u64,
        oid: u64,
        ipid: Guid,
    }
}

/// A standard OBJREF.
pub(crate) struct ObjRef {
    pub iid: Guid,
    pub std: StdObjRef,
    pub resolver: Bindings,
}

fn put_start(kind: u32, iid: Guid) -> Writer<'static> {
    let mut w = Writer::default();
    w.bytes(&MAGIC);
    kind.put(&mut w);
    iid.put(&mut w);
    w
}

fn get_start(r: &mut Reader<'_>) -> Result<(u32, Guid), Error> {
    if r.chunk()? != MAGIC {
        return Err(r.error("an OBJREF lacks its signature"));
    }
    Ok((u32::get(r)?, Guid::get(r)?))
}

impl ObjRef {
    pub fn encode(&self) -> Vec<u8> {
        let mut w = put_start(STANDARD, self.iid);
        self.std.put(&mut w);
        self.resolver.put_packed(&mut w);
        w.finish()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let r = &mut Reader::new(bytes);
        let (kind, iid) = get_start(r)?;
        // The other standard forms only add what a caller can do without.
        let extra = match kind {
            STANDARD => 0,
            HANDLER => 16,
            EXTENDED => 4,
            _ => {
                return Err(Error::new(
                    Hresult::RPC_E_INVALID_OBJREF,
                    "the object is custom-marshalled",
                ));
            }
        };
        let std = StdObjRef::get(r)?;
        r.bytes(extra)?;
        Ok(Self { iid, std, resolver: Bindings::get_packed(r)? })
    }
}

/// An object passed by value.
pub(crate) fn encode_custom(iid: Guid, clsid: Guid, data: &[u8]) -> Vec<u8> {
    let mut w = put_start(CUSTOM, iid);
    clsid.put(&mut w);
    w.length(0);
    // Reserved, but Windows puts this size here.
    w.length(data.len() + 8);
    w.bytes(data);
    w.finish()
}

pub(crate) fn decode_custom(bytes: &[u8], clsid: Guid) -> Result<&[u8], Error> {
    let r = &mut Reader::new(bytes);
    if get_start(r)?.0 != CUSTOM || Guid::get(r)? != clsid {
        return Err(r.error(format_args!("an OBJREF is not of class {clsid}")));
    }
    r.bytes(8)?;
    Ok(r.rest())
}
