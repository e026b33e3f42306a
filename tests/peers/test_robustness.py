"""Odd, malformed and oversized messages, and the configured limits."""

from concurrent.futures import ThreadPoolExecutor
from struct import iter_unpack, pack, unpack_from
from uuid import UUID, uuid4

import pytest
from impacket.dcerpc.v5.rpcrt import DCERPCException

from harness import bulk, pdu
from harness import codes as c
from harness import variant as v
from harness.checks import eventually, faults
from harness.com import IManagement, IObjectExporter, ISystemActivator
from harness.da import Group, add_group, definition
from harness.declare import Interface
from harness.objects import activate, ok
from harness.opc import IOPCCommon, IOPCItemMgt, IOPCItemProperties, IOPCSyncIO
from harness.process import simulator
from harness.rpc import Caller, Connection, Fault, dial, orpc_this

NDR64 = UUID("71710533-beba-4937-8319-b5dbef9ccc36").bytes_le + pack("<I", 1)
FEATURES = UUID("6cb71c2c-9812-4540-0300-000000000000").bytes_le + pack("<I", 1)
UNKNOWN = Interface("IUnheardOf", str(c.NO_SUCH_ID), {})
CONTEXTS = pdu.contexts((IObjectExporter, pdu.NDR32))
BIND = pdu.build(pdu.BIND, CONTEXTS)
CANCEL, ORPHANED = 18, 19
LOGIN = (c.NTLM, c.INTEGRITY, 0)


def request(opnum=3, stub=b"", context=0, hint=0, **header):
    """By default ServerAlive, which needs no login."""
    return pdu.build(pdu.REQUEST, pack("<IHH", hint, context, opnum) + stub, **header)


def patch(data, offset, new):
    return data[:offset] + new + data[offset + len(new) :]


def bound():
    sock = dial()
    sock.sendall(BIND)
    assert pdu.receive(sock).type == pdu.BIND_ACK
    return sock


def assert_refused(sock, data):
    try:
        sock.sendall(data)
        assert pdu.receive(sock).type in (pdu.FAULT, pdu.BIND_NAK)
    except (pdu.Closed, ConnectionError):
        pass


@pytest.fixture
def bystander(opc, sink):
    """A client that was there before, and must still be served afterwards."""
    group = Group(opc)
    (handle,) = group.subscribe(sink, "Tank.Flow")
    yield
    group.write(handle, (v.R8, 9))
    assert sink.next().values == [(v.R8, 9)]
    ok(activate().GetStatus())


def test_each_proposed_context_is_answered_in_order(server):
    proposals = [(IObjectExporter, syntax) for syntax in (pdu.NDR32, NDR64, FEATURES)]
    with dial() as sock:
        body = pdu.contexts(*proposals, (UNKNOWN, pdu.NDR32), fragment=5840)
        sock.sendall(pdu.build(pdu.BIND, body))
        ack = pdu.receive(sock)
    send, receive, association, port = unpack_from("<HHIH", ack.body)
    assert (ack.type, ack.body[10 : 10 + port]) == (pdu.BIND_ACK, b"135\0")
    assert (max(send, receive) <= 5840, association != 0) == (True, True)
    accepted, wide, features, unknown = iter_unpack("<HH20s", ack.body[20:])
    assert (accepted, wide[:2], unknown[:2]) == ((0, 0, pdu.NDR32), (2, 2), (2, 1))
    assert (features[0], features[1] & ~3) == (3, 0)


def test_harmless_oddities_are_tolerated(server):
    with bound() as sock:
        sock.sendall(request(hint=0xFFFFFFFF, call=2) + request(stub=bytes(12), call=3))
        sock.sendall(pdu.build(CANCEL, b"", 3) + pdu.build(ORPHANED, b"", 3) + request(call=0))
        replies = [pdu.receive(sock) for _ in range(3)]
    assert [(r.type, r.call, r.stub) for r in replies] == [
        (pdu.RESPONSE, call, bytes(4)) for call in (2, 3, 0)
    ]


def test_old_versions_and_unknown_orpc_extensions(opc):
    extension = pack("<I16sI8s", 8, uuid4().bytes, 5, b"hello")
    extensions = pack("<7I", 4, 1, 0, 8, 2, 12, 0) + extension
    locale = pack("<I", c.ENGLISH)
    for header in (orpc_this(minor=1), orpc_this(extensions=extensions)):
        assert opc[IOPCCommon].raw(3, locale, header) == pack("<I", c.S_OK)
        assert opc[IOPCCommon].raw(3, pack("<I", 0x419), header) == pack("<I", c.E_INVALIDARG)


FIRST_PACKETS = {
    "text": b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n",
    "zeros": bytes(64),
    "version 4": patch(BIND, 0, b"\4"),
    "unknown type": patch(BIND, 2, b"\x63"),
    "length under the header's": patch(BIND, 8, pack("<H", 8)),
    "token longer than the packet": patch(BIND, 10, pack("<H", 4000)),
    "more contexts than bytes": patch(BIND, 24, b"\xff"),
    "empty bind": pdu.build(pdu.BIND, b""),
    "request before bind": request(),
    "response": pdu.build(pdu.RESPONSE, bytes(12)),
    "cut NTLM token": pdu.build(pdu.BIND, CONTEXTS, auth=LOGIN, token=b"NTLMSSP\0\1"),
    "huge SPNEGO length": pdu.build(
        pdu.BIND, CONTEXTS, auth=(c.SPNEGO, c.INTEGRITY, 0), token=b"\x60\x84\xff\xff\xff\xff"
    ),
    "unknown service": pdu.build(pdu.BIND, CONTEXTS, auth=(99, c.INTEGRITY, 0), token=bytes(32)),
}
LATER_PACKETS = {
    "cut request": pdu.build(pdu.REQUEST, bytes(4)),
    "missing object id": request(flags=pdu.FIRST | pdu.LAST | pdu.HAS_OBJECT),
    "unknown context": request(context=9),
    "last fragment only": request(flags=pdu.LAST),
    "padding longer than the stub": patch(request(auth=LOGIN, token=bytes(16)), 26, b"\xff"),
    "cut ping": request(opnum=1, stub=bytes(4)),
    "ping with a huge count": request(2, pack("<QHHHxxII", 0, 1, 0xFFFF, 0, 4, 0xFFFFFFFF)),
}


@pytest.mark.parametrize("name", [*FIRST_PACKETS, *LATER_PACKETS])
def test_malformed_packets(bystander, name):
    with dial() if name in FIRST_PACKETS else bound() as sock:
        assert_refused(sock, (FIRST_PACKETS | LATER_PACKETS)[name])


def test_stalled_and_dropped_connections(bystander):
    stalled = [dial() for _ in BIND]
    for size, sock in enumerate(stalled):
        sock.sendall(BIND[:size])
    with bound() as sock:
        sock.sendall(request(stub=bytes(8), flags=pdu.FIRST))
    ok(activate().GetStatus())
    for sock in stalled:
        sock.close()


def test_unknown_opnums(opc):
    for opnum in (9, 0xFFFF):
        with faults(c.BAD_OPNUM):
            opc.raw(opnum, b"")
    ok(opc.GetStatus())


def test_an_ipid_of_another_interface_or_none(opc):
    for ipid in (opc.ipid, c.NO_SUCH_ID, None):
        with pytest.raises(Fault):
            Caller(opc.channel, IOPCCommon, ipid).GetLocaleID()
    ok(opc.GetStatus())


def sample_stubs(group):
    handles = group.add("Bucket Brigade.ArrayOfString", "Bucket Brigade.Real8")
    values = [(v.ARRAY | v.BSTR, ["ab", "cd"]), (v.R8, 1)]
    write, add = IOPCSyncIO.methods["Write"], IOPCItemMgt.methods["AddItems"]
    return [
        (group.sync, write.opnum, write.request.encode(handles, values)),
        (group.items, add.opnum, add.request.encode([definition("Tank.Mode", blob=[1, 2])])),
    ]


def test_stubs_cut_at_every_length(bystander, group):
    for proxy, opnum, stub in sample_stubs(group):
        for size in range(len(stub)):
            with faults(c.BAD_STUB_DATA):
                proxy.raw(opnum, stub[:size])
        assert proxy.raw(opnum, stub)[-4:] == pack("<I", c.S_OK)


def test_stubs_with_each_word_made_huge(bystander, group):
    for proxy, opnum, stub in sample_stubs(group):
        statuses = {}
        for offset in range(0, len(stub), 4):
            try:
                proxy.raw(opnum, patch(stub, offset, b"\xff\xff\xff\x7f"))
            except Fault as fault:
                statuses[offset] = fault.status
        assert {0, 4} <= statuses.keys(), "a count that differs from its array's must be refused"
        assert set(statuses.values()) == {c.BAD_STUB_DATA}


def test_malformed_activation_properties(bystander):
    for properties in (None, b"", b"MEOW" + pack("<I", 4) + b"\xff" * 200):
        try:
            result = Connection()[ISystemActivator].RemoteCreateInstance(None, properties).hr
        except Fault:
            continue
        assert c.failed(result)


def test_message_size_limit(serve):
    serve(max_message_bytes=100_000)
    opc, other = activate(), activate()
    ok(opc[IOPCCommon].SetClientName("x" * 45_000))
    with pytest.raises((Fault, pdu.Closed)):
        opc[IOPCCommon].SetClientName("x" * 55_000)
    with bound() as sock:
        endless = request(stub=bytes(4000), flags=0) * 100
        assert_refused(sock, request(stub=bytes(4000), flags=pdu.FIRST) + endless)
    ok(other.GetStatus())


def test_connection_limit(serve):
    def admitted():
        try:
            connection = Connection()
            connection[IManagement].IsListening()
        except (pdu.Closed, OSError, DCERPCException):
            return None
        return connection

    serve(max_connections=8)
    connections = [admitted() for _ in range(8)]
    assert all(connections)
    with dial() as sock:
        assert_refused(sock, BIND)
    assert [connection[IManagement].IsListening().status for connection in connections] == [0] * 8
    connections.pop().close()
    eventually(admitted, "the freed place")


def test_group_limit(serve):
    serve(max_groups=3)
    opc = activate()
    groups = [Group(opc) for _ in range(3)]
    for reply in (add_group(opc), groups[0].state.CloneGroup("", IOPCItemMgt.iid)):
        assert (reply.hr, reply.object) == (c.E_OUTOFMEMORY, None)
    Group(activate())
    ok(opc.RemoveGroup(groups[0].handle, 1))
    Group(opc)


def test_item_limit(serve):
    serve(max_items=5)
    opc = activate()
    first, second = Group(opc), Group(opc)
    handles = first.add(*["Tank.Level"] * 3)
    reply = second.items.AddItems([definition("Tank.Level")] * 4)
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.S_OK] * 2 + [c.E_OUTOFMEMORY] * 2)
    assert first.state.CloneGroup("", IOPCItemMgt.iid).hr == c.E_OUTOFMEMORY
    Group(activate()).add(*["Tank.Level"] * 5)
    ok(first.items.RemoveItems(handles))
    second.add(*["Tank.Level"] * 3)


def test_100000_items_in_one_call(serve):
    serve(simulator(bulk=100_000))
    group = Group(activate())
    handles = bulk.add(group, [f"Bulk.{n}" for n in range(100_000)])
    assert len(set(handles)) == 100_000
    assert bulk.read(group, handles)[0] == list(range(100_000))


def test_concurrent_connections_to_one_group(group):
    handles = group.add(*["Tank.Level"] * 4)
    sync = group.sync

    def read(_):
        with Connection() as connection:
            mine = sync.over(connection)
            return {s.value for _ in range(5) for s in ok(mine.Read(c.DEVICE, handles)).states}

    with ThreadPoolExecutor(32) as pool:
        assert list(pool.map(read, range(32))) == [{(v.R8, 45)}] * 32


def test_a_short_request_cannot_ask_for_a_huge_response(opc, group):
    (handle,) = group.add("Bucket Brigade.String")
    group.write(handle, (v.BSTR, "x" * 100_000))
    reply = opc[IOPCItemProperties].GetItemProperties("Bucket Brigade.String", [2] * 2000)
    assert reply.hr == c.E_OUTOFMEMORY
    ok(opc.GetStatus())
