"""Keep-alives, and each item's deadband, rate and buffer. Names start with the rules they check."""

import threading
import time
from itertools import pairwise

import pytest

from harness import codes as c
from harness.checks import QUIET, assert_quiet, eventually
from harness.da import Group, attributes, changes, real, vqt
from harness.gateway import remote, until
from harness.objects import activate, ok
from harness.opc import IOPCItemMgt
from harness.opc_da3 import (
    IOPCGroupStateMgt2,
    IOPCItemDeadbandMgt,
    IOPCItemIO,
    IOPCItemSamplingMgt,
)
from harness.rpc import PATIENCE

DEPTH = 100


def test_i11_d3_a_new_item_waits_for_its_first_value(machine, serve):
    arrived = threading.Event()
    machine.habits.calls_back = False
    machine.hooks["Read"] = lambda _: arrived.wait(PATIENCE) and None
    serve(remote(machine.url))
    group = Group(activate())
    (handle,) = group.add("Dcs.Boiler.Temp")
    (state,) = group.read(handle, source=c.CACHE)
    arrived.set()
    assert (state.quality, state.value) == (c.WAITING, real(0))
    until(group, handle, value=real(81.5))


def test_s11_keep_alives(opc, group, sink):
    state = group.items[IOPCGroupStateMgt2]
    assert ok(state.GetKeepAlive()).period == 0
    group.subscribe(sink, "Tank.Level")
    revised = state.SetKeepAlive(1)
    assert (revised.hr, revised.period > 1) == (c.OPC_S_UNSUPPORTEDRATE, True)
    assert ok(state.GetKeepAlive()).period == revised.period
    assert ok(state.SetKeepAlive(revised.period)).period == revised.period
    beat = sink.next()
    assert (beat.transaction, beat.group, beat.clients) == (0, 77, [])
    assert (beat.master_quality, beat.master_error) == (c.S_OK, c.S_OK)
    updated = ok(opc.GetStatus()).status.updated
    assert [sink.next().count for _ in range(3)] == [0] * 3
    assert ok(opc.GetStatus()).status.updated == updated


@pytest.mark.parametrize(
    "switch",
    [
        lambda group, on: group.items[IOPCGroupStateMgt2].SetKeepAlive(100 * on),
        lambda group, on: group.state.SetState(active=on),
        lambda group, on: group.later.SetEnable(on),
    ],
    ids=["period", "active", "enabled"],
)
def test_s11_s12_d8_what_stops_keep_alives(group, sink, switch):
    group.advise(sink)
    ok(switch(group, 0))
    period = group.items[IOPCGroupStateMgt2].SetKeepAlive(100).period
    assert period < 1000 * QUIET
    ok(switch(group, 1))
    assert sink.next().count == 0, "a group with no items has them too"
    ok(switch(group, 0))
    # Callbacks keep their order, so none is under way once this one has come.
    ok(group.later.Read(group.add("Tank.Level", active=0), 1))
    sink.next("OnReadComplete")
    sink.skip()
    assert_quiet(sink)
    ok(switch(group, 1))
    assert sink.next().count == 0


def test_s11_data_takes_the_place_of_keep_alives(group, sink):
    group.subscribe(sink, "Bulk.0")
    ok(group.items[IOPCGroupStateMgt2].SetKeepAlive(1000))
    assert {sink.next().count for _ in range(30)} == {1}


def test_inherited_methods(group):
    state = group.items[IOPCGroupStateMgt2]
    ok(state.SetName("New"))
    assert ok(state.SetState(rate=200)).rate == 200
    assert vars(state.GetState()) == vars(group.state.GetState())
    clone = ok(state.CloneGroup("Copy", IOPCGroupStateMgt2.iid)).object
    assert (clone.GetState().name, clone.GetState().rate) == ("Copy", 200)


def test_s6_setting_and_clearing_deadbands(group):
    level, flow = group.add("Tank.Level", "Tank.Flow")
    bands, handles = group.items[IOPCItemDeadbandMgt], [level, flow, c.NO_SUCH_HANDLE]
    others = [c.OPC_E_DEADBANDNOTSUPPORTED, c.OPC_E_INVALIDHANDLE]
    for reply in (bands.GetItemDeadband(handles), bands.ClearItemDeadband(handles)):
        assert (reply.hr, reply.errors) == (c.S_FALSE, [c.OPC_E_DEADBANDNOTSET, *others])
    assert bands.SetItemDeadband(handles, [12.5] * 3).errors == [c.S_OK, *others]
    wrong = bands.SetItemDeadband([level] * 3, [-1, 100.5, float("nan")])
    assert (wrong.hr, wrong.errors) == (c.S_FALSE, [c.E_INVALIDARG] * 3)
    assert ok(bands.GetItemDeadband([level])).deadbands == [12.5]
    ok(bands.ClearItemDeadband([level]))
    assert bands.GetItemDeadband([level]).errors == [c.OPC_E_DEADBANDNOTSET]


def test_s5_s6_an_items_deadband_replaces_the_groups(opc, sink):
    group = Group(opc, deadband=20)
    own, _ = group.subscribe(sink, "Tank.Level", "Tank.Level")
    bands = group.items[IOPCItemDeadbandMgt]
    ok(bands.SetItemDeadband([own], [0]))
    group.write(own, real(46))
    assert changes(sink.next()) == {1: real(46)}
    ok(bands.SetItemDeadband([own], [50]))
    group.write(own, real(55))
    assert changes(sink.next()) == {2: real(55)}
    ok(bands.ClearItemDeadband([own]))
    group.write(own, real(56))
    assert sink.next().clients == [1]
    ok(opc[IOPCItemIO].WriteVQT(["Tank.Level"], [vqt(quality=c.UNCERTAIN)]))
    assert set(sink.next().qualities) == {c.UNCERTAIN}


def test_s7_s8_setting_rates_and_buffers(group):
    first, second = group.add("Tank.Level", "Tank.Flow")
    sampling, handles = group.items[IOPCItemSamplingMgt], [first, second, c.NO_SUCH_HANDLE]
    unset = [c.OPC_E_RATENOTSET] * 2 + [c.OPC_E_INVALIDHANDLE]
    for reply in (sampling.GetItemSamplingRate(handles), sampling.ClearItemSamplingRate(handles)):
        assert (reply.hr, reply.errors) == (c.S_FALSE, unset)
    reply = sampling.SetItemSamplingRate(handles, [500, 0, 500])
    assert reply.errors == [c.S_OK, c.OPC_S_UNSUPPORTEDRATE, c.OPC_E_INVALIDHANDLE]
    assert (reply.hr, reply.rates[:2]) == (c.S_FALSE, [500, 10])
    assert ok(sampling.GetItemSamplingRate(handles[:2])).rates == [500, 10]
    ok(sampling.ClearItemSamplingRate([first]))
    assert sampling.GetItemSamplingRate(handles[:2]).errors == [c.OPC_E_RATENOTSET, c.S_OK]

    assert ok(sampling.GetItemBufferEnable(handles[:2])).enabled == [0, 0]
    errors = [c.S_OK, c.S_OK, c.OPC_E_INVALIDHANDLE]
    assert sampling.SetItemBufferEnable(handles, [0, 1, 1]).errors == errors
    reply = sampling.GetItemBufferEnable(handles)
    assert (reply.errors, reply.enabled[:2]) == (errors, [0, 1])


def test_c4_d13_no_items(group):
    bands, sampling = group.items[IOPCItemDeadbandMgt], group.items[IOPCItemSamplingMgt]
    for reply in (
        bands.SetItemDeadband([], []),
        bands.GetItemDeadband([]),
        bands.ClearItemDeadband([]),
        sampling.SetItemSamplingRate([], []),
        sampling.GetItemSamplingRate([]),
        sampling.ClearItemSamplingRate([]),
        sampling.SetItemBufferEnable([], []),
        sampling.GetItemBufferEnable([]),
    ):
        assert (reply.hr, reply.errors) == (c.E_INVALIDARG, None)


def sampled_fast(opc, sink, item, rate, buffered):
    group = Group(opc, rate=rate)
    (handle,) = group.subscribe(sink, item)
    sampling = group.items[IOPCItemSamplingMgt]
    ok(sampling.SetItemSamplingRate([handle], [10]))
    ok(sampling.SetItemBufferEnable([handle], [buffered]))
    return group, handle


def test_s7_a_slow_item_in_a_fast_group(group, sink):
    slow, _ = group.subscribe(sink, "Random.Real8", "Bulk.0")
    ok(group.items[IOPCItemSamplingMgt].SetItemSamplingRate([slow], [600_000]))
    assert sum(1 in sink.next().clients for _ in range(15)) <= 3
    ok(group.items[IOPCItemSamplingMgt].ClearItemSamplingRate([slow]))
    assert sum(1 in sink.next().clients for _ in range(15)) > 3


def test_s7_s8_without_a_buffer_only_the_newest_is_sent(opc, sink):
    started = time.monotonic()
    sampled_fast(opc, sink, "Bulk.0", 200, buffered=0)
    assert [sink.next().count for _ in range(4)] == [1] * 4
    assert time.monotonic() - started > 4 * 0.2 - 0.05


def test_s9_s10_a_buffer_keeps_each_change_in_order(opc, sink):
    group, handle = sampled_fast(opc, sink, "Tank.Flow", 700, buffered=1)
    written = [real(n) for n in (1, 2, 3, 2)]
    for value in written:
        group.write(handle, value)
        # Two more scans, which must not add an entry each.
        for _ in range(2):
            stamp = until(group, handle, value=value).time
            eventually(lambda then=stamp: until(group, handle).time > then, "a scan")
    calls = [sink.next()]
    while sum(call.count for call in calls) < len(written):
        calls.append(sink.next())
    assert [value for call in calls for value in call.values] == written
    assert max(call.count for call in calls) > 1
    for call in calls:
        assert (set(call.clients), call.master_error) == ({1}, c.S_OK)
        assert call.times == sorted(set(call.times))


def test_s10_a_full_buffer_drops_the_oldest(opc, sink):
    group, _ = sampled_fast(opc, sink, "Bulk.0", 50, buffered=1)
    ok(group.state.SetState(rate=3000))
    full = next(call for call in (sink.next() for _ in range(5)) if call.count > 20)
    assert (full.count, full.master_error) == (DEPTH, c.S_FALSE)
    assert set(full.errors) - {c.S_OK} == {c.OPC_S_DATAQUEUEOVERFLOW}
    assert all(a < b for a, b in pairwise(full.times))
    before = sink.received("OnDataChange")[sink.taken["OnDataChange"] - 2].args
    assert full.times[0] - before.times[-1] > 5 * 10**5, "the oldest are still there"
    ok(group.state.SetState(rate=50))
    assert c.S_OK in (sink.next().master_error for _ in range(5))


def test_g9_a_clone_has_the_items_settings(group):
    (handle,) = group.add("Tank.Level")
    ok(group.items[IOPCItemDeadbandMgt].SetItemDeadband([handle], [5]))
    ok(group.items[IOPCItemSamplingMgt].SetItemSamplingRate([handle], [20]))
    group.items = ok(group.state.CloneGroup("", IOPCItemMgt.iid)).object
    handles = list(attributes(group))
    assert ok(group.items[IOPCItemDeadbandMgt].GetItemDeadband(handles)).deadbands == [5]
    assert ok(group.items[IOPCItemSamplingMgt].GetItemSamplingRate(handles)).rates == [20]
