"""Activation, the class factory, the object resolver and the server list."""

from dataclasses import replace
from uuid import UUID

import pytest
from impacket.dcerpc.v5 import dcomrt

from harness import codes as c
from harness.activation import create_instance, get_class_object, remote_activation
from harness.com import IClassFactory, IDispatch, IEnumGUID, IObjectExporter, IUnknown
from harness.da import Group, drain
from harness.objects import activate, attach, ok
from harness.objref import TCP
from harness.opc import IOPCCommon, IOPCEnumGUID, IOPCServer, IOPCServerList, IOPCServerList2
from harness.rpc import ANONYMOUS, HOST, OPERATOR, Connection

BOTH_WAYS = pytest.mark.parametrize("activation", [create_instance, remote_activation])
BOTH_LISTS = pytest.mark.parametrize("interface", [IOPCServerList, IOPCServerList2], ids=str)
OLD_CLSID = UUID("5a1e0c3d-7b42-4c96-8e15-2f6d9a0b7c31")


class GetLocaleID(dcomrt.DCOMCALL):
    opnum = 4


class GetLocaleIDResponse(dcomrt.DCOMANSWER):
    structure = (("locale", dcomrt.DWORD), ("ErrorCode", dcomrt.DWORD))


@pytest.fixture
def stock(server):
    connection = dcomrt.DCOMConnection(HOST, OPERATOR.user, OPERATOR.password)
    yield connection
    connection.disconnect()
    dcomrt.INTERFACE.CONNECTIONS.clear()


@pytest.mark.parametrize("way", ["RemoteCreateInstance", "RemoteActivation"])
def test_impacket_as_it_comes(stock, way):
    activator = dcomrt.IActivation if way == "RemoteActivation" else dcomrt.IRemoteSCMActivator
    start = getattr(activator(stock.get_dce_rpc()), way)
    unknown = start(c.TAGWIRE_DA.bytes_le, IOPCServer.iid.bytes_le)
    common = unknown.RemQueryInterface(1, [IOPCCommon.iid.bytes_le])
    reply = common.request(GetLocaleID(), IOPCCommon.iid.bytes_le + bytes(4), common.get_iPid())
    assert reply["locale"] == c.ENGLISH
    assert common.RemAddRef()["ErrorCode"] == c.S_OK
    assert common.RemRelease()["ErrorCode"] == c.S_OK


def test_impacket_as_it_comes_gets_the_class_object(stock):
    activator = dcomrt.IRemoteSCMActivator(stock.get_dce_rpc())
    factory = activator.RemoteGetClassObject(c.TAGWIRE_DA.bytes_le, IClassFactory.iid.bytes_le)
    assert dcomrt.OBJREF(factory.get_objRef())["iid"] == IClassFactory.iid.bytes_le
    assert factory.RemRelease()["ErrorCode"] == c.S_OK


@BOTH_WAYS
def test_several_interfaces_at_once(server, activation):
    reply = ok(activation(Connection(), c.TAGWIRE_DA, IOPCServer, IDispatch, IUnknown))
    assert reply.results == [c.S_OK, c.E_NOINTERFACE, c.S_OK]
    first, missing, unknown = reply.objects
    assert (first.iid, missing, unknown.iid) == (IOPCServer.iid, None, IUnknown.iid)
    assert (first.oxid, first.oid, first.refs) == (reply.oxid, unknown.oid, 5)
    assert first.ipid != unknown.ipid
    assert (reply.version.major, reply.version.minor) == (5, 7)
    assert reply.bindings.addresses[0] == f"{HOST}[135]"
    assert ok(attach(reply).GetStatus()).status.state == 1


@BOTH_WAYS
def test_unknown_class(server, activation):
    assert activation(Connection(), c.NO_SUCH_ID, IOPCServer).hr == c.REGDB_E_CLASSNOTREG


@BOTH_WAYS
def test_no_supported_interface(server, activation):
    reply = activation(Connection(), c.TAGWIRE_DA, IDispatch)
    assert (reply.hr or reply.results[0]) == c.E_NOINTERFACE


@pytest.mark.parametrize(
    ("min_auth", "level", "hint"),
    [("connect", 2, 2), ("connect", 5, 5), ("integrity", 6, 6), ("privacy", 6, 6)],
)
@BOTH_WAYS
def test_authentication_hint(serve, activation, min_auth, level, hint):
    serve(min_auth=min_auth)
    connection = Connection(replace(OPERATOR, level=level))
    assert ok(activation(connection, c.TAGWIRE_DA, IOPCServer)).hint == hint


@pytest.mark.parametrize("old", [False, True])
def test_class_factory(server, old):
    if old:
        factory = attach(
            remote_activation(Connection(), c.TAGWIRE_DA, IClassFactory, mode=0xFFFFFFFF)
        )
    else:
        factory = attach(get_class_object(Connection(), c.TAGWIRE_DA, IClassFactory))
    ok(factory.LockServer(1))
    first, second = (ok(factory.CreateInstance(IOPCServer.iid)).object for _ in range(2))
    Group(first)
    assert [ok(opc.GetStatus()).status.groups for opc in (first, second)] == [1, 0]
    refused = factory.CreateInstance(IDispatch.iid)
    assert (refused.hr, refused.object) == (c.E_NOINTERFACE, None)
    ok(factory.LockServer(0))


def test_server_alive_needs_no_login(server):
    resolver = Connection(ANONYMOUS)[IObjectExporter]
    ok(resolver.ServerAlive())
    reply = ok(resolver.ServerAlive2())
    assert (reply.version.major, reply.version.minor) == (5, 7)
    assert reply.bindings.addresses[0] == HOST
    assert set(reply.bindings.services) == {c.SPNEGO, c.NTLM}


@pytest.mark.parametrize("method", ["ResolveOxid", "ResolveOxid2"])
def test_resolving(opc, method):
    resolve = getattr(Connection()[IObjectExporter], method)
    reply = ok(resolve(opc.ref.oxid, [TCP]))
    assert reply.bindings.addresses[0] == f"{HOST}[135]"
    assert (reply.rem_unknown, reply.hint) == (opc.rem_unknown, c.INTEGRITY)
    assert resolve(opc.ref.oxid ^ 1, [TCP]).hr == c.OR_INVALID_OXID


@pytest.mark.parametrize(
    "login",
    [ANONYMOUS, OPERATOR, *(replace(OPERATOR, user="PC1$", level=n) for n in (2, 5))],
    ids=["none", "user", "machine-connect", "machine-integrity"],
)
def test_pings_under_any_identity(opc, login):
    resolver = Connection(login, verify=login == OPERATOR)[IObjectExporter]
    set_id = ok(resolver.ComplexPing(0, 1, [opc.ref.oid])).set_id
    assert set_id != 0
    ok(resolver.SimplePing(set_id))
    assert ok(resolver.ComplexPing(set_id, 2, drop=[opc.ref.oid])).set_id == set_id
    assert resolver.SimplePing(set_id ^ 1).hr == c.OR_INVALID_SET
    assert resolver.ComplexPing(set_id ^ 1, 3).hr == c.OR_INVALID_SET


def test_the_address_that_was_reached_comes_first(serve):
    serve(listen="0.0.0.0:135")
    reply = create_instance(Connection(host="127.0.0.2"), c.TAGWIRE_DA, IOPCServer)
    assert ok(reply).bindings.addresses[0] == "127.0.0.2[135]"
    assert reply.objects[0].resolver.endpoint() == ("127.0.0.2", 135)
    ok(attach(reply).GetStatus())


@pytest.mark.parametrize(("advertise", "port"), [("127.0.0.2", 135), ("127.0.0.2:2135", 2135)])
def test_advertised_address(serve, advertise, port):
    serve(advertise=advertise)
    reply = ok(create_instance(Connection(), c.TAGWIRE_DA, IOPCServer))
    resolved = ok(Connection()[IObjectExporter].ResolveOxid2(reply.oxid, [TCP]))
    assert reply.bindings.addresses[0] == resolved.bindings.addresses[0] == f"127.0.0.2[{port}]"
    assert reply.objects[0].resolver.endpoint() == ("127.0.0.2", port)


def test_another_port(serve):
    serve(listen=f"{HOST}:1135")
    reply = ok(create_instance(Connection(port=1135), c.TAGWIRE_DA, IOPCServer))
    assert reply.bindings.endpoint() == reply.objects[0].resolver.endpoint() == (HOST, 1135)
    ok(attach(reply).GetStatus())


def classes(servers, implemented, required=()):
    enumerator = servers.EnumClassesOfCategories(implemented, required).object
    assert enumerator.interface == (
        IEnumGUID if servers.interface == IOPCServerList else IOPCEnumGUID
    )
    return drain(enumerator)


@BOTH_LISTS
def test_m6_categories(server, interface):
    servers = activate(clsid=c.OPC_ENUM, interface=interface)
    versions = [c.CATEGORY_DA1, c.CATEGORY_DA2, c.CATEGORY_DA3]
    for categories in (versions, *([version] for version in versions)):
        assert classes(servers, categories) == [c.TAGWIRE_DA]
    assert classes(servers, [c.NO_SUCH_ID]) == []
    assert c.TAGWIRE_DA in classes(servers, [])


@BOTH_LISTS
def test_class_details(server, interface):
    servers = activate(clsid=c.OPC_ENUM, interface=interface)
    details = ok(servers.GetClassDetails(c.TAGWIRE_DA))
    assert details.prog_id == "Tagwire.DA.1"
    assert details.title
    if interface == IOPCServerList2:
        assert details.unversioned == "Tagwire.DA"
    for prog_id in ("Tagwire.DA.1", "Tagwire.DA", "tagwire.da.1"):
        assert ok(servers.CLSIDFromProgID(prog_id)).clsid == c.TAGWIRE_DA
    unknown = servers.GetClassDetails(c.NO_SUCH_ID)
    assert (c.failed(unknown.hr), unknown.prog_id, unknown.title) == (True, None, None)
    assert c.failed(servers.CLSIDFromProgID("No.Such.1").hr)


def test_second_identity(serve):
    serve(prog_id="Old.Server.1", clsid=str(OLD_CLSID))
    servers = activate(clsid=c.OPC_ENUM, interface=IOPCServerList)
    assert sorted(classes(servers, [c.CATEGORY_DA2])) == sorted([c.TAGWIRE_DA, OLD_CLSID])
    assert ok(servers.CLSIDFromProgID("Old.Server.1")).clsid == OLD_CLSID
    assert ok(servers.GetClassDetails(OLD_CLSID)).prog_id == "Old.Server.1"
    for clsid in (OLD_CLSID, c.TAGWIRE_DA):
        group = Group(activate(clsid=clsid))
        assert group.values(*group.add("Tank.Level"))[0].value == 45


def test_server_list_needs_a_login_by_default(server):
    assert create_instance(Connection(ANONYMOUS), c.OPC_ENUM, IOPCServerList).hr == c.E_ACCESSDENIED


def test_anonymous_server_list(serve):
    serve(anonymous_server_list=True)
    servers = activate(ANONYMOUS, c.OPC_ENUM, IOPCServerList)
    assert classes(servers[IOPCServerList2], [c.CATEGORY_DA2]) == [c.TAGWIRE_DA]
    servers.release()
    assert create_instance(Connection(ANONYMOUS), c.TAGWIRE_DA, IOPCServer).hr == c.E_ACCESSDENIED


def test_the_open_server_list_has_an_oxid_of_its_own(serve):
    """Clients keep the first authentication hint that they get for an OXID."""
    serve(anonymous_server_list=True)
    listed = ok(create_instance(Connection(ANONYMOUS), c.OPC_ENUM, IOPCServerList))
    served = ok(create_instance(Connection(), c.TAGWIRE_DA, IOPCServer))
    assert listed.oxid != served.oxid
    resolver = Connection(ANONYMOUS)[IObjectExporter]
    hints = [ok(resolver.ResolveOxid2(reply.oxid, [TCP])).hint for reply in (listed, served)]
    assert hints == [listed.hint, served.hint] == [c.NONE, c.INTEGRITY]
