"""scapy: activation as Windows does it, SPNEGO, and logins with a MIC."""

from dataclasses import replace

import pytest
from scapy.layers.ntlm import NTLM_AUTHENTICATE_V2, NTLMSSP

from harness import codes as c
from harness import variant as v
from harness.com import IEnumString
from harness.da import definition
from harness.objects import ok
from harness.opc import IOPCBrowseServerAddressSpace, IOPCItemMgt, IOPCServer, IOPCSyncIO
from harness.rpc import OPERATOR
from harness.scapy_client import Client, provider

EVERY_LEVEL = pytest.mark.parametrize("level", [c.CONNECT, c.INTEGRITY, c.PRIVACY])
BOTH_SERVICES = pytest.mark.parametrize("spnego", [False, True], ids=["ntlm", "spnego"])


@EVERY_LEVEL
@BOTH_SERVICES
def test_browse_read_and_write(serve, level, spnego):
    serve(min_auth="connect")
    client = Client(provider(OPERATOR, spnego), level)

    def call(*args, **named):
        return ok(client.call(*args, **named))

    opc = client.activate(IOPCServer, IOPCBrowseServerAddressSpace)
    assert call(opc, IOPCServer, "GetStatus").status.state == 1
    call(opc, IOPCBrowseServerAddressSpace, "ChangeBrowsePosition", c.DOWN, "Tank")
    found = call(opc, IOPCBrowseServerAddressSpace, "BrowseOPCItemIDs", c.FLAT, "")
    assert "Tank.Level" in call(client.adopt(found.object), IEnumString, "Next", 4).items

    added = call(opc, IOPCServer, "AddGroup", "g", active=1, rate=100, iid=IOPCItemMgt.iid)
    group = client.adopt(added.object)
    (item,) = call(group, IOPCItemMgt, "AddItems", [definition("Tank.Level")]).results
    call(group, IOPCSyncIO, "Write", [item.handle], [(v.R8, 55.5)])
    (state,) = call(group, IOPCSyncIO, "Read", c.DEVICE, [item.handle]).states
    assert (state.quality, state.value) == (c.GOOD, (v.R8, 55.5))

    for ipid in list(client.dcom.OID_table[group.oid].ipids):
        client.dcom.RemRelease(ipid)
    call(opc, IOPCServer, "RemoveGroup", added.handle, 0)


def assert_cannot_activate(ssp, level):
    client = Client(ssp, level)
    # scapy reports a fault as ValueError, and a closed connection as TypeError.
    with pytest.raises((ValueError, TypeError)):
        client.activate(IOPCServer)


@EVERY_LEVEL
@BOTH_SERVICES
@pytest.mark.parametrize("mic", [True, False], ids=["mic", "no-mic"])
def test_the_password_is_proved(serve, level, spnego, mic):
    server = serve(min_auth="connect")
    assert Client(provider(OPERATOR, spnego, USE_MIC=mic), level).activate(IOPCServer).valid
    assert_cannot_activate(provider(replace(OPERATOR, password="no"), spnego, USE_MIC=mic), level)
    server.logged("wrong password")


class ChangedMic(NTLMSSP):
    def GSS_Init_sec_context(self, *args, **named):
        context, token, status = super().GSS_Init_sec_context(*args, **named)
        if isinstance(token, NTLM_AUTHENTICATE_V2):
            token.MIC = bytes(byte ^ 1 for byte in token.MIC)
        return context, token, status


@EVERY_LEVEL
def test_a_changed_mic(serve, level):
    serve(min_auth="connect")
    with pytest.raises(ValueError, match="RemoteCreateInstance_Request failed"):
        Client(provider(OPERATOR, ntlm=ChangedMic), level).activate(IOPCServer)
