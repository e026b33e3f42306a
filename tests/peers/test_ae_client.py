"""`events`, `ack` and the gateway's alarms, against the double."""

import pytest

from harness import codes as c
from harness import opc_ae as ae
from harness.checks import eventually
from harness.commands import Watch, rows, run
from harness.double.tags import THEN_TEXT
from harness.events import Subscriber, acknowledge, event_server
from harness.gateway import remote
from harness.objects import ok
from harness.rpc import OPERATOR

SECOND = ae.IOPCEventServer2, ae.IOPCEventSubscriptionMgt2


@pytest.fixture(params=[(), SECOND], ids=["AE 1.10", "AE 1.0"])
def machine(request, new_machine):
    machine = new_machine(alarms=True, lacks=request.param)
    yield machine
    assert machine.held() == []


def turn(machine, *args):
    with machine.lock:
        machine.alarms.turn(*args)


def test_events_shows_what_stands_and_what_happens(machine):
    with Watch(machine.ae_url, command="events") as events:
        first = events.until(source="TIC101")
        events.until(source="P7", active=True, acked=True)
        events.until(source="GAP3", active=False, acked=False)
        turn(machine, "M9", "TRIPPED", "TRIPPED")
        events.until(source="M9", condition="TRIPPED", severity=300, active=True)
        with machine.lock:
            machine.alarms.report("M9", "Störung")
        events.until(message="Störung", severity=100)
        assert len(events.rows()) == 5
    wanted = {
        "condition": "PVLEVEL",
        "severity": 900,
        "message": "TIC101 is HI_HI",
        "time": THEN_TEXT,
    }
    assert first == first | wanted | {"active": True, "acked": False}


def test_events_does_without_a_refresh(machine):
    machine.fail("Refresh", c.E_NOTIMPL)
    with Watch(machine.ae_url, command="events") as events:
        eventually(lambda: machine.received("Refresh"), "the attempt")
        turn(machine, "TIC101", "PVLEVEL", None)
        events.until(source="TIC101", active=False)


@pytest.mark.parametrize("source", ["TIC101", "GAP3"])
def test_ack_passes_back_the_time_and_the_cookie(machine, source):
    rows("ack", machine.ae_url, source, "PVLEVEL")
    assert [ack[:3] for ack in machine.alarms.acks] == [(source, "PVLEVEL", OPERATOR.user)]
    assert machine.alarms.conditions[source, "PVLEVEL"].state & ae.ACKED


def test_a_refused_or_unknown_ack_fails(machine):
    assert run("ack", machine.ae_url, "TIC101", "Nope").status == 1
    machine.hooks["AckCondition"] = lambda _: turn(machine, "TIC101", "PVLEVEL", "HI")
    assert run("ack", machine.ae_url, "TIC101", "PVLEVEL").status == 1
    assert len(machine.received("AckCondition")) == 1, (
        "a newer alarm must not be acknowledged unseen"
    )


def test_the_gateway_brings_alarms_in_and_passes_acks_back(machine, serve, sink):
    server = serve(remote(machine.url, alarms=machine.ae_url))
    events = event_server()
    one = Subscriber(events, sink, active=0)
    standing = eventually(lambda: len(found := one.refresh()) == 3 and found, "the refresh")
    states = {event.source: event.state for event in standing}
    assert states == {"Dcs.TIC101": 3, "Dcs.P7": 7, "Dcs.GAP3": 1}
    ok(one.mgt.SetState(active=1))
    turn(machine, "TIC101", "PVLEVEL", "HI")
    event = one.until(sub="HI", source="Dcs.TIC101")
    assert (event.condition, event.severity, event.message) == ("PVLEVEL", 600, "TIC101 is HI")
    ok(acknowledge(events, event, comment="seen"))
    assert machine.alarms.acks == [("TIC101", "PVLEVEL", "Ada", "seen")]
    assert one.until(source="Dcs.TIC101", state=7).actor == "Ada"

    machine.kill()
    lost = one.until(source="Dcs.GAP3", quality=c.COMM_FAILURE)
    assert c.failed(acknowledge(events, lost).errors[0])
    turn(machine, "TIC101", "PVLEVEL", None)
    machine.start()
    assert not one.until(source="Dcs.TIC101", state=5).state & ae.ACTIVE
    assert len(machine.alarms.acks) == 1
    server.stop()
