"""The three stream formats of DA 1.0, read strictly and written, and connecting a sink to one."""

from struct import calcsize, iter_unpack, pack, unpack_from
from types import SimpleNamespace

from .objects import ok
from .opc_da1 import HGLOBAL, IAdviseSink, IDataObject
from .variant import ARRAY, BSTR, CODES, EMPTY, Variant

DATA, DATA_TIME, WRITE_COMPLETE = FORMATS = (
    "OPCSTMFORMATDATA",
    "OPCSTMFORMATDATATIME",
    "OPCSTMFORMATWRITECOMPLETE",
)
_RECORDS = {DATA: "<IIH2x", DATA_TIME: "<IIH2xQ"}
_HEADER = 20


def format_etc(name, **changed):
    return {"name": name, "aspect": 1, "index": -1, "medium": HGLOBAL} | changed


class _Reader:
    def __init__(self, data, at):
        self.data, self.at = data, at

    def take(self, layout):
        fields = unpack_from("<" + layout, self.data, self.at)
        self.at += calcsize("<" + layout)
        return fields

    def text(self):
        (size,) = self.take("I")
        units, end = self.take(f"{size}sH")
        assert end == 0
        return units.decode("utf-16le")

    def value(self):
        vt, payload = self.take("H6x8s")
        if vt in CODES:
            return Variant(vt, unpack_from("<" + CODES[vt], payload)[0])
        if not vt & ARRAY:
            assert vt in (EMPTY, BSTR)
            return Variant(vt, self.text() if vt else None)
        rank, size, address, count, lower = self.take("H2xI4xIIi")
        code = CODES.get(vt ^ ARRAY)
        assert (rank, size, address, lower) == (1, calcsize(code or "I"), 0, 0)
        items = self.take(f"{count}{code}") if code else (self.text() for _ in range(count))
        return Variant(vt, list(items))


def parse(name, data):
    """Gives the fields under the names that IOPCDataCallback's arguments have."""
    if name == WRITE_COMPLETE:
        count, group, transaction, status = unpack_from("<4I", data)
        records = list(iter_unpack("<II", data[16:]))
        more = {"errors": [error for _, error in records]}
    else:
        size, count, group, transaction, status = unpack_from("<5I", data)
        reader = _Reader(data, _HEADER)
        records = [reader.take(_RECORDS[name][1:]) for _ in range(count)]
        more = {"values": [], "qualities": [record[2] for record in records]}
        if name == DATA_TIME:
            more["times"] = [record[3] for record in records]
        for record in records:
            assert record[1] == reader.at, "the values are not packed in order"
            more["values"].append(reader.value())
        assert size == len(data) == reader.at
    assert len(records) == count
    clients = [record[0] for record in records]
    return SimpleNamespace(
        group=group, transaction=transaction, status=status, clients=clients, **more
    )


def _text(text):
    units = text.encode("utf-16le")
    return pack("<I", len(units)) + units + bytes(2)


def _value(vt, value):
    """Leaves addresses in, as a server does that copies its structures."""
    if vt in CODES:
        return pack(f"<H6x{CODES[vt]}", vt, value).ljust(16, b"\xcd")
    head = pack("<H6xQ", vt, 0x00A1B2C8)
    if not vt & ARRAY:
        return head + (_text(value) if vt == BSTR else b"")
    code = CODES.get(vt ^ ARRAY)
    head += pack("<HHI8xI4x", 1, 0x80 if code else 0x180, calcsize(code or "I"), len(value))
    return head + (pack(f"<{len(value)}{code}", *value) if code else b"".join(map(_text, value)))


def build(name, group, transaction, status, rows):
    """A row is a client handle and an error, or a client handle, a value, a quality and a time."""
    head = pack("<4I", len(rows), group, transaction, status)
    if name == WRITE_COMPLETE:
        return head + b"".join(pack("<II", *row) for row in rows)
    at, records, values = _HEADER + len(rows) * calcsize(_RECORDS[name]), [], []
    for client, value, quality, time in rows:
        records.append(pack(_RECORDS[name], client, at, quality, *[time] * (name == DATA_TIME)))
        values.append(_value(*value))
        at += len(values[-1])
    return b"".join([pack("<I", at), head, *records, *values])


class Stream:
    """A new sink's connection to a group for one format."""

    def __init__(self, group, new_sink, name=DATA_TIME, flags=0, **options):
        self.name, self.sink = name, new_sink(implements=[IAdviseSink], **options)
        data = group.items[IDataObject]
        self.cookie = ok(
            data.DAdvise(format_etc(name), flags, self.sink.objref(IAdviseSink))
        ).cookie

    def next(self):
        args = self.sink.next()
        assert vars(args.format) == format_etc(self.name, device=None)
        return parse(self.name, args.data)
