"""The states of conditions, acknowledging and enabling. Names start with the rules they check."""

import pytest

from harness import alarmed as a
from harness import codes as c
from harness import opc_ae as ae
from harness import variant as v
from harness.alarmed import BOTH, DOOR, FLOW, LEVEL
from harness.da import is_recent, real
from harness.events import acknowledge, event_server
from harness.objects import ok
from harness.rpc import OPERATOR, VIEWER


def state(plant, source=LEVEL, condition="LEVEL", attributes=()):
    return ok(plant.events.GetConditionState(source, condition, attributes)).state


def test_a1_a4_a5_a_condition_event(plant):
    event = plant.cause(FLOW, 11)
    assert event.changes & ae.NEW_ACTIVE
    assert is_recent(event.time)
    assert vars(event) == vars(event) | {
        "kind": ae.CONDITION,
        "category": a.LEVELS,
        "severity": 300,
        "message": "Zu viel Durchfluß",
        "condition": "LEVEL",
        "sub": "HI",
        "state": ae.ENABLED | ae.ACTIVE,
        "quality": c.GOOD,
        "ack_required": 1,
        "active_at": event.time,
        "attributes": None,
        "actor": "",
    }
    assert plant.all.sink.received("OnEvent")[0].args.client == 88


def test_a3_a4_a5_every_step_of_the_state_machine(plant):
    latest = None
    for value, bits, cause, sub in (
        (66, 3, ae.NEW_ACTIVE, "HI"),
        (69, 3, ae.NEW_SUB | ae.NEW_SEVERITY, "HI_HI"),
        ("ack", 7, ae.NEW_ACK, "HI_HI"),
        (66, 3, ae.NEW_SUB | ae.NEW_ACK, "HI"),
        (50, 1, ae.NEW_ACTIVE, None),
        (41, 3, ae.NEW_ACTIVE, "LO"),
        (50, 1, ae.NEW_ACTIVE, None),
        ("ack", 5, ae.NEW_ACK, None),
        (66, 3, ae.NEW_ACTIVE, "HI"),
        ("ack", 7, ae.NEW_ACK, "HI"),
        (50, 5, ae.NEW_ACTIVE, None),
    ):
        if value == "ack":
            ok(acknowledge(plant.events, latest))
        event = plant.all.next() if value == "ack" else plant.cause(LEVEL, value)
        assert (event.state, event.changes & cause, state(plant).state) == (bits, cause, bits)
        assert sub in (None, event.sub)
        assert event.active_at == (event.time if bits == 3 else latest.active_at)
        assert event.actor == ("Ada" if bits & ae.ACKED else "")
        assert not latest or event.time > latest.time
        latest = event
    plant.write(LEVEL, 65)
    plant.all.assert_quiet()


def test_a3_a_condition_that_needs_no_acknowledgement(plant):
    events = plant.cause(DOOR, 1), plant.cause(DOOR, 0)
    assert [(e.state, e.ack_required, e.sub) for e in events] == [
        (7, 0, "DISCRETE"),
        (5, 0, "DISCRETE"),
    ]


def test_a4_bad_quality_is_no_return_to_normal(plant):
    first = plant.cause(LEVEL, 66)
    lost = plant.cause(LEVEL, 50, c.COMM_FAILURE)
    assert (lost.changes, lost.state, lost.quality) == (ae.NEW_QUALITY, 3, c.COMM_FAILURE)
    assert lost.active_at == first.active_at
    assert state(plant).quality == c.COMM_FAILURE


@BOTH
def test_a6_a7_d24_acknowledging(plant):
    events, other = plant.events, plant.subscribe(kinds=ae.ALL_KINDS)
    stale, level, flow = plant.cause(LEVEL, 66), plant.cause(LEVEL, 69), plant.cause(FLOW, 11)
    for reply in (acknowledge(events), acknowledge(events, level, actor="")):
        assert (reply.hr, reply.errors) == (c.E_INVALIDARG, None)
    for changed, error in (
        ({"source": "Nope"}, c.E_INVALIDARG),
        ({"condition": "DISCRETE"}, c.E_INVALIDARG),
        ({"cookie": stale.cookie}, c.E_INVALIDARG),
        ({"active_at": stale.active_at}, ae.E_INVALIDTIME),
        ({"active_at": level.active_at + 1}, ae.E_INVALIDTIME),
    ):
        reply = acknowledge(events, level, **changed)
        assert (reply.hr, reply.errors) == (c.S_FALSE, [error]), changed
    assert state(plant).state == 3

    reply = acknowledge(events, stale, level, flow, level, actor="Jürgen", comment="geprüft")
    assert reply.errors == [ae.E_INVALIDTIME, c.S_OK, c.S_OK, ae.S_ALREADYACKED]
    assert acknowledge(events, level).hr == c.S_FALSE
    assert [plant.all.next().source for _ in range(2)] == [LEVEL, FLOW]
    assert other.until(kind=ae.CONDITION, state=7).actor == "Jürgen"
    assert other.until(category=a.ACKS, source=FLOW).actor == OPERATOR.user
    plant.all.assert_quiet()


@BOTH
def test_a19_the_state_of_a_condition(plant):
    idle = state(plant)
    assert (idle.state, idle.severity) == (5, 1)
    assert {idle.sub, idle.definition, idle.description, idle.actor, idle.comment} == {None}
    assert {idle.acked_at, idle.sub_active_at, idle.active_at, idle.inactive_at} == {0}
    assert dict(zip(idle.subs, idle.severities, strict=True)) == {
        "HI_HI": 900,
        "HI": 700,
        "LO": 700,
    }
    assert len(idle.definitions) == len(idle.descriptions) == 3

    first, second = plant.cause(LEVEL, 66), plant.cause(LEVEL, 69)
    ok(acknowledge(plant.events, second, comment="seen"))
    acked = plant.all.next()
    now = state(plant, attributes=[a.VALUE, 9999, a.COMMENT])
    assert (now.state, now.sub, now.severity, now.quality) == (7, "HI_HI", 900, c.GOOD)
    assert (now.active_at, now.sub_active_at, now.acked_at) == (first.time, second.time, acked.time)
    assert (now.actor, now.comment, "68" in now.definition) == ("Ada", "seen", True)
    assert now.attributes == [real(69), (v.EMPTY, None), (v.BSTR, "seen")]
    assert now.errors == [c.S_OK, c.E_FAIL, c.S_OK]
    over = plant.cause(LEVEL, 50)
    assert (state(plant).inactive_at, state(plant).sub) == (over.time, None)
    for names in ((LEVEL, "DISCRETE"), ("Nope", "LEVEL")):
        reply = plant.events.GetConditionState(*names, [])
        assert vars(reply) == {"hr": c.E_INVALIDARG, "state": None}


@pytest.mark.parametrize(
    ("plant", "suffix"), [(False, ""), (True, ""), (True, "2")], indirect=["plant"]
)
@pytest.mark.parametrize(("by", "name"), [("Source", LEVEL), ("Area", "Plant.Tank")])
def test_a8_d26_disabling(plant, suffix, by, name):
    active, tracker = plant.cause(LEVEL, 66), plant.subscribe(kinds=ae.TRACKING)
    ok(getattr(plant.events, f"DisableConditionBy{by}{suffix}")([name]))
    if by == "Source":
        off = plant.all.next()
        assert (off.changes & ae.NEW_ENABLE, off.state & ae.ENABLED) == (ae.NEW_ENABLE, 0)
    else:
        assert tracker.until(category=a.SWITCHES).source == name
    assert not state(plant).state & ae.ENABLED
    assert acknowledge(plant.events, active).errors == [c.E_FAIL]
    plant.write(LEVEL, 69)
    plant.cause(FLOW, 11)
    assert [event.source for event in plant.all.refresh()] == [FLOW]
    ok(getattr(plant.events, f"EnableConditionBy{by}{suffix}")([name]))
    again = plant.all.until(source=LEVEL, state=3)
    assert (again.sub, again.active_at > active.active_at) == ("HI_HI", True)


def test_a8_a9_each_source_and_area_has_its_own_flag(plant):
    def flags(method, *names):
        reply = ok(method(names))
        return list(zip(reply.enabled, reply.effective, strict=True))

    events, other = plant.events[ae.IOPCEventServer2], event_server(interface=ae.IOPCEventServer2)
    ok(events.DisableConditionByArea2(["Plant"]))
    ok(events.DisableConditionBySource2([FLOW]))
    areas, sources = other.GetEnableStateByArea, other.GetEnableStateBySource
    assert flags(areas, "Plant", "Plant.Tank", "Yard") == [(0, 0), (1, 0), (1, 1)]
    assert flags(sources, LEVEL, FLOW, DOOR) == [(1, 0), (0, 0), (1, 1)]
    ok(events.EnableConditionByArea2(["Plant"]))
    assert flags(sources, LEVEL, FLOW) == [(1, 1), (0, 0)]


def test_a9_d13_bad_names(plant):
    events = plant.events[ae.IOPCEventServer2]
    for by, name in (("Area", "Yard"), ("Source", LEVEL)):
        query = getattr(events, f"GetEnableStateBy{by}")
        for verb, after in (("Disable", 0), ("Enable", 1)):
            whole, each = (getattr(events, f"{verb}ConditionBy{by}{end}") for end in ("", "2"))
            assert whole([name, "Nope"]).hr == whole([]).hr == each([]).hr == c.E_INVALIDARG
            assert ok(query([name])).enabled == [1 - after]
            for reply in (each(["Nope", name]), query(["Nope", name])):
                assert (reply.hr, reply.errors) == (c.S_FALSE, [c.E_INVALIDARG, c.S_OK])
            assert reply.enabled[1] == after
        assert (query([]).hr, query([]).errors) == (c.E_INVALIDARG, None)


def test_a_viewer_may_only_look(plant):
    viewer, event = event_server(VIEWER, ae.IOPCEventServer2), plant.cause(LEVEL, 66)
    replies = [acknowledge(viewer, event)]
    for name in ae.IOPCEventServer2.methods:
        if "ableConditionBy" in name:
            replies.append(getattr(viewer, name)([LEVEL if "Source" in name else "Plant"]))
    codes = [reply.errors[0] if reply.hr == c.S_FALSE else reply.hr for reply in replies]
    assert codes == [c.E_ACCESSDENIED] * 9
    assert ok(viewer.GetConditionState(LEVEL, "LEVEL", [])).state.state == 3
