"""VARIANT, BSTR and one-dimensional SAFEARRAY."""

from struct import calcsize, pack, unpack
from typing import NamedTuple

from . import ndr

EMPTY, NULL, I2, I4, R4, R8, CY, DATE, BSTR = range(9)
BOOL, I1, UI1, UI2, UI4, I8, UI8 = 11, 16, 17, 18, 19, 20, 21
ARRAY = 0x2000
TRUE = 0xFFFF
# The struct code of each type that is a plain number.
CODES = {I1: "b", I2: "h", I4: "i", I8: "q", UI1: "B", UI2: "H", UI4: "I", UI8: "Q"}
CODES |= {R4: "f", R8: "d", CY: "q", DATE: "d", BOOL: "H"}


class Variant(NamedTuple):
    vt: int
    value: object = None


def _to_bstr(text):
    data = text.encode("utf-16le")
    return {"size": len(data), "units": unpack(f"<{len(data) // 2}H", data)}


def _from_bstr(bstr):
    assert bstr.size == 2 * bstr.count, "a null or odd BSTR"
    return pack(f"<{bstr.count}H", *bstr.units).decode("utf-16le")


_BSTR = ndr.pointer(
    ndr.mapped(
        ndr.struct(size=ndr.U32, count=ndr.count_of("units"), units=ndr.array(ndr.U16)),
        _to_bstr,
        _from_bstr,
    )
)


def _elements(kind):
    return ndr.struct(count=ndr.count_of("items"), items=ndr.pointer(ndr.array(kind)))


# Element type: the inner union's tag, the feature bits and the size of an element.
_TAGS = {1: I1, 2: I2, 4: I4, 8: I8}
_LAYOUTS = {vt: (_TAGS[calcsize(code)], 0x80, calcsize(code)) for vt, code in CODES.items()}
_LAYOUTS[BSTR] = BSTR, 0x180, 4
_ELEMENTS = {I1: ndr.I8, I2: ndr.I16, I4: ndr.I32, I8: ndr.I64, BSTR: _BSTR}
_SAFEARRAY = ndr.struct(
    rank=ndr.count_of("bounds", ndr.U16),
    features=ndr.U16,
    element_size=ndr.U32,
    locks=ndr.U32,
    data=ndr.union({tag: _elements(kind) for tag, kind in _ELEMENTS.items()}),
    bounds=ndr.array(ndr.struct(count=ndr.U32, lower=ndr.I32)),
)
_ARMS = {
    EMPTY: ndr.NOTHING,
    NULL: ndr.NOTHING,
    I1: ndr.I8,
    I2: ndr.I16,
    I4: ndr.I32,
    I8: ndr.I64,
    UI1: ndr.U8,
    UI2: ndr.U16,
    UI4: ndr.U32,
    UI8: ndr.U64,
    R4: ndr.F32,
    R8: ndr.F64,
    CY: ndr.I64,
    DATE: ndr.F64,
    BOOL: ndr.U16,
    BSTR: _BSTR,
    ARRAY: ndr.pointer(ndr.pointer(_SAFEARRAY)),
}
_BODY = ndr.record(
    {
        "quads": ndr.U32,
        "reserved": ndr.U32,
        "vt": ndr.U16,
        "unused1": ndr.U16,
        "unused2": ndr.U32,
        "data": ndr.union(_ARMS),
    },
    ndr.subclass(ndr.ndr.NDRSTRUCT, getAlignment=lambda _: 8),
)


def _recast(items, old, new):
    """The same bits as another type: an array's numbers travel as integers of their size."""
    if old == BSTR:
        return items
    return list(unpack(f"<{len(items)}{CODES[new]}", pack(f"<{len(items)}{CODES[old]}", *items)))


def _fill(body, variant):
    vt, value = variant
    if vt & ARRAY:
        tag, features, size = _LAYOUTS[vt ^ ARRAY]
        value = {
            "features": features,
            "element_size": size,
            "locks": (vt ^ ARRAY) << 16,
            "data": (tag, {"items": _recast(value, vt ^ ARRAY, tag)}),
            "bounds": [{"count": len(value)}],
        }
    _BODY.fill(body, {"vt": vt, "data": (vt & ARRAY or vt, value)})
    size = len(body.getData())
    body["quads"] = (size + len(body.getDataReferents(size)) + 7) // 8


def _read(body):
    fields = _BODY.read(body)
    tag, value = fields.data
    assert tag == (fields.vt & ARRAY or fields.vt)
    if tag == ARRAY:
        layout, elements = value.data
        assert (layout, value.features, value.element_size) == _LAYOUTS[fields.vt ^ ARRAY]
        assert [(b.count, b.lower) for b in value.bounds] == [(elements.count, 0)]
        value = _recast(elements.items or [], layout, fields.vt ^ ARRAY)
    return Variant(fields.vt, value)


VARIANT = ndr.pointer(ndr.Kind(_BODY.cls, _fill, _read))
