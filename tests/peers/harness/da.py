"""The steps that most DA tests share. Each asserts that it succeeded."""

import time
from itertools import count

from .codes import DEVICE, ENGLISH, S_FALSE, S_OK, failed
from .com import IConnectionPointContainer
from .objects import ok
from .opc import (
    IOPCAsyncIO2,
    IOPCBrowseServerAddressSpace,
    IOPCDataCallback,
    IOPCGroupStateMgt,
    IOPCItemMgt,
    IOPCSyncIO,
)

UNIX_EPOCH = 0x019DB1DED53E8000


def is_recent(filetime):
    return abs((filetime - UNIX_EPOCH) / 1e7 - time.time()) < 60


def definition(item, **fields):
    return {"path": "", "id": item, "active": 1, **fields}


def add_group(server, name="", **fields):
    defaults = {"active": 1, "rate": 50, "client": 77, "locale": ENGLISH, "iid": IOPCItemMgt.iid}
    return server.AddGroup(name, **defaults | fields)


def connection_point(owner, interface):
    return ok(owner[IConnectionPointContainer].FindConnectionPoint(interface.iid)).object


def drain(enumerator, batch=100):
    items = []
    while True:
        reply = enumerator.Next(batch)
        assert reply.hr == (S_OK if reply.fetched == batch else S_FALSE)
        items += reply.items or []
        if reply.hr == S_FALSE:
            return items


def listing(server, what, pattern="", vt=0, rights=0):
    reply = server[IOPCBrowseServerAddressSpace].BrowseOPCItemIDs(what, pattern, vt, rights)
    assert not failed(reply.hr), reply
    names = drain(reply.object)
    assert reply.hr == (S_OK if names else S_FALSE)
    return names


class Group:
    """A new group, whose items get the client handles 1, 2, 3 and so on."""

    def __init__(self, server, name="", **fields):
        reply = ok(add_group(server, name, **fields))
        self.items = reply.object
        self.handle = reply.handle
        self.clients = count(1)

    @property
    def state(self):
        return self.items[IOPCGroupStateMgt]

    @property
    def sync(self):
        return self.items[IOPCSyncIO]

    @property
    def later(self):
        return self.items[IOPCAsyncIO2]

    def add(self, *ids, **fields):
        items = [definition(item, client=next(self.clients), **fields) for item in ids]
        return [result.handle for result in ok(self.items.AddItems(items)).results]

    def read(self, *handles, source=DEVICE):
        return ok(self.sync.Read(source, handles)).states

    def values(self, *handles):
        return [state.value for state in self.read(*handles)]

    def write(self, handle, value):
        assert ok(self.sync.Write([handle], [value])).errors == [S_OK]

    def point(self):
        return connection_point(self.items, IOPCDataCallback)

    def advise(self, sink):
        point = self.point()
        return point, ok(point.Advise(sink.objref())).cookie

    def subscribe(self, sink, *ids):
        """Adds and samples the items, advises, and takes the first callback."""
        handles = self.add(*ids)
        self.read(*handles)
        self.advise(sink)
        assert len(sink.next().clients) == len(ids)
        return handles


def changes(callback):
    return dict(zip(callback.clients, callback.values, strict=True))
