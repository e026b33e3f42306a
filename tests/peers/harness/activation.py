"""Activation for several interfaces at once, which impacket's own helpers can't ask for."""

from struct import pack
from types import SimpleNamespace
from uuid import UUID

from impacket.dcerpc.v5 import dcomrt
from impacket.dcerpc.v5.ndr import NULL

from .codes import S_OK
from .com import IRemoteActivation, ISystemActivator
from .objref import TCP, Bindings, ObjRef
from .rpc import Caller


def create_instance(channel, clsid, *interfaces):
    request = _request(clsid, interfaces)
    return _reply(Caller(channel, ISystemActivator).RemoteCreateInstance(None, request))


def get_class_object(channel, clsid, *interfaces):
    request = _request(clsid, interfaces)
    return _reply(Caller(channel, ISystemActivator).RemoteGetClassObject(request))


def remote_activation(channel, clsid, *interfaces, mode=0):
    reply = Caller(channel, IRemoteActivation).RemoteActivation(
        clsid, impersonation=2, mode=mode, iids=[i.iid for i in interfaces], protocols=[TCP]
    )
    reply.hr = reply.hr or reply.result
    return reply


def holding(cls, value):
    holder = cls()
    holder["Data"] = value
    return holder


def _request(clsid, interfaces):
    what = dcomrt.InstantiationInfoData()
    what["classId"] = clsid.bytes_le
    what["cIID"] = len(interfaces)
    what["pIID"] = [holding(dcomrt.IID, interface.iid.bytes_le) for interface in interfaces]
    where = dcomrt.LocationInfoData()
    where["machineName"] = NULL
    how = dcomrt.ScmRequestInfoData()
    how["pdwReserved"] = NULL
    how["remoteRequest"]["cRequestedProtseqs"] = 1
    how["remoteRequest"]["pRequestedProtseqs"] = [TCP]

    return properties(
        dcomrt.IID_IActivationPropertiesIn,
        dcomrt.CLSID_ActivationPropertiesIn,
        (dcomrt.CLSID_InstantiationInfo, what),
        (dcomrt.CLSID_ServerLocationInfo, where),
        (dcomrt.CLSID_ScmRequestInfo, how),
    )


def properties(iid, clsid, *named_blocks):
    """The custom OBJREF in which an activation's request or reply travels."""
    blob = dcomrt.ACTIVATION_BLOB()
    header = blob["CustomHeader"]
    header["destCtx"] = 2
    header["pdwReserved"] = NULL
    blocks = b""
    for name, block in named_blocks:
        data = block.getData() + block.getDataReferents()
        data += bytes(-len(data) % 8)
        # The serialisation header counts the padding too.
        blocks += data[:8] + pack("<I", len(data) - 16) + data[12:]
        header["pclsid"].append(holding(dcomrt.CLSID, name))
        header["pSizes"].append(holding(dcomrt.DWORD, len(data)))
    blob["Property"] = blocks

    objref = dcomrt.OBJREF_CUSTOM()
    objref["iid"] = iid[:16]
    objref["clsid"] = clsid
    objref["pObjectData"] = blob.getData()
    objref["ObjectReferenceSize"] = len(objref["pObjectData"]) + 8
    return objref.getData()


def parse(cls, data):
    block = cls()
    block.fromStringReferents(data, block.fromString(data))
    return block


def _reply(reply):
    if reply.hr != S_OK:
        return reply
    blob = dcomrt.ACTIVATION_BLOB(dcomrt.OBJREF_CUSTOM(reply.properties)["pObjectData"])
    names = [name["Data"] for name in blob["CustomHeader"]["pclsid"]]
    first, second = (size["Data"] for size in blob["CustomHeader"]["pSizes"])
    assert names == [dcomrt.CLSID_PropsOutInfo, dcomrt.CLSID_ScmReplyInfo]
    assert (first % 8, second % 8, first + second) == (0, 0, len(blob["Property"]))
    found = parse(dcomrt.PropsOutInfo, blob["Property"][:first])
    exporter = parse(dcomrt.ScmReplyInfoData, blob["Property"][first:])["remoteReply"]
    version, bindings = exporter["serverVersion"], exporter["pdsaOxidBindings"]
    return SimpleNamespace(
        hr=S_OK,
        oxid=exporter["Oxid"],
        bindings=Bindings.from_wire(bindings["wSecurityOffset"], bindings["aStringArray"]),
        rem_unknown=UUID(bytes_le=exporter["ipidRemUnknown"]),
        hint=exporter["authnHint"],
        version=SimpleNamespace(major=version["MajorVersion"], minor=version["MinorVersion"]),
        objects=[_object(pointer) for pointer in found["ppIntfData"]],
        results=[result["Data"] & 0xFFFFFFFF for result in found["phresults"]],
    )


def _object(pointer):
    return ObjRef.parse(b"".join(pointer["abData"])) if pointer["ReferentID"] else None
