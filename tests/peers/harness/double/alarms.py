"""The double's conditions and their state machine."""

from dataclasses import dataclass, field

from .. import codes as c
from .. import opc_ae as ae
from .. import variant as v
from .browsing import Branch, split
from .exporter import require
from .tags import THEN, now

LEVEL, TRIP, SYSTEM, OPERATOR_ACTION = 0x101, 0x102, 0x201, 0x301
CATEGORIES = {
    LEVEL: (ae.CONDITION, "Level"),
    TRIP: (ae.CONDITION, "Trip"),
    SYSTEM: (ae.SIMPLE, "System Message"),
    OPERATOR_ACTION: (ae.TRACKING, "Operator Action"),
}
# Each condition's category, and the severities of its sub-conditions.
KINDS = {"PVLEVEL": (LEVEL, {"HI": 600, "HI_HI": 900}), "TRIPPED": (TRIP, {"TRIPPED": 300})}
ATTRIBUTES = {40: ("AREAS", v.ARRAY | v.BSTR), 41: ("Shift", v.I4)}
# A source's name tells nothing of its area.
SOURCES = {"TIC101": "Site.Boiler", "P7": "Site.Boiler.Pumps", "GAP3": "Site.Line", "M9": "Yard"}


def inside(area, outer):
    return split(area)[: len(split(outer))] == split(outer)


def attribute(source, number):
    return {40: (v.ARRAY | v.BSTR, [SOURCES[source]]), 41: (v.I4, 2)}.get(number, (v.NULL, None))


@dataclass
class Condition:
    source: str
    name: str
    state: int = ae.ENABLED | ae.ACKED
    sub: str = ""
    cookie: int = 0
    times: dict = field(
        default_factory=lambda: dict.fromkeys(
            ("acked_at", "sub_active_at", "active_at", "inactive_at"), 0
        )
    )
    actor: str | None = None
    comment: str | None = None
    latest: dict | None = None

    @property
    def standing(self):
        return self.state & ae.ENABLED and self.state != ae.ENABLED | ae.ACKED


class Alarms:
    """Its methods need the machine's lock. `acks` and `switches` show all that clients tried."""

    def __init__(self, machine):
        self.machine = machine
        self.acks, self.switches, self.disabled = [], [], set()
        self.root = Branch()
        for source, area in SOURCES.items():
            self.root.add([*split(area), source], source)
        pairs = ("TIC101", "PVLEVEL"), ("P7", "TRIPPED"), ("GAP3", "PVLEVEL"), ("M9", "TRIPPED")
        self.conditions = {pair: Condition(*pair) for pair in pairs}
        # One in each state: active, active and acknowledged, over but not acknowledged, and idle.
        for pair, sub in zip(pairs, ("HI_HI", "TRIPPED", "HI"), strict=False):
            self.turn(*pair, sub, THEN)
        self.acknowledge(self.conditions[pairs[1]], "Ada", "")
        self.turn(*pairs[2], None)

    def turn(self, source, name, sub, time=None):
        """Makes the condition active in that sub-condition or, with None, inactive."""
        one, time = self.conditions[source, name], time or now()
        if not one.state & ae.ENABLED:
            return
        if sub:
            changes = ae.NEW_SUB | ae.NEW_SEVERITY if one.state & ae.ACTIVE else ae.NEW_ACTIVE
            one.times["sub_active_at"] = time
            one.times["active_at"] = one.times["active_at"] if one.state & ae.ACTIVE else time
            changes |= ae.NEW_ACK * bool(one.state & ae.ACKED)
            one.state, one.sub, one.cookie = ae.ENABLED | ae.ACTIVE, sub, next(self.machine.handles)
        else:
            changes, one.times["inactive_at"] = ae.NEW_ACTIVE, time
            one.state &= ~ae.ACTIVE
        self._tell(one, changes, time)

    def acknowledge(self, one, actor, comment):
        one.state |= ae.ACKED
        one.actor, one.comment, one.times["acked_at"] = actor, comment, now()
        self._tell(one, ae.NEW_ACK, one.times["acked_at"], actor)

    def effective(self, area):
        return not any(inside(area, off) for off in self.disabled)

    def known(self, name, what):
        is_area = name and self.root.find(split(name)) is not None
        require(name in SOURCES if what == ae.SOURCES else is_area)

    def switch(self, name, enabled):
        (self.disabled.discard if enabled else self.disabled.add)(name)
        for one in self.conditions.values():
            on = one.source not in self.disabled and self.effective(SOURCES[one.source])
            if on != bool(one.state & ae.ENABLED):
                # Unlike ours, it takes up its old state again, and has no event for an area.
                one.state ^= ae.ENABLED
                self._tell(one, ae.NEW_ENABLE, now())

    def report(self, source, message, category=SYSTEM, **fields):
        """Sends an event of any kind."""
        event = {"source": source, "message": message, "category": category, "time": now()}
        event |= {"kind": CATEGORIES[category][0], "severity": 100, "active_at": 0}
        event |= {"condition": "", "sub": "", "actor": ""} | fields
        for point in self.machine.advised:
            if point.outgoing == ae.IOPCEventSink:
                point.outbox.offer(event)
        return event

    def _tell(self, one, changes, time, actor=""):
        category, severities = KINDS[one.name]
        sub = one.sub or next(iter(severities))
        one.latest = self.report(
            one.source,
            f"{one.source} is {sub if one.state & ae.ACTIVE else 'normal'}",
            category,
            changes=changes,
            state=one.state,
            time=time,
            severity=severities[sub],
            condition=one.name,
            sub=sub,
            quality=c.GOOD,
            ack_required=int(not one.state & ae.ACKED),
            active_at=one.times["sub_active_at"],
            cookie=one.cookie,
            actor=actor,
        )
