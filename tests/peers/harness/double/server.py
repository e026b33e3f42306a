"""The double's DA server object: groups, browsing and properties."""

from fnmatch import fnmatchcase

from .. import codes as c
from ..com import IConnectionPointContainer, IEnumString
from ..opc import (
    IOPCBrowseServerAddressSpace,
    IOPCCommon,
    IOPCItemProperties,
    IOPCServer,
    IOPCShutdown,
)
from ..variant import EMPTY
from .callbacks import Connectable
from .enumerators import Enumerator
from .group import Group, outcome
from .tags import THEN, VENDOR_ERROR

VENDOR = "Acme Automation"
VENDOR_TEXT = "The valve does not answer"


class Branch(dict):
    """Its branches by name. `leaves` has the ids of its items by name."""

    def __init__(self):
        self.leaves = {}

    def __missing__(self, name):
        return self.setdefault(name, Branch())

    def ids(self):
        return [*self.leaves.values(), *(item for b in self.values() for item in b.ids())]


class Server(Connectable):
    def __init__(self, machine):
        super().__init__(machine, IOPCShutdown)
        self.habits = machine.habits
        offered = (
            IOPCServer,
            IOPCCommon,
            IOPCBrowseServerAddressSpace,
            IOPCItemProperties,
            IConnectionPointContainer,
        )
        self.interfaces = [i for i in offered if i not in self.habits.lacks]
        self.position = []
        self.root = Branch()
        for item, tag in machine.tags.items():
            if tag.listed:
                place = tag.place or item.split(".")
                *branches, name = [item] if self.habits.flat_space else place
                self._branch(branches).leaves[name] = item

    def GetStatus(self, _):
        status = {"started": THEN, "now": THEN + 10**7, "updated": 0, "state": self.habits.state}
        status |= {"groups": len(self.machine.groups), "major": 3, "minor": 1, "build": 41}
        return {"status": status | {"bandwidth": 0xFFFFFFFF, "vendor": VENDOR}}

    def GetErrorString(self, args):
        return {"text": VENDOR_TEXT} if args.code == VENDOR_ERROR else {"hr": c.E_INVALIDARG}

    def SetLocaleID(self, args):
        return {"hr": c.S_OK if args.locale in self.habits.locales else c.E_INVALIDARG}

    def SetClientName(self, _):
        return {}

    def AddGroup(self, args):
        if args.locale not in self.habits.locales or not 0 <= (args.deadband or 0) <= 100:
            return {"hr": c.E_INVALIDARG}
        mine = [group for group in self.machine.groups.values() if group.server is self]
        if args.name and args.name in [group.state.name for group in mine]:
            return {"hr": c.OPC_E_DUPLICATENAME}
        group = Group(self, args)
        outputs = self.offer(group, args.iid)
        if outputs["object"]:
            self.machine.groups[group.handle] = group
            if args.rate < self.habits.fastest:
                args.rate, outputs["hr"] = self.habits.fastest, c.OPC_S_UNSUPPORTEDRATE
        return outputs | {"handle": group.handle, "rate": args.rate}

    def RemoveGroup(self, args):
        group = self.machine.groups.pop(args.handle, None)
        assert group, "a group that does not exist was removed"
        assert group.server is self
        group.items.clear()
        return {"hr": c.OPC_S_INUSE if group.ipids and not args.force else c.S_OK}

    def QueryOrganization(self, _):
        return {"organization": 2 if self.habits.flat_space else 1}

    def ChangeBrowsePosition(self, args):
        if self.habits.flat_space or (args.direction == c.UP and not self.position):
            return {"hr": c.E_FAIL}
        if args.direction == c.TO and not self.habits.browses_to:
            return {"hr": c.E_INVALIDARG}
        position = {
            c.UP: self.position[:-1],
            c.DOWN: [*self.position, args.name],
            c.TO: args.name.split(".") if args.name else [],
        }[args.direction]
        branch = self.root
        for name in position:
            if name not in branch:
                return {"hr": c.E_INVALIDARG}
            branch = branch[name]
        self.position = position
        return {}

    def BrowseOPCItemIDs(self, args):
        here = self._branch(self.position)
        if self.habits.flat_space or args.what == c.LEAF:
            # The specification has a flat server ignore the kind that is asked for.
            names = here.leaves
        elif args.what == c.BRANCH:
            names = here
        elif self.habits.flat_listing == "fails":
            return {"hr": c.E_NOTIMPL}
        else:
            names = here.ids() if self.habits.flat_listing == "works" else []
        names = [name for name in names if not args.pattern or fnmatchcase(name, args.pattern)]
        if not names and self.habits.old:
            return {"hr": c.S_FALSE}  # With no enumerator.
        outputs = self.offer(Enumerator(self.machine, IEnumString, names), IEnumString.iid)
        return outputs | {"hr": c.S_OK if names else c.S_FALSE}

    def GetItemID(self, args):
        here = self._branch(self.position)
        if args.name in here.leaves:
            return {"id": here.leaves[args.name]}
        if args.name in here or not args.name:
            return {"id": ".".join(filter(None, [*self.position, args.name]))}
        return {"id": args.name} if args.name in self.machine.tags else {"hr": c.E_INVALIDARG}

    def QueryAvailableProperties(self, args):
        if args.id not in self.machine.tags:
            return {"hr": c.OPC_E_UNKNOWNITEMID}
        known = self.machine.tags[args.id].properties()
        return {
            "properties": list(known),
            "titles": [title for title, _, _ in known.values()],
            "types": [value[0] for _, value, _ in known.values()],
        }

    def GetItemProperties(self, args):
        return self._properties(args, "values", 1, (EMPTY, None))

    def LookupItemIDs(self, args):
        return self._properties(args, "ids", 2, None)

    def _properties(self, args, name, column, missing):
        if args.id not in self.machine.tags:
            return {"hr": c.OPC_E_UNKNOWNITEMID}
        if not args.properties:
            return {"hr": c.E_INVALIDARG}
        known = self.machine.tags[args.id].properties()
        found = [known[number][column] if number in known else None for number in args.properties]
        errors = [c.S_OK if one else c.OPC_E_INVALID_PID for one in found]
        return outcome(errors, **{name: [one or missing for one in found]})

    def _branch(self, position):
        branch = self.root
        for name in position:
            branch = branch[name]
        return branch
