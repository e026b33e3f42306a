"""The double's enumerators."""

from struct import pack

from ..codes import S_FALSE, S_OK
from ..com import IEnumString
from ..opc import IEnumOPCItemAttributes
from . import packed
from .exporter import Object


class Enumerator(Object):
    """Of strings, GUIDs or the attributes of items."""

    def __init__(self, machine, interface, items):
        super().__init__(machine)
        self.interfaces = (interface,)
        self.items, self.at = list(items), 0

    def Next(self, args):
        batch = self.items[self.at : self.at + args.wanted]
        self.at += len(batch)
        hr = S_OK if len(batch) == args.wanted else S_FALSE
        if IEnumString in self.interfaces:
            return packed.strings(args.wanted, batch, hr)
        if IEnumOPCItemAttributes in self.interfaces:
            return {"items": batch, "fetched": len(batch), "hr": hr}
        guids = b"".join(guid.bytes_le for guid in batch)
        return pack("<III", args.wanted, 0, len(batch)) + guids + pack("<II", len(batch), hr)

    def Reset(self, _):
        self.at = 0
        return {}
