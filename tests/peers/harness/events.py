"""The steps that most AE tests share."""

import time

from . import opc_ae as ae
from .checks import QUIET
from .codes import TAGWIRE_AE
from .da import connection_point
from .objects import activate, ok
from .rpc import OPERATOR

UNFILTERED = {
    "kinds": ae.ALL_KINDS,
    "categories": [],
    "low": 1,
    "high": 1000,
    "areas": [],
    "sources": [],
}


def event_server(login=OPERATOR, interface=ae.IOPCEventServer):
    return activate(login, TAGWIRE_AE, interface)


def acknowledge(server, *events, actor="Ada", comment="", **changed):
    """Passes the events back, but for the `changed` fields."""
    rows = [vars(event) | changed for event in events]
    names = "source", "condition", "active_at", "cookie"
    return server.AckCondition(actor, comment, *([row[name] for row in rows] for name in names))


class Subscriber:
    """A new subscription with a sink, by default to condition events only."""

    def __init__(
        self, server, sink, interface=ae.IOPCEventSubscriptionMgt, kinds=ae.CONDITION, **state
    ):
        state = {"active": 1, "client": 88, "iid": interface.iid} | state
        self.mgt, self.sink, self.waiting = (
            ok(server.CreateEventSubscription(**state)).object,
            sink,
            [],
        )
        ok(self.filter(kinds=kinds))
        self.point = connection_point(self.mgt, ae.IOPCEventSink)
        self.cookie = ok(self.point.Advise(sink.objref())).cookie

    def filter(self, **criteria):
        return self.mgt.SetFilter(**UNFILTERED | criteria)

    def next(self):
        """The next live event."""
        while not self.waiting:
            call = self.sink.next("OnEvent")
            assert (call.refresh, call.last) == (0, 0)
            self.waiting += call.events
        return self.waiting.pop(0)

    def until(self, **wanted):
        """Passes over live events up to the next that has these fields."""
        while not wanted.items() <= vars(event := self.next()).items():
            pass
        return event

    def refresh_calls(self):
        """Takes the callbacks up to the end of a refresh, and gives those that were part of it."""
        calls = []
        while not (calls and calls[-1].last):
            call = self.sink.next("OnEvent")
            if call.refresh:
                calls.append(call)
            else:
                self.waiting += call.events
        return calls

    def refresh(self):
        ok(self.mgt.Refresh(self.cookie))
        return [event for call in self.refresh_calls() for event in call.events]

    def assert_quiet(self):
        time.sleep(QUIET)
        assert self.waiting + self.sink.pending("OnEvent") == []
