"""IOPCBrowse. Test names start with the rules they check."""

import pytest

from harness import codes as c
from harness import variant as v
from harness.da import browse, listing, real, walk
from harness.objects import activate, ok
from harness.opc import IOPCItemProperties
from harness.opc_da3 import IOPCBrowse
from harness.process import memory


@pytest.fixture
def browser(opc):
    return opc[IOPCBrowse]


def names(*args, **options):
    return sorted(element.name for element in ok(browse(*args, **options)).elements or ())


def test_b7_both_browsers_show_the_same_items(opc, browser):
    root = ok(browse(browser))
    assert (root.token, root.more) == ("", 0)
    assert {(e.name, e.flags) for e in root.elements} == {
        (name, c.HAS_CHILDREN) for name in ("Bulk", "Simulation Items", "Tank")
    }
    assert sorted(set(walk(browser))) == sorted(listing(opc, c.FLAT))


def test_b7_b8_kinds_of_element(serve):
    tags = ({"name": name, "type": "int32"} for name in ("Leaf", "Both", "Both.Low", "Under.Leaf"))
    serve(memory("P", *tags))
    browser = activate()[IOPCBrowse]
    found = {e.name: (e.id, e.flags) for e in ok(browse(browser, "P")).elements}
    assert found == {"Leaf": ("P.Leaf", 2), "Both": ("P.Both", 3), "Under": ("P.Under", 1)}
    assert names(browser, "P", what=c.BRANCHES) == ["Both", "Under"]
    assert names(browser, "P", what=c.ITEMS) == ["Both", "Leaf"]
    assert names(browser, "P.Both") == ["Low"]
    assert names(browser, "P.Leaf") == []


def test_b11_name_filters(browser):
    assert names(browser, "Tank", pattern="*l*") == ["Flow", "Level", "Serial"]
    assert names(browser, "Tank", pattern="[!F-L]???") == ["Mode"]
    assert names(browser, pattern="T*") == ["Tank"]
    assert names(browser, "Tank", pattern="Nope") == []


def test_b7_c3_refusals(browser):
    for reply, error in (
        (browse(browser, "Nope"), c.OPC_E_UNKNOWNITEMID),
        (browse(browser, "Tank", pattern="[a"), c.OPC_E_INVALIDFILTER),
        (browse(browser, what=0), c.E_INVALIDARG),
        (browse(browser, what=4), c.E_INVALIDARG),
    ):
        assert (reply.hr, reply.elements) == (error, None)


@pytest.mark.parametrize("most", [1, 3, 5, 10, 11])
def test_b9_d16_pages(browser, most):
    # Tokens are stateless, so another client can go on from one.
    browsers, pages, token = [browser, activate()[IOPCBrowse]], [], ""
    while token or not pages:
        reply = ok(browse(browsers[len(pages) % 2], "Bulk", token=token, most=most))
        assert reply.more == 0
        pages.append([element.id for element in reply.elements])
        token = reply.token
    assert max(map(len, pages)) == min(most, 10)
    assert sorted(item for page in pages for item in page) == [f"Bulk.{n}" for n in range(10)]


def test_b9_pages_of_a_filtered_listing(browser):
    first = ok(browse(browser, "Bulk", most=2, pattern="[2579]"))
    for _ in range(2):
        rest = names(browser, "Bulk", token=first.token, pattern="[2579]")
        assert sorted([element.name for element in first.elements] + rest) == list("2579")


def test_b7_d16_a_token_fits_only_its_own_listing(browser):
    token = ok(browse(browser, "Bulk", most=2)).token
    for reply in (
        browse(browser, "Bulk", token="nonsense"),
        browse(browser, "Bulk", token="9" * 5000),
        browse(browser, "Tank", token=token),
        browse(browser, "Bulk", token=token, pattern="?"),
        browse(browser, "Bulk", token=token, what=c.BRANCHES),
    ):
        assert (reply.hr, reply.elements) == (c.OPC_E_INVALIDCONTINUATIONPOINT, None)


def test_b10_properties_while_browsing(browser):
    def level(**options):
        reply = browse(browser, "Tank", pattern="Level", **options)
        assert not c.failed(reply.hr)
        return reply.elements[0].known

    assert (level().error, level().properties) == (c.S_OK, None)
    every = level(all_properties=1, properties=[2]).properties
    assert [one.number for one in every] == [*range(1, 9), *range(100, 104)]
    assert {one.value for one in every} == {(v.EMPTY, None)}
    some = level(properties=[102, 9999, 2], with_values=1)
    assert some.error == c.S_FALSE
    assert [(one.number, one.error, one.value) for one in some.properties] == [
        (102, c.S_OK, real(70)),
        (9999, c.OPC_E_INVALID_PID, (v.EMPTY, None)),
        (2, c.S_OK, real(45)),
    ]


def test_b10_both_interfaces_give_the_same_properties(opc, browser):
    old = opc[IOPCItemProperties]
    for item in ("Tank.Level", "Tank.Mode"):
        (known,) = ok(browser.GetProperties([item], 1, [])).items
        listed = ok(old.QueryAvailableProperties(item))
        assert [(p.number, p.title, p.vt) for p in known.properties] == list(
            zip(listed.properties, listed.titles, listed.types, strict=True)
        )
        steady = [p for p in known.properties if p.number != 4]
        numbers = [p.number for p in steady]
        assert [p.value for p in steady] == ok(old.GetItemProperties(item, numbers)).values
        assert [p.id or "" for p in steady] == [
            i or "" for i in old.LookupItemIDs(item, numbers).ids
        ]


def test_b10_c4_failures_of_get_properties(browser):
    reply = browser.GetProperties(["Tank.Level", "Nope", "", "Tank.Flow"], 0, [1, 100])
    assert reply.hr == c.S_FALSE
    assert [(item.error, item.count) for item in reply.items] == [
        (c.S_OK, 2),
        (c.OPC_E_UNKNOWNITEMID, 0),
        (c.OPC_E_INVALIDITEMID, 0),
        (c.S_FALSE, 2),
    ]
    assert [one.error for one in reply.items[3].properties] == [c.S_OK, c.OPC_E_INVALID_PID]
    assert {one.value for one in reply.items[0].properties} == {(v.EMPTY, None)}
    assert browser.GetProperties(["Tank.Flow"], 0, [100]).hr == c.S_FALSE
    assert vars(browser.GetProperties([], 0, [])) == {"hr": c.E_INVALIDARG, "items": None}
