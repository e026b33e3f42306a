"""IOPCItemIO, IOPCSyncIO2 and IOPCAsyncIO3. Test names start with the rules they check."""

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import assert_quiet, eventually
from harness.da import Group, changes, is_recent, real, vqt
from harness.double.tags import THEN
from harness.objects import activate, ok
from harness.opc_da3 import IOPCAsyncIO3, IOPCItemIO, IOPCSyncIO2
from harness.rpc import VIEWER

NEVER = 600_000


@pytest.fixture(params=[IOPCItemIO, IOPCSyncIO2, IOPCAsyncIO3], ids=str)
def write(request, server, new_sink):
    """WriteVQT in one of its three forms. Gives the result for each id."""

    def write(ids, vqts, **login):
        opc = activate(**login)
        if request.param == IOPCItemIO:
            reply = opc[IOPCItemIO].WriteVQT(ids, vqts)
        elif request.param == IOPCSyncIO2:
            group = Group(opc)
            reply = group.items[IOPCSyncIO2].WriteVQT(group.add(*ids), vqts)
        else:
            group, sink = Group(opc, active=0), new_sink()
            group.advise(sink)
            reply = group.items[IOPCAsyncIO3].WriteVQT(group.add(*ids), vqts, 9)
        assert reply.hr == (c.S_FALSE if any(reply.errors) else c.S_OK)
        if request.param == IOPCAsyncIO3 and not all(reply.errors):
            done = sink.next("OnWriteComplete")
            assert (done.transaction, done.count) == (9, reply.errors.count(c.S_OK))
            for client, error in zip(done.clients, done.errors, strict=True):
                reply.errors[client - 1] = error
        return reply.errors

    return write


def state(item):
    reply = ok(activate()[IOPCItemIO].Read([item], [0]))
    return reply.values[0], reply.qualities[0], reply.times[0]


@pytest.mark.parametrize("item", ["Tank.Flow", "Bucket Brigade.Real8"])
def test_w4_d4_a_quality_and_a_time_are_kept(write, item):
    assert write([item], [vqt((v.BSTR, "7"), 0x1256, THEN)]) == [c.S_OK]
    assert state(item) == (real(7), 0x1256, THEN)
    assert write([item], [vqt(quality=c.COMM_FAILURE)]) == [c.S_OK]
    assert state(item)[:2] == (real(7), c.COMM_FAILURE)
    assert write([item], [vqt(time=THEN + 1)]) == [c.S_OK]
    assert state(item)[::2] == (real(7), THEN + 1)
    # Without their flags, the two fields count for nothing.
    assert write([item], [vqt(real(8)) | {"quality": 0x40, "time": THEN}]) == [c.S_OK]
    value, quality, time = state(item)
    assert (value, quality, is_recent(time)) == (real(8), c.GOOD, True)


def test_w3_w4_w5_d4_failures(write):
    cases = [
        ("Write Only.Real8", vqt(real(1)), c.S_OK),
        ("Write Only.Real8", vqt(real(1), quality=c.GOOD), c.OPC_E_NOTSUPPORTED),
        ("Write Only.Real8", vqt(real(1), time=THEN), c.OPC_E_NOTSUPPORTED),
        ("Random.Real8", vqt(real(1)), c.OPC_E_BADRIGHTS),
        ("Tank.Flow", vqt(), c.OPC_E_BADTYPE),
        ("Tank.Flow", vqt((v.BSTR, "x"), c.UNCERTAIN, THEN), c.DISP_E_TYPEMISMATCH),
    ]
    ids, vqts, errors = map(list, zip(*cases, strict=True))
    assert write(ids, vqts) == errors
    assert write(ids[1:2], vqts[1:2]) == [c.OPC_E_NOTSUPPORTED]
    value, quality, time = state("Tank.Flow")
    assert (value, quality, is_recent(time)) == (real(2.5), c.GOOD, True)


def test_a_viewer_cannot_write_any_part(write):
    errors = write(["Tank.Flow"] * 2, [vqt(real(1)), vqt(quality=0)], login=VIEWER)
    assert all(map(c.failed, errors))
    assert state("Tank.Flow")[:2] == (real(2.5), c.GOOD)


def test_w5_a_device_takes_no_quality(serve, plc):
    serve(
        plc.source(
            tags=[{"name": "N", "address": "40001", "access": "read_write", "type": "int16"}]
        )
    )
    io = activate()[IOPCItemIO]
    assert io.WriteVQT(["Plc.N"], [vqt((v.I2, 5), c.GOOD)]).errors == [c.OPC_E_NOTSUPPORTED]
    assert plc.stored == []
    ok(io.WriteVQT(["Plc.N"], [vqt((v.I2, 5))]))
    assert state("Plc.N")[0] == (v.I2, 5)


def test_s2_a_written_quality_reaches_subscribers(opc, group, sink):
    group.subscribe(sink, "Tank.Flow")
    ok(opc[IOPCItemIO].WriteVQT(["Tank.Flow"], [vqt(quality=c.UNCERTAIN, time=THEN)]))
    change = sink.next()
    assert (change.values, change.qualities, change.times) == ([real(2.5)], [c.UNCERTAIN], [THEN])
    assert change.master_quality == c.S_FALSE


def test_r9_c5_reading_and_writing_by_id(opc):
    io, ids = opc[IOPCItemIO], ["Tank.Mode", "Nope", "", "Write Only.Int4", "Read Error.Int4"]
    reply = io.Read(ids, [c.ANY_AGE] * 5)
    unknown = [c.OPC_E_UNKNOWNITEMID, c.OPC_E_INVALIDITEMID]
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.S_OK, *unknown, c.OPC_E_BADRIGHTS, c.E_FAIL])
    assert reply.values == [(v.I4, 1)] + [(v.EMPTY, None)] * 4
    assert (reply.qualities[0], is_recent(reply.times[0])) == (c.GOOD, True)
    assert io.WriteVQT(ids[:3], [vqt(real(0))] * 3).errors == [c.S_OK, *unknown]
    assert state("Tank.Mode")[0] == (v.I4, 0)
    assert ok(opc.GetStatus()).status.groups == 0


def test_r8_the_age_chooses_between_cache_and_device(opc):
    group = Group(opc, rate=NEVER)
    (handle,) = group.add("Random.Real8")
    sync = group.items[IOPCSyncIO2]

    def read(age):
        return ok(sync.ReadMaxAge([handle], [age])).times[0]

    eventually(lambda: group.read(handle, source=c.CACHE)[0].quality == c.GOOD, "the first scan")
    cached = read(c.ANY_AGE)
    assert read(c.ANY_AGE) == read(NEVER) == cached
    fresh = read(0)
    assert fresh > cached
    eventually(lambda: read(20) > fresh, "the cache to be too old")


def test_r8_d6_an_inactive_item_is_read_from_the_device(group):
    (level,) = group.add("Tank.Level", active=0, vt=v.I2)
    reply = group.items[IOPCSyncIO2].ReadMaxAge([c.NO_SUCH_HANDLE, level], [c.ANY_AGE] * 2)
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.OPC_E_INVALIDHANDLE, c.S_OK])
    assert (reply.values, reply.qualities[1]) == ([(v.EMPTY, None), (v.I2, 45)], c.GOOD)
    assert group.read(level, source=c.CACHE)[0].quality == c.OUT_OF_SERVICE


def test_r10_c3_c4_refusals(opc, group, sink):
    handles = group.add("Tank.Level", active=0)
    sync, later = group.items[IOPCSyncIO2], group.items[IOPCAsyncIO3]
    for reply in (
        later.ReadMaxAge(handles, [0], 1),
        later.WriteVQT(handles, [vqt(real(50))], 2),
        later.RefreshMaxAge(0, 3),
    ):
        assert reply.hr == c.CONNECT_E_NOCONNECTION
    group.advise(sink)
    for reply in (
        opc[IOPCItemIO].Read([], []),
        opc[IOPCItemIO].WriteVQT([], []),
        sync.ReadMaxAge([], []),
        sync.WriteVQT([], []),
        later.ReadMaxAge([], [], 1),
        later.WriteVQT([], [], 2),
    ):
        assert (reply.hr, reply.errors) == (c.E_INVALIDARG, None)
    for reply in (
        sync.WriteVQT([c.NO_SUCH_HANDLE], [vqt(real(50))]),
        later.WriteVQT([c.NO_SUCH_HANDLE], [vqt(real(50))], 4),
    ):
        assert (reply.hr, reply.errors) == (c.S_FALSE, [c.OPC_E_INVALIDHANDLE])
    assert later.RefreshMaxAge(0, 5).hr == c.E_FAIL
    assert_quiet(sink, "OnWriteComplete")
    assert group.values(*handles) == [real(45)]


def test_r8_r11_s13_reading_and_refreshing_by_age(opc, sink):
    group = Group(opc, rate=NEVER)
    (handle,) = group.subscribe(sink, "Random.Real8")
    later = group.items[IOPCAsyncIO3]
    reply = later.ReadMaxAge([c.NO_SUCH_HANDLE, handle], [0, c.ANY_AGE], 11)
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.OPC_E_INVALIDHANDLE, c.S_OK])
    cached = sink.next("OnReadComplete")
    assert (cached.transaction, cached.clients) == (11, [1])
    ok(later.RefreshMaxAge(c.ANY_AGE, 12))
    refresh = sink.next()
    assert (refresh.transaction, refresh.times) == (12, cached.times)
    ok(later.RefreshMaxAge(0, 13))
    refresh = sink.next()
    assert (refresh.transaction, refresh.times > cached.times) == (13, True)
    ok(later.ReadMaxAge([handle], [0], 14))
    assert sink.next("OnReadComplete").times > refresh.times


def test_inherited_methods(group, sink):
    handles = group.subscribe(sink, "Tank.Level")
    sync, later = group.items[IOPCSyncIO2], group.items[IOPCAsyncIO3]
    ok(later.SetEnable(0))
    assert ok(later.GetEnable()).enabled == ok(group.later.GetEnable()).enabled == 0
    ok(sync.Write(handles, [real(50)]))
    assert ok(sync.Read(c.DEVICE, handles)).states[0].value == real(50)
    ok(later.Write(handles, [real(51)], 1))
    assert sink.next("OnWriteComplete").errors == [c.S_OK]
    cancel = ok(later.Read(handles, 2)).cancel
    assert changes(sink.next("OnReadComplete")) == {1: real(51)}
    assert later.Cancel2(cancel).hr == c.E_FAIL
    ok(later.Refresh2(c.CACHE, 3))
    assert sink.next().transaction == 3
