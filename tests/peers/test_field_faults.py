"""The server's side of faults that users have reported in other OPC DA software."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from harness import bulk
from harness import codes as c
from harness import variant as v
from harness.checks import eventually
from harness.da import UNIX_EPOCH, Group, definition, drain, listing
from harness.objects import activate, ok
from harness.opc import IOPCBrowseServerAddressSpace, IOPCItemProperties
from harness.opc_da3 import IOPCBrowse
from harness.pdu import odd_pieces
from harness.process import memory, numbered, simulator
from harness.rpc import OPERATOR


def test_one_shot_reads_leak_no_handles(serve):
    # The limits leave room for one round only, so anything left behind fails the next.
    source, ids = numbered(10)
    serve(source, max_groups=1, max_items=10)
    opc = activate()
    for _ in range(200):
        group = Group(opc)
        assert bulk.read(group, bulk.add(group, ids))[1] == list(range(10))
        group.items.release()
        ok(opc.RemoveGroup(group.handle, 0))


def test_one_failing_item_spoils_no_other(group):
    handles = group.add(*["Tank.Level"] * 37, "Read Error.Real8", *["Tank.Level"] * 62)
    reply = group.sync.Read(c.DEVICE, handles)
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.S_OK] * 37 + [c.E_FAIL] + [c.S_OK] * 62)
    assert [state.value for state in reply.states].count((v.R8, 45)) == 99


def test_a_misspelt_id_is_named(server, group):
    reply = group.items.AddItems([definition(i) for i in ("Tank.Level", "Tank.Levle", "Tank.Flow")])
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.S_OK, c.OPC_E_UNKNOWNITEMID, c.S_OK])
    assert group.values(*(r.handle for r in reply.results[::2])) == [(v.R8, 45), (v.R8, 2.5)]
    server.logged("Tank.Levle")


@pytest.mark.parametrize("count", [170, 171, 10_000])
def test_no_cap_on_a_groups_items(serve, count):
    source, ids = numbered(count)
    serve(source)
    group = Group(activate())
    assert bulk.read(group, bulk.add(group, ids)) == (list(range(count)), list(range(count)))


@pytest.mark.parametrize("level", [c.CONNECT, c.INTEGRITY, c.PRIVACY])
def test_every_count_up_to_400_in_odd_tcp_pieces(serve, level):
    source, ids = numbered(400)
    serve(source, min_auth="connect")
    opc = activate(replace(OPERATOR, level=level))
    opc.channel.wire.cut = odd_pieces()
    group = Group(opc)
    handles = bulk.add(group, ids)
    for count in range(1, 401):
        assert bulk.read(group, handles[:count]) == (list(range(count)), list(range(count)))


def test_timestamps_are_utc_and_exact(serve, monkeypatch):
    monkeypatch.setenv("TZ", "XXX-9")
    serve()
    group = Group(activate(), bias=300)
    (handle,) = group.add("Random.Int4", active=0)
    for _ in range(20):
        before = time.time()
        seconds = (group.read(handle)[0].time - UNIX_EPOCH) / 1e7
        assert before - 0.1 < seconds < time.time() + 0.1


def test_25000_leaves_in_one_branch(serve):
    serve(simulator(bulk=25_000))
    browser = activate()[IOPCBrowseServerAddressSpace]
    ok(browser.ChangeBrowsePosition(c.DOWN, "Bulk"))
    leaves = drain(ok(browser.BrowseOPCItemIDs(c.LEAF, "")).object, batch=1024)
    assert len(leaves) == len(set(leaves)) == 25_000
    flat = drain(ok(browser.BrowseOPCItemIDs(c.FLAT, "")).object, batch=1024)
    assert sorted(flat) == sorted(f"Bulk.{n}" for n in range(25_000))


def test_25000_leaves_through_continuation_points(serve):
    serve(simulator(bulk=25_000))
    browser = activate()[IOPCBrowse]
    for most in (1024, 0):
        found, token = bulk.browse(browser, "Bulk", "", most)
        while token:
            page, token = bulk.browse(browser, "Bulk", token, most)
            assert 0 < len(page) <= (most or 25_000)
            found += page
        assert sorted(found) == sorted(f"Bulk.{n}" for n in range(25_000))


def test_usual_locales_are_accepted(opc):
    for locale in (0, 0x7F, 0x400, 0x800, 0x409, 0x419):
        group = Group(opc, locale=locale)
        assert group.values(*group.add("Tank.Level")) == [(v.R8, 45)]
    assert ok(opc[IOPCItemProperties].GetItemProperties("Tank.Level", [1])).values == [(v.I2, v.R8)]


def test_a_sink_that_never_replies_fails_advise_and_delays_nobody(serve, new_sink):
    serve(callback_timeout_ms=3000)
    mute, sink = new_sink(mute=True), new_sink()
    point, other = Group(activate()).point(), Group(activate())
    with ThreadPoolExecutor() as pool:
        advise = pool.submit(point.Advise, mute.objref())
        eventually(lambda: mute.resolver.sockets, "the server to dial")
        other.subscribe(sink, "Tank.Level")
        assert not advise.done()
        assert advise.result().hr == c.CONNECT_E_CANNOTCONNECT


def test_non_ascii_ids_and_values(serve, sink):
    ids = ["Kessel.Rücklauf", "锅炉.温度", "Цех.Насос", "Werk.\U0001f3ed"]
    parts = [item.split(".") for item in ids]
    serve(*(memory(a, {"name": b, "type": "string", "value": b}) for a, b in parts))
    opc = activate()
    assert sorted(listing(opc, c.FLAT)) == sorted(ids)
    assert sorted(listing(opc, c.BRANCH)) == sorted(a for a, _ in parts)
    group = Group(opc)
    handles = group.subscribe(sink, *ids)
    assert group.values(*handles) == [(v.BSTR, b) for _, b in parts]
    for handle, item in zip(handles, ids, strict=True):
        group.write(handle, (v.BSTR, item))
        assert group.values(handle) == sink.next().values == [(v.BSTR, item)]
