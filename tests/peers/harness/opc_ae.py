"""The interfaces and numbers of Alarms and Events 1.10."""

from .declare import Interface, gives, takes
from .ndr import FILETIME, GUID, TEXT, U16, U32, array, count_of, pointer, struct
from .objref import OBJECT
from .opc import ERRORS, STRING, list_of
from .opc_da3 import KEEP_ALIVE
from .variant import VARIANT

SIMPLE, TRACKING, CONDITION, ALL_KINDS = 1, 2, 4, 7
ENABLED, ACTIVE, ACKED = 1, 2, 4
NEW_ACTIVE, NEW_ACK, NEW_ENABLE, NEW_QUALITY, NEW_SEVERITY, NEW_SUB = 1, 2, 4, 8, 0x10, 0x20
AREAS, SOURCES = 1, 2

S_ALREADYACKED, S_INVALIDBUFFERTIME, S_INVALIDMAXSIZE = 0x00040200, 0x00040201, 0x00040202
S_INVALIDKEEPALIVETIME = 0x00040203
E_INVALIDBRANCHNAME, E_INVALIDTIME, E_BUSY, E_NOINFO = range(0xC0040203, 0xC0040207)


def _ae(name, low_byte, methods):
    return Interface(name, f"651688{low_byte}-5783-11d1-84a0-00608cb8a7e9", methods)


_NAMES_IN = takes(count=count_of("names"), names=array(STRING))
_NAMES_OUT = {"count": count_of("names"), "names": list_of(STRING)}
_WANTED = {"count": count_of("attributes"), "attributes": array(U32)}
_VALUES = {"attribute_count": count_of("attributes"), "attributes": list_of(VARIANT)}
_BUFFERING = {"buffer_time": U32, "max_size": U32}
_STATUS = struct(
    started=FILETIME,
    now=FILETIME,
    updated=FILETIME,
    state=U16,
    major=U16,
    minor=U16,
    build=U16,
    reserved=U16,
    vendor=STRING,
)
_CONDITION = struct(
    state=U16,
    reserved=U16,
    sub=STRING,
    definition=STRING,
    severity=U32,
    description=STRING,
    quality=U16,
    unused=U16,
    acked_at=FILETIME,
    sub_active_at=FILETIME,
    active_at=FILETIME,
    inactive_at=FILETIME,
    actor=STRING,
    comment=STRING,
    sub_count=count_of("subs"),
    subs=list_of(STRING),
    definitions=list_of(STRING),
    severities=list_of(U32),
    descriptions=list_of(STRING),
    **_VALUES,
    errors=ERRORS,
)

IOPCEventServer = _ae(
    "IOPCEventServer",
    "51",
    {
        "GetStatus": gives(status=pointer(_STATUS)),
        "CreateEventSubscription": takes(active=U32, **_BUFFERING, client=U32, iid=GUID).gives(
            object=OBJECT, **_BUFFERING
        ),
        "QueryAvailableFilters": gives(filters=U32),
        "QueryEventCategories": takes(kinds=U32).gives(
            count=count_of("categories"), categories=list_of(U32), titles=list_of(STRING)
        ),
        "QueryConditionNames": takes(category=U32).gives(**_NAMES_OUT),
        "QuerySubConditionNames": takes(condition=TEXT).gives(**_NAMES_OUT),
        "QuerySourceConditions": takes(source=TEXT).gives(**_NAMES_OUT),
        "QueryEventAttributes": takes(category=U32).gives(
            count=count_of("attributes"),
            attributes=list_of(U32),
            titles=list_of(STRING),
            types=list_of(U16),
        ),
        "TranslateToItemIDs": takes(
            source=TEXT, category=U32, condition=TEXT, sub=TEXT, **_WANTED
        ).gives(ids=list_of(STRING), nodes=list_of(STRING), clsids=list_of(GUID)),
        "GetConditionState": takes(source=TEXT, condition=TEXT, **_WANTED).gives(
            state=pointer(_CONDITION)
        ),
        "EnableConditionByArea": _NAMES_IN,
        "EnableConditionBySource": _NAMES_IN,
        "DisableConditionByArea": _NAMES_IN,
        "DisableConditionBySource": _NAMES_IN,
        "AckCondition": takes(
            count=count_of("sources"),
            actor=TEXT,
            comment=TEXT,
            sources=array(STRING),
            conditions=array(STRING),
            times=array(FILETIME),
            cookies=array(U32),
        ).gives(errors=ERRORS),
        "CreateAreaBrowser": takes(iid=GUID).gives(object=OBJECT),
    },
)

_EACH = _NAMES_IN.gives(errors=ERRORS)
_FLAGS = _NAMES_IN.gives(enabled=list_of(U32), effective=list_of(U32), errors=ERRORS)
IOPCEventServer2 = IOPCEventServer.extended(
    "IOPCEventServer2",
    "71bbe88e-9564-4bcd-bcfc-71c558d94f2d",
    {
        "EnableConditionByArea2": _EACH,
        "EnableConditionBySource2": _EACH,
        "DisableConditionByArea2": _EACH,
        "DisableConditionBySource2": _EACH,
        "GetEnableStateByArea": _FLAGS,
        "GetEnableStateBySource": _FLAGS,
    },
)


def _filter(many):
    return {
        "kinds": U32,
        "category_count": count_of("categories"),
        "categories": many(U32),
        "low": U32,
        "high": U32,
        "area_count": count_of("areas"),
        "areas": many(STRING),
        "source_count": count_of("sources"),
        "sources": many(STRING),
    }


IOPCEventSubscriptionMgt = _ae(
    "IOPCEventSubscriptionMgt",
    "55",
    {
        "SetFilter": takes(**_filter(array)),
        "GetFilter": gives(**_filter(list_of)),
        "SelectReturnedAttributes": takes(category=U32, **_WANTED),
        "GetReturnedAttributes": takes(category=U32).gives(
            count=count_of("attributes"), attributes=list_of(U32)
        ),
        "Refresh": takes(cookie=U32),
        "CancelRefresh": takes(cookie=U32),
        "GetState": gives(active=U32, **_BUFFERING, client=U32),
        "SetState": takes(
            active=pointer(U32), buffer_time=pointer(U32), max_size=pointer(U32), client=U32
        ).gives(**_BUFFERING),
    },
)
IOPCEventSubscriptionMgt2 = IOPCEventSubscriptionMgt.extended(
    "IOPCEventSubscriptionMgt2", "94c955dc-3684-4ccb-afab-f898ce19aac3", KEEP_ALIVE
)

IOPCEventAreaBrowser = _ae(
    "IOPCEventAreaBrowser",
    "57",
    {
        "ChangeBrowsePosition": takes(direction=U16, name=TEXT),
        "BrowseOPCAreas": takes(what=U16, pattern=TEXT).gives(object=OBJECT),
        "GetQualifiedAreaName": takes(name=TEXT).gives(name=STRING),
        "GetQualifiedSourceName": takes(name=TEXT).gives(name=STRING),
    },
)

_EVENT = struct(
    changes=U16,
    state=U16,
    source=STRING,
    time=FILETIME,
    message=STRING,
    kind=U32,
    category=U32,
    severity=U32,
    condition=STRING,
    sub=STRING,
    quality=U16,
    reserved=U16,
    ack_required=U32,
    active_at=FILETIME,
    cookie=U32,
    **_VALUES,
    actor=STRING,
)
IOPCEventSink = _ae(
    "IOPCEventSink",
    "5f",
    {
        "OnEvent": takes(
            client=U32, refresh=U32, last=U32, count=count_of("events"), events=array(_EVENT)
        )
    },
)
