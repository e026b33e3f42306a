"""The double's enumerators."""

from struct import pack

from ..codes import S_FALSE, S_OK
from ..com import IConnectionPoint, IEnumConnectionPoints, IEnumString, IEnumUnknown, IUnknown
from ..opc import IEnumOPCItemAttributes
from . import packed
from .exporter import Object

_OF_OBJECTS = {IEnumUnknown: IUnknown, IEnumConnectionPoints: IConnectionPoint}


def listing(owner, interface, items):
    """The outputs of a method that gives an enumerator."""
    if not items and owner.machine.habits.old:
        return {"hr": S_FALSE}
    outputs = owner.offer(Enumerator(owner.machine, interface, items), interface.iid)
    return outputs | {"hr": S_OK if items else S_FALSE}


class Enumerator(Object):
    def __init__(self, machine, interface, items, at=0):
        super().__init__(machine)
        self.interface, self.interfaces = interface, (interface,)
        self.items, self.at = list(items), at

    def Next(self, args):
        batch = self.items[self.at : self.at + args.wanted]
        self.at += len(batch)
        hr = S_OK if len(batch) == args.wanted else S_FALSE
        if self.interface == IEnumString:
            return packed.strings(args.wanted, batch, hr)
        if element := _OF_OBJECTS.get(self.interface):
            batch = [self.machine.exporter.export(one, element.iid) for one in batch]
        stub = self.interface.methods["Next"].response.encode(items=batch, hr=hr)
        # impacket gives a varying array no more room than it fills.
        return (
            stub if self.interface == IEnumOPCItemAttributes else pack("<I", args.wanted) + stub[4:]
        )

    def Skip(self, args):
        wanted, self.at = self.at + args.count, min(self.at + args.count, len(self.items))
        return {"hr": S_OK if self.at == wanted else S_FALSE}

    def Reset(self, _):
        self.at = 0
        return {}

    def Clone(self, _):
        twin = Enumerator(self.machine, self.interface, self.items, self.at)
        return self.offer(twin, self.interface.iid)
