"""The interfaces that DA 3.0 adds."""

from .declare import Interface, gives, takes
from .ndr import F32, FILETIME, TEXT, U16, U32, array, count_of, struct
from .opc import (
    ERRORS,
    HANDLES,
    STARTED,
    STRING,
    IOPCAsyncIO2,
    IOPCGroupStateMgt,
    IOPCSyncIO,
    list_of,
)
from .variant import VARIANT

_IDS = {"count": count_of("ids"), "ids": array(STRING)}
_PROPERTY = struct(
    vt=U16, reserved=U16, number=U32, id=STRING, title=STRING, value=VARIANT, error=U32, unused=U32
)
_PROPERTIES = struct(
    error=U32, count=count_of("properties"), properties=list_of(_PROPERTY), reserved=U32
)
_WANTED = {"with_values": U32, "property_count": count_of("properties"), "properties": array(U32)}
_ELEMENT = struct(name=STRING, id=STRING, flags=U32, reserved=U32, known=_PROPERTIES)

IOPCBrowse = Interface(
    "IOPCBrowse",
    "39227004-a18f-4b57-8b0a-5235670f4468",
    {
        "GetProperties": takes(**_IDS, **_WANTED).gives(items=list_of(_PROPERTIES)),
        "Browse": takes(
            id=TEXT,
            token=STRING,
            most=U32,
            what=U16,
            pattern=TEXT,
            vendor_filter=TEXT,
            all_properties=U32,
            **_WANTED,
        ).gives(token=STRING, more=U32, count=count_of("elements"), elements=list_of(_ELEMENT)),
    },
)

_SAMPLES = {
    "values": list_of(VARIANT),
    "qualities": list_of(U16),
    "times": list_of(FILETIME),
    "errors": ERRORS,
}
_VQTS = array(
    struct(
        value=VARIANT,
        has_quality=U32,
        quality=U16,
        reserved=U16,
        has_time=U32,
        unused=U32,
        time=FILETIME,
    )
)

IOPCItemIO = Interface(
    "IOPCItemIO",
    "85c0b427-2893-4cbc-bd78-e5fc5146f08f",
    {
        "Read": takes(**_IDS, ages=array(U32)).gives(**_SAMPLES),
        "WriteVQT": takes(**_IDS, vqts=_VQTS).gives(errors=ERRORS),
    },
)

IOPCSyncIO2 = IOPCSyncIO.extended(
    "IOPCSyncIO2",
    "730f5f0f-55b1-4c81-9e18-ff8a0904e1fa",
    {
        "ReadMaxAge": takes(**HANDLES, ages=array(U32)).gives(**_SAMPLES),
        "WriteVQT": takes(**HANDLES, vqts=_VQTS).gives(errors=ERRORS),
    },
)

IOPCAsyncIO3 = IOPCAsyncIO2.extended(
    "IOPCAsyncIO3",
    "0967b97b-36ef-423e-b6f8-6bff1e40d39d",
    {
        "ReadMaxAge": takes(**HANDLES, ages=array(U32), transaction=U32).gives(**STARTED),
        "WriteVQT": takes(**HANDLES, vqts=_VQTS, transaction=U32).gives(**STARTED),
        "RefreshMaxAge": takes(age=U32, transaction=U32).gives(cancel=U32),
    },
)

KEEP_ALIVE = {
    "SetKeepAlive": takes(period=U32).gives(period=U32),
    "GetKeepAlive": gives(period=U32),
}
IOPCGroupStateMgt2 = IOPCGroupStateMgt.extended(
    "IOPCGroupStateMgt2", "8e368666-d72e-4f78-87ed-647611c61c9f", KEEP_ALIVE
)

IOPCItemDeadbandMgt = Interface(
    "IOPCItemDeadbandMgt",
    "5946da93-8b39-4ec8-ab3d-aa73df5bc86f",
    {
        "SetItemDeadband": takes(**HANDLES, deadbands=array(F32)).gives(errors=ERRORS),
        "GetItemDeadband": takes(**HANDLES).gives(deadbands=list_of(F32), errors=ERRORS),
        "ClearItemDeadband": takes(**HANDLES).gives(errors=ERRORS),
    },
)

_RATES = {"rates": list_of(U32), "errors": ERRORS}
IOPCItemSamplingMgt = Interface(
    "IOPCItemSamplingMgt",
    "3e22d313-f08b-41a5-86c8-95e95cb49ffc",
    {
        "SetItemSamplingRate": takes(**HANDLES, rates=array(U32)).gives(**_RATES),
        "GetItemSamplingRate": takes(**HANDLES).gives(**_RATES),
        "ClearItemSamplingRate": takes(**HANDLES).gives(errors=ERRORS),
        "SetItemBufferEnable": takes(**HANDLES, enabled=array(U32)).gives(errors=ERRORS),
        "GetItemBufferEnable": takes(**HANDLES).gives(enabled=list_of(U32), errors=ERRORS),
    },
)
