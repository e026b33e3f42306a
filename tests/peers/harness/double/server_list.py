"""The double's OpcEnum, and the classes that it knows."""

from typing import NamedTuple
from uuid import UUID

from .. import codes as c
from ..com import IEnumGUID
from ..opc import IOPCEnumGUID, IOPCServerList, IOPCServerList2
from .enumerators import Enumerator
from .exporter import Object


class Class(NamedTuple):
    clsid: UUID
    prog_id: str
    title: str
    categories: tuple


PLANT = Class(
    UUID("7d0b1e00-5a11-4c0d-9e57-00000000da21"),
    "Acme.Plant.1",
    "Acme Plant Server",
    (),  # They follow the machine's versions.
)
# Registered, but its program does not start.
BROKEN = Class(
    UUID("7d0b1e00-5a11-4c0d-9e57-00000000da22"),
    "Acme.Broken.2",
    "Acme Prüfstand",
    (c.CATEGORY_DA2, c.CATEGORY_DA3),
)
ALARMS = Class(
    UUID("7d0b1e00-5a11-4c0d-9e57-00000000ae01"), "Acme.Alarms.1", "Acme Alarms", (c.CATEGORY_AE,)
)
CLASSES = (PLANT, BROKEN)
_CATEGORIES = {1: c.CATEGORY_DA1, 2: c.CATEGORY_DA2, 3: c.CATEGORY_DA3}


def _unversioned(known):
    return known.prog_id.rpartition(".")[0]


class ServerList(Object):
    def __init__(self, machine):
        super().__init__(machine)
        self.interfaces = machine.habits.server_lists
        plant = PLANT._replace(categories=[_CATEGORIES[n] for n in self.habits.versions])
        self.classes = [plant, BROKEN] + [ALARMS] * self.habits.alarms

    def EnumClassesOfCategories(self, args):
        wanted = set(args.implemented)
        found = [k.clsid for k in self.classes if not wanted or wanted & set(k.categories)]
        interface = IEnumGUID if args.through == IOPCServerList else IOPCEnumGUID
        return self.offer(Enumerator(self.machine, interface, found), interface.iid)

    def GetClassDetails(self, args):
        known = next((k for k in self.classes if k.clsid == args.clsid), None)
        if not known:
            return {"hr": c.REGDB_E_CLASSNOTREG}
        more = {"unversioned": _unversioned(known)} if args.through == IOPCServerList2 else {}
        return {"prog_id": known.prog_id, "title": known.title, **more}

    def CLSIDFromProgID(self, args):
        for known in self.classes:
            if args.prog_id.lower() in (known.prog_id.lower(), _unversioned(known).lower()):
                return {"clsid": known.clsid}
        return {"clsid": UUID(int=0), "hr": c.CO_E_CLASSSTRING}
