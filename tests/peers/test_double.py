"""The double, judged by impacket and scapy: silence from it must mean that a client did right."""

import pytest

from harness import bulk
from harness import codes as c
from harness import variant as v
from harness.activation import create_instance, remote_activation
from harness.da import SAMPLES, Group, changes, connection_point, drain, listing, vqt, walk
from harness.double.machine import OLD, REMOTE
from harness.double.scapy_endpoint import ScapyEndpoint
from harness.double.server_list import ALARMS, CLASSES, PLANT
from harness.double.tags import Tag, counted, listed
from harness.events import Subscriber, acknowledge
from harness.objects import attach, ok
from harness.opc import IOPCItemProperties, IOPCServer, IOPCServerList2, IOPCShutdown
from harness.opc_ae import S_ALREADYACKED, IOPCEventServer2
from harness.opc_da1 import IOPCAsyncIO
from harness.opc_da3 import IOPCAsyncIO3, IOPCBrowse, IOPCGroupStateMgt2, IOPCItemIO
from harness.pdu import Closed
from harness.rpc import Connection, orpc_this
from harness.streams import WRITE_COMPLETE, Stream


@pytest.fixture(autouse=True)
def _not_tagwire(monkeypatch):
    monkeypatch.setattr(Connection, "covers", False)


def connect(clsid=PLANT.clsid, interface=IOPCServer, how=create_instance):
    return attach(how(Connection(host=REMOTE), clsid, interface))


def test_a_session_leaves_nothing_held(machine, new_sink):
    sink = new_sink(covers=False)
    opc = connect()
    group = Group(opc)
    (handle,) = group.add("Boiler.Temp")
    point, cookie = group.advise(sink)
    assert changes(sink.next()) == {1: (v.R8, 81.5)}
    group.write(handle, (v.R8, 60))
    assert changes(sink.next()) == {1: (v.R8, 60)}
    ok(group.later.Refresh2(c.CACHE, 7))
    assert sink.next().transaction == 7
    assert ok(opc[IOPCItemProperties].GetItemProperties("Uptime", [1])).values == [(v.I2, v.UI4)]
    for step in (
        lambda: point.Unadvise(cookie),
        point.release,
        group.items.release,
        lambda: opc.RemoveGroup(group.handle, 0),
        opc.release,
    ):
        before = machine.held()
        step()
        assert len(machine.held()) < len(before)
    assert machine.held() == []
    sink.wait_until_released()


def test_listings_and_the_shutdown_request(machine, new_sink):
    sink, opc = new_sink(covers=False), connect()
    assert sorted(listing(opc, c.FLAT)) == listed(machine.tags)
    found = connect(c.OPC_ENUM, IOPCServerList2).EnumClassesOfCategories([c.CATEGORY_DA2], [])
    assert drain(found.object) == [known.clsid for known in CLASSES]
    ok(connection_point(opc, IOPCShutdown).Advise(sink.objref()))
    assert machine.ask_clients_to_leave() == 1
    sink.next("ShutdownRequest")


@pytest.mark.parametrize(
    "slip",
    [
        lambda opc: (opc.release(), opc.release()),
        lambda opc: (opc.release(), opc.GetStatus()),
        lambda opc: Group(opc).sync.Read(c.DEVICE, [c.NO_SUCH_HANDLE]),
        lambda opc: opc.RemoveGroup(c.NO_SUCH_HANDLE, 0),
    ],
    ids=["released twice", "used after release", "item handle", "group handle"],
)
def test_slips_are_caught(machine, slip):
    with pytest.raises(Closed):
        slip(connect())
    assert machine.objects.errors.pop()


def test_the_fast_packing_agrees_with_impacket(new_machine):
    machine = new_machine(counted(301), bulk=True)
    group, ids = Group(connect()), list(machine.tags)
    assert group.values(*group.add(*ids)) == [(v.R8, n) for n in range(301)]
    assert bulk.read(group, bulk.add(group, ids))[1] == list(range(301))


def test_da_1_streams(new_machine, new_sink):
    tags = {name: Tag((vt, value)) for name, (vt, value, _) in SAMPLES.items()}
    new_machine(tags, versions=[1])
    group = Group(connect())
    handles = group.add(*tags)
    stream = Stream(group, new_sink, covers=False)
    assert stream.next().values == [tag.value for tag in tags.values()]
    writes = Stream(group, new_sink, WRITE_COMPLETE, covers=False)
    begun = ok(group.items[IOPCAsyncIO].Write(writes.cookie, handles[:1], [(v.R8, 2.5)]))
    assert writes.next().transaction == begun.transaction
    assert changes(stream.next()) == {1: (v.I1, 2)}


def test_da_3(new_machine, new_sink):
    machine, sink = new_machine(versions=[3], page=2), new_sink(covers=False)
    opc = connect()
    assert sorted(walk(opc[IOPCBrowse])) == listed(machine.tags)
    (known,) = ok(opc[IOPCBrowse].GetProperties(["Boiler.Temp"], 1, [100])).items
    assert known.properties[0].value == (v.BSTR, "°C")
    ok(opc[IOPCItemIO].WriteVQT(["Boiler.Temp"], [vqt((v.I2, 60), c.UNCERTAIN)]))
    assert ok(opc[IOPCItemIO].Read(["Boiler.Temp"], [0])).qualities == [c.UNCERTAIN]
    group = Group(opc)
    handles = group.subscribe(sink, "Boiler.Temp")
    ok(group.items[IOPCAsyncIO3].ReadMaxAge(handles, [0], 5))
    assert changes(sink.next("OnReadComplete")) == {1: (v.R8, 60)}
    ok(group.items[IOPCGroupStateMgt2].SetKeepAlive(20))
    assert sink.next().count == 0


def test_alarms(new_machine, new_sink):
    new_machine(alarms=True)
    server = connect(ALARMS.clsid, IOPCEventServer2)
    one = Subscriber(server, new_sink(covers=False))
    standing = one.refresh()
    assert [event.state for event in standing] == [3, 7, 1]
    assert acknowledge(server, *standing).errors == [c.S_OK, S_ALREADYACKED, c.S_OK]
    assert [one.next().state for _ in range(2)] == [7, 5]
    assert ok(server.GetConditionState("TIC101", "PVLEVEL", [40, 1])).state.sub == "HI_HI"
    ok(server.DisableConditionByArea2(["Site.Boiler"]))
    assert ok(server.GetEnableStateBySource(["P7", "GAP3"])).effective == [0, 1]
    assert one.refresh() == []


def test_the_old_machine(new_machine, monkeypatch):
    new_machine(**OLD)
    monkeypatch.setattr("harness.rpc.orpc_this", lambda: orpc_this(minor=1))
    ok(connect(how=remote_activation).GetStatus())


def test_scapys_server_carries_it(new_machine):
    new_machine(endpoint=ScapyEndpoint, services=[c.NTLM])
    ok(connect().GetStatus())
