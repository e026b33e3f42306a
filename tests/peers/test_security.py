"""Who is let in, who is refused, and what the log says."""

import contextlib
from dataclasses import replace

import pytest

from harness import codes as c
from harness import pdu
from harness import variant as v
from harness.activation import create_instance, get_class_object, remote_activation
from harness.checks import faults
from harness.com import IClassFactory, IManagement
from harness.da import Group
from harness.objects import activate, ok
from harness.opc import IOPCCommon, IOPCServer
from harness.rpc import ANONYMOUS, OPERATOR, VIEWER, Connection, Fault, dial

LEVELS = {"connect": c.CONNECT, "integrity": c.INTEGRITY, "privacy": c.PRIVACY}
EVERY_LEVEL = pytest.mark.parametrize("level", LEVELS.values(), ids=LEVELS)
SIGNED = pytest.mark.parametrize("level", [c.INTEGRITY, c.PRIVACY])


def assert_login_fails(login):
    connection = Connection(login)
    with faults(c.ACCESS_DENIED):
        create_instance(connection, c.TAGWIRE_DA, IOPCServer)


def assert_denied(login, opc):
    for activation, interface in (
        (create_instance, IOPCServer),
        (remote_activation, IOPCServer),
        (get_class_object, IClassFactory),
    ):
        assert activation(Connection(login), c.TAGWIRE_DA, interface).hr == c.E_ACCESSDENIED
    with faults(*c.DENIED):
        opc.over(Connection(login)).GetStatus()
    all_references = [{"ipid": opc.ipid, "public": opc.ref.refs}]
    assert opc.over(Connection(login)).unknown().RemRelease(all_references).hr == c.E_ACCESSDENIED
    with faults(*c.DENIED):
        Connection(login)[IManagement].IsListening()
    ok(opc.GetStatus())


@EVERY_LEVEL
def test_unknown_user(serve, level):
    server = serve(min_auth="connect")
    assert_login_fails(replace(OPERATOR, user="mallory", level=level))
    server.logged("unknown user", "mallory")


@EVERY_LEVEL
@pytest.mark.parametrize(
    "password", ["wrong", "", VIEWER.password], ids=["wrong", "empty", "other"]
)
def test_wrong_password(serve, level, password):
    server = serve(min_auth="connect")
    login = replace(OPERATOR, level=level)
    opc = activate(login)
    assert_login_fails(replace(login, password=password))
    with faults(c.ACCESS_DENIED):
        opc.over(Connection(replace(login, password=password))).GetStatus()
    server.logged("wrong password", OPERATOR.user)


def test_the_users_case_and_the_domain_do_not_matter(opc):
    ok(opc.over(Connection(replace(OPERATOR, user="OpErAtOr", domain="Plant"))).GetStatus())


def test_no_authentication(serve):
    server = serve(min_auth="connect")
    assert_denied(ANONYMOUS, activate())
    server.logged("no authentication")


def test_a_null_session_is_no_login(serve):
    serve(min_auth="connect")
    with faults(*c.DENIED):
        activate().over(Connection(replace(ANONYMOUS, level=c.CONNECT))).GetStatus()


@pytest.mark.parametrize("offered", LEVELS)
@pytest.mark.parametrize("required", [None, *LEVELS])
def test_levels(serve, offered, required):
    server = serve(min_auth=required) if required else serve()
    required = required or "integrity"
    login = replace(OPERATOR, level=LEVELS[offered])
    if LEVELS[offered] >= LEVELS[required]:
        ok(activate(login).GetStatus())
        assert Connection(login)[IManagement].IsListening().status == 0
    else:
        assert_denied(login, activate(replace(OPERATOR, level=c.PRIVACY)))
        server.logged(f"offered {offered}, required {required}")


def test_ntlm_v1_is_refused_by_default(serve):
    server = serve(min_auth="connect")
    assert_login_fails(replace(OPERATOR, level=c.CONNECT, ntlm_v1=True))
    server.logged("NTLMv1")


@EVERY_LEVEL
def test_ntlm_v1_when_allowed_still_proves_the_password(serve, level):
    server = serve(min_auth="connect", ntlm_v1=True)
    login = replace(OPERATOR, level=level, ntlm_v1=True)
    ok(activate(login).GetStatus())
    assert_login_fails(replace(login, password="wrong"))
    server.logged("wrong password")


def test_weak_settings_are_warned_of(serve):
    server = serve(min_auth="connect", ntlm_v1=True)
    server.logged("min_auth")
    server.logged("ntlm_v1")


def test_default_settings_are_not_warned_of(server, opc):
    server.stop()
    assert server.lines("min_auth") == server.lines("ntlm_v1") == []


@SIGNED
@pytest.mark.parametrize(
    "offset", [16, 50, -26, -10, -1], ids=["header", "orpc", "value", "checksum", "sequence"]
)
def test_a_changed_packet(server, level, offset):
    def flip(packet):
        changed = bytearray(packet)
        changed[offset] ^= 1
        return [changed]

    login = replace(OPERATOR, level=level)
    group = Group(activate(login))
    (handle,) = group.add("Tank.Level")
    group.write(handle, (v.R8, 50))
    wire = group.items.channel.wire
    wire.cut = flip
    with pytest.raises(Fault):
        group.sync.Write([handle], [(v.R8, 60)])
    with pytest.raises(pdu.Closed):
        pdu.receive(wire.sock)
    server.logged("changed or replayed")
    (state,) = ok(group.sync.over(Connection(login)).Read(c.DEVICE, [handle])).states
    assert state.value == (v.R8, 50)


@SIGNED
def test_a_replayed_packet(server, level):
    group = Group(activate(replace(OPERATOR, level=level)))
    (handle,) = group.add("Tank.Level")
    wire = group.items.channel.wire
    group.write(handle, (v.R8, 50))
    recorded = wire.sent
    group.write(handle, (v.R8, 60))
    wire.sock.sendall(recorded)
    assert pdu.receive(wire.sock).type == pdu.FAULT
    with pytest.raises(pdu.Closed):
        pdu.receive(wire.sock)
    server.logged("changed or replayed")
    other = Group(activate())
    assert other.values(*other.add("Tank.Level")) == [(v.R8, 60)]


def test_a_signature_cannot_be_stripped(group):
    def strip(packet):
        signed = pdu.Pdu(packet)
        return [pdu.build(pdu.REQUEST, signed.body, signed.call, signed.flags)]

    (handle,) = group.add("Tank.Level")
    group.write(handle, (v.R8, 50))
    group.items.channel.wire.cut = strip
    with pytest.raises((Fault, pdu.Closed)):
        group.sync.Write([handle], [(v.R8, 60)])
    assert group.sync.over(Connection()).Read(c.DEVICE, [handle]).states[0].value == (v.R8, 50)


def test_a_replayed_login(serve):
    server = serve(min_auth="connect")
    connection, recorded = Connection(replace(OPERATOR, level=c.CONNECT)), []
    connection.wire.cut = lambda packet: recorded.append(packet) or [packet]
    assert connection[IManagement].IsListening().status == 0
    bind, *rest = recorded
    with dial() as sock:
        sock.sendall(bind)
        assert pdu.receive(sock).type == pdu.BIND_ACK
        sock.sendall(b"".join(rest))
        reply = pdu.receive(sock)
    assert (reply.type, reply.status) == (pdu.FAULT, c.ACCESS_DENIED)
    server.logged("wrong password")


def test_a_read_user_cannot_write(server, new_sink):
    sink = new_sink(accounts={VIEWER.user: VIEWER.password})
    group = Group(activate(VIEWER))
    handles = group.subscribe(sink, "Tank.Level", "Tank.Flow")
    values = [(v.R8, 50)] * 2
    for reply in (group.sync.Write(handles, values), group.later.Write(handles, values, 1)):
        assert (reply.hr, reply.errors) == (c.S_FALSE, [c.E_ACCESSDENIED] * 2)
    assert group.values(*handles) == [(v.R8, 45), (v.R8, 2.5)]
    server.logged("may only read", VIEWER.user)


def test_an_object_answers_only_its_user(server, opc):
    stolen = opc.over(Connection(VIEWER))
    with faults(*c.DENIED):
        stolen.GetStatus()
    server.logged("belongs to another user")
    # IRemUnknown may refuse with a fault or a result; the owner must lose nothing either way.
    unknown = stolen.unknown()
    with contextlib.suppress(Fault):
        reply = unknown.RemQueryInterface(opc.ipid, 1, [IOPCCommon.iid])
        assert c.failed(reply.hr or reply.found[0].hr)
    with contextlib.suppress(Fault):
        unknown.RemRelease([{"ipid": opc.ipid, "public": 5}])
    ok(opc.GetStatus())


def test_every_write_is_logged(server, group, sink):
    level, random = group.add("Tank.Level", "Random.Int4", active=0)
    group.advise(sink)
    group.sync.Write([level, random], [(v.R8, 51.25), (v.I4, 987654)])
    ok(group.later.Write([level], [(v.R8, 62.75)], 1))
    sink.next("OnWriteComplete")
    server.stop()
    for entry in (
        ("Tank.Level", "51.25", "S_OK"),
        ("Random.Int4", "987654", "OPC_E_BADRIGHTS"),
        ("Tank.Level", "62.75", "S_OK"),
    ):
        assert len(server.lines("write", OPERATOR.user, *entry)) == 1


def test_a_client_cannot_forge_log_lines(server, group):
    group.write(*group.add("Bucket Brigade.String"), (v.BSTR, "x\nforged"))
    assert_login_fails(replace(OPERATOR, user="x\nforged"))
    server.stop()
    assert server.lines("forged")
    assert not [line for line in server.lines("forged") if line.startswith("forged")]
