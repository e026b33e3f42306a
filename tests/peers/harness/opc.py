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


def _da(name, low_byte, methods):
    return Interface(name, f"39c13a{low_byte}-011e-11d0-9675-0020afd8adb3", methods)


def _list(kind):
    return pointer(array(kind))


_STRING = pointer(TEXT)
_ERRORS = _list(U32)
_HANDLES = {"count": count_of("handles"), "handles": array(U32)}
_BLOB = {"blob_size": count_of("blob"), "blob": _list(U8)}

IOPCCommon = Interface(
    "IOPCCommon",
    "f31dfde2-07b6-11d2-b2d8-0060083ba1fb",
    {
        "SetLocaleID": takes(locale=U32),
        "GetLocaleID": gives(locale=U32),
        "QueryAvailableLocaleIDs": gives(count=count_of("locales"), locales=_list(U32)),
        "GetErrorString": takes(code=U32).gives(text=_STRING),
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
        "GetClassDetails": takes(clsid=GUID).gives(prog_id=_STRING, title=_STRING, **more_details),
        "CLSIDFromProgID": takes(prog_id=TEXT).gives(clsid=GUID),
    }
    return Interface(name, iid, methods)


IOPCServerList = _server_list("IOPCServerList", "13486d50-4821-11d2-a494-3cb306c10000")
IOPCServerList2 = _server_list(
    "IOPCServerList2", "9dd0b56c-ad9e-43ee-8305-487f3188bf7a", unversioned=_STRING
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
    vendor=_STRING,
)
IOPCServer = _da(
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
        "GetErrorString": takes(code=U32, locale=U32).gives(text=_STRING),
        "GetGroupByName": takes(name=TEXT, iid=GUID).gives(object=OBJECT),
        "GetStatus": gives(status=pointer(_STATUS)),
        "RemoveGroup": takes(handle=U32, force=U32),
        "CreateGroupEnumerator": takes(scope=U16, iid=GUID).gives(object=OBJECT),
    },
)

IOPCBrowseServerAddressSpace = _da(
    "IOPCBrowseServerAddressSpace",
    "4f",
    {
        "QueryOrganization": gives(organization=U16),
        "ChangeBrowsePosition": takes(direction=U16, name=TEXT),
        "BrowseOPCItemIDs": takes(what=U16, pattern=TEXT, vt=U16, rights=U32).gives(object=OBJECT),
        "GetItemID": takes(name=TEXT).gives(id=_STRING),
        "BrowseAccessPaths": takes(id=TEXT).gives(object=OBJECT),
    },
)

_PROPERTIES = takes(id=TEXT, count=count_of("properties"), properties=array(U32))
IOPCItemProperties = _da(
    "IOPCItemProperties",
    "72",
    {
        "QueryAvailableProperties": takes(id=TEXT).gives(
            count=count_of("properties"),
            properties=_list(U32),
            titles=_list(_STRING),
            types=_list(U16),
        ),
        "GetItemProperties": _PROPERTIES.gives(values=_list(VARIANT), errors=_ERRORS),
        "LookupItemIDs": _PROPERTIES.gives(ids=_list(_STRING), errors=_ERRORS),
    },
)

IOPCGroupStateMgt = _da(
    "IOPCGroupStateMgt",
    "50",
    {
        "GetState": gives(
            rate=U32,
            active=U32,
            name=_STRING,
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

_ITEM = {"path": _STRING, "id": _STRING, "active": U32, "client": U32}
_DEFINITIONS = {
    "count": count_of("items"),
    "items": array(struct(**_ITEM, **_BLOB, vt=U16, reserved=U16)),
}
_ADDED = {
    "results": _list(struct(handle=U32, vt=U16, reserved=U16, rights=U32, **_BLOB)),
    "errors": _ERRORS,
}
IOPCItemMgt = _da(
    "IOPCItemMgt",
    "54",
    {
        "AddItems": takes(**_DEFINITIONS).gives(**_ADDED),
        "ValidateItems": takes(**_DEFINITIONS, update_blobs=U32).gives(**_ADDED),
        "RemoveItems": takes(**_HANDLES).gives(errors=_ERRORS),
        "SetActiveState": takes(**_HANDLES, active=U32).gives(errors=_ERRORS),
        "SetClientHandles": takes(**_HANDLES, clients=array(U32)).gives(errors=_ERRORS),
        "SetDatatypes": takes(**_HANDLES, types=array(U16)).gives(errors=_ERRORS),
        "CreateEnumerator": takes(iid=GUID).gives(object=OBJECT),
    },
)

_ATTRIBUTES = struct(
    **_ITEM, handle=U32, rights=U32, **_BLOB, requested=U16, vt=U16, eu_type=U16, eu=VARIANT
)
IEnumOPCItemAttributes = enumerator(
    "IEnumOPCItemAttributes", "39c13a55-011e-11d0-9675-0020afd8adb3", _list(_ATTRIBUTES)
)

_STATE = struct(client=U32, time=FILETIME, quality=U16, reserved=U16, value=VARIANT)
IOPCSyncIO = _da(
    "IOPCSyncIO",
    "52",
    {
        "Read": takes(source=U16, **_HANDLES).gives(states=_list(_STATE), errors=_ERRORS),
        "Write": takes(**_HANDLES, values=array(VARIANT)).gives(errors=_ERRORS),
    },
)

_STARTED = {"cancel": U32, "errors": _ERRORS}
IOPCAsyncIO2 = _da(
    "IOPCAsyncIO2",
    "71",
    {
        "Read": takes(**_HANDLES, transaction=U32).gives(**_STARTED),
        "Write": takes(**_HANDLES, values=array(VARIANT), transaction=U32).gives(**_STARTED),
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
IOPCDataCallback = _da(
    "IOPCDataCallback",
    "70",
    {
        "OnDataChange": _DATA,
        "OnReadComplete": _DATA,
        "OnWriteComplete": takes(transaction=U32, group=U32, **_CLIENTS, errors=array(U32)),
        "OnCancelComplete": takes(transaction=U32, group=U32),
    },
)
