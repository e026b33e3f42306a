"""Reads an activation's request and writes its reply, with impacket's classes."""

from struct import unpack_from
from uuid import UUID

from impacket.dcerpc.v5 import dcomrt
from impacket.dcerpc.v5.ndr import NULL

from ..activation import holding, parse, properties
from ..objref import TCP


def requested(data):
    """The class and the interfaces that RemoteCreateInstance asks for."""
    objref = dcomrt.OBJREF_CUSTOM(data)
    assert objref["iid"] == dcomrt.IID_IActivationPropertiesIn[:16]
    assert objref["clsid"] == dcomrt.CLSID_ActivationPropertiesIn
    blob = dcomrt.ACTIVATION_BLOB(objref["pObjectData"])
    header = blob["CustomHeader"]
    assert blob["dwSize"] == header["totalSize"] == len(objref["pObjectData"]) - 8
    assert header["cIfs"] == len(header["pclsid"])

    # Windows finds the blocks by these sizes, not by reading on.
    blocks, rest = {}, objref["pObjectData"][8 + header["headerSize"] :]
    for name, size in zip(header["pclsid"], header["pSizes"], strict=True):
        block, rest = rest[: size["Data"]], rest[size["Data"] :]
        assert len(block) % 8 == 0
        assert unpack_from("<IxxxxI", block) == (0x00081001, len(block) - 16)
        blocks[name["Data"]] = block
    assert not rest

    parse(dcomrt.LocationInfoData, blocks[dcomrt.CLSID_ServerLocationInfo])
    how = parse(dcomrt.ScmRequestInfoData, blocks[dcomrt.CLSID_ScmRequestInfo])
    assert TCP in how["remoteRequest"]["pRequestedProtseqs"]
    what = parse(dcomrt.InstantiationInfoData, blocks[dcomrt.CLSID_InstantiationInfo])
    assert what["cIID"] == len(what["pIID"]) > 0
    return UUID(bytes_le=what["classId"]), [UUID(bytes_le=iid["Data"]) for iid in what["pIID"]]


def reply(iids, objects, results, oxid, bindings, rem_unknown, hint, version):
    found = dcomrt.PropsOutInfo()
    found["cIfs"] = len(iids)
    found["piid"] = [holding(dcomrt.IID, iid.bytes_le) for iid in iids]
    found["phresults"] = [holding(dcomrt.DWORD, result) for result in results]
    found["ppIntfData"] = [_pointer(ref) for ref in objects]

    where = dcomrt.ScmReplyInfoData()
    remote = where["remoteReply"]
    remote["Oxid"], remote["ipidRemUnknown"], remote["authnHint"] = oxid, rem_unknown.bytes_le, hint
    remote["serverVersion"]["MinorVersion"] = version["minor"]
    split, words = bindings.to_wire().values()
    array = remote["pdsaOxidBindings"]
    array["wNumEntries"], array["wSecurityOffset"], array["aStringArray"] = len(words), split, words
    return properties(
        dcomrt.IID_IActivationPropertiesOut,
        dcomrt.CLSID_ActivationPropertiesOut,
        (dcomrt.CLSID_PropsOutInfo, found),
        (dcomrt.CLSID_ScmReplyInfo, where),
    )


def _pointer(ref):
    if not ref:
        return NULL
    pointer, data = dcomrt.PMInterfacePointer(), bytes(ref)
    pointer["ulCntData"], pointer["abData"] = len(data), list(data)
    return pointer
