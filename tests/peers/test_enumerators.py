"""Rule C7 for every enumerator."""

import pytest

from harness import codes as c
from harness.com import IConnectionPointContainer, IEnumUnknown
from harness.da import Group, drain
from harness.ndr import Batch
from harness.objects import activate, ok
from harness.opc import (
    IEnumOPCItemAttributes,
    IOPCBrowseServerAddressSpace,
    IOPCDataCallback,
    IOPCServerList,
    IOPCServerList2,
    IOPCShutdown,
)


def check(enumerator, count, key=lambda item: item):
    def fetch(source, wanted):
        reply = source.Next(wanted)
        assert reply.hr == (c.S_OK if reply.fetched == wanted else c.S_FALSE)
        # Windows rejects an array whose declared room is not what it asked for.
        assert not isinstance(reply.items, Batch) or reply.items.room == wanted
        return [key(item) for item in reply.items or []]

    items = fetch(enumerator, count + 3)
    assert len(set(items)) == len(items) == count
    assert fetch(enumerator, 1) == []
    ok(enumerator.Reset())
    start = ok(enumerator.Clone()).object
    assert fetch(enumerator, 1) == items[:1]
    clone = ok(enumerator.Clone()).object
    assert clone.interface == enumerator.interface
    assert fetch(clone, count) == fetch(enumerator, count) == items[1:]
    assert fetch(start, count) == items
    ok(enumerator.Reset())
    ok(enumerator.Skip(1))
    assert fetch(enumerator, count) == items[1:]
    ok(enumerator.Reset())
    assert enumerator.Skip(count + 1).hr == c.S_FALSE
    assert enumerator.Skip(0xFFFFFFFF).hr == c.S_FALSE
    assert fetch(enumerator, 1) == []


def test_strings(opc):
    ok(opc[IOPCBrowseServerAddressSpace].ChangeBrowsePosition(c.DOWN, "Bulk"))
    check(ok(opc[IOPCBrowseServerAddressSpace].BrowseOPCItemIDs(c.LEAF, "")).object, 10)


def test_groups(opc):
    for _ in range(3):
        Group(opc)
    check(ok(opc.CreateGroupEnumerator(6, IEnumUnknown.iid)).object, 3, lambda ref: ref.oid)


def test_items(group):
    group.add("Tank.Level", "Tank.Mode", "Bulk.0")
    enumerator = ok(group.items.CreateEnumerator(IEnumOPCItemAttributes.iid)).object
    check(enumerator, 3, lambda item: item.id)


@pytest.mark.parametrize("interface", [IOPCServerList, IOPCServerList2], ids=str)
def test_classes(serve, interface):
    serve(prog_id="Old.Server.1", clsid=str(c.NO_SUCH_ID))
    servers = activate(clsid=c.OPC_ENUM, interface=interface)
    check(ok(servers.EnumClassesOfCategories([c.CATEGORY_DA2], [])).object, 2)


def test_connection_points(opc, group):
    def outgoing(ref):
        return ok(opc.proxy(ref).GetConnectionInterface()).iid

    for owner, interface in ((opc, IOPCShutdown), (group.items, IOPCDataCallback)):
        points = ok(owner[IConnectionPointContainer].EnumConnectionPoints()).object
        assert [outgoing(ref) for ref in drain(points)] == [interface.iid]
        ok(points.Reset())
        check(points, 1, outgoing)


def test_connections(group, sink):
    assert drain(group.point().EnumConnections().object) == []
    point, cookie = group.advise(sink)
    connections = ok(point.EnumConnections()).object
    (only,) = drain(connections)
    assert (only.cookie, only.sink.oid, only.sink.refs) == (cookie, sink.oid, 0)
    ok(connections.Reset())
    check(connections, 1, lambda connection: connection.cookie)
