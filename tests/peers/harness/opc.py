"""The interfaces of OPC Common and DA 2.05a. Enumerations travel as 16 bits."""

from .com import enumerator
from .declare import Interface, gives, takes
from .ndr import (
    F32,
    FILETIME,
    GUID,
    I32,
    TEXT,
    U8,
    U16,
    U32,
    array,
    count_of,
    pointer,
    struct,
    varying,
)
from .objref import OBJECT
from .variant import VARIANT


def da_interface(name, low_byte, methods):
    return Interface(name, f"39c13a{low_byte}-011e-11d0-9675-0020afd8adb3", methods)


def list_of(kind):
    return pointer(array(kind))


STRING = pointer(TEXT)
ERRORS = list_of(U32)
HANDLES = {"count": count_of("handles"), "handles": array(U32)}
_BLOB = {"blob_size": count_of("blob"), "blob": list_of(U8)}

IOPCCommon = Interface(
    "IOPCCommon",
    "f31dfde2-07b6-11d2-b2d8-0060083ba1fb",
    {
        "SetLocaleID": takes(locale=U32),
        "GetLocaleID": gives(locale=U32),
        "QueryAvailableLocaleIDs": gives(count=count_of("locales"), locales=list_of(U32)),
        "GetErrorString": takes(code=U32).gives(text=STRING),
        "SetClientName": takes(name=TEXT),
    },
)

IOPCShutdown = Interface(
    "IOPCShutdown", "f31dfde1-07b6-11d2-b2d8-0060083ba1fb", {"ShutdownRequest": takes(reason=TEXT)}
)


def _server_list(name, iid, **more_details):
    methods = {
        "EnumClassesOfCategories": takes(
            implemented_count=count_of("implemented"),
            implemented=array(GUID),
            required_count=count_of("required"),
            required=array(GUID),
        ).gives(object=OBJECT),
        "GetClassDetails": takes(clsid=GUID).gives(prog_id=STRING, title=STRING, **more_details),
        "CLSIDFromProgID": takes(prog_id=TEXT).gives(clsid=GUID),
    }
    return Interface(name, iid, methods)


IOPCServerList = _server_list("IOPCServerList", "13486d50-4821-11d2-a494-3cb306c10000")
IOPCServerList2 = _server_list(
    "IOPCServerList2", "9dd0b56c-ad9e-43ee-8305-487f3188bf7a", unversioned=STRING
)
IOPCEnumGUID = enumerator("IOPCEnumGUID", "55c382c8-21c7-4e88-96c1-becfb1e3f483", varying(GUID))

_STATUS = struct(
    started=FILETIME,
    now=FILETIME,
    updated=FILETIME,
    state=U16,
    groups=U32,
    bandwidth=U32,
    major=U16,
    minor=U16,
    build=U16,
    reserved=U16,
    vendor=STRING,
)
IOPCServer = da_interface(
    "IOPCServer",
    "4d",
    {
        "AddGroup": takes(
            name=TEXT,
            active=U32,
            rate=U32,
            client=U32,
            bias=pointer(I32),
            deadband=pointer(F32),
            locale=U32,
            iid=GUID,
        ).gives(handle=U32, rate=U32, object=OBJECT),
        "GetErrorString": takes(code=U32, locale=U32).gives(text=STRING),
        "GetGroupByName": takes(name=TEXT, iid=GUID).gives(object=OBJECT),
        "GetStatus": gives(status=pointer(_STATUS)),
        "RemoveGroup": takes(handle=U32, force=U32),
        "CreateGroupEnumerator": takes(scope=U16, iid=GUID).gives(object=OBJECT),
    },
)

IOPCBrowseServerAddressSpace = da_interface(
    "IOPCBrowseServerAddressSpace",
    "4f",
    {
        "QueryOrganization": gives(organization=U16),
        "ChangeBrowsePosition": takes(direction=U16, name=TEXT),
        "BrowseOPCItemIDs": takes(what=U16, pattern=TEXT, vt=U16, rights=U32).gives(object=OBJECT),
        "GetItemID": takes(name=TEXT).gives(id=STRING),
        "BrowseAccessPaths": takes(id=TEXT).gives(object=OBJECT),
    },
)

_PROPERTIES = takes(id=TEXT, count=count_of("properties"), properties=array(U32))
IOPCItemProperties = da_interface(
    "IOPCItemProperties",
    "72",
    {
        "QueryAvailableProperties": takes(id=TEXT).gives(
            count=count_of("properties"),
            properties=list_of(U32),
            titles=list_of(STRING),
            types=list_of(U16),
        ),
        "GetItemProperties": _PROPERTIES.gives(values=list_of(VARIANT), errors=ERRORS),
        "LookupItemIDs": _PROPERTIES.gives(ids=list_of(STRING), errors=ERRORS),
    },
)

IOPCGroupStateMgt = da_interface(
    "IOPCGroupStateMgt",
    "50",
    {
        "GetState": gives(
            rate=U32,
            active=U32,
            name=STRING,
            bias=I32,
            deadband=F32,
            locale=U32,
            client=U32,
            handle=U32,
        ),
        "SetState": takes(
            rate=pointer(U32),
            active=pointer(U32),
            bias=pointer(I32),
            deadband=pointer(F32),
            locale=pointer(U32),
            client=pointer(U32),
        ).gives(rate=U32),
        "SetName": takes(name=TEXT),
        "CloneGroup": takes(name=TEXT, iid=GUID).gives(object=OBJECT),
    },
)

_ITEM = {"path": STRING, "id": STRING, "active": U32, "client": U32}
_DEFINITIONS = {
    "count": count_of("items"),
    "items": array(struct(**_ITEM, **_BLOB, vt=U16, reserved=U16)),
}
_ADDED = {
    "results": list_of(struct(handle=U32, vt=U16, reserved=U16, rights=U32, **_BLOB)),
    "errors": ERRORS,
}
IOPCItemMgt = da_interface(
    "IOPCItemMgt",
    "54",
    {
        "AddItems": takes(**_DEFINITIONS).gives(**_ADDED),
        "ValidateItems": takes(**_DEFINITIONS, update_blobs=U32).gives(**_ADDED),
        "RemoveItems": takes(**HANDLES).gives(errors=ERRORS),
        "SetActiveState": takes(**HANDLES, active=U32).gives(errors=ERRORS),
        "SetClientHandles": takes(**HANDLES, clients=array(U32)).gives(errors=ERRORS),
        "SetDatatypes": takes(**HANDLES, types=array(U16)).gives(errors=ERRORS),
        "CreateEnumerator": takes(iid=GUID).gives(object=OBJECT),
    },
)

_ATTRIBUTES = struct(
    **_ITEM, handle=U32, rights=U32, **_BLOB, requested=U16, vt=U16, eu_type=U16, eu=VARIANT
)
IEnumOPCItemAttributes = enumerator(
    "IEnumOPCItemAttributes", "39c13a55-011e-11d0-9675-0020afd8adb3", list_of(_ATTRIBUTES)
)

_STATE = struct(client=U32, time=FILETIME, quality=U16, reserved=U16, value=VARIANT)
IOPCSyncIO = da_interface(
    "IOPCSyncIO",
    "52",
    {
        "Read": takes(source=U16, **HANDLES).gives(states=list_of(_STATE), errors=ERRORS),
        "Write": takes(**HANDLES, values=array(VARIANT)).gives(errors=ERRORS),
    },
)

STARTED = {"cancel": U32, "errors": ERRORS}
IOPCAsyncIO2 = da_interface(
    "IOPCAsyncIO2",
    "71",
    {
        "Read": takes(**HANDLES, transaction=U32).gives(**STARTED),
        "Write": takes(**HANDLES, values=array(VARIANT), transaction=U32).gives(**STARTED),
        "Refresh2": takes(source=U16, transaction=U32).gives(cancel=U32),
        "Cancel2": takes(cancel=U32),
        "SetEnable": takes(enabled=U32),
        "GetEnable": gives(enabled=U32),
    },
)

_CLIENTS = {"master_error": U32, "count": count_of("clients"), "clients": array(U32)}
_DATA = takes(
    transaction=U32,
    group=U32,
    master_quality=U32,
    **_CLIENTS,
    values=array(VARIANT),
    qualities=array(U16),
    times=array(FILETIME),
    errors=array(U32),
)
IOPCDataCallback = da_interface(
    "IOPCDataCallback",
    "70",
    {
        "OnDataChange": _DATA,
        "OnReadComplete": _DATA,
        "OnWriteComplete": takes(transaction=U32, group=U32, **_CLIENTS, errors=array(U32)),
        "OnCancelComplete": takes(transaction=U32, group=U32),
    },
)
