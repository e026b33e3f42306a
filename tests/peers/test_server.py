"""IOPCCommon, IOPCServer and IOPCGroupStateMgt. Test names start with the rules they check."""

import pytest

from harness import codes as c
from harness.checks import assert_quiet, faults
from harness.com import IDispatch, IEnumString, IEnumUnknown
from harness.da import Group, add_group, definition, drain, is_recent
from harness.objects import activate, ok
from harness.opc import IEnumOPCItemAttributes, IOPCCommon, IOPCGroupStateMgt, IOPCItemMgt
from harness.variant import BSTR


def test_m2_locales(opc):
    common = opc[IOPCCommon]
    assert ok(common.QueryAvailableLocaleIDs()).locales == [c.ENGLISH]
    for locale in (0, 0x7F, 0x400, 0x800, c.ENGLISH):
        ok(common.SetLocaleID(locale))
    assert common.SetLocaleID(0x419).hr == c.E_INVALIDARG
    assert ok(common.GetLocaleID()).locale == c.ENGLISH


def test_client_name(opc):
    for name in ("Leitstand Süd \U0001f3ed", ""):
        assert opc[IOPCCommon].SetClientName(name).hr == c.S_OK


def test_m3_error_strings(opc):
    codes = [value for name, value in vars(c).items() if name.startswith(("OPC_E_", "OPC_S_"))]
    codes += [c.E_FAIL, c.E_INVALIDARG, c.E_ACCESSDENIED, c.DISP_E_OVERFLOW]
    texts = [ok(opc[IOPCCommon].GetErrorString(code)).text for code in codes]
    assert all(texts)
    assert len(set(texts)) == len(codes)
    assert [ok(opc.GetErrorString(code, c.ENGLISH)).text for code in codes] == texts
    for reply in (
        opc.GetErrorString(0xE1234567, c.ENGLISH),
        opc[IOPCCommon].GetErrorString(0xE123),
    ):
        assert (reply.hr, reply.text) == (c.E_INVALIDARG, None)


def test_m4_d22_status(opc, sink):
    other = activate()
    status = ok(opc.GetStatus()).status
    assert (status.state, status.groups, status.updated) == (1, 0, 0)
    assert "tagwire" in status.vendor.lower()
    assert is_recent(status.started)
    assert is_recent(status.now)
    assert status.started <= status.now
    Group(opc).subscribe(sink, "Bulk.0")
    sink.next()
    mine, theirs = ok(opc.GetStatus()).status, ok(other.GetStatus()).status
    assert (mine.groups, is_recent(mine.updated)) == (1, True)
    assert (theirs.groups, theirs.updated) == (0, 0)
    assert mine.started == theirs.started == status.started


def test_g1_names_are_unique_for_each_client(opc):
    Group(opc, "A")
    other = Group(opc, "a")
    Group(activate(), "A")
    clash = add_group(opc, "A")
    assert (clash.hr, clash.object) == (c.OPC_E_DUPLICATENAME, None)
    assert other.state.SetName("A").hr == c.OPC_E_DUPLICATENAME
    clash = other.state.CloneGroup("A", IOPCItemMgt.iid)
    assert (clash.hr, clash.object) == (c.OPC_E_DUPLICATENAME, None)


def test_g2_invented_names(opc):
    states = [Group(opc).state, Group(opc).state]
    states.append(ok(states[0].CloneGroup("", IOPCGroupStateMgt.iid)).object)
    assert len({ok(state.GetState()).name for state in states} - {""}) == 3


@pytest.mark.parametrize(("asked", "given"), [(0, 10), (1, 10), (10, 10), (101, 110), (500, 500)])
def test_g3_d7_rates(opc, group, asked, given):
    expected = (c.S_OK if asked == given else c.OPC_S_UNSUPPORTEDRATE, given)
    added, changed = add_group(opc, rate=asked), group.state.SetState(rate=asked)
    assert (added.hr, added.rate) == (changed.hr, changed.rate) == expected
    assert ok(added.object[IOPCGroupStateMgt].GetState()).rate == given
    assert ok(group.state.GetState()).rate == given


def test_g4_deadband_range(opc, group):
    assert ok(group.state.GetState()).deadband == 0
    for deadband in (-0.5, 100.5, float("nan")):
        reply = add_group(opc, deadband=deadband)
        assert (reply.hr, reply.object) == (c.E_INVALIDARG, None)
        assert group.state.SetState(rate=990, deadband=deadband).hr == c.E_INVALIDARG
    assert ok(group.state.GetState()).rate == 50
    assert ok(Group(opc, deadband=100).state.GetState()).deadband == 100


def test_g5_unsupported_interface_and_unique_handles(opc):
    group = Group(opc, "A")
    for reply in (
        add_group(opc, iid=IDispatch.iid),
        opc.GetGroupByName("A", IDispatch.iid),
        group.state.CloneGroup("B", IDispatch.iid),
    ):
        assert (reply.hr, reply.object) == (c.E_NOINTERFACE, None)
    assert ok(opc.GetStatus()).status.groups == 1
    assert len({group.handle, Group(opc).handle, Group(activate()).handle}) == 3


def test_g6_state(opc):
    fields = {"rate": 200, "active": 0, "bias": -60, "deadband": 2.5, "locale": 1031, "client": 9}
    group = Group(opc, "Gruppe-Ä", **fields)
    expected = {**fields, "name": "Gruppe-Ä", "handle": group.handle, "hr": c.S_OK}
    assert vars(group.state.GetState()) == expected
    changes = {"active": 1, "bias": 120, "rate": 300, "deadband": 5, "locale": 1033, "client": 4}
    for name, value in changes.items():
        expected[name] = value
        assert ok(group.state.SetState(**{name: value})).rate == expected["rate"]
        assert vars(group.state.GetState()) == expected


def test_d10_renaming(opc):
    group = Group(opc, "Old")
    ok(group.state.SetName("New"))
    ok(group.state.SetName("New"))
    assert group.state.SetName("").hr == c.E_INVALIDARG
    assert ok(opc.GetGroupByName("New", IOPCItemMgt.iid)).object.ref.oid == group.items.ref.oid
    gone = opc.GetGroupByName("Old", IOPCItemMgt.iid)
    assert (gone.hr, gone.object) == (c.E_INVALIDARG, None)


def test_g7_a_group_outlives_its_references(opc):
    group = Group(opc, "Kept")
    (handle,) = group.add("Tank.Level")
    group.items.release()
    ok(ok(opc.GetGroupByName("Kept", IOPCItemMgt.iid)).object.RemoveItems([handle]))


def test_g8_removing_an_unreferenced_group(opc, group):
    assert activate().RemoveGroup(group.handle, 1).hr == c.E_INVALIDARG
    group.items.release()
    ok(opc.RemoveGroup(group.handle, 0))
    assert opc.RemoveGroup(group.handle, 0).hr == c.E_INVALIDARG
    assert ok(opc.GetStatus()).status.groups == 0


@pytest.mark.parametrize(("force", "result"), [(0, c.OPC_S_INUSE), (1, c.S_OK)])
def test_g8_c3_removing_a_referenced_group(opc, sink, force, result):
    group = Group(opc, "A")
    (handle,) = group.subscribe(sink, "Tank.Level")
    state, sync = group.state, group.sync
    assert opc.RemoveGroup(group.handle, force).hr == result
    reply = state.GetState()
    assert (reply.hr, reply.name) == (c.E_FAIL, None)
    assert vars(sync.Read(c.CACHE, [handle])) == {"hr": c.E_FAIL, "states": None, "errors": None}
    assert group.items.AddItems([definition("Tank.Mode")]).hr == c.E_FAIL
    assert opc.GetGroupByName("A", IOPCItemMgt.iid).hr == c.E_INVALIDARG
    group.items.release()
    with faults(c.RPC_E_DISCONNECTED):
        state.GetState()


def test_g9_cloning(opc, sink):
    group = Group(opc, "A", rate=30, bias=5, deadband=1.5, client=8)
    group.subscribe(sink, "Tank.Level")
    group.add("Tank.Mode", active=0, vt=BSTR)
    clone = ok(group.state.CloneGroup("B", IOPCItemMgt.iid)).object
    original, copy = ok(group.state.GetState()), ok(clone[IOPCGroupStateMgt].GetState())
    assert copy.handle != original.handle
    assert vars(copy) == {**vars(original), "name": "B", "active": 0, "handle": copy.handle}
    items = drain(ok(clone.CreateEnumerator(IEnumOPCItemAttributes.iid)).object)
    assert sorted((i.client, i.id, i.active, i.requested) for i in items) == [
        (1, "Tank.Level", 1, 0),
        (2, "Tank.Mode", 0, BSTR),
    ]
    ok(clone[IOPCGroupStateMgt].SetState(active=1))
    assert_quiet(sink)


def test_g10_c7_group_enumerators(opc):
    def listed(scope, interface):
        reply = opc.CreateGroupEnumerator(scope, interface.iid)
        items = drain(reply.object)
        assert reply.hr == (c.S_OK if items else c.S_FALSE)
        return items

    assert listed(c.ALL, IEnumString) == listed(c.ALL, IEnumUnknown) == []
    oids = {Group(opc, name).items.ref.oid for name in "AB"}
    Group(activate(), "C")
    for scope in (c.PRIVATE_CONNECTIONS, c.ALL_CONNECTIONS, c.PRIVATE, c.ALL):
        assert sorted(listed(scope, IEnumString)) == ["A", "B"]
        assert {ref.oid for ref in listed(scope, IEnumUnknown)} == oids
    assert listed(c.PUBLIC, IEnumString) == listed(c.PUBLIC_CONNECTIONS, IEnumUnknown) == []
    for scope in (0, 7):
        assert opc.CreateGroupEnumerator(scope, IEnumString.iid).hr == c.E_INVALIDARG
    assert opc.CreateGroupEnumerator(c.ALL, IDispatch.iid).hr == c.E_NOINTERFACE
