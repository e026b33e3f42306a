"""The double's event subscriptions."""

from time import monotonic
from types import SimpleNamespace

from .. import codes as c
from .. import opc_ae as ae
from ..com import IConnectionPointContainer
from .alarms import CATEGORIES, SOURCES, attribute
from .browsing import matcher, split
from .callbacks import Connectable
from .exporter import require
from .tags import now

LEAST_BUFFER_TIME, LARGEST_BATCH, LEAST_KEEP_ALIVE = 40, 500, 150
_LISTS = "categories", "areas", "sources"


class Subscription(Connectable):
    def __init__(self, server):
        super().__init__(server.machine, ae.IOPCEventSink)
        offered = (
            ae.IOPCEventSubscriptionMgt,
            ae.IOPCEventSubscriptionMgt2,
            IConnectionPointContainer,
        )
        self.interfaces = [one for one in offered if one not in self.habits.lacks]
        self.server, self.attributes, self.keep_alive = server, {}, 0
        self.state = {"active": 0, "buffer_time": 0, "max_size": 0, "client": 0}
        self.filter = SimpleNamespace(
            kinds=ae.ALL_KINDS, low=1, high=1000, **dict.fromkeys(_LISTS, ())
        )

    def outbox(self):
        return EventFeed(self)

    def passes(self, event):
        def named(patterns, *names):
            return not patterns or any(matcher(p)(name) for p in patterns for name in names)

        wanted, path = self.filter, split(SOURCES.get(event["source"], ""))
        return (
            event["kind"] & wanted.kinds
            and wanted.low <= event["severity"] <= wanted.high
            and event["category"] in (wanted.categories or CATEGORIES)
            and named(wanted.sources, event["source"])
            and named(wanted.areas, *(".".join(path[: n + 1]) for n in range(len(path))))
        )

    def feed(self, cookie):
        self.expect(cookie and cookie == self.point.cookie, "not a cookie")
        return self.point.outbox

    def SetFilter(self, args):
        require(not (self.point.cookie and self.point.outbox.batches), ae.E_BUSY)
        require(0 < args.kinds <= ae.ALL_KINDS and 1 <= args.low <= args.high <= 1000)
        require(all(all(map(matcher, names)) for names in (args.areas, args.sources)))
        self.filter = args
        return {}

    def GetFilter(self, _):
        lists = {name: getattr(self.filter, name) or None for name in _LISTS}
        return lists | {name: getattr(self.filter, name) for name in ("kinds", "low", "high")}

    def SelectReturnedAttributes(self, args):
        require(args.category in CATEGORIES)
        self.attributes[args.category] = args.attributes
        return {}

    def GetReturnedAttributes(self, args):
        require(args.category in CATEGORIES)
        return {"attributes": self.attributes.get(args.category) or None}

    def standing(self):
        events = (one.latest for one in self.machine.alarms.conditions.values() if one.standing)
        return [event for event in events if self.passes(event)]

    def Refresh(self, args):
        feed, events = self.feed(args.cookie), self.standing()
        require(not feed.batches, ae.E_BUSY)
        # Unlike ours, it sends them one by one.
        feed.batches = [[event] for event in events] or [[]]
        return {}

    def CancelRefresh(self, args):
        feed = self.feed(args.cookie)
        require(feed.batches, c.E_FAIL)
        feed.batches = [[]]
        return {}

    def GetState(self, _):
        return dict(self.state)

    def SetState(self, args):
        state = self.state
        state |= {name: getattr(args, name) for name in state if getattr(args, name) is not None}
        hr = c.S_OK
        if 0 < state["buffer_time"] < LEAST_BUFFER_TIME:
            state["buffer_time"], hr = LEAST_BUFFER_TIME, ae.S_INVALIDBUFFERTIME
        if state["max_size"] > LARGEST_BATCH:
            state["max_size"], hr = LARGEST_BATCH, ae.S_INVALIDMAXSIZE
        return {"buffer_time": state["buffer_time"], "max_size": state["max_size"], "hr": hr}

    def SetKeepAlive(self, args):
        self.keep_alive = args.period and max(args.period, LEAST_KEEP_ALIVE)
        hr = c.S_OK if self.keep_alive == args.period else ae.S_INVALIDKEEPALIVETIME
        return {"period": self.keep_alive, "hr": hr}

    def GetKeepAlive(self, _):
        return {"period": self.keep_alive}


class EventFeed:
    """Iterates as an Outbox does. `batches` are what is left of a refresh."""

    def __init__(self, subscription):
        self.owner, self.waiting, self.batches = subscription, [], []

    def __iter__(self):
        state, called = self.owner.state, monotonic()
        while True:
            silence, size = 1000 * (monotonic() - called), state["max_size"] or None
            full = size and len(self.waiting) >= size
            if self.waiting and (full or silence >= state["buffer_time"]):
                events = self.waiting[:size]
                del self.waiting[:size]
                self.owner.server.updated = now()
                yield self.call(events)
            elif self.batches:
                yield self.call(self.batches.pop(0), refresh=1, last=int(not self.batches))
            elif state["active"] and 0 < self.owner.keep_alive <= silence:
                yield self.call([])
            else:
                yield None
                continue
            called = monotonic()

    def offer(self, event):
        if self.owner.state["active"] and self.owner.passes(event):
            self.waiting.append(event)

    def call(self, events, **flags):
        def completed(event):
            chosen = self.owner.attributes.get(event["category"], ())
            return event | {"attributes": [attribute(event["source"], n) for n in chosen] or None}

        args = {"client": self.owner.state["client"], "events": [*map(completed, events)]}
        return "OnEvent", args | flags
