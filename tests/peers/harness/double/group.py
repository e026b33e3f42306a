"""The double's groups: their state and their items."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

from .. import codes as c
from ..com import IConnectionPointContainer
from ..opc import (
    IEnumOPCItemAttributes,
    IOPCAsyncIO2,
    IOPCDataCallback,
    IOPCGroupStateMgt,
    IOPCItemMgt,
    IOPCSyncIO,
)
from ..opc_da1 import IDataObject, IOPCAsyncIO
from ..opc_da3 import (
    IOPCAsyncIO3,
    IOPCGroupStateMgt2,
    IOPCItemDeadbandMgt,
    IOPCItemSamplingMgt,
    IOPCSyncIO2,
)
from ..variant import ARRAY, EMPTY, R8
from .callbacks import Connectable
from .convert import convertible
from .enumerators import listing
from .exporter import Facet, each, require
from .feeds import CallbackFeed
from .io import AsyncIO, StreamIO, SyncIO


@dataclass(eq=False)
class Item:
    id: str
    path: str = ""
    client: int = 0
    active: bool = False
    vt: int = EMPTY
    deadband: float | None = None
    rate: int | None = None


class Group(Connectable):
    def __init__(self, server, name):
        super().__init__(server.machine, IOPCDataCallback)
        self.server = server
        self.state = SimpleNamespace(name=name, active=0, rate=0, bias=0, deadband=0)
        self.handle = next(self.machine.handles)
        self.items, self.keep_alive = {}, 0
        self.streams, sync, later, tuning = (
            StreamIO(self),
            SyncIO(self),
            AsyncIO(self),
            Tuning(self),
        )
        self.serve(
            (IOPCItemMgt, self, 1, 2, 3),
            (IOPCGroupStateMgt, self, 1, 2, 3),
            (IOPCSyncIO, sync, 1, 2, 3),
            (IOPCAsyncIO, self.streams, 1),
            (IDataObject, self.streams, 1),
            (IOPCAsyncIO2, later, 2, 3),
            (IConnectionPointContainer, self, 2, 3),
            (IOPCGroupStateMgt2, self, 3),
            (IOPCSyncIO2, sync, 3),
            (IOPCAsyncIO3, later, 3),
            (IOPCItemDeadbandMgt, tuning, 3),
            (IOPCItemSamplingMgt, tuning, 3),
        )

    def outbox(self):
        return CallbackFeed(self)

    def points(self):
        return [self.point, *self.streams.points.values()]

    def facet(self, interface):
        # A removed group lives only for its references.
        require(self.handle in self.machine.groups, c.E_FAIL)
        return super().facet(interface)

    def active_items(self):
        return [item for item in self.items.values() if item.active and self.state.active]

    def forget(self, *items):
        """Makes them news to every sink."""
        for point in self.points():
            for item in items if point.cookie else ():
                point.outbox.sent.pop(item, None)

    def item(self, handle):
        self.expect(handle in self.items, "not a handle of this group", c.OPC_E_INVALIDHANDLE)
        return self.items[handle]

    def each_item(self, args, action, *columns, **blanks):
        """As `each`, with the item of each handle first."""
        self.expect(args.handles, "a call with no items")
        return each(lambda h, *more: action(self.item(h), *more), args.handles, *columns, **blanks)

    def change(self, settings):
        settings = {name: value for name, value in settings.items() if value is not None}
        require(0 <= settings.get("deadband", 0) <= 100)
        require(settings.get("locale", self.habits.locales[0]) in self.habits.locales)
        rate, hr = self.revised(settings.get("rate", self.state.rate))
        if settings.get("active") and not self.state.active:
            self.forget(*self.items.values())
        vars(self.state).update(settings, rate=rate)
        return {"rate": rate, "hr": hr}

    def revised(self, asked):
        rate = min(max(asked + -asked % self.habits.rate_step, self.habits.fastest), 2**32 - 1)
        return rate, c.S_OK if rate == asked else c.OPC_S_UNSUPPORTEDRATE

    def GetState(self, _):
        return vars(self.state) | {"handle": self.handle}

    def SetState(self, args):
        return self.change(vars(args))

    def SetName(self, args):
        require(args.name)
        self.state.name = self.server.claim(args.name)
        return {}

    def CloneGroup(self, args):
        clone = Group(self.server, self.server.claim(args.name))
        vars(clone.state).update(vars(self.state), name=clone.state.name, active=0)
        clone.items = {next(self.machine.handles): replace(item) for item in self.items.values()}
        return self.server.adopt(clone, args.iid)

    def SetKeepAlive(self, args):
        self.keep_alive, hr = self.revised(args.period) if args.period else (0, c.S_OK)
        return {"period": self.keep_alive, "hr": hr}

    def GetKeepAlive(self, _):
        return {"period": self.keep_alive}

    def validate(self, item):
        self.expect(item.path is not None or self.habits.forgiving, "a null access path")
        tag = self.machine.tag(item.id)
        require(not item.path or item.path in tag.paths, c.OPC_E_UNKNOWNPATH)
        require(convertible(tag.canonical, item.vt), c.OPC_E_BADTYPE)
        return {"results": {"handle": 0, "vt": tag.canonical, "rights": tag.rights}}

    def add(self, item):
        outputs = self.validate(item)
        handle = outputs["results"]["handle"] = next(self.machine.handles)
        self.items[handle] = Item(item.id, item.path or "", item.client, bool(item.active), item.vt)
        return outputs

    def ValidateItems(self, args):
        return each(self.validate, args.items, results={"handle": 0, "vt": 0, "rights": 0})

    def AddItems(self, args):
        return each(self.add, args.items, results={"handle": 0, "vt": 0, "rights": 0})

    def RemoveItems(self, args):
        return self.each_item(args, lambda _, h: self.forget(self.items.pop(h)), args.handles)

    def SetActiveState(self, args):
        def switch(item):
            if not item.active:
                self.forget(item)
            item.active = bool(args.active)

        return self.each_item(args, switch)

    def SetClientHandles(self, args):
        return self.each_item(args, lambda item, new: setattr(item, "client", new), args.clients)

    def SetDatatypes(self, args):
        def retype(item, vt):
            require(convertible(self.machine.tag(item.id).canonical, vt), c.OPC_E_BADTYPE)
            item.vt = vt

        return self.each_item(args, retype, args.types)

    def CreateEnumerator(self, args):
        require(not self.habits.bulk, c.E_NOTIMPL)
        require(args.iid == IEnumOPCItemAttributes.iid)
        rows = []
        for handle, item in self.items.items():
            tag = self.machine.tags[item.id]
            row = {"path": item.path, "id": item.id, "active": item.active, "client": item.client}
            row |= {"handle": handle, "rights": tag.rights, "vt": tag.canonical}
            eu = (ARRAY | R8, list(tag.eu)) if tag.eu else (EMPTY, None)
            rows.append(row | {"requested": item.vt, "eu_type": int(bool(tag.eu)), "eu": eu})
        return listing(self, IEnumOPCItemAttributes, rows)


class Tuning(Facet):
    """Each item's deadband and sampling rate. Unlike ours, it has no buffers."""

    def deadband(self, item, must_be_set=True):
        require(self.machine.tag(item.id).eu, c.OPC_E_DEADBANDNOTSUPPORTED)
        require(item.deadband is not None or not must_be_set, c.OPC_E_DEADBANDNOTSET)
        return {"deadbands": item.deadband}

    def rate(self, item):
        require(item.rate, c.OPC_E_RATENOTSET)
        return {"rates": item.rate}

    def SetItemDeadband(self, args):
        def change(item, deadband):
            self.deadband(item, must_be_set=False)
            require(0 <= deadband <= 100)
            item.deadband = deadband

        return self.owner.each_item(args, change, args.deadbands)

    def GetItemDeadband(self, args):
        return self.owner.each_item(args, self.deadband, deadbands=0)

    def ClearItemDeadband(self, args):
        return self.owner.each_item(
            args, lambda i: self.deadband(i) and setattr(i, "deadband", None)
        )

    def SetItemSamplingRate(self, args):
        def change(item, rate):
            item.rate, error = self.owner.revised(rate)
            return {"rates": item.rate, "errors": error}

        return self.owner.each_item(args, change, args.rates, rates=0)

    def GetItemSamplingRate(self, args):
        return self.owner.each_item(args, self.rate, rates=0)

    def ClearItemSamplingRate(self, args):
        return self.owner.each_item(args, lambda i: self.rate(i) and setattr(i, "rate", None))

    def SetItemBufferEnable(self, args):
        require(args.handles)
        return {"hr": c.OPC_E_NOBUFFERING}

    GetItemBufferEnable = SetItemBufferEnable
