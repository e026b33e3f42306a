"""Filters, buffering, refreshes and keep-alives of AE. Names start with the rules they check."""

import time

from harness import alarmed as a
from harness import codes as c
from harness import opc_ae as ae
from harness import variant as v
from harness.alarmed import BOTH, DOOR, FLOW, LEVEL
from harness.checks import eventually
from harness.com import IDispatch
from harness.da import is_recent, real
from harness.events import UNFILTERED, Subscriber, acknowledge, event_server
from harness.gateway import remote
from harness.objects import ok
from harness.rpc import OPERATOR

HOUR = 3_600_000


def sources(events):
    return sorted(event.source for event in events)


def held_up(plant, **options):
    """A subscriber whose sink hangs in the callback for the first of three alarms."""
    one = plant.subscribe(**options)
    one.sink.answering.clear()
    plant.cause(LEVEL, 66)
    assert one.next().source == LEVEL
    plant.cause(FLOW, 11)
    plant.cause(DOOR, 1)
    return one


def test_a1_tracking_events(plant):
    one = plant.subscribe(kinds=ae.TRACKING)
    ok(one.mgt.SelectReturnedAttributes(a.WRITES, [a.VALUE]))
    plant.write(LEVEL, 51)
    event = one.next()
    assert (event.kind, event.category, event.source) == (ae.TRACKING, a.WRITES, LEVEL)
    assert (event.actor, event.attributes, is_recent(event.time)) == (
        OPERATOR.user,
        [real(51)],
        True,
    )
    assert event.message
    plant.server.reload()
    assert one.next().category == a.RELOADS


def test_a1_a4_a_source_is_lost_and_regained(machine, serve, new_sink):
    alarm = {"item": "Dcs.Boiler.Temp", "hi": 80, "rate_ms": 50}
    serve(remote(machine.url), tables={"alarm": [alarm]})
    conditions = Subscriber(event_server(), new_sink())
    eventually(lambda: [e for e in conditions.refresh() if e.quality == c.GOOD], "the alarm")
    simple = Subscriber(event_server(), new_sink(), kinds=ae.SIMPLE)
    machine.kill()
    lost = simple.until(severity=800)
    assert (lost.kind, lost.category, lost.source) == (ae.SIMPLE, a.CONNECTIONS, "Dcs")
    assert conditions.until(quality=c.COMM_FAILURE).state == 3
    machine.start()
    assert (simple.next().severity, conditions.next().quality) == (100, c.GOOD)


@BOTH
def test_a10_a13_state(plant):
    create, iid = plant.events.CreateEventSubscription, plant.mgt.iid
    refused = create(1, 0, 0, 5, IDispatch.iid)
    assert (refused.hr, refused.object) == (c.E_NOINTERFACE, None)
    made = ok(create(0, 200, 30, 5, iid))
    mgt, expected = (
        made.object,
        {"active": 0, "buffer_time": 200, "max_size": 30, "client": 5, "hr": 0},
    )
    assert (made.buffer_time, made.max_size, vars(mgt.GetState())) == (200, 30, expected)
    assert {name: getattr(ok(mgt.GetFilter()), name) or [] for name in UNFILTERED} == UNFILTERED
    for client, (name, value) in enumerate({"active": 1, "buffer_time": 0, "max_size": 7}.items()):
        expected |= {name: value, "client": client}
        ok(mgt.SetState(client=client, **{name: value}))
        assert vars(mgt.GetState()) == expected
    for asked, result, given in (
        ((2 * HOUR, 5), ae.S_INVALIDBUFFERTIME, (HOUR, 5)),
        ((2 * HOUR, 10**6), ae.S_INVALIDMAXSIZE, (HOUR, 10_000)),
    ):
        for reply in (create(1, *asked, 5, iid), mgt.SetState(1, *asked, 5)):
            assert (reply.hr, (reply.buffer_time, reply.max_size)) == (result, given)


def test_a10_activating_implies_no_refresh(plant):
    one = plant.subscribe(active=0)
    plant.cause(LEVEL, 66)
    late = plant.subscribe()
    ok(one.mgt.SetState(active=1, client=9))
    plant.cause(FLOW, 11)
    assert one.next().source == late.next().source == FLOW
    assert one.sink.received("OnEvent")[0].args.client == 9


def test_a10_a_subscription_lives_by_its_references(plant):
    unadvised, released = plant.subscribe(), plant.subscribe()
    ok(unadvised.point.Unadvise(unadvised.cookie))
    released.point.release()
    released.mgt.release()
    plant.cause(LEVEL, 66)
    for one in (unadvised, released):
        one.sink.wait_until_released()
        assert one.sink.received("OnEvent") == []


def test_a11_d27_filters_hold_for_live_events_and_refreshes(plant):
    cases = [
        ({"categories": [a.DISCRETE, a.ACKS]}, [DOOR]),
        ({"low": 300, "high": 500}, [FLOW, DOOR]),
        ({"low": 301, "high": 700}, [LEVEL, DOOR]),
        ({"areas": ["Plant"]}, [LEVEL, FLOW]),
        ({"areas": ["Y*", "Plant.Pipe"]}, [FLOW, DOOR]),
        ({"sources": ["*.[k-m]evel", DOOR]}, [LEVEL, DOOR]),
        ({"areas": ["Plant"], "low": 400, "sources": ["*o*", "*l"]}, [LEVEL]),
        ({"kinds": ae.SIMPLE}, []),
    ]
    subscribers = [plant.subscribe() for _ in cases]
    for one, (criteria, _) in zip(subscribers, cases, strict=True):
        ok(one.filter(**{"kinds": ae.CONDITION} | criteria))
    plant.raise_all()
    for one, (criteria, wanted) in zip(subscribers, cases, strict=True):
        assert [one.next().source for _ in wanted] == wanted, criteria
        assert sources(one.refresh()) == sorted(wanted), criteria
        assert one.waiting == []


@BOTH
def test_a11_a12_d27_setting_a_filter(plant):
    one = plant.all
    criteria = {
        "kinds": 5,
        "categories": [1, 4],
        "low": 2,
        "high": 9,
        "areas": ["Yard"],
        "sources": [DOOR],
    }
    ok(one.filter(**criteria))
    for wrong in (
        {"kinds": 0},
        {"low": 0},
        {"high": 1001},
        {"low": 9, "high": 8},
        {"categories": [9999]},
    ):
        assert one.filter(**wrong).hr == c.E_INVALIDARG, wrong
    assert c.failed(one.filter(sources=["[a"]).hr)
    assert criteria.items() <= vars(ok(one.mgt.GetFilter())).items()
    ok(one.filter())
    cleared = ok(one.mgt.GetFilter())
    assert (cleared.categories, cleared.areas, cleared.sources) == (None, None, None)


def test_a13_buffer_time_is_the_least_gap(plant):
    one, started = plant.subscribe(buffer_time=400), time.monotonic()
    for value in (66, 69, 50):
        event = plant.cause(LEVEL, value)
        assert one.next().time == event.time
    assert time.monotonic() - started > 2 * 0.4 - 0.05


def test_a13_max_size_caps_a_callback_and_forces_one(plant):
    one = plant.subscribe(buffer_time=HOUR, max_size=2)
    times = [plant.cause(LEVEL, value).time for value in (66, 69) * 3]
    assert [one.next().time for _ in range(5)] == times[:5]
    assert max(call.args.count for call in one.sink.received("OnEvent")) == 2


@BOTH
def test_a14_a15_d25_refresh(plant):
    one = plant.subscribe(active=0, max_size=2)
    ok(one.mgt.Refresh(one.cookie))
    assert [(call.refresh, call.last, call.count) for call in one.refresh_calls()] == [(1, 1, 0)]
    level, _, door = plant.raise_all()
    ok(acknowledge(plant.events, level))
    latest = [plant.all.next(), plant.cause(FLOW, 0), door]
    ok(one.mgt.Refresh(one.cookie))
    calls = one.refresh_calls()
    assert [(call.count, call.last) for call in calls] == [(2, 0), (1, 1)]
    found = {e.source: vars(e) | {"changes": 0} for call in calls for e in call.events}
    assert found == {e.source: vars(e) | {"changes": 0} for e in latest}
    plant.cause(LEVEL, 50)
    assert sources(one.refresh()) == [FLOW, DOOR]
    assert one.mgt.Refresh(one.cookie + 1).hr == c.E_INVALIDARG
    assert not any(call.args.refresh for call in plant.all.sink.received("OnEvent"))


@BOTH
def test_a12_a14_a16_a_refresh_that_is_running(plant):
    one = held_up(plant, max_size=1)
    assert one.mgt.CancelRefresh(one.cookie).hr == c.E_FAIL
    ok(one.mgt.Refresh(one.cookie))
    assert one.mgt.Refresh(one.cookie).hr == one.filter().hr == ae.E_BUSY
    assert one.mgt.CancelRefresh(one.cookie + 1).hr == c.E_INVALIDARG
    ok(one.mgt.CancelRefresh(one.cookie))
    one.sink.answering.set()
    assert [(call.count, call.last) for call in one.refresh_calls()] == [(0, 1)]
    assert [one.next().source for _ in range(2)] == [FLOW, DOOR]
    assert len(one.refresh()) == 3


def test_a17_keep_alives(plant):
    one, mgt = plant.all, plant.all.mgt[ae.IOPCEventSubscriptionMgt2]
    assert ok(mgt.GetKeepAlive()).period == 0
    assert vars(mgt.SetKeepAlive(1)) == {"hr": ae.S_INVALIDKEEPALIVETIME, "period": 100}
    assert ok(mgt.GetKeepAlive()).period == 100
    beat = {"client": 88, "refresh": 0, "last": 0, "count": 0, "events": []}
    assert [vars(one.sink.next("OnEvent")) for _ in range(3)] == [beat] * 3
    assert ok(plant.events.GetStatus()).status.updated == 0
    for stop in (lambda: mgt.SetState(active=0), lambda: mgt.SetKeepAlive(0)):
        ok(stop())
        one.refresh()  # Callbacks keep their order, so none is under way after this.
        one.assert_quiet()
        ok(mgt.SetState(active=1))


@BOTH
def test_a18_attributes(plant):
    mgt, chosen = plant.all.mgt, [a.LIMIT, 9999, a.AREAS, a.VALUE]
    ok(mgt.SelectReturnedAttributes(a.LEVELS, [a.COMMENT]))
    ok(mgt.SelectReturnedAttributes(a.LEVELS, chosen))
    assert ok(mgt.GetReturnedAttributes(a.LEVELS)).attributes == chosen
    assert not ok(mgt.GetReturnedAttributes(a.DISCRETE)).attributes
    limit, unknown, areas, value = plant.cause(LEVEL, 66).attributes
    assert (limit, unknown, value) == (real(65), (v.NULL, None), real(66))
    assert (areas.vt, "Plant.Tank" in areas.value) == (v.ARRAY | v.BSTR, True)
    assert plant.cause(DOOR, 1).attributes is None
    ok(mgt.SelectReturnedAttributes(a.LEVELS, []))
    assert plant.cause(LEVEL, 69).attributes is None
    for reply in (mgt.SelectReturnedAttributes(9999, [1]), mgt.GetReturnedAttributes(9999)):
        assert reply.hr == c.E_INVALIDARG
