"""Our server with alarms on memory tags, which tests raise by writing."""

import pytest

from . import opc_ae as ae
from . import variant as v
from .da import vqt
from .events import Subscriber, event_server
from .objects import activate, ok
from .opc_da3 import IOPCItemIO
from .process import memory

LEVEL, FLOW, DOOR = "Plant.Tank.Level", "Plant.Pipe.Flow", "Yard.Door"
SOURCES = (
    memory(
        "Plant",
        {"name": "Tank.Level", "type": "float64", "value": 50.0},
        {"name": "Pipe.Flow", "type": "float64", "value": 0.0},
    ),
    memory("Yard", {"name": "Door", "type": "int32", "value": 0}),
)
ALARMS = [
    {"item": LEVEL, "hi": 65, "hi_hi": 68, "lo": 42, "severity": 700, "outer_severity": 900},
    {"item": FLOW, "hi": 10, "severity": 300, "message": "Zu viel Durchfluß"},
    {"item": DOOR, "equals": 1, "ack_required": False},
]
# Our categories and attributes.
LEVELS, DISCRETE, WRITES, ACKS, SWITCHES, RELOADS, CONNECTIONS = 1, 4, 7, 8, 9, 10, 12
AREAS, COMMENT, VALUE, LIMIT = 1, 2, 3, 4
# Runs a test of the `plant` fixture through the first interfaces and through the derived ones.
BOTH = pytest.mark.parametrize("plant", [False, True], ids=["first", "second"], indirect=True)


class Alarmed:
    """`events` is the AE server through one of its two interfaces, and `all` a subscriber."""

    def __init__(self, serve, new_sink, second):
        self.server = serve(*SOURCES, tables={"alarm": [one | {"rate_ms": 10} for one in ALARMS]})
        self.events = event_server(interface=ae.IOPCEventServer2 if second else ae.IOPCEventServer)
        self.mgt = ae.IOPCEventSubscriptionMgt2 if second else ae.IOPCEventSubscriptionMgt
        self.io, self.new_sink = activate()[IOPCItemIO], new_sink
        self.all = self.subscribe()

    def subscribe(self, **options):
        return Subscriber(self.events, self.new_sink(), self.mgt, **options)

    def write(self, item, value, quality=None):
        ok(self.io.WriteVQT([item], [vqt((v.R8, value), quality)]))

    def cause(self, item, value, quality=None):
        """Writes, and gives the condition event that follows."""
        self.write(item, value, quality)
        event = self.all.next()
        assert event.source == item
        return event

    def raise_all(self):
        return [self.cause(LEVEL, 66), self.cause(FLOW, 11), self.cause(DOOR, 1)]
