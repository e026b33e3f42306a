"""Builds impacket NDR classes from short descriptions, and maps them to plain Python values."""

from collections.abc import Callable
from dataclasses import dataclass
from struct import calcsize
from types import SimpleNamespace
from uuid import UUID

from impacket.dcerpc.v5 import dtypes, ndr


@dataclass(frozen=True)
class Kind:
    """A wire type: its impacket class, and how to fill and read an instance of it."""

    cls: type
    fill: Callable
    read: Callable
    default: object = None
    code: str | None = None  # A number's struct code; arrays of numbers are far faster with it.
    counts: str | None = None  # The sibling whose length this field carries.


def subclass(base, **members):
    return type(base.__name__, (base,), members)


def number(code):
    cls = subclass(ndr.NDR, structure=(("Data", f"<{code}=0"),), align=calcsize(f"<{code}"))
    return Kind(cls, lambda o, v: o.fields.update(Data=v), lambda o: o["Data"], 0, f"<{code}")


I8, U8, I16, U16, I32, U32, I64, U64, F32, F64 = map(number, "bBhHlLqQfd")


def count_of(sibling, kind=U32):
    return Kind(kind.cls, kind.fill, kind.read, counts=sibling)


def mapped(kind, to_wire, from_wire):
    return Kind(kind.cls, lambda o, v: kind.fill(o, to_wire(v)), lambda o: from_wire(kind.read(o)))


def pointer(kind):
    """A unique pointer; None is null."""

    def fill(o, value):
        if value is None:
            o.fields.update(ReferentID=0, Data=b"")
        else:
            kind.fill(o.fields["Data"], value)

    def read(o):
        return kind.read(o.fields["Data"]) if o.fields["ReferentID"] else None

    return Kind(subclass(ndr.NDRPOINTER, referent=(("Data", kind.cls),)), fill, read)


def array(kind, base=ndr.NDRUniConformantArray):
    def element(value):
        o = kind.cls()
        kind.fill(o, value)
        return o

    def fill(o, values):
        o["Data"] = list(values if kind.code else map(element, values))

    def read(o):
        return o.fields["Data"] if kind.code else [kind.read(e) for e in o.fields["Data"]]

    return Kind(subclass(base, item=kind.code or kind.cls), fill, read)


class Batch(list):
    """The filled part of a varying array, and the room that the array declared."""

    room = 0


def varying(kind):
    plain = array(kind, ndr.NDRUniConformantVaryingArray)

    def read(o):
        batch = Batch(plain.read(o))
        batch.room = o.fields["MaximumCount"]
        return batch

    return Kind(plain.cls, plain.fill, read)


def record(fields, base=ndr.NDRSTRUCT):
    """A structure, filled from a dict (missing fields are zero) and read as a namespace."""

    def fill(o, values):
        assert values.keys() <= fields.keys(), f"unknown fields in {list(values)}"
        for name, kind in fields.items():
            if kind.counts and name not in values:
                kind.fill(o.fields[name], len(values.get(kind.counts) or ()))
            else:
                kind.fill(o.fields[name], values.get(name, kind.default))

    def read(o):
        values = {name: kind.read(o.fields[name]) for name, kind in fields.items()}
        for name, kind in fields.items():
            if kind.counts:
                assert values[name] == len(values[kind.counts] or ()), f"{name} is wrong: {values}"
        return SimpleNamespace(**values)

    return Kind(subclass(base, structure=tuple((n, k.cls) for n, k in fields.items())), fill, read)


def struct(**fields):
    return record(fields)


def union(arms):
    """A union with a 32-bit tag, as a (tag, value) pair."""

    def fill(o, pair):
        o["tag"] = pair[0]
        arms[pair[0]].fill(o.fields["arm"], pair[1])

    def read(o):
        # impacket does not choose an arm when the tag is the last thing in the stub.
        return o["tag"], arms[o["tag"]].read(o.fields.get("arm"))

    members = {tag: ("arm", kind.cls) for tag, kind in arms.items()}
    cls = subclass(ndr.NDRUNION, commonHdr=(("tag", ndr.NDRULONG),), union=members)
    return Kind(cls, fill, read)


def _read_text(o):
    text = o["Data"]
    assert text.endswith("\0"), f"{text!r} has no terminator"
    assert (o["Offset"], o["MaximumCount"]) == (0, o["ActualCount"])
    return text[:-1]


NOTHING = Kind(ndr.NDR, lambda o, v: None, lambda o: None)
TEXT = Kind(dtypes.WSTR, lambda o, v: o.__setitem__("Data", v + "\0"), _read_text)
GUID = Kind(
    dtypes.GUID, lambda o, v: o.fields.update(Data=v.bytes_le), lambda o: UUID(bytes_le=o["Data"])
)
FILETIME = mapped(
    struct(low=U32, high=U32),
    lambda ticks: {"low": ticks & 0xFFFFFFFF, "high": ticks >> 32},
    lambda t: t.high << 32 | t.low,
)


class Arguments:
    """One direction of a call."""

    def __init__(self, fields):
        fields = {name: _as_argument(kind) for name, kind in fields.items()}
        self.names = [name for name, kind in fields.items() if not kind.counts]
        self.kind = record(fields, ndr.NDRCALL)

    def encode(self, *values, **named):
        call = self.kind.cls()
        assert len(values) <= len(self.names), f"too many values for {self.names}"
        self.kind.fill(call, dict(zip(self.names, values, strict=False), **named))
        return call.getData()

    def decode(self, stub, slack=0):
        call = self.kind.cls()
        used = call.fromString(stub)
        assert 0 <= len(stub) - used <= slack, f"used {used} of {len(stub)}: {stub[:400].hex()}"
        return self.kind.read(call)


def _as_argument(kind):
    """impacket forgets the count before an argument array, and so misaligns its VARIANTs."""
    if not issubclass(kind.cls, ndr.NDRUniConformantArray):
        return kind
    cls = subclass(kind.cls, getData=lambda o, so_far=0: kind.cls.getData(o, so_far + 4))
    return Kind(cls, kind.fill, kind.read)
