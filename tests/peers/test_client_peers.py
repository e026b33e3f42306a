"""The client as judged by scapy's server and by Wireshark's dissectors."""

import pytest

from harness import codes as c
from harness import variant as v
from harness.capture import capture, tshark
from harness.checks import eventually
from harness.com import IObjectExporter
from harness.commands import Watch, rows, run, values
from harness.double.machine import OLD
from harness.double.scapy_endpoint import ScapyEndpoint
from harness.double.tags import counted
from harness.gateway import remote
from harness.process import configuration
from harness.rpc import HOST, OPERATOR, Login

SERVICES = pytest.mark.parametrize("service", [c.NTLM, c.SPNEGO], ids=["NTLM", "SPNEGO"])
SINK = 1136

# What the client must be seen to send, so that silence about faults means something.
EXPECTED = [
    "{calls} && isystemactivator",
    "{calls} && remact",
    "{calls} && oxid.opnum == 1",
    "{calls} && oxid.opnum == 2",
    "{calls} && oxid.opnum == 5",
    "{calls} && remunk.opnum == 3",
    "{calls} && remunk.opnum == 5",
    "{calls} && spnego",
    "{calls} && ntlmssp.messagetype == 3",
    "{calls} && dcerpc.auth_level == 6",
    "{calls} && dcerpc.pkt_type == 0 && dcerpc.cn_flags.last_frag == 0",
    "{answers} && oxid",
    "{answers} && remunk",
]


@SERVICES
@pytest.mark.parametrize(("auth", "level"), [("integrity", c.INTEGRITY), ("privacy", c.PRIVACY)])
def test_scapys_server_takes_the_login(new_machine, service, auth, level):
    machine = new_machine(endpoint=ScapyEndpoint, services=[service], least=level)
    rows("write", machine.url, "Boiler.Temp=60", "--auth", auth)
    assert machine.writes == [("Boiler.Temp", (v.R8, 60))]
    assert values("read", machine.url, "Boiler.Temp", "--auth", auth) == [60]
    calls = [call for call in machine.calls if call.interface != IObjectExporter]
    assert {(k.user, k.service, k.level) for k in calls} == {(OPERATOR.user, service, level)}
    assert machine.held() == []


def test_scapys_server_refuses_a_wrong_password(new_machine):
    # With SPNEGO, scapy raises an exception while it builds the refusal.
    machine = new_machine(endpoint=ScapyEndpoint, services=[c.NTLM])
    error = run("status", machine.url, login=Login(OPERATOR.user, "Wrong-Secret")).error
    assert "authentication" in error
    assert {call.user for call in machine.calls} == {None}


def test_nothing_is_malformed(new_machine, launch, tmp_path):
    machine = new_machine(host=HOST)
    machine.tags |= counted(100)
    others = new_machine(**OLD), new_machine(host="127.0.0.3", services=[c.SPNEGO])
    ports = [135, *(one.objects.port for one in (machine, *others))]
    path = tmp_path / "session.pcapng"
    with capture(path, [*ports, SINK]):
        rows("servers", HOST)
        rows("browse", machine.url, "--recursive")
        rows("props", machine.url, "Boiler.Temp")
        rows("write", machine.url, "Boiler.Label=x", "Line.Curve=[1]")
        rows("read", machine.url, *machine.tags)
        rows("status", machine.url, "--auth", "privacy")
        for other in others:
            rows("status", other.url)
        with Watch(machine.url, "Boiler.Temp", "--callback-auth", "required"):
            eventually(lambda: machine.links and machine.links[0].delivered, "a callback")
        source = remote(machine.url, ping_ms=100, groups=[{"items": ["Uptime"]}])
        gateway = launch(configuration([source], {"listen": f"{HOST}:1135"}))
        eventually(lambda: machine.received("SimplePing"), "a ping")
        gateway.stop()

    calls, answers = f"tcp.dstport in {{{','.join(map(str, ports))}}}", f"tcp.srcport == {SINK}"
    ports.append(SINK)
    for wanted in EXPECTED:
        assert tshark(path, ports, "-Y", wanted.format(calls=calls, answers=answers)), wanted
    faulty = f"({calls} || {answers}) && (_ws.malformed || _ws.expert.severity == error)"
    assert tshark(path, ports, "-V", "-Y", faulty) == ""
