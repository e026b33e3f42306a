"""Samba, the strictest judge of signing and sealing."""

from dataclasses import replace

import pytest
from samba import NTSTATUSError, WERRORError

from harness import bulk
from harness import codes as c
from harness.activation import create_instance
from harness.com import IObjectExporter
from harness.da import Group
from harness.objects import Proxy, ok
from harness.opc import IOPCServer
from harness.process import numbered
from harness.rpc import OPERATOR
from harness.samba_client import SambaChannel, management

pytestmark = pytest.mark.parametrize(
    "options", ["ntlm,sign", "ntlm,seal", "spnego,sign", "spnego,seal"]
)


def test_management_interface(server, options):
    client = management(OPERATOR, options)
    assert client.is_server_listening() == (0, 1)
    offered = {str(entry.id.uuid) for entry in client.inq_if_ids().if_id}
    assert str(IObjectExporter.iid) in offered
    statistics = client.inq_stats(4, 0)
    assert statistics.count == len(statistics.statistics) <= 4
    with pytest.raises((NTSTATUSError, WERRORError)):
        client.stop_server_listening()
    assert client.is_server_listening() == (0, 1)


def test_fragmented_requests_and_responses(serve, options):
    source, ids = numbered(2000)
    serve(source)
    channel = SambaChannel(OPERATOR, options)
    reply = ok(create_instance(channel, c.TAGWIRE_DA, IOPCServer))
    assert reply.hint == (c.PRIVACY if "seal" in options else c.INTEGRITY)
    group = Group(Proxy(channel, reply.rem_unknown, reply.objects[0]))
    handles = bulk.add(group, ids)
    for count in (*range(1, 9), 2000):
        assert bulk.read(group, handles[:count]) == (list(range(count)), list(range(count)))


def test_wrong_password(server, options):
    with pytest.raises(NTSTATUSError):
        management(replace(OPERATOR, password="wrong"), options).is_server_listening()
    server.logged("wrong password")
