"""The DCOM plumbing and the standard COM interfaces."""

from .declare import Interface, gives, takes
from .ndr import GUID, TEXT, U16, U32, U64, array, count_of, pointer, struct, varying
from .objref import BINDINGS, BLOB, OBJECT

_OLE = "-0000-0000-c000-000000000046"
_OCX = "-bab4-101a-b69c-00aa00341d07"
_VERSION = struct(major=U16, minor=U16)
_PROTOCOLS = {"protocol_count": count_of("protocols", U16), "protocols": array(U16)}
_EXPORTER = {"bindings": BINDINGS, "rem_unknown": GUID, "hint": U32}

IObjectExporter = Interface(
    "IObjectExporter",
    "99fcfec4-5260-101b-bbcb-00aa0021347a",
    {
        "ResolveOxid": takes(oxid=U64, **_PROTOCOLS).gives(**_EXPORTER),
        "SimplePing": takes(set_id=U64),
        "ComplexPing": takes(
            set_id=U64,
            sequence=U16,
            add_count=count_of("add", U16),
            drop_count=count_of("drop", U16),
            add=pointer(array(U64)),
            drop=pointer(array(U64)),
        ).gives(set_id=U64, backoff=U16),
        "ServerAlive": takes(),
        "ResolveOxid2": takes(oxid=U64, **_PROTOCOLS).gives(**_EXPORTER, version=_VERSION),
        "ServerAlive2": gives(version=_VERSION, bindings=BINDINGS, reserved=U32),
    },
    first=0,
    orpc=False,
)

ISystemActivator = Interface(
    "ISystemActivator",
    "000001a0" + _OLE,
    {
        "RemoteGetClassObject": takes(properties=BLOB).gives(properties=BLOB),
        "RemoteCreateInstance": takes(outer=BLOB, properties=BLOB).gives(properties=BLOB),
    },
)

IRemoteActivation = Interface(
    "IRemoteActivation",
    "4d9f4ab8-7d1c-11cf-861e-0020af6e7c57",
    {
        "RemoteActivation": takes(
            clsid=GUID,
            name=pointer(TEXT),
            storage=BLOB,
            impersonation=U32,
            mode=U32,
            count=count_of("iids"),
            iids=pointer(array(GUID)),
            **_PROTOCOLS,
        ).gives(
            oxid=U64,
            **_EXPORTER,
            version=_VERSION,
            result=U32,
            objects=array(OBJECT),
            results=array(U32),
        )
    },
    first=0,
)

IManagement = Interface(
    "IManagement",
    "afa8bd80-7d8a-11c9-bef4-08002b102989",
    {"IsListening": gives(status=U32)},
    first=2,
    orpc=False,
    version=1,
)

_IIDS = {"count": count_of("iids", U16), "iids": array(GUID)}
_REFS = {
    "count": count_of("refs", U16),
    "refs": array(struct(ipid=GUID, public=U32, private=U32)),
}
_FOUND = struct(hr=U32, ref=struct(flags=U32, refs=U32, oxid=U64, oid=U64, ipid=GUID))
_REM_UNKNOWN = {
    "RemQueryInterface": takes(ipid=GUID, refs=U32, **_IIDS).gives(found=pointer(array(_FOUND))),
    "RemAddRef": takes(**_REFS).gives(results=array(U32)),
    "RemRelease": takes(**_REFS),
}
IRemUnknown = Interface("IRemUnknown", "00000131" + _OLE, _REM_UNKNOWN)
IRemUnknown2 = Interface(
    "IRemUnknown2",
    "00000143" + _OLE,
    {
        **_REM_UNKNOWN,
        "RemQueryInterface2": takes(ipid=GUID, **_IIDS).gives(
            results=array(U32), objects=array(OBJECT)
        ),
    },
)

IUnknown = Interface("IUnknown", "00000000" + _OLE, {})
IDispatch = Interface("IDispatch", "00020400" + _OLE, {})
IClassFactory = Interface(
    "IClassFactory",
    "00000001" + _OLE,
    {"CreateInstance": takes(iid=GUID).gives(object=OBJECT), "LockServer": takes(lock=U32)},
)


def enumerator(name, iid, items):
    methods = {
        "Next": takes(wanted=U32).gives(items=items, fetched=count_of("items")),
        "Skip": takes(count=U32),
        "Reset": takes(),
        "Clone": gives(object=OBJECT),
    }
    return Interface(name, iid, methods)


IEnumUnknown = enumerator("IEnumUnknown", "00000100" + _OLE, varying(OBJECT))
IEnumString = enumerator("IEnumString", "00000101" + _OLE, varying(pointer(TEXT)))
IEnumGUID = enumerator("IEnumGUID", "0002e000" + _OLE, varying(GUID))
IEnumConnectionPoints = enumerator("IEnumConnectionPoints", "b196b285" + _OCX, varying(OBJECT))
IEnumConnections = enumerator(
    "IEnumConnections", "b196b287" + _OCX, varying(struct(sink=OBJECT, cookie=U32))
)

IConnectionPointContainer = Interface(
    "IConnectionPointContainer",
    "b196b284" + _OCX,
    {
        "EnumConnectionPoints": gives(object=OBJECT),
        "FindConnectionPoint": takes(iid=GUID).gives(object=OBJECT),
    },
)

IConnectionPoint = Interface(
    "IConnectionPoint",
    "b196b286" + _OCX,
    {
        "GetConnectionInterface": gives(iid=GUID),
        "GetConnectionPointContainer": gives(object=OBJECT),
        "Advise": takes(sink=OBJECT).gives(cookie=U32),
        "Unadvise": takes(cookie=U32),
        "EnumConnections": gives(object=OBJECT),
    },
)
