"""The double's table of objects, which counts references and tolerates no slip."""

import random
from collections import Counter
from uuid import UUID, uuid4

from ..codes import E_INVALIDARG, E_NOINTERFACE, S_FALSE, S_OK
from ..com import IUnknown
from ..objref import ObjRef

HANDED_OUT = 5


class Refusal(Exception):
    """Fails a call, or one entry of it."""

    def __init__(self, hr):
        self.hr = hr


def require(condition, hr=E_INVALIDARG):
    if not condition:
        raise Refusal(hr)


def outcome(errors, **outputs):
    return {**outputs, "errors": errors, "hr": S_FALSE if any(errors) else S_OK}


def each(action, *columns, **blanks):
    """The outputs of a call with entries. `action` gives an entry's; `blanks` are a failure's."""
    require(columns[0])
    rows = []
    for entry in zip(*columns, strict=True):
        try:
            rows.append({"errors": S_OK} | (action(*entry) or {}))
        except Refusal as refusal:
            rows.append(blanks | {"errors": refusal.hr})
    return outcome(**{name: [row[name] for row in rows] for name in ("errors", *blanks)})


class Part:
    """Methods have the names of their interfaces, take the Call's arguments and give outputs."""

    def __init__(self, machine):
        self.machine, self.habits = machine, machine.habits

    def expect(self, condition, slip, hr=E_INVALIDARG):
        """For what no sound client does. Only a forgiving double answers it."""
        assert condition or self.habits.forgiving, slip
        require(condition, hr)


class Facet(Part):
    """Serves some of an object's interfaces."""

    def __init__(self, owner):
        super().__init__(owner.machine)
        self.owner = owner


class Object(Part):
    interfaces = ()

    def __init__(self, machine):
        super().__init__(machine)
        self.oid = random.getrandbits(64)
        self.ipids, self.facets = {}, {}

    def serve(self, *rows):
        """Each row is an interface, what serves it, and the DA versions that have it."""
        for interface, facet, *versions in rows:
            if set(versions) & set(self.habits.versions) and interface not in self.habits.lacks:
                self.facets[interface] = facet
        self.interfaces = tuple(self.facets)

    def facet(self, interface):
        return self.facets.get(interface, self)

    def offer(self, other, iid):
        """The outputs of a method that gives an object."""
        ref = self.machine.exporter.export(other, iid)
        return {"object": ref, "hr": S_OK if ref else E_NOINTERFACE}


class Exporter:
    """Also the object behind IRemUnknown."""

    def __init__(self, resolver):
        self.resolver = resolver
        self.oxid = random.getrandbits(64)
        self.rem_unknown = uuid4()
        self.objects = {}
        self.refs = Counter()

    def export(self, target, iid, refs=HANDED_OUT):
        interface = next((i for i in (IUnknown, *target.interfaces) if i.iid == iid), None)
        if not interface:
            return None
        ipid = target.ipids.setdefault(interface, uuid4())
        self.objects[ipid] = target, interface
        self.refs[ipid] += refs
        return ObjRef(iid, refs, self.oxid, target.oid, ipid, self.resolver)

    def target(self, call):
        if call.method.name.startswith("Rem") and call.ipid == self.rem_unknown:
            return self
        target, interface = self._held(call.ipid)
        assert interface == call.interface, f"{call.interface} called on the IPID of {interface}"
        return target.facet(interface)

    def oids(self):
        return {target.oid for target, _ in self.objects.values()}

    def held(self):
        return [f"{self.refs[ipid]} of {i}" for ipid, (_, i) in self.objects.items()]

    def _held(self, ipid):
        assert ipid in self.objects, "an IPID that was released or never given out"
        return self.objects[ipid]

    def RemQueryInterface(self, args):
        assert args.refs > 0
        target, _ = self._held(args.ipid)
        found = []
        for iid in args.iids:
            if ref := self.export(target, iid, args.refs):
                fields = {name: getattr(ref, name) for name in ("refs", "oxid", "oid", "ipid")}
                found.append({"ref": fields})
            else:
                found.append({"hr": E_NOINTERFACE, "ref": {"ipid": UUID(int=0)}})
        return {"found": found, "hr": _summary([one.get("hr", S_OK) for one in found])}

    def RemQueryInterface2(self, args):
        objects = [self.export(self._held(args.ipid)[0], iid) for iid in args.iids]
        results = [S_OK if ref else E_NOINTERFACE for ref in objects]
        return {"results": results, "objects": objects, "hr": _summary(results)}

    def RemAddRef(self, args):
        for ref in args.refs:
            self._held(ref.ipid)
            self.refs[ref.ipid] += ref.public
        return {"results": [S_OK] * args.count}

    def RemRelease(self, args):
        for ref in args.refs:
            target, interface = self._held(ref.ipid)
            assert ref.public <= self.refs[ref.ipid], f"{interface} was released too often"
            assert ref.private == 0
            self.refs[ref.ipid] -= ref.public
            if not self.refs[ref.ipid]:
                del self.refs[ref.ipid], self.objects[ref.ipid], target.ipids[interface]
        return {}


def _summary(results):
    """As COM sums up a query: S_FALSE if only some interfaces were found."""
    return E_NOINTERFACE if all(results) else int(any(results))
