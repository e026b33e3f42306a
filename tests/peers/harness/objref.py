"""Standard object references and the addresses in them."""

from dataclasses import dataclass
from struct import Struct, pack, unpack_from
from uuid import UUID

from . import ndr

TCP = 7
_HEAD = Struct("<4sI16sIIQQ16sHH")


@dataclass(frozen=True)
class Bindings:
    addresses: tuple = ()
    services: tuple = ()

    def endpoint(self):
        """The first address, as a host and a port."""
        host, _, port = self.addresses[0].partition("[")
        return host, int(port.rstrip("]") or 135)

    def to_wire(self):
        network = "".join(f"{chr(TCP)}{address}\0" for address in self.addresses) + "\0"
        security = "".join(f"{chr(service)}\uffff\0" for service in self.services) or "\0"
        return {"split": len(network), "words": [*map(ord, network + security), 0]}

    @classmethod
    def from_wire(cls, split, words):
        text = "".join(map(chr, words))
        parts = text[:split], text[split:]
        assert all(part.endswith("\0\0") for part in parts), f"unterminated bindings {text!r}"
        network, security = ([entry for entry in part.split("\0") if entry] for part in parts)
        assert all(ord(entry[0]) == TCP for entry in network)
        return cls(tuple(entry[1:] for entry in network), tuple(ord(e[0]) for e in security))


@dataclass(frozen=True)
class ObjRef:
    iid: UUID
    refs: int
    oxid: int
    oid: int
    ipid: UUID
    resolver: Bindings = Bindings()
    flags: int = 0

    def __bytes__(self):
        split, words = self.resolver.to_wire().values()
        ids = self.flags, self.refs, self.oxid, self.oid, self.ipid.bytes_le
        head = _HEAD.pack(b"MEOW", 1, self.iid.bytes_le, *ids, len(words), split)
        return head + pack(f"<{len(words)}H", *words)

    @classmethod
    def parse(cls, data):
        magic, form, iid, flags, refs, oxid, oid, ipid, count, split = _HEAD.unpack_from(data)
        assert (magic, form, len(data)) == (b"MEOW", 1, _HEAD.size + 2 * count)
        resolver = Bindings.from_wire(split, unpack_from(f"<{count}H", data, _HEAD.size))
        return cls(UUID(bytes_le=iid), refs, oxid, oid, UUID(bytes_le=ipid), resolver, flags)


_BLOB = ndr.mapped(
    ndr.struct(size=ndr.count_of("data"), data=ndr.array(ndr.U8)),
    lambda data: {"data": data},
    lambda blob: bytes(blob.data),
)
BLOB = ndr.pointer(_BLOB)
OBJECT = ndr.pointer(ndr.mapped(_BLOB, bytes, ObjRef.parse))
BINDINGS = ndr.pointer(
    ndr.mapped(
        ndr.struct(count=ndr.count_of("words", ndr.U16), split=ndr.U16, words=ndr.array(ndr.U16)),
        Bindings.to_wire,
        lambda wire: Bindings.from_wire(wire.split, wire.words),
    )
)
