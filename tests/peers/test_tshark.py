"""Wireshark's dissectors on a whole session."""

from harness import codes as c
from harness import variant as v
from harness.activation import remote_activation
from harness.capture import capture, tshark
from harness.com import IObjectExporter
from harness.da import Group, listing
from harness.objects import activate, ok
from harness.objref import TCP
from harness.opc import IOPCServer
from harness.rpc import ANONYMOUS, OPERATOR, Connection
from harness.scapy_client import Client, provider

# What the server must be seen to send, so that silence about faults means something.
EXPECTED = [
    "tcp.srcport == 135 && isystemactivator",
    "tcp.srcport == 135 && remact",
    "tcp.srcport == 135 && oxid",
    "tcp.srcport == 135 && remunk",
    "tcp.srcport == 135 && spnego.negResult == 0",
    "tcp.srcport == 135 && ntlmssp.messagetype == 2",
    "tcp.srcport == 135 && dcerpc.pkt_type == 2 && dcerpc.cn_flags.last_frag == 0",
    "tcp.dstport in {{{sinks}}} && oxid",
    "tcp.dstport in {{{sinks}}} && remunk",
    "tcp.dstport in {{{sinks}}} && spnego",
    "tcp.dstport in {{{sinks}}} && ntlmssp.messagetype == 3",
]


def session(sinks):
    opc = activate()
    ok(remote_activation(Connection(), c.TAGWIRE_DA, IOPCServer))
    resolver = Connection(ANONYMOUS)[IObjectExporter]
    ok(resolver.ServerAlive2())
    ok(resolver.ResolveOxid2(opc.ref.oxid, [TCP]))
    ok(resolver.SimplePing(ok(resolver.ComplexPing(0, 1, [opc.ref.oid])).set_id))
    assert listing(opc, c.FLAT)
    for sink in sinks:
        group = Group(opc)
        handles = group.add(*["Tank.Level"] * 150)
        group.write(handles[0], (v.R8, 50))
        group.read(*handles)
        point, cookie = group.advise(sink)
        sink.next()
        ok(point.Unadvise(cookie))
        sink.wait_until_released()
        group.items.release()
    client = Client(provider(OPERATOR, spnego=True), c.INTEGRITY)
    ok(client.call(client.activate(IOPCServer), IOPCServer, "GetStatus"))


def test_nothing_is_malformed(server, new_sink, tmp_path):
    sinks = [new_sink(), new_sink(services=[c.SPNEGO])]
    ports = [end.port for sink in sinks for end in (sink.resolver, sink.objects)]
    path = tmp_path / "session.pcapng"
    with capture(path, [135, *ports]):
        session(sinks)
    for wanted in EXPECTED:
        assert tshark(path, ports, "-Y", wanted.format(sinks=",".join(map(str, ports)))), wanted
    assert tshark(path, ports, "-V", "-Y", "_ws.malformed || _ws.expert.severity == error") == ""
