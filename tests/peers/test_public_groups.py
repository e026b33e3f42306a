"""Public groups, from clients and from the configuration. Names start with the rules they check."""

import pytest

from harness import codes as c
from harness import variant as v
from harness.com import IDispatch, IEnumString, IEnumUnknown
from harness.da import Group, attributes, changes, definition, drain, real
from harness.objects import activate, ok
from harness.opc import IOPCItemMgt
from harness.opc_da1 import IOPCPublicGroupStateMgt, IOPCServerPublicGroups
from harness.rpc import VIEWER

DECLARED = [
    {"name": "Tanks", "items": ["Tank.Level", "Tank.Flow"], "rate_ms": 50, "deadband": 2.5},
    {"name": "Plain", "items": ["Tank.Mode"]},
]


class Attached(Group):
    def __init__(self, server, name):
        self.items = ok(find(server, name)).object
        self.handle = ok(self.state.GetState()).handle


def find(server, name, interface=IOPCItemMgt):
    return server[IOPCServerPublicGroups].GetPublicGroupByName(name, interface.iid)


def is_public(group):
    return ok(group.items[IOPCPublicGroupStateMgt].GetState()).public


def move(group):
    return group.items[IOPCPublicGroupStateMgt].MoveToPublic()


def remove(server, group, force):
    return server[IOPCServerPublicGroups].RemovePublicGroup(group.handle, force).hr


def names(server, scope):
    return sorted(drain(server.CreateGroupEnumerator(scope, IEnumString.iid).object))


@pytest.fixture
def shared(opc):
    group = Group(opc, "Shared", deadband=1.5)
    group.add("Tank.Level", "Tank.Flow")
    ok(move(group))
    return group


def test_g11_moving_keeps_the_state_and_the_sink(opc, sink):
    group = Group(opc, "Shared")
    (level,) = group.subscribe(sink, "Tank.Level")
    before = vars(group.state.GetState())
    assert is_public(group) == 0
    ok(move(group))
    assert is_public(group) == 1
    assert vars(group.state.GetState()) == before
    group.write(level, real(50))
    assert changes(sink.next()) == {1: real(50)}


def test_g11_g13_names(shared):
    other = activate()
    namesake = Group(other, "Shared")
    assert move(namesake).hr == c.OPC_E_DUPLICATENAME
    assert is_public(namesake) == 0
    for name in ("Nope", "shared"):
        assert vars(find(other, name)) == {"hr": c.OPC_E_NOTFOUND, "object": None}
    assert vars(find(activate(), "Shared", IDispatch)) == {"hr": c.E_NOINTERFACE, "object": None}


def test_g2_an_invented_name_avoids_public_ones(opc):
    first = Group(opc)
    ok(move(first))
    assert Group(activate()).state.GetState().name != first.state.GetState().name


def test_g10_d22_enumerating_and_counting(opc, shared):
    other = activate()
    Group(other, "Own")
    for scope in (c.PUBLIC, c.PUBLIC_CONNECTIONS):
        assert names(other, scope) == names(opc, scope) == ["Shared"]
    assert (names(opc, c.PRIVATE), names(other, c.PRIVATE)) == ([], ["Own"])
    assert (names(opc, c.ALL), names(other, c.ALL)) == (["Shared"], ["Own", "Shared"])
    assert [ok(one.GetStatus()).status.groups for one in (opc, other)] == [1, 2]
    (ref,) = drain(ok(other.CreateGroupEnumerator(c.PUBLIC, IEnumUnknown.iid)).object)
    assert ok(other.proxy(ref)[IOPCPublicGroupStateMgt].GetState()).public == 1


def test_g12_the_name_and_the_items_are_fixed(shared):
    for group in (shared, Attached(activate(), "Shared")):
        handles = list(attributes(group))
        assert c.failed(group.state.SetName("Other").hr)
        for reply in (
            group.items.AddItems([definition("Tank.Mode")]),
            group.items.RemoveItems(handles),
        ):
            assert (reply.hr, reply.errors) == (c.OPC_E_PUBLIC, None)
        assert len(attributes(group)) == 2
    shared.items = ok(shared.state.CloneGroup("Copy", IOPCItemMgt.iid)).object
    assert is_public(shared) == 0
    shared.add("Tank.Mode")


def test_g12_each_client_has_settings_of_its_own(shared, sink):
    def settings(group):
        items = attributes(group).values()
        return vars(group.state.GetState()), [
            (i.id, i.active, i.client, i.requested) for i in items
        ]

    other, theirs = activate(), settings(shared)
    group = Attached(other, "Shared")
    state, items = fresh = settings(group)
    assert (state["name"], state["active"], state["client"]) == ("Shared", 0, 0)
    assert items == [("Tank.Level", 1, 0, v.EMPTY), ("Tank.Flow", 1, 0, v.EMPTY)]
    level, flow = attributes(group)
    ok(group.items.SetClientHandles([level], [5]))
    ok(group.items.SetDatatypes([level], [v.I2]))
    ok(group.items.SetActiveState([flow], 0))
    ok(group.state.SetState(active=1, rate=20, deadband=9, bias=60, client=6))
    group.read(level)
    point, cookie = group.advise(sink)
    first = sink.next()
    assert (first.group, changes(first)) == (6, {5: (v.I2, 45)})
    assert settings(shared) == theirs

    ok(point.Unadvise(cookie))
    point.release()
    group.items.release()
    again, items = settings(Attached(other, "Shared"))
    assert (again | {"handle": 0}, items) == (fresh[0] | {"handle": 0}, fresh[1])


def test_a_public_group_outlives_its_maker(opc, shared):
    shared.items.release()
    opc.release()
    group = Attached(activate(), "Shared")
    assert group.values(*attributes(group)) == [real(45), real(2.5)]


@pytest.mark.parametrize(("force", "result"), [(0, c.OPC_S_INUSE), (1, c.S_OK)])
def test_g8_g13_any_client_may_remove_one(opc, shared, force, result):
    other = activate()
    group = Attached(other, "Shared")
    group.items.release()
    assert remove(other, group, force) == result
    assert shared.state.GetState().hr == c.E_FAIL
    assert find(other, "Shared").hr == c.OPC_E_NOTFOUND
    assert names(other, c.PUBLIC) == []
    assert c.failed(remove(other, group, force))


def test_g13_each_kind_has_its_own_way_of_removal(opc, shared):
    assert opc.RemoveGroup(shared.handle, 1).hr in (c.OPC_E_PUBLIC, c.E_INVALIDARG)
    assert c.failed(remove(opc, Group(opc, "Own"), 1))
    assert names(opc, c.ALL) == ["Own", "Shared"]
    shared.items.release()
    assert remove(opc, shared, 0) == c.S_OK


def test_a_viewer_may_only_attach(shared):
    viewer = activate(VIEWER)
    assert move(Group(viewer, "Mine")).hr == c.E_ACCESSDENIED
    group = Attached(viewer, "Shared")
    assert remove(viewer, group, 1) == c.E_ACCESSDENIED
    assert group.values(*attributes(group)) == [real(45), real(2.5)]
    assert names(viewer, c.PUBLIC) == ["Shared"]


def test_g13_declared_groups(serve):
    serve(tables={"public_group": DECLARED})
    opc = activate()
    assert names(opc, c.PUBLIC) == ["Plain", "Tanks"]
    groups = Attached(opc, "Tanks"), Attached(opc, "Plain")
    states = [ok(group.state.GetState()) for group in groups]
    assert [(s.rate, s.deadband, s.active) for s in states] == [(50, 2.5, 0), (1000, 0, 0)]
    items = attributes(groups[0])
    assert [(i.id, i.active, i.client) for i in items.values()] == [
        (item, 1, 0) for item in DECLARED[0]["items"]
    ]
    assert groups[0].values(*items) == [real(45), real(2.5)]
    assert remove(opc, groups[0], 1) == c.E_FAIL
    assert move(Group(activate(), "Plain")).hr == c.OPC_E_DUPLICATENAME
