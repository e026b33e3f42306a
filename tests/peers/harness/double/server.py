"""The double's DA server object, and what it shares with the AE one."""

from .. import codes as c
from .. import opc_ae
from ..com import IConnectionPointContainer, IEnumString, IEnumUnknown
from ..opc import (
    IOPCBrowseServerAddressSpace,
    IOPCCommon,
    IOPCItemProperties,
    IOPCServer,
    IOPCShutdown,
)
from ..opc_da3 import IOPCBrowse, IOPCItemIO
from .browsing import Branch, NewBrowser, OldBrowser, Properties
from .callbacks import Connectable
from .enumerators import listing
from .exporter import require
from .group import Group
from .io import ItemIO
from .tags import THEN, VENDOR_ERROR, now

VENDOR = "Acme Automation"
VENDOR_TEXT = "The valve does not answer"
_TEXTS = {
    code: name
    for name, code in [*vars(c).items(), *vars(opc_ae).items()]
    if name.startswith(("OPC_E_", "OPC_S_", "E_", "S_", "DISP_E_", "CONNECT_E_"))
} | {VENDOR_ERROR: VENDOR_TEXT}


class Common(Connectable):
    """IOPCCommon, the status and the shutdown request."""

    def __init__(self, machine):
        super().__init__(machine, IOPCShutdown)
        self.locale, self.updated = self.habits.locales[0], 0

    def status(self):
        started, clock = (self.machine.started, now()) if self.habits.live else (THEN, THEN + 10**7)
        times = {"started": started, "now": clock, "updated": self.updated}
        version = {"major": 3, "minor": 1, "build": 41}
        return times | version | {"state": self.habits.state, "vendor": VENDOR}

    def SetLocaleID(self, args):
        require(args.locale in self.habits.locales)
        self.locale = args.locale
        return {}

    def GetLocaleID(self, _):
        return {"locale": self.locale}

    def QueryAvailableLocaleIDs(self, _):
        return {"locales": self.habits.locales}

    def GetErrorString(self, args):
        require(args.code in _TEXTS)
        return {"text": _TEXTS[args.code]}

    def SetClientName(self, _):
        return {}


class Server(Common):
    def __init__(self, machine):
        super().__init__(machine)
        self.serve(
            (IOPCServer, self, 1, 2, 3),
            (IOPCCommon, self, 2, 3),
            (IConnectionPointContainer, self, 2, 3),
            (IOPCBrowseServerAddressSpace, OldBrowser(self), 1, 2),
            (IOPCItemProperties, Properties(self), 2),
            (IOPCBrowse, NewBrowser(self), 3),
            (IOPCItemIO, ItemIO(self), 3),
        )
        self.root = Branch()
        for item, tag in machine.tags.items():
            if tag.listed:
                place = [item] if self.habits.flat_space else tag.place or item.split(".")
                self.root.add(place, item)

    def groups(self):
        return [group for group in self.machine.groups.values() if group.server is self]

    def named(self, name):
        return next((group for group in self.groups() if group.state.name == name), None)

    def claim(self, name):
        """The name that a group gets when it asks for that one."""
        require(not (name and self.named(name)), c.OPC_E_DUPLICATENAME)
        return name or f"Group{next(self.machine.handles)}"

    def adopt(self, group, iid):
        outputs = self.offer(group, iid)
        require(outputs["object"], c.E_NOINTERFACE)
        self.machine.groups[group.handle] = group
        return outputs

    def GetStatus(self, _):
        # As in DA 2.05a, the groups of all clients count.
        return {
            "status": self.status() | {"groups": len(self.machine.groups), "bandwidth": 2**32 - 1}
        }

    def AddGroup(self, args):
        group = Group(self, self.claim(args.name))
        settings = {
            name: value for name, value in vars(args).items() if name not in ("name", "iid")
        }
        revised = group.change(settings)
        return self.adopt(group, args.iid) | revised | {"handle": group.handle}

    def GetGroupByName(self, args):
        require(group := self.named(args.name))
        return self.offer(group, args.iid)

    def RemoveGroup(self, args):
        group = self.machine.groups.get(args.handle)
        self.expect(group and group.server is self, "not a group of this client", c.E_FAIL)
        del self.machine.groups[args.handle]
        group.items.clear()
        if self.habits.forgiving:
            for point in group.points():
                point.disconnect()
        return {"hr": c.OPC_S_INUSE if group.ipids and not args.force else c.S_OK}

    def CreateGroupEnumerator(self, args):
        require(c.PRIVATE_CONNECTIONS <= args.scope <= c.ALL)
        require(args.iid in (IEnumString.iid, IEnumUnknown.iid), c.E_NOINTERFACE)
        groups = [] if args.scope in (c.PUBLIC, c.PUBLIC_CONNECTIONS) else self.groups()
        if args.iid == IEnumUnknown.iid:
            return listing(self, IEnumUnknown, groups)
        return listing(self, IEnumString, [group.state.name for group in groups])
