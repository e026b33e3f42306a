"""The interfaces that DA 1.0 has and later versions made optional or dropped."""

from .declare import Interface, gives, takes
from .ndr import (
    GUID,
    I32,
    NOTHING,
    TEXT,
    U8,
    U16,
    U32,
    array,
    count_of,
    mapped,
    pointer,
    struct,
    union,
)
from .objref import OBJECT
from .opc import ERRORS, HANDLES, STRING, da_interface
from .variant import VARIANT

_OLE = "-0000-0000-c000-000000000046"
_BY_NUMBER, _REMOTE = 0x48746457, 0x52746457
HGLOBAL = 1

# A clipboard format travels as its name if it is a registered one, and otherwise as its number.
_CLIPBOARD = mapped(
    struct(form=union({_BY_NUMBER: U32, _REMOTE: STRING})),
    lambda name: {"form": (_REMOTE if isinstance(name, str) else _BY_NUMBER, name)},
    lambda wire: wire.form[1],
)
_FORMAT = struct(name=pointer(_CLIPBOARD), device=OBJECT, aspect=U32, index=I32, medium=U32)
_BYTES = pointer(struct(flags=U32, size=count_of("data"), data=array(U8)))
_MEMORY = mapped(
    struct(form=union({_REMOTE: _BYTES})),
    lambda data: {"form": (_REMOTE, {"data": data})},
    lambda wire: bytes(wire.form[1].data),
)
# A STGMEDIUM, as the bytes in its global memory, or None if it is empty.
_MEDIUM = pointer(
    mapped(
        struct(form=union({0: NOTHING, HGLOBAL: pointer(_MEMORY)}), owner=OBJECT),
        lambda data: {"form": (HGLOBAL, data)},
        lambda wire: wire.form[1],
    )
)
_FLAGGED_MEDIUM = pointer(struct(context=U32, owned=U32, kind=U32, owner=OBJECT))
_WANTED = {"format": pointer(_FORMAT)}

IDataObject = Interface(
    "IDataObject",
    "0000010e" + _OLE,
    {
        "GetData": takes(**_WANTED).gives(data=_MEDIUM),
        "GetDataHere": takes(**_WANTED, data=_MEDIUM).gives(data=_MEDIUM),
        "QueryGetData": takes(**_WANTED),
        "GetCanonicalFormatEtc": takes(**_WANTED).gives(format=_FORMAT),
        "SetData": takes(**_WANTED, data=pointer(_FLAGGED_MEDIUM), release=U32),
        "EnumFormatEtc": takes(direction=U32).gives(formats=OBJECT),
        "DAdvise": takes(format=_FORMAT, flags=U32, sink=OBJECT).gives(cookie=U32),
        "DUnadvise": takes(cookie=U32),
        "EnumDAdvise": gives(connections=OBJECT),
    },
)

# OPC uses only the first of its five methods.
IAdviseSink = Interface(
    "IAdviseSink", "0000010f" + _OLE, {"OnDataChange": takes(**_WANTED, data=pointer(_MEDIUM))}
)

_BEGUN = {"transaction": U32, "errors": ERRORS}
IOPCAsyncIO = da_interface(
    "IOPCAsyncIO",
    "53",
    {
        "Read": takes(cookie=U32, source=U16, **HANDLES).gives(**_BEGUN),
        "Write": takes(cookie=U32, **HANDLES, values=array(VARIANT)).gives(**_BEGUN),
        "Refresh": takes(cookie=U32, source=U16).gives(transaction=U32),
        "Cancel": takes(transaction=U32),
    },
)

IOPCServerPublicGroups = da_interface(
    "IOPCServerPublicGroups",
    "4e",
    {
        "GetPublicGroupByName": takes(name=TEXT, iid=GUID).gives(object=OBJECT),
        "RemovePublicGroup": takes(handle=U32, force=U32),
    },
)

IOPCPublicGroupStateMgt = da_interface(
    "IOPCPublicGroupStateMgt", "51", {"GetState": gives(public=U32), "MoveToPublic": takes()}
)

IPersist = Interface("IPersist", "0000010c" + _OLE, {"GetClassID": gives(clsid=GUID)})
IPersistFile = IPersist.extended(
    "IPersistFile",
    "0000010b" + _OLE,
    {
        "IsDirty": takes(),
        "Load": takes(name=TEXT, mode=U32),
        "Save": takes(name=STRING, remember=U32),
        "SaveCompleted": takes(name=STRING),
        "GetCurFile": gives(name=STRING),
    },
)
