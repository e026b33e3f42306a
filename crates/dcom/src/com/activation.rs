//! The activation properties that ISystemActivator takes and gives (MS-DCOM 2.2.22).

use tagwire_model::Hresult;

use super::orpc::{VERSION, Version};
use super::plumbing::{ExporterInfo, TCP};
use super::{Pointer, objref};
use crate::ndr::{Listed, Ndr, Reader, Writer};
use crate::{Error, Guid, guid, ndr_struct};

const PROPERTIES_IN: Guid = guid("00000338-0000-0000-c000-000000000046");
/// Names both the blob of a reply and its first property.
const PROPERTIES_OUT: Guid = guid("00000339-0000-0000-c000-000000000046");
const PROPERTIES_OUT_IID: Guid = guid("000001a3-0000-0000-c000-000000000046");
const INSTANTIATION: Guid = guid("000001ab-0000-0000-c000-000000000046");
const PROPERTIES_IN_IID: Guid = guid("000001a2-0000-0000-c000-000000000046");
const CONTEXT: Guid = guid("000001a5-0000-0000-c000-000000000046");
const LOCATION: Guid = guid("000001a4-0000-0000-c000-000000000046");
const SCM_REQUEST: Guid = guid("000001aa-0000-0000-c000-000000000046");
const SCM_REPLY: Guid = guid("000001b6-0000-0000-c000-000000000046");
/// Type serialisation version 1, little-endian.
const SERIALISATION: [u8; 8] = [1, 0x10, 8, 0, 0xCC, 0xCC, 0xCC, 0xCC];
const DIFFERENT_MACHINE: u32 = 2;
/// A class context: a server in a process of its own, here or elsewhere.
const OUT_OF_PROCESS: u32 = 0x14;
/// The impersonation level that Windows clients ask for.
pub(crate) const IDENTIFY: u32 = 2;

ndr_struct! {
    struct Directory {
        total_size: u32,
        own_size: u32,
        reserved: u32,
        destination: u32,
        count: u32,
        class_info: Guid,
        kinds: Option<Vec<Guid>>,
        sizes: Option<Vec<u32>>,
        reserved_pointer: Option<u32>,
    }

    struct Instantiation {
        clsid: Guid,
        class_context: u32,
        flags: u32,
        surrogate: bool,
        count: u32,
        instance_flags: u32,
        iids: Option<Vec<Guid>>,
        own_size: u32,
        version: Version,
    }

    struct ScmRequest {
        reserved_pointer: Option<u32>,
        request: Option<Transports>,
    }

    struct Transports {
        impersonation: u32,
        count: u16,
        list: Option<Vec<u16>>,
    }

    struct Results {
        iids: Listed<Guid>,
        codes: Option<Vec<Hresult>>,
        pointers: Option<Vec<Pointer>>,
    }

    struct ScmReply {
        reserved_pointer: Option<u32>,
        reply: Option<Reached>,
    }

    pub(crate) struct Reached {
        oxid: u64,
        exporter: ExporterInfo,
        version: Version,
    }
}

/// A property with only zeros and null pointers in its words.
fn blank(words: usize) -> Vec<u8> {
    serialise_with(|w| w.elements(&vec![0u32; words]))
}

fn serialise(value: &impl Ndr) -> Vec<u8> {
    serialise_with(|w| w.whole(value))
}

fn serialise_with(put: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let mut w = Writer::default();
    w.bytes(&SERIALISATION);
    w.bytes(&[0; 8]);
    put(&mut w);
    w.align(8);
    w.patch(8, w.position() - 16);
    w.finish()
}

fn deserialise<T: Ndr>(bytes: &[u8]) -> Result<T, Error> {
    let r = &mut Reader::new(bytes);
    if !r.bytes(16)?.starts_with(&SERIALISATION[..2]) {
        return Err(r.error("an activation property has an unknown serialisation"));
    }
    r.whole()
}

/// One property of a blob of the class `clsid`.
fn property<T: Ndr>(properties: &Pointer, clsid: Guid, wanted: Guid) -> Result<T, Error> {
    let blob = objref::decode_custom(properties.objref().unwrap_or_default(), clsid)?;
    let blob = blob.get(8..).unwrap_or_default();
    let directory: Directory = deserialise(blob)?;
    let r = &mut Reader::new(blob);
    r.bytes(directory.own_size as usize)?;
    for (kind, size) in directory.kinds.iter().flatten().zip(directory.sizes.iter().flatten()) {
        let property = r.bytes(*size as usize)?;
        if *kind == wanted {
            return deserialise(property);
        }
    }
    Err(Error::stub(format!("the activation properties lack {wanted}")))
}

fn blob(iid: Guid, clsid: Guid, properties: Vec<(Guid, Vec<u8>)>) -> Pointer {
    let (kinds, properties): (Vec<Guid>, Vec<Vec<u8>>) = properties.into_iter().unzip();
    let sizes: Vec<u32> = properties.iter().map(|property| property.len() as u32).collect();
    let mut directory = Directory {
        destination: DIFFERENT_MACHINE,
        count: kinds.len() as u32,
        kinds: Some(kinds),
        sizes: Some(sizes.clone()),
        ..Directory::default()
    };
    directory.own_size = serialise(&directory).len() as u32;
    directory.total_size = directory.own_size + sizes.iter().sum::<u32>();
    let parts = [
        &directory.total_size.to_le_bytes()[..],
        &[0; 4],
        &serialise(&directory),
        &properties.concat(),
    ];
    Pointer::opaque(objref::encode_custom(iid, clsid, &parts.concat()))
}

/// The same four properties as impacket sends, which Windows is known to take.
pub(crate) fn encode_request(clsid: Guid, iid: Guid, version: Version) -> Pointer {
    let mut wanted = Instantiation {
        clsid,
        class_context: OUT_OF_PROCESS,
        count: 1,
        iids: Some(vec![iid]),
        version,
        ..Instantiation::default()
    };
    wanted.own_size = serialise(&wanted).len() as u32;
    let transports = Transports { impersonation: IDENTIFY, count: 1, list: Some(vec![TCP]) };
    let request = ScmRequest { reserved_pointer: None, request: Some(transports) };
    let properties = vec![
        (INSTANTIATION, serialise(&wanted)),
        (CONTEXT, blank(6)),
        (LOCATION, blank(4)),
        (SCM_REQUEST, serialise(&request)),
    ];
    blob(PROPERTIES_IN_IID, PROPERTIES_IN, properties)
}

/// The class and the interfaces that a request asks for. Its other properties change nothing here.
pub(crate) fn decode_request(properties: &Pointer) -> Result<(Guid, Vec<Guid>), Error> {
    let wanted: Instantiation = property(properties, PROPERTIES_IN, INSTANTIATION)?;
    Ok((wanted.clsid, wanted.iids.unwrap_or_default()))
}

/// `pointers` are already OBJREFs, or null where `codes` has a failure.
pub(crate) fn encode_reply(
    oxid: u64,
    exporter: ExporterInfo,
    iids: Vec<Guid>,
    codes: Vec<Hresult>,
    pointers: Vec<Pointer>,
) -> Pointer {
    let results = Results { iids: iids.into(), codes: Some(codes), pointers: Some(pointers) };
    let reply = ScmReply {
        reserved_pointer: None,
        reply: Some(Reached { oxid, exporter, version: VERSION }),
    };
    // Clients rely on this order.
    blob(
        PROPERTIES_OUT_IID,
        PROPERTIES_OUT,
        vec![(PROPERTIES_OUT, serialise(&results)), (SCM_REPLY, serialise(&reply))],
    )
}

/// The exporter, with a code and an OBJREF for each interface.
pub(crate) fn decode_reply(
    properties: &Pointer,
) -> Result<(Reached, Vec<Hresult>, Vec<Pointer>), Error> {
    let results: Results = property(properties, PROPERTIES_OUT, PROPERTIES_OUT)?;
    let reached = property::<ScmReply>(properties, PROPERTIES_OUT, SCM_REPLY)?.reply;
    let reached = reached.ok_or_else(|| Error::stub("the activation's reply names no exporter"))?;
    Ok((reached, results.codes.unwrap_or_default(), results.pointers.unwrap_or_default()))
}
