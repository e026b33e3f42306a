"""Connection points, IOPCAsyncIO2 and the callbacks. Names start with the rules they check."""

import time

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import assert_quiet
from harness.com import IConnectionPointContainer
from harness.da import Group, changes, connection_point, is_recent, real
from harness.objects import activate, ok
from harness.opc import IOPCDataCallback, IOPCShutdown


def test_c8_connection_points(opc, group, sink, new_sink):
    wrong = opc[IConnectionPointContainer].FindConnectionPoint(IOPCDataCallback.iid)
    assert (wrong.hr, wrong.object) == (c.CONNECT_E_NOCONNECTION, None)
    point, cookie = group.advise(sink)
    assert cookie != 0
    assert ok(point.GetConnectionPointContainer()).object.ref.oid == group.items.ref.oid
    assert point.Advise(new_sink().objref()).hr == c.CONNECT_E_ADVISELIMIT
    assert point.Unadvise(cookie + 1).hr == c.CONNECT_E_NOCONNECTION
    ok(point.Unadvise(cookie))
    sink.wait_until_released()
    assert point.Unadvise(cookie).hr == c.CONNECT_E_NOCONNECTION


def test_c8_a_sink_must_exist_and_fit(group, new_sink):
    assert c.failed(group.point().Advise(None).hr)
    unfit = new_sink(implements=[IOPCShutdown])
    assert group.point().Advise(unfit.objref()).hr == c.CONNECT_E_CANNOTCONNECT


def test_s1_s4_first_callback(group, sink, new_sink):
    handles = group.add("Tank.Level", "Tank.Serial")
    group.add("Tank.Mode", active=0)
    group.read(*handles)
    point, cookie = group.advise(sink)
    first = sink.next()
    assert (first.transaction, first.group) == (0, 77)
    assert (first.master_quality, first.master_error) == (c.S_OK, c.S_OK)
    assert changes(first) == {1: real(45), 2: (v.BSTR, "T-17")}
    assert (first.qualities, first.errors) == ([c.GOOD] * 2, [c.S_OK] * 2)
    assert all(map(is_recent, first.times))

    ok(point.Unadvise(cookie))
    group.write(handles[0], real(46))
    group.read(*handles)
    assert_quiet(sink)
    second = new_sink()
    group.advise(second)
    assert changes(second.next()) == {1: real(46), 2: (v.BSTR, "T-17")}


def test_s2_d2_only_changes_are_sent(group, sink):
    level, flow = group.subscribe(sink, "Tank.Level", "Tank.Flow")
    group.write(level, real(45))
    assert_quiet(sink)
    ok(group.state.SetState(client=5))
    ok(group.items.SetClientHandles([flow], [20]))
    group.write(flow, real(3))
    group.read(flow)
    change = sink.next()
    assert (change.group, changes(change)) == (5, {20: real(3)})


def test_s2_callbacks_are_no_faster_than_the_rate(opc, new_sink):
    fast, slow = new_sink(), new_sink()
    Group(opc, rate=10).subscribe(fast, "Bulk.0")
    started = time.monotonic()
    Group(opc, rate=300).subscribe(slow, "Bulk.0")
    for _ in range(4):
        slow.next()
    assert time.monotonic() - started > 4 * 0.3 - 0.05


def test_s3_r4_activation(group, sink):
    level, _ = group.subscribe(sink, "Tank.Level", "Tank.Flow")
    ok(group.items.SetActiveState([level], 0))
    group.write(level, real(50))
    assert_quiet(sink)
    group.write(level, real(45))
    ok(group.items.SetActiveState([level], 1))
    assert sink.next().clients == [1]
    group.add("Tank.Mode")
    assert 3 in sink.next().clients


def test_s3_r4_group_activation(group, sink):
    level, _ = group.subscribe(sink, "Tank.Level", "Tank.Flow")
    ok(group.state.SetState(active=0))
    group.write(level, real(50))
    assert_quiet(sink)
    ok(group.state.SetState(active=1))
    seen = {}
    while seen != {1: real(50), 2: real(2.5)}:
        seen |= changes(sink.next())


def test_s4_d28_a_new_type_and_a_new_error_are_changes(group, sink):
    (flow,) = group.subscribe(sink, "Tank.Flow")
    ok(group.items.SetDatatypes([flow], [v.I1]))
    assert changes(sink.next()) == {1: (v.I1, 3)}
    group.write(flow, real(1000))
    change = sink.next()
    assert (change.master_quality, change.master_error) == (c.S_FALSE, c.S_FALSE)
    assert (change.errors, change.values) == ([c.DISP_E_OVERFLOW], [(v.EMPTY, None)])


def test_s5_deadband_of_10_percent_on_40_to_70(opc, sink):
    group = Group(opc, deadband=10)
    level, flow = group.subscribe(sink, "Tank.Level", "Tank.Flow")
    group.write(level, real(47))
    assert_quiet(sink)
    for value in (50, 41):
        group.write(level, real(value))
        assert changes(sink.next()) == {1: real(value)}
    # D1: small steps add up, because the baseline is the last value sent.
    group.write(level, real(43))
    assert_quiet(sink)
    group.write(level, real(45))
    assert changes(sink.next()) == {1: real(45)}
    group.write(flow, real(2.501))
    assert changes(sink.next()) == {2: real(2.501)}


def test_r10_s15_a_sink_is_needed(group):
    handles = group.add("Tank.Level")
    for reply in (
        group.later.Read(handles, 1),
        group.later.Write(handles, [real(50)], 2),
        group.later.Refresh2(c.CACHE, 3),
        group.later.SetEnable(1),
        group.later.GetEnable(),
    ):
        assert reply.hr == c.CONNECT_E_NOCONNECTION
    assert group.values(*handles) == [real(45)]


@pytest.mark.parametrize("transaction", [0, 0xFFFFFFFF])
def test_r2_r10_r11_read(opc, sink, transaction):
    group = Group(opc, active=0)
    handles = group.add("Tank.Level", "Read Error.Int4")
    group.advise(sink)
    reply = group.later.Read([c.NO_SUCH_HANDLE, *handles], transaction)
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.OPC_E_INVALIDHANDLE, c.S_OK, c.S_OK])
    done = sink.next("OnReadComplete")
    assert (done.transaction, done.group, done.master_error) == (transaction, 77, c.S_FALSE)
    assert changes(done) == {1: real(45), 2: (v.EMPTY, None)}
    assert dict(zip(done.clients, done.errors, strict=True)) == {1: c.S_OK, 2: c.E_FAIL}
    assert group.later.Read([c.NO_SUCH_HANDLE], 9).hr == c.S_FALSE
    assert_quiet(sink, "OnReadComplete")


def test_r11_write(group, sink):
    handles = group.add("Tank.Level", "Write Error.Real8", active=0)
    group.advise(sink)
    reply = group.later.Write([*handles, c.NO_SUCH_HANDLE], [real(60)] * 3, 8)
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.S_OK, c.S_OK, c.OPC_E_INVALIDHANDLE])
    done = sink.next("OnWriteComplete")
    assert (done.transaction, done.group, done.master_error) == (8, 77, c.S_FALSE)
    assert dict(zip(done.clients, done.errors, strict=True)) == {1: c.S_OK, 2: c.E_FAIL}
    assert group.values(handles[0]) == [real(60)]
    assert group.later.Write([c.NO_SUCH_HANDLE], [real(0)], 9).hr == c.S_FALSE
    assert_quiet(sink, "OnWriteComplete")


@pytest.mark.parametrize("source", [c.CACHE, c.DEVICE])
def test_r3_s13_refresh(group, sink, source):
    level, flow = group.subscribe(sink, "Tank.Level", "Tank.Flow")
    ok(group.items.SetActiveState([flow], 0))
    ok(group.later.Refresh2(source, 12))
    refresh = sink.next()
    assert (refresh.transaction, changes(refresh)) == (12, {1: real(45)})
    assert group.later.Refresh2(3, 13).hr == c.E_INVALIDARG
    ok(group.items.SetActiveState([level], 0))
    assert group.later.Refresh2(source, 14).hr == c.E_FAIL
    ok(group.state.SetState(active=0))
    ok(group.items.SetActiveState([level], 1))
    assert group.later.Refresh2(source, 15).hr == c.E_FAIL
    assert_quiet(sink)


def test_r12_transactions_queue_while_the_sink_is_busy(group, sink):
    sink.answering.clear()
    handles = group.subscribe(sink, "Tank.Level")
    replies = [
        ok(group.later.Read(handles, 1)),
        ok(group.later.Write(handles, [real(45)], 2)),
        ok(group.later.Refresh2(c.DEVICE, 3)),
    ]
    assert len({reply.cancel for reply in replies}) == 3
    sink.answering.set()
    names = ("OnReadComplete", "OnWriteComplete", "OnDataChange")
    assert [sink.next(name).transaction for name in names] == [1, 2, 3]


def test_s14_d9_cancelling_before_the_completion_goes_out(group, sink):
    sink.answering.clear()
    handles = group.subscribe(sink, "Tank.Level")
    ok(group.later.Cancel2(ok(group.later.Read(handles, 4711)).cancel))
    sink.answering.set()
    assert vars(sink.next("OnCancelComplete")) == {"transaction": 4711, "group": 77}
    assert_quiet(sink, "OnReadComplete")


def test_s14_cancelling_too_late(group, sink):
    cancel = ok(group.later.Read(group.subscribe(sink, "Tank.Level"), 1)).cancel
    sink.next("OnReadComplete")
    assert group.later.Cancel2(cancel).hr == c.E_FAIL
    assert group.later.Cancel2(c.NO_SUCH_HANDLE).hr == c.E_FAIL
    assert_quiet(sink, "OnCancelComplete")


def test_s15_d8_enable(group, sink):
    level, flow = group.subscribe(sink, "Tank.Level", "Tank.Flow")
    assert ok(group.later.GetEnable()).enabled == 1
    ok(group.later.SetEnable(0))
    assert ok(group.later.GetEnable()).enabled == 0
    group.write(level, real(50))
    assert_quiet(sink)
    ok(group.later.Refresh2(c.DEVICE, 0))
    assert changes(sink.next()) == {1: real(50), 2: real(2.5)}
    group.write(flow, real(3))
    ok(group.later.SetEnable(1))
    assert changes(sink.next()) == {2: real(3)}


def test_m1_every_client_hears_of_a_shutdown(server, new_sink):
    sinks = [new_sink(), new_sink()]
    for sink in sinks:
        ok(connection_point(activate(), IOPCShutdown).Advise(sink.objref()))
    server.stop()
    assert [len(sink.received("ShutdownRequest")) for sink in sinks] == [1, 1]
