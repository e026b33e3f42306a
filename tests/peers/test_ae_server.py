"""What the AE server tells of itself, and its areas. Names start with the rules they check."""

from harness import alarmed as a
from harness import codes as c
from harness import opc_ae as ae
from harness import variant as v
from harness.alarmed import BOTH, DOOR, FLOW, LEVEL
from harness.com import IDispatch
from harness.da import connection_point, drain, is_recent
from harness.events import event_server
from harness.objects import activate, ok
from harness.opc import IOPCCommon, IOPCItemProperties, IOPCServerList2, IOPCShutdown


def test_m6_it_is_registered(server):
    servers = activate(clsid=c.OPC_ENUM, interface=IOPCServerList2)
    assert drain(ok(servers.EnumClassesOfCategories([c.CATEGORY_AE], [])).object) == [c.TAGWIRE_AE]
    details = ok(servers.GetClassDetails(c.TAGWIRE_AE))
    assert (details.prog_id, details.unversioned) == ("Tagwire.AE.1", "Tagwire.AE")
    assert ok(servers.CLSIDFromProgID("Tagwire.AE")).clsid == c.TAGWIRE_AE


def test_m1_m3_the_common_interfaces(server, opc, sink):
    events = event_server()
    codes = [value for name, value in vars(ae).items() if name.startswith(("E_", "S_"))]
    texts = {code: ok(events[IOPCCommon].GetErrorString(code)).text for code in codes}
    assert len(set(texts.values()) - {""}) == len(codes)
    shared = ae.E_INVALIDBRANCHNAME
    assert texts[shared] != ok(opc[IOPCCommon].GetErrorString(shared)).text
    ok(connection_point(events, IOPCShutdown).Advise(sink.objref()))
    server.stop()
    assert len(sink.received("ShutdownRequest")) == 1


@BOTH
def test_m4_status(plant):
    status = ok(plant.events.GetStatus()).status
    assert (status.state, status.updated, "tagwire" in status.vendor.lower()) == (1, 0, True)
    assert all(map(is_recent, (status.started, status.now)))
    plant.raise_all()
    mine, theirs = (ok(one.GetStatus()).status for one in (plant.events, event_server()))
    assert (is_recent(mine.updated), theirs.updated) == (True, 0)
    assert mine.started == theirs.started == status.started


@BOTH
def test_a2_a11_categories(plant):
    def categories(kinds):
        reply = ok(plant.events.QueryEventCategories(kinds))
        return dict(zip(reply.categories, reply.titles, strict=True))

    assert ok(plant.events.QueryAvailableFilters()).filters == 0x1F
    every = categories(ae.ALL_KINDS)
    assert len(set(every.values()) - {""}) == len(every)
    kinds = [categories(kind) for kind in (ae.SIMPLE, ae.TRACKING, ae.CONDITION)]
    assert sorted(number for kind in kinds for number in kind) == sorted(every)
    assert [a.CONNECTIONS in kinds[0], a.WRITES in kinds[1], a.LEVELS in kinds[2]] == [True] * 3
    refused = plant.events.QueryEventCategories(0)
    assert (refused.hr, refused.categories, refused.titles) == (c.E_INVALIDARG, None, None)


@BOTH
def test_a2_a21_names_of_conditions(plant):
    events = plant.events
    assert ok(events.QueryConditionNames(a.LEVELS)).names == ["LEVEL"]
    assert sorted(ok(events.QuerySubConditionNames("LEVEL")).names) == [
        "HI",
        "HI_HI",
        "LO",
        "LO_LO",
    ]
    assert ok(events.QuerySubConditionNames("DISCRETE")).names == ["DISCRETE"]
    assert ok(events.QuerySourceConditions(DOOR)).names == ["DISCRETE"]
    for reply in (
        events.QueryConditionNames(a.WRITES),
        events.QueryConditionNames(9999),
        events.QuerySubConditionNames("Nope"),
        events.QuerySourceConditions("Nope"),
    ):
        assert (reply.hr, reply.names) == (c.E_INVALIDARG, None)


@BOTH
def test_a18_a21_attributes_and_their_items(plant):
    events = plant.events
    reply = ok(events.QueryEventAttributes(a.LEVELS))
    assert reply.attributes == [a.AREAS, a.COMMENT, a.VALUE, a.LIMIT]
    assert reply.titles == ["AREAS", "ACK COMMENT", "CV", "LIMIT"]
    assert reply.types[:2] == [v.ARRAY | v.BSTR, v.BSTR]
    for category in ok(events.QueryEventCategories(ae.ALL_KINDS)).categories:
        assert a.AREAS in ok(events.QueryEventAttributes(category)).attributes
    assert events.QueryEventAttributes(9999).hr == c.E_INVALIDARG

    found = ok(events.TranslateToItemIDs(LEVEL, a.LEVELS, "LEVEL", "HI", [a.VALUE, a.AREAS]))
    assert (found.ids, found.nodes, found.clsids[0]) == ([LEVEL, ""], ["", ""], c.TAGWIRE_DA)
    refused = events.TranslateToItemIDs("Nope", a.LEVELS, "LEVEL", "HI", [a.VALUE])
    assert (refused.hr, refused.ids, refused.clsids) == (c.E_INVALIDARG, None, None)


@BOTH
def test_a20_browsing_areas(plant):
    def names(browser, what, pattern=""):
        reply = browser.BrowseOPCAreas(what, pattern)
        found = sorted(drain(reply.object))
        assert reply.hr == (c.S_OK if found else c.S_FALSE)
        return found

    create = plant.events.CreateAreaBrowser
    browser, other = (ok(create(ae.IOPCEventAreaBrowser.iid)).object for _ in range(2))
    assert vars(create(IDispatch.iid)) == {"hr": c.E_NOINTERFACE, "object": None}
    assert browser.ChangeBrowsePosition(c.UP, "").hr == c.E_FAIL
    ok(browser.ChangeBrowsePosition(c.DOWN, "Plant"))
    assert (names(browser, ae.AREAS), names(browser, ae.SOURCES)) == (["Pipe", "Tank"], [])
    assert names(browser, ae.AREAS, "T*") == ["Tank"]
    assert names(other, ae.AREAS) == ["Plant", "Yard"]
    assert ok(browser.GetQualifiedAreaName("Pipe")).name == "Plant.Pipe"
    for direction, name in ((c.DOWN, "Yard"), (c.TO, "Nope"), (c.TO, FLOW)):
        assert browser.ChangeBrowsePosition(direction, name).hr == ae.E_INVALIDBRANCHNAME
    assert (
        browser.ChangeBrowsePosition(4, "").hr == browser.BrowseOPCAreas(3, "").hr == c.E_INVALIDARG
    )
    ok(browser.ChangeBrowsePosition(c.TO, "Plant.Tank"))
    assert names(browser, ae.SOURCES) == ["Level"]
    assert ok(browser.GetQualifiedSourceName("Level")).name == LEVEL
    for reply in (browser.GetQualifiedSourceName("Flow"), browser.GetQualifiedAreaName("Level")):
        assert vars(reply) == {"hr": c.E_INVALIDARG, "name": None}
    ok(browser.ChangeBrowsePosition(c.UP, ""))
    assert names(browser, ae.AREAS) == ["Pipe", "Tank"]
    ok(browser.ChangeBrowsePosition(c.TO, ""))
    assert names(browser, ae.AREAS) == ["Plant", "Yard"]


def test_limits_are_item_properties(plant):
    plant.cause(LEVEL, 66)
    reply = activate()[IOPCItemProperties].GetItemProperties(LEVEL, [300, 303, 307, 308, 309, 310])
    assert [one.value for one in reply.values] == ["HI", "Plant.Tank", 68, 65, 42, None]
    assert reply.errors == [c.S_OK] * 5 + [c.OPC_E_INVALID_PID]
