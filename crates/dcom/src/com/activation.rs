//! The activation properties that ISystemActivator takes and gives (MS-DCOM 2.2.22).

use tagwire_model::Hresult;

use super::orpc::{VERSION, Version};
use super::plumbing::ExporterInfo;
use super::{Pointer, objref};
use crate::ndr::{Listed, Ndr, Reader, Writer};
use crate::{Error, Guid, guid, ndr_struct};

const PROPERTIES_IN: Guid = guid("00000338-0000-0000-c000-000000000046");
/// Names both the blob of a reply and its first property.
const PROPERTIES_OUT: Guid = guid("00000339-0000-0000-c000-000000000046");
const PROPERTIES_OUT_IID: Guid = guid("000001a3-0000-0000-c000-000000000046");
const INSTANTIATION: Guid = guid("000001ab-0000-0000-c000-000000000046");
const SCM_REPLY: Guid = guid("000001b6-0000-0000-c000-000000000046");
/// Type serialisation version 1, little-endian.
const SERIALISATION: [u8; 8] = [1, 0x10, 8, 0, 0xCC, 0xCC, 0xCC, 0xCC];
const DIFFERENT_MACHINE: u32 = 2;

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

    struct Results {
        iids: Listed<Guid>,
        codes: Option<Vec<Hresult>>,
        pointers: Option<Vec<Pointer>>,
    }

    struct ScmReply {
        reserved_pointer: Option<u32>,
        reply: Option<Reached>,
    }

    struct Reached {
        oxid: u64,
        exporter: ExporterInfo,
        version: Version,
    }
}

fn serialise(value: &impl Ndr) -> Vec<u8> {
    let mut w = Writer::default();
    w.bytes(&SERIALISATION);
    w.bytes(&[0; 8]);
    w.whole(value);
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

/// The class and the interfaces that a request asks for. Its other properties change nothing here.
pub(crate) fn decode_request(properties: &Pointer) -> Result<(Guid, Vec<Guid>), Error> {
    let blob = objref::decode_custom(properties.objref().unwrap_or_default(), PROPERTIES_IN)?;
    let blob = blob.get(8..).unwrap_or_default();
    let directory: Directory = deserialise(blob)?;
    let r = &mut Reader::new(blob);
    r.bytes(directory.own_size as usize)?;
    for (kind, size) in directory.kinds.iter().flatten().zip(directory.sizes.iter().flatten()) {
        let property = r.bytes(*size as usize)?;
        if *kind == INSTANTIATION {
            let wanted: Instantiation = deserialise(property)?;
            return Ok((wanted.clsid, wanted.iids.unwrap_or_default()));
        }
    }
    Err(Error::stub("the activation properties name no class"))
}

/// `pointers` are already OBJREFs, or null where `codes` has a failure.
pub(crate) fn encode_reply(
    oxid: u64,
    exporter: ExporterInfo,
    iids: Vec<Guid>,
    codes: Vec<Hresult>,
    pointers: Vec<Pointer>,
) -> Pointer {
    // Clients rely on this order.
    let properties = [
        serialise(&Results { iids: iids.into(), codes: Some(codes), pointers: Some(pointers) }),
        serialise(&ScmReply {
            reserved_pointer: None,
            reply: Some(Reached { oxid, exporter, version: VERSION }),
        }),
    ];
    let sizes: Vec<u32> = properties.iter().map(|property| property.len() as u32).collect();
    let mut directory = Directory {
        destination: DIFFERENT_MACHINE,
        count: 2,
        kinds: Some(vec![PROPERTIES_OUT, SCM_REPLY]),
        sizes: Some(sizes.clone()),
        ..Directory::default()
    };
    directory.own_size = serialise(&directory).len() as u32;
    directory.total_size = directory.own_size + sizes.iter().sum::<u32>();
    let blob = [
        &directory.total_size.to_le_bytes()[..],
        &[0; 4],
        &serialise(&directory),
        &properties.concat(),
    ]
    .concat();
    Pointer::opaque(objref::encode_custom(PROPERTIES_OUT_IID, PROPERTIES_OUT, &blob))
}
