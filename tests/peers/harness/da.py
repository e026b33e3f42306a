"""The steps that most DA tests share. Each asserts that it succeeded."""

import time
from itertools import count

from . import variant as v
from .codes import ALL_ELEMENTS, DEVICE, ENGLISH, HAS_CHILDREN, IS_ITEM, S_FALSE, S_OK, failed
from .com import IConnectionPointContainer
from .objects import ok
from .opc import (
    IEnumOPCItemAttributes,
    IOPCAsyncIO2,
    IOPCBrowseServerAddressSpace,
    IOPCDataCallback,
    IOPCGroupStateMgt,
    IOPCItemMgt,
    IOPCSyncIO,
)

UNIX_EPOCH = 0x019DB1DED53E8000
# The types of the simulator's items, each with two values.
SAMPLES = {
    "Int1": (v.I1, -128, 127),
    "Int2": (v.I2, -32768, 32767),
    "Int4": (v.I4, -(2**31), 2**31 - 1),
    "Int8": (v.I8, -(2**63), 2**63 - 1),
    "UInt1": (v.UI1, 255, 0),
    "UInt2": (v.UI2, 65535, 0),
    "UInt4": (v.UI4, 2**32 - 1, 0),
    "UInt8": (v.UI8, 2**64 - 1, 0),
    "Real4": (v.R4, -1234.5625, 2.0**100),
    "Real8": (v.R8, 3.141592653589793, -1e300),
    "Boolean": (v.BOOL, v.TRUE, 0),
    "Money": (v.CY, -123456789012, 1),
    "String": (v.BSTR, "Größe \U0001f600", ""),
    "Time": (v.DATE, 45292.75, -1.25),
    "ArrayOfReal8": (v.ARRAY | v.R8, [0.1, -2.5, 1e300], []),
    "ArrayOfString": (v.ARRAY | v.BSTR, ["Aus", "", "温度"], ["x"]),
}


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


def attributes(group):
    enumerator = ok(group.items.CreateEnumerator(IEnumOPCItemAttributes.iid)).object
    return {item.handle: item for item in drain(enumerator)}


def real(value):
    return v.Variant(v.R8, value)


def vqt(value=(v.EMPTY, None), quality=None, time=None):
    """What WriteVQT takes for an item. A part that is None is not to be written."""
    flags = {"has_quality": int(quality is not None), "has_time": int(time is not None)}
    return {"value": value, "quality": quality or 0, "time": time or 0, **flags}


def browse(browser, branch="", **fields):
    """One call of IOPCBrowse::Browse."""
    defaults = {"token": "", "what": ALL_ELEMENTS, "pattern": "", "vendor_filter": ""}
    return browser.Browse(branch, **defaults | {"properties": []} | fields)


def walk(browser, branch="", token=""):
    """The ids of all items under the branch, through IOPCBrowse."""
    page = ok(browse(browser, branch, token=token))
    for element in page.elements or ():
        if element.flags & IS_ITEM:
            yield element.id
        if element.flags & HAS_CHILDREN:
            yield from walk(browser, element.id)
    if page.token:
        yield from walk(browser, branch, page.token)
