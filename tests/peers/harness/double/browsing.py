"""The double's address space: both ways of browsing it, and properties."""

import re
from uuid import uuid4

from .. import codes as c
from ..com import IEnumString
from ..variant import EMPTY
from .convert import convertible
from .enumerators import listing
from .exporter import Facet, Refusal, outcome, require

_WILD = {"*": ".*", "?": ".", "#": r"\d", "[]": ""}


def matcher(pattern):
    """A test of names against an OPC pattern. Unlike ours, it minds their case."""

    def translate(part):
        require(part != "[", c.OPC_E_INVALIDFILTER)
        if part in _WILD or len(part) == 1:
            return _WILD.get(part, re.escape(part))
        members = re.escape(part[1:-1]).replace(r"\-", "-")
        return f"[^{members[1:]}]" if members[0] == "!" else f"[{members}]"

    parts = re.findall(r"\[[^]]*]|.", re.sub(r"\*+", "*", pattern or "*"), re.DOTALL)
    try:
        return re.compile("".join(map(translate, parts)), re.DOTALL).fullmatch
    except re.error:
        raise Refusal(c.OPC_E_INVALIDFILTER) from None


class Branch(dict):
    """Its branches by name. `leaves` has the ids of its items by name."""

    def __init__(self):
        self.leaves = {}

    def add(self, place, item):
        if len(place) == 1:
            self.leaves[place[0]] = item
        else:
            self.setdefault(place[0], Branch()).add(place[1:], item)

    def find(self, position):
        if not position:
            return self
        return self[position[0]].find(position[1:]) if position[0] in self else None

    def ids(self):
        return [*self.leaves.values(), *(item for b in self.values() for item in b.ids())]


def split(branch):
    return branch.split(".") if branch else []


class Walker:
    """A position in the tree `root`."""

    position, no_branch = (), c.E_INVALIDARG

    @property
    def here(self):
        return self.root.find(self.position)

    def ChangeBrowsePosition(self, args):
        require(self.position or args.direction != c.UP, c.E_FAIL)
        moves = {
            c.UP: self.position[:-1],
            c.DOWN: [*self.position, args.name],
            c.TO: split(args.name),
        }
        require(args.direction in moves)
        require(self.root.find(moves[args.direction]) is not None, self.no_branch)
        self.position = moves[args.direction]
        return {}


class OldBrowser(Facet, Walker):
    """IOPCBrowseServerAddressSpace."""

    @property
    def root(self):
        return self.owner.root

    def QueryOrganization(self, _):
        return {"organization": 2 if self.habits.flat_space else 1}

    def ChangeBrowsePosition(self, args):
        require(not self.habits.flat_space, c.E_FAIL)
        require(args.direction != c.TO or (self.habits.browses_to and self.habits.versions != (1,)))
        return super().ChangeBrowsePosition(args)

    def BrowseOPCItemIDs(self, args):
        def passes(tag):
            # A type passes if the item could be added as one.
            return convertible(tag.canonical, args.vt) and (args.rights or 3) & tag.rights

        matches, tags = matcher(args.pattern), self.machine.tags
        if self.habits.flat_space or args.what == c.LEAF:
            # The specification has a flat server ignore the kind that is asked for.
            names = [name for name, item in self.here.leaves.items() if passes(tags[item])]
        elif args.what == c.BRANCH:
            names = self.here
        else:
            require(args.what == c.FLAT)
            require(self.habits.flat_listing != "fails", c.E_NOTIMPL)
            ids = self.here.ids() if self.habits.flat_listing == "works" else []
            names = [item for item in ids if passes(tags[item])]
        return listing(self.owner, IEnumString, [*filter(matches, names)])

    def GetItemID(self, args):
        if args.name in self.here.leaves:
            return {"id": self.here.leaves[args.name]}
        if args.name in self.here or not args.name:
            return {"id": ".".join(filter(None, [*self.position, args.name]))}
        require(args.name in self.machine.tags)
        return {"id": args.name}

    def BrowseAccessPaths(self, args):
        return listing(self.owner, IEnumString, self.machine.tag(args.id).paths)


class Properties(Facet):
    """IOPCItemProperties."""

    def known(self, item):
        return self.machine.tag(item).properties(3 in self.habits.versions)

    def QueryAvailableProperties(self, args):
        known = self.known(args.id)
        return {
            "properties": list(known),
            "titles": [title for title, _, _ in known.values()],
            "types": [value[0] for _, value, _ in known.values()],
        }

    def GetItemProperties(self, args):
        known = self.known(args.id)
        require(args.properties)
        values = [known[n][1] if n in known else (EMPTY, None) for n in args.properties]
        errors = [c.S_OK if n in known else c.OPC_E_INVALID_PID for n in args.properties]
        return outcome(errors, values=values)

    def LookupItemIDs(self, args):
        known = {n: own for n, (_, _, own) in self.known(args.id).items() if n > 6}
        require(args.properties)
        errors = [
            c.S_OK if known.get(n) else c.E_FAIL if n in known else c.OPC_E_INVALID_PID
            for n in args.properties
        ]
        return outcome(errors, ids=[known.get(n) for n in args.properties])


class NewBrowser(Facet):
    """IOPCBrowse. Unlike ours, it keeps the rest of a listing under its token."""

    def __init__(self, owner):
        super().__init__(owner)
        self.rests = {}

    def GetProperties(self, args):
        require(args.ids)
        items = [self.describe(item, args.properties, args.with_values) for item in args.ids]
        return {"items": items, "hr": int(any(item["error"] for item in items))}

    def Browse(self, args):
        paging, asked = self.habits.paging, (args.id, args.what, args.pattern)
        if args.token and paging != "stuck":
            require((args.token, asked) in self.rests, c.OPC_E_INVALIDCONTINUATIONPOINT)
            elements = self.rests[args.token, asked]
        else:
            elements = self.elements(*asked)
        size = min(filter(None, (args.most, self.habits.page, len(elements) + 1)))
        page, rest = elements[:size], elements[size:]
        token = {"tokens": uuid4().hex, "stuck": "more", "truncates": ""}[paging] if rest else ""
        if token:
            self.rests[token, asked] = rest
        if args.all_properties or args.properties:
            wanted = [] if args.all_properties else args.properties
            page = [
                one | {"known": self.describe(one["id"], wanted, args.with_values)}
                if one["flags"] & c.IS_ITEM
                else one
                for one in page
            ]
        return {"token": token, "more": int(bool(rest)), "elements": page or None}

    def elements(self, branch, what, pattern):
        require(what in (c.ALL_ELEMENTS, c.BRANCHES, c.ITEMS))
        matches, here = matcher(pattern), self.owner.root.find(split(branch))
        if here is None:
            self.machine.tag(branch)
            return []
        found = []
        if what != c.ITEMS:
            found += [(name, ".".join([*split(branch), name]), c.HAS_CHILDREN) for name in here]
        if what != c.BRANCHES:
            found += [(name, item, c.IS_ITEM) for name, item in here.leaves.items()]
        return [
            {"name": name, "id": item, "flags": flags, "known": {}}
            for name, item, flags in found
            if matches(name)
        ]

    def describe(self, item, wanted, with_values):
        try:
            known = self.machine.tag(item).properties(True)
        except Refusal as refusal:
            return {"error": refusal.hr}
        rows = []
        for number in wanted or known:
            title, value, own = known.get(number, (None, (EMPTY, None), None))
            row = {"number": number, "title": title, "id": own or "", "vt": value[0]}
            row["value"] = value if with_values else (EMPTY, None)
            rows.append(row | {"error": c.S_OK if title else c.OPC_E_INVALID_PID})
        return {"error": int(any(row["error"] for row in rows)), "properties": rows}
