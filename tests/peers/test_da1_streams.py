"""IDataObject, IOPCAsyncIO and the streams of DA 1.0. Names start with the rules they check."""

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import assert_quiet
from harness.da import SAMPLES, Group, changes, is_recent, real
from harness.objects import activate, ok
from harness.opc_da1 import IAdviseSink, IDataObject, IOPCAsyncIO
from harness.process import memory
from harness.rpc import VIEWER
from harness.streams import DATA, DATA_TIME, WRITE_COMPLETE, Stream, format_etc

BOTH_FORMATS = pytest.mark.parametrize("name", [DATA, DATA_TIME])
ELEMENTS = {
    "int8": "Int1",
    "int16": "Int2",
    "int32": "Int4",
    "int64": "Int8",
    "uint8": "UInt1",
    "uint16": "UInt2",
    "uint32": "UInt4",
    "uint64": "UInt8",
    "float32": "Real4",
    "float64": "Real8",
    "bool": "Boolean",
    "currency": "Money",
    "date": "Time",
    "string": "String",
}


def subscribe(group, new_sink, *ids, name=DATA_TIME):
    handles = group.add(*ids)
    group.read(*handles)
    stream = Stream(group, new_sink, name)
    assert len(stream.next().clients) == len(ids)
    return stream, handles


def test_l10_the_exact_bytes(opc, new_sink):
    group = Group(opc, client=1)
    (handle,) = group.add("Bucket Brigade.Int4")
    ok(group.items.SetClientHandles([handle], [7]))
    group.write(handle, (v.I4, 42))
    group.read(handle)
    data = Stream(group, new_sink).sink.next().data
    assert data[:32].hex(" ", 4) == (
        "38000000 01000000 01000000 00000000 00000000 07000000 28000000 c0000000"
    )
    assert is_recent(int.from_bytes(data[32:40], "little"))
    assert data[40:].hex(" ", 4) == "03000000 00000000 2a000000 00000000"


@BOTH_FORMATS
def test_l6_l7_l8_l9_every_type_and_array(serve, new_sink, name):
    # Odd lengths leave every later value unaligned.
    values = {}
    for kind, sample in ELEMENTS.items():
        vt, first, second = SAMPLES[sample]
        values[kind] = vt, first
        values[f"{kind}[]"] = v.ARRAY | vt, [first, second, first]
    tags = [{"name": f"T{n}", "type": kind} for n, kind in enumerate(values)]
    serve(memory("M", *tags))
    group = Group(activate())
    handles = group.add(*(f"M.{tag['name']}" for tag in tags))
    ok(group.sync.Write(handles, list(values.values())))
    group.read(*handles)
    stream = Stream(group, new_sink, name)
    first = stream.next()
    assert changes(first) == dict(enumerate(values.values(), 1))
    assert (first.group, first.transaction, first.status) == (77, 0, c.S_OK)
    assert set(first.qualities) == {c.GOOD}
    assert name == DATA or all(map(is_recent, first.times))
    for handle, empty in zip(handles[-2:], [(v.BSTR, ""), (v.ARRAY | v.BSTR, [])], strict=True):
        group.write(handle, empty)
        assert stream.next().values == [empty]


def test_d19_no_address_gets_out(group, new_sink):
    (handle,) = group.add("Bucket Brigade.ArrayOfString")
    group.write(handle, (v.ARRAY | v.BSTR, ["x"]))
    group.read(handle)
    assert Stream(group, new_sink, DATA).sink.next().data[32:48] == b"\x08\x20" + bytes(14)


def test_l1_l2_connections(group, new_sink):
    data = group.items[IDataObject]
    spare = new_sink(implements=[IAdviseSink])
    for wrong in (format_etc("OPCSTMFORMATNOPE"), format_etc(1)):
        reply = data.DAdvise(wrong, 0, spare.objref(IAdviseSink))
        assert (reply.hr, reply.cookie) == (c.DV_E_FORMATETC, 0)
    assert c.failed(data.DAdvise(format_etc(DATA, medium=4), 0, spare.objref(IAdviseSink)).hr)
    assert c.failed(data.DAdvise(format_etc(DATA), 0, None).hr)

    group.read(*group.add("Tank.Level"))
    # The flag asks for no data.
    streams = [Stream(group, new_sink, name, flags=1) for name in (DATA, DATA_TIME)]
    assert [changes(stream.next()) for stream in streams] == [{1: real(45)}] * 2
    streams.append(Stream(group, new_sink, WRITE_COMPLETE))
    assert len({stream.cookie for stream in streams} - {0}) == 3
    again = data.DAdvise(format_etc(DATA), 0, spare.objref(IAdviseSink))
    assert again.hr == c.CONNECT_E_ADVISELIMIT
    for stream in streams:
        ok(data.DUnadvise(stream.cookie))
        stream.sink.wait_until_released()
        assert data.DUnadvise(stream.cookie).hr == c.OLE_E_NOCONNECTION
    assert streams[2].sink.received("OnDataChange") == []


def test_l2_the_other_methods_are_not_implemented(group):
    data, wanted = group.items[IDataObject], format_etc(DATA)
    replies = [
        data.GetData(wanted),
        data.GetDataHere(wanted, b"room"),
        data.QueryGetData(wanted),
        data.GetCanonicalFormatEtc(wanted),
        data.SetData(wanted, {}, 0),
        data.EnumFormatEtc(1),
        data.EnumDAdvise(),
    ]
    assert [reply.hr for reply in replies] == [c.E_NOTIMPL] * 7


def test_s2_s3_l5_changes(group, new_sink):
    stream, (level, flow) = subscribe(group, new_sink, "Tank.Level", "Tank.Flow")
    group.write(level, real(45))
    assert_quiet(stream.sink)
    group.write(flow, real(3))
    change = stream.next()
    assert (change.transaction, change.status, changes(change)) == (0, c.S_OK, {2: real(3)})
    group.write(flow, real(float("nan")))
    change = stream.next()
    assert (change.status, change.qualities[0] & c.GOOD) == (c.S_FALSE, 0)
    ok(group.items.SetActiveState([level], 0))
    ok(group.items.SetActiveState([level], 1))
    assert stream.next().clients == [1]


def test_a_group_has_streams_or_a_callback(group, sink, new_sink):
    stream, (level,) = subscribe(group, new_sink, "Tank.Level")
    data = group.items[IDataObject]
    assert group.point().Advise(sink.objref()).hr == c.CONNECT_E_ADVISELIMIT
    ok(data.DUnadvise(stream.cookie))
    group.advise(sink)
    assert changes(sink.next()) == {1: real(45)}
    refused = data.DAdvise(format_etc(DATA), 0, stream.sink.objref(IAdviseSink))
    assert refused.hr == c.CONNECT_E_ADVISELIMIT
    group.write(level, real(50))
    assert changes(sink.next()) == {1: real(50)}


@BOTH_FORMATS
def test_r1_r2_l4_l5_read(opc, new_sink, name):
    group = Group(opc, active=0)
    level, broken = group.add("Tank.Level", "Read Error.Int4")
    stream, later = Stream(group, new_sink, name), group.items[IOPCAsyncIO]
    transactions = set()
    for source, handles, status, classes in (
        (c.DEVICE, [level], c.S_OK, {1: c.GOOD}),
        (c.DEVICE, [level, broken], c.S_FALSE, {1: c.GOOD, 2: 0}),
    ):
        begun = ok(later.Read(stream.cookie, source, handles))
        done = stream.next()
        assert (done.transaction, done.status) == (begun.transaction, status)
        assert {k: q & c.GOOD for k, q in zip(done.clients, done.qualities, strict=True)} == classes
        assert changes(done)[1] == real(45)
        transactions.add(begun.transaction)
    assert len(transactions - {0}) == 2
    ok(later.Read(stream.cookie, c.CACHE, [level]))
    assert stream.next().qualities == [c.OUT_OF_SERVICE]


def test_l4_l6_write(group, new_sink):
    handles = group.add("Tank.Level", "Random.Real8", "Write Error.Real8", active=0)
    stream = Stream(group, new_sink, WRITE_COMPLETE)
    begun = ok(group.items[IOPCAsyncIO].Write(stream.cookie, handles, [real(60)] * 3))
    done = stream.next()
    assert (done.group, done.transaction) == (77, begun.transaction)
    assert begun.transaction != 0
    assert not c.failed(done.status)
    errors = dict(zip(done.clients, done.errors, strict=True))
    assert errors == {1: c.S_OK, 2: c.OPC_E_BADRIGHTS, 3: c.E_FAIL}
    assert group.values(handles[0]) == [real(60)]


def test_a_viewer_cannot_write(server, new_sink):
    group = Group(activate(VIEWER))
    handles = group.add("Tank.Level")
    stream = Stream(group, new_sink, WRITE_COMPLETE)
    begun = group.items[IOPCAsyncIO].Write(stream.cookie, handles, [real(60)])
    assert begun.hr != c.S_OK or c.failed(stream.next().errors[0])
    assert group.values(*handles) == [real(45)]


def test_l3_l4_d13_refusals(group, new_sink):
    stream, (level,) = subscribe(group, new_sink, "Tank.Level")
    writes, later = Stream(group, new_sink, WRITE_COMPLETE), group.items[IOPCAsyncIO]
    handles = [level, c.NO_SUCH_HANDLE]
    for reply in (
        later.Read(stream.cookie, c.DEVICE, handles),
        later.Write(writes.cookie, handles, [real(60)] * 2),
    ):
        assert (reply.hr, reply.errors) == (c.S_FALSE, [c.S_OK, c.OPC_E_INVALIDHANDLE])
    for reply in (
        later.Read(writes.cookie, c.DEVICE, [level]),
        later.Read(c.NO_SUCH_HANDLE, c.DEVICE, [level]),
        later.Refresh(writes.cookie, c.CACHE),
        later.Write(stream.cookie, [level], [real(60)]),
    ):
        assert reply.hr == c.CONNECT_E_NOCONNECTION
    for reply in (
        later.Read(stream.cookie, c.DEVICE, []),
        later.Read(stream.cookie, 3, [level]),
        later.Write(writes.cookie, [], []),
    ):
        assert (reply.hr, reply.errors) == (c.E_INVALIDARG, None)
    assert_quiet(stream.sink)
    assert writes.sink.received("OnDataChange") == []
    assert group.values(level) == [real(45)]


@pytest.mark.parametrize("source", [c.CACHE, c.DEVICE])
def test_r3_refresh(group, new_sink, source):
    stream, (_, flow) = subscribe(group, new_sink, "Tank.Level", "Tank.Flow")
    later = group.items[IOPCAsyncIO]
    ok(group.items.SetActiveState([flow], 0))
    transaction = ok(later.Refresh(stream.cookie, source)).transaction
    done = stream.next()
    assert (done.transaction, changes(done)) == (transaction, {1: real(45)})
    assert transaction != 0
    ok(group.state.SetState(active=0))
    assert later.Refresh(stream.cookie, source).hr == c.E_FAIL


def test_l4_cancel(group, new_sink):
    stream, handles = subscribe(group, new_sink, "Tank.Level")
    later = group.items[IOPCAsyncIO]
    stream.sink.answering.clear()
    first = ok(later.Read(stream.cookie, c.DEVICE, handles)).transaction
    assert stream.next().transaction == first
    ok(later.Cancel(ok(later.Read(stream.cookie, c.DEVICE, handles)).transaction))
    stream.sink.answering.set()
    assert_quiet(stream.sink)
    assert later.Cancel(first).hr == later.Cancel(c.NO_SUCH_HANDLE).hr == c.E_FAIL


def test_removing_the_group_releases_its_sinks(opc, group, new_sink):
    stream, _ = subscribe(group, new_sink, "Tank.Level")
    ok(opc.RemoveGroup(group.handle, 1))
    stream.sink.wait_until_released()
