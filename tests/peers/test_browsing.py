"""Browsing and item properties. Test names start with the rules they check."""

import time

import pytest

from harness import codes as c
from harness import variant as v
from harness.da import definition, drain, listing
from harness.objects import activate, ok
from harness.opc import IOPCBrowseServerAddressSpace, IOPCItemProperties
from harness.process import memory

TANK = ["Flow", "Level", "Mode", "Serial"]


@pytest.fixture
def browser(opc):
    return opc[IOPCBrowseServerAddressSpace]


@pytest.fixture
def properties(opc):
    return opc[IOPCItemProperties]


def walk(browser):
    ids = [ok(browser.GetItemID(leaf)).id for leaf in listing(browser, c.LEAF)]
    for branch in listing(browser, c.BRANCH):
        ok(browser.ChangeBrowsePosition(c.DOWN, branch))
        ids += walk(browser)
        ok(browser.ChangeBrowsePosition(c.UP, "ignored"))
    return ids


def test_b3_b5_d14_the_tree_and_the_flat_list_agree(browser, group):
    assert ok(browser.QueryOrganization()).organization == 1
    assert sorted(listing(browser, c.BRANCH)) == ["Bulk", "Simulation Items", "Tank"]
    ids = walk(browser)
    assert {"Random.Int4", "Bucket Brigade.ArrayOfString", "Bulk.9", "Tank.Level"} <= set(ids)
    assert sorted(set(ids)) == sorted(listing(browser, c.FLAT))
    ok(group.items.AddItems([definition(item) for item in ids]))


def test_b1_positions_are_separate(browser):
    ok(browser.ChangeBrowsePosition(c.DOWN, "Tank"))
    early = ok(browser.BrowseOPCItemIDs(c.LEAF, "")).object
    assert listing(activate(), c.LEAF) == []
    assert sorted(listing(browser, c.FLAT)) == [f"Tank.{name}" for name in TANK]
    ok(browser.ChangeBrowsePosition(c.TO, ""))
    assert sorted(drain(early)) == TANK


def test_b2_d12_moving(browser):
    assert browser.ChangeBrowsePosition(c.UP, "").hr == c.E_FAIL
    ok(browser.ChangeBrowsePosition(c.DOWN, "Simulation Items"))
    random = ok(browser.GetItemID("Random")).id
    ok(browser.ChangeBrowsePosition(c.TO, "Tank"))
    for direction, name in ((c.DOWN, "Level"), (c.DOWN, "Nope"), (c.TO, "Tank.Level"), (4, "")):
        assert browser.ChangeBrowsePosition(direction, name).hr == c.E_INVALIDARG
    assert ok(browser.GetItemID("")).id == "Tank"
    ok(browser.ChangeBrowsePosition(c.TO, random))
    assert ok(browser.GetItemID("Int4")).id == "Random.Int4"
    ok(browser.ChangeBrowsePosition(c.UP, ""))
    assert "Bucket Brigade" in listing(browser, c.BRANCH)


def test_b4_d15_type_and_rights_filters(browser):
    assert "Tank" in listing(browser, c.BRANCH, vt=v.CY, rights=c.WRITABLE)
    ok(browser.ChangeBrowsePosition(c.DOWN, "Tank"))
    assert sorted(listing(browser, c.LEAF, vt=v.R8)) == ["Flow", "Level"]
    assert sorted(listing(browser, c.LEAF, rights=c.WRITABLE)) == ["Flow", "Level", "Mode"]
    assert sorted(listing(browser, c.LEAF, rights=c.READABLE | c.WRITABLE)) == TANK
    assert listing(browser, c.FLAT, vt=v.BSTR) == ["Tank.Serial"]
    assert listing(browser, c.LEAF, vt=v.R4) == []


def test_b4_b11_d17_patterns(serve):
    names = ["A1", "A22", "Ab", "B-", "B*", "c9"]
    serve(memory("P", *({"name": name, "type": "int32"} for name in names)))
    browser = activate()[IOPCBrowseServerAddressSpace]
    ok(browser.ChangeBrowsePosition(c.DOWN, "P"))
    for pattern, expected in {
        "*": names,
        "A": [],
        "a*": ["A1", "A22", "Ab"],
        "A?": ["A1", "Ab"],
        "?#": ["A1", "c9"],
        "*2": ["A22"],
        "[b-c]?": ["B-", "B*", "c9"],
        "[!a-b]*": ["c9"],
        "B[*]": ["B*"],
        "B[x-]": ["B-"],
        "A[]1": ["A1"],
        "*" * 200 + "x": [],
    }.items():
        assert sorted(listing(browser, c.LEAF, pattern)) == sorted(expected), pattern
    for pattern in ("[a", "[z-a]"):
        reply = browser.BrowseOPCItemIDs(c.LEAF, pattern)
        assert (reply.hr, reply.object) == (c.OPC_E_INVALIDFILTER, None)


def test_b5_b6_d12_refusals(browser):
    assert ok(browser.GetItemID("Tank.Level")).id == "Tank.Level"
    assert vars(browser.GetItemID("Nope")) == {"hr": c.E_INVALIDARG, "id": None}
    assert vars(browser.BrowseOPCItemIDs(4, "")) == {"hr": c.E_INVALIDARG, "object": None}
    assert vars(browser.BrowseAccessPaths("Tank.Level")) == {"hr": c.E_NOTIMPL, "object": None}


def test_a_source_without_a_prefix(serve):
    serve({**memory("Tank", {"name": "Level", "type": "int32"}), "prefix": ""})
    assert listing(activate(), c.FLAT) == ["Level"]


def test_b13_property_values(properties):
    available = ok(properties.QueryAvailableProperties("Tank.Level"))
    assert available.properties == [*range(1, 9), *range(100, 104)]
    assert len(set(available.titles) - {"", None}) == available.count
    values = ok(properties.GetItemProperties("Tank.Level", available.properties)).values
    found = dict(zip(available.properties, values, strict=True))
    for number, vt in zip(available.properties, available.types, strict=True):
        assert number == 8 or found[number].vt == vt
    stamp, scan = found.pop(4), found.pop(6)
    assert (stamp.vt, scan.vt) == (v.DATE, v.R4)
    assert (stamp.value - 25569) * 86400 == pytest.approx(time.time(), abs=60)
    assert found == {
        1: (v.I2, v.R8),
        2: (v.R8, 45),
        3: (v.I2, c.GOOD),
        5: (v.I4, 3),
        7: (v.I4, 1),
        8: (v.EMPTY, None),
        100: (v.BSTR, "cm"),
        101: (v.BSTR, "Water level"),
        102: (v.R8, 70),
        103: (v.R8, 40),
    }


def test_b12_d20_missing_properties(properties):
    assert ok(properties.QueryAvailableProperties("Tank.Mode")).properties == [*range(1, 9)]
    reply = properties.GetItemProperties("Tank.Mode", [8, 100, 7])
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.S_OK, c.OPC_E_INVALID_PID, c.S_OK])
    assert reply.values == [(v.ARRAY | v.BSTR, ["Off", "On"]), (v.EMPTY, None), (v.I4, 2)]


def test_b12_properties_that_are_items(properties, group):
    reply = properties.LookupItemIDs("Tank.Level", [100, 101, 102, 103, 1, 6, 8, 9999])
    assert (reply.hr, reply.errors) == (c.S_FALSE, [c.S_OK] * 4 + [c.OPC_E_INVALID_PID] * 4)
    ids = [f"Tank.Level._{name}" for name in ("Units", "Description", "HighEU", "LowEU")]
    assert reply.ids[:4] == ids
    assert [x.value for x in group.values(*group.add(*ids))] == ["cm", "Water level", 70, 40]


def test_b12_d13_whole_call_failures(properties):
    for item, error in (("Nope", c.OPC_E_UNKNOWNITEMID), ("", c.OPC_E_INVALIDITEMID)):
        reply = properties.QueryAvailableProperties(item)
        assert (reply.hr, reply.properties, reply.titles, reply.types) == (error, None, None, None)
        for call in (properties.GetItemProperties, properties.LookupItemIDs):
            reply = call(item, [1])
            assert (reply.hr, reply.errors) == (error, None)
    assert properties.GetItemProperties("Tank.Level", []).hr == c.E_INVALIDARG
    assert properties.LookupItemIDs("Tank.Level", []).hr == c.E_INVALIDARG
