"""IRemUnknown, and how long objects live."""

import time

import pytest

from harness import codes as c
from harness.checks import faults
from harness.com import IDispatch, IObjectExporter, IRemUnknown, IRemUnknown2, IUnknown
from harness.da import Group
from harness.objects import activate, ok
from harness.opc import IOPCCommon, IOPCServer, IOPCSyncIO
from harness.rpc import ANONYMOUS, Connection

BOTH = pytest.mark.parametrize("interface", [IRemUnknown, IRemUnknown2], ids=str)
TIMEOUT_MS = 2400


@BOTH
def test_query_interface(opc, interface):
    iids = [i.iid for i in (IOPCCommon, IDispatch, IUnknown, IOPCSyncIO)]
    reply = opc.unknown(interface).RemQueryInterface(opc.ipid, 3, iids)
    assert not c.failed(reply.hr)
    assert [found.hr for found in reply.found] == [c.S_OK, c.E_NOINTERFACE] * 2
    for found in reply.found[::2]:
        assert (found.ref.oxid, found.ref.oid, found.ref.refs) == (opc.ref.oxid, opc.ref.oid, 3)
    assert reply.found[0].ref.ipid == opc[IOPCCommon].ipid


def test_query_interface_2(opc):
    reply = opc.unknown(IRemUnknown2).RemQueryInterface2(opc.ipid, [IOPCCommon.iid, IDispatch.iid])
    assert not c.failed(reply.hr)
    assert reply.results == [c.S_OK, c.E_NOINTERFACE]
    common, missing = reply.objects
    assert (common.oid, common.refs, missing) == (opc.ref.oid, 5, None)
    assert ok(opc.proxy(common).GetLocaleID()).locale == c.ENGLISH


def test_unknown_ipid(opc):
    assert c.failed(opc.unknown().RemQueryInterface(c.NO_SUCH_ID, 1, [IUnknown.iid]).hr)
    refs = [{"ipid": ipid, "public": 1} for ipid in (opc.ipid, c.NO_SUCH_ID)]
    assert [c.failed(hr) for hr in opc.unknown().RemAddRef(refs).results] == [False, True]


@BOTH
def test_references_are_counted_for_each_interface(opc, interface):
    unknown, common = opc.unknown(interface), opc[IOPCCommon]
    refs = [{"ipid": opc.ipid, "public": 2}, {"ipid": common.ipid, "public": 1}]
    assert ok(unknown.RemAddRef(refs)).results == [c.S_OK] * 2
    ok(unknown.RemRelease([{"ipid": opc.ipid, "public": 6}]))
    ok(opc.GetStatus())
    ok(unknown.RemRelease([{"ipid": opc.ipid, "public": 1}, {"ipid": common.ipid, "public": 1}]))
    with faults(c.RPC_E_DISCONNECTED):
        opc.GetStatus()
    ok(common.GetLocaleID())


def test_private_references_hold_an_interface(opc):
    ok(opc.unknown().RemAddRef([{"ipid": opc.ipid, "private": 1}]))
    opc.release()
    ok(opc.GetStatus())
    ok(opc.unknown().RemRelease([{"ipid": opc.ipid, "private": 1}]))
    with faults(c.RPC_E_DISCONNECTED):
        opc.GetStatus()


def test_objects_outlive_their_connection(opc):
    opc.channel.close()
    assert ok(opc.over(Connection()).GetStatus()).status.state == 1


def test_thousands_of_interface_changes_on_one_connection(opc):
    """impacket makes a new security context at each change, and never drops one."""
    common = opc[IOPCCommon]
    for _ in range(1050):
        opc.channel.bind(IOPCServer)
        opc.channel.bind(IOPCCommon)
        assert ok(common.GetLocaleID()).locale == c.ENGLISH
    ok(opc.GetStatus())


def outlast_the_timeout(keep_alive):
    """Calls keep_alive until a client that does nothing must have been given up."""
    vanished = activate()
    lost = Group(vanished)
    deadline = time.monotonic() + 2 * TIMEOUT_MS / 1000
    while time.monotonic() < deadline:
        keep_alive()
        time.sleep(0.1)
    with faults(c.RPC_E_DISCONNECTED):
        vanished.GetStatus()
    with faults(c.RPC_E_DISCONNECTED):
        lost.items.RemoveItems([1])


def test_pings_keep_an_object_until_it_leaves_the_set(serve):
    serve(ping_timeout_ms=TIMEOUT_MS)
    kept, dropped = activate(), activate()
    resolver = Connection(ANONYMOUS)[IObjectExporter]
    set_id = ok(resolver.ComplexPing(0, 1, [kept.ref.oid, dropped.ref.oid])).set_id
    ok(resolver.ComplexPing(set_id, 2, drop=[dropped.ref.oid]))
    outlast_the_timeout(lambda: ok(resolver.SimplePing(set_id)))
    ok(kept.GetStatus())
    with faults(c.RPC_E_DISCONNECTED):
        dropped.GetStatus()


def test_calls_keep_a_group_and_its_server(serve):
    serve(ping_timeout_ms=TIMEOUT_MS)
    opc = activate()
    group = Group(opc)
    outlast_the_timeout(lambda: ok(group.state.GetState()))
    assert ok(opc.GetStatus()).status.groups == 1


def test_answered_callbacks_keep_objects_and_the_sink_is_pinged(serve, sink):
    serve(ping_timeout_ms=TIMEOUT_MS)
    opc = activate()
    group = Group(opc)
    group.add("Bulk.0")
    point, cookie = group.advise(sink)
    outlast_the_timeout(sink.next)
    assert ok(opc.GetStatus()).status.groups == 1
    ok(group.state.GetState())
    ok(point.Unadvise(cookie))
    first = sink.next("ComplexPing")
    assert (first.set_id, first.add) == (0, [sink.oid])
    sink.next("SimplePing")


def test_a_vanished_clients_sink_is_released(serve, sink):
    serve(ping_timeout_ms=TIMEOUT_MS)
    opc = activate()
    Group(opc).subscribe(sink, "Tank.Level")
    sink.wait_until_released()
    with faults(c.RPC_E_DISCONNECTED):
        opc.GetStatus()
