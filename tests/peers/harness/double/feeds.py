"""What a group sends to one sink, and when."""

from time import monotonic

from .. import codes as c
from .. import streams
from . import device
from .callbacks import Outbox
from .tags import now


def _master_quality(samples):
    return int(any(sample.quality & c.GOOD != c.GOOD for sample in samples))


class Feed(Outbox):
    """Unlike ours, it has no ticks: a change goes out once the last is an update period old."""

    def __init__(self, group):
        super().__init__(group.machine)
        self.group, self.sent, self.enabled = group, {}, True

    def __iter__(self):
        group, changed, called = self.group, float("-inf"), monotonic()
        while True:
            running = self.running()
            pause = group.state.rate / 1000 if self.machine.habits.live else 0
            if self.jobs:
                yield self.next_job()
            elif running and monotonic() >= changed + pause and (news := self.news()):
                yield self.send(0, news)
                changed = monotonic()
            elif running and (beat := self.keep_alive(monotonic() - called)):
                yield beat
            else:
                yield None
                continue
            called = monotonic()

    def running(self):
        return self.enabled and self.group.state.active and self.group.handle in self.machine.groups

    def samples(self):
        return {item: device.read(self.machine, item) for item in self.group.active_items()}

    def news(self):
        return {item: new for item, new in self.samples().items() if self.differs(item, new)}

    def differs(self, item, new):
        old = self.sent.get(item)
        if not old or (old.quality, old.error, old.value[0]) != (
            new.quality,
            new.error,
            new.value[0],
        ):
            return True
        if repr(old.value[1]) == repr(new.value[1]):
            return False
        eu, value = self.machine.tags[item.id].eu, new.value[1]
        percent = self.group.state.deadband if item.deadband is None else item.deadband
        if not eu or not isinstance(value, int | float):
            return True
        # Unlike ours, a step of just the deadband passes.
        return abs(value - old.value[1]) >= percent / 100 * (eu[1] - eu[0])

    def refresh(self, transaction):
        samples = self.samples()
        return self.send(transaction, samples) if samples else None

    def send(self, transaction, samples):
        self.sent |= samples
        self.group.server.updated = now()
        return self.data(transaction, list(samples.values()))

    def keep_alive(self, _silence):
        return None


class CallbackFeed(Feed):
    def data(self, transaction, samples):
        names = "clients", "values", "qualities", "times", "errors"
        args = {name: [sample[n] for sample in samples] for n, name in enumerate(names)}
        args["master_quality"] = _master_quality(samples)
        return "OnDataChange", self._headed(transaction, args)

    def read(self, transaction, samples):
        return "OnReadComplete", self.data(transaction, samples)[1]

    def written(self, transaction, rows):
        clients, errors = zip(*rows, strict=True)
        return "OnWriteComplete", self._headed(transaction, {"clients": clients, "errors": errors})

    def keep_alive(self, silence):
        return self.data(0, []) if 0 < self.group.keep_alive <= 1000 * silence else None

    def _headed(self, transaction, args):
        head = {"transaction": transaction, "group": self.group.state.client}
        return args | head | {"master_error": int(any(args["errors"]))}


class StreamFeed(Feed):
    def __init__(self, group, name):
        super().__init__(group)
        self.name, self.enabled = name, name != streams.WRITE_COMPLETE

    def data(self, transaction, samples):
        return self._stream(transaction, _master_quality(samples), [one[:4] for one in samples])

    read = data

    def written(self, transaction, rows):
        return self._stream(transaction, c.S_OK, rows)

    def _stream(self, transaction, status, rows):
        data = streams.build(self.name, self.group.state.client, transaction, status, rows)
        return "OnDataChange", {
            "format": streams.format_etc(self.name),
            "data": self.machine.spoil(data),
        }
