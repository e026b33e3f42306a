"""Every interface through which the double is read and written."""

from functools import partial
from types import SimpleNamespace

from .. import codes as c
from ..opc_da1 import HGLOBAL, IAdviseSink
from ..streams import FORMATS, WRITE_COMPLETE
from ..variant import EMPTY
from . import device
from .callbacks import Point
from .exporter import Facet, each, require
from .feeds import StreamFeed

_NO_SAMPLE = {"values": (EMPTY, None), "qualities": 0, "times": 0}
_NO_STATE = {"client": 0, "value": (EMPTY, None), "quality": 0, "time": 0}


def _columns(sample):
    return dict(zip([*_NO_SAMPLE, "errors"], sample[1:], strict=True))


def _source(args):
    require(args.source in (c.CACHE, c.DEVICE))
    return args.source


class ItemIO(Facet):
    @staticmethod
    def item(name):
        return SimpleNamespace(id=name, path="", client=0, vt=EMPTY)

    def Read(self, args):
        items = [*map(self.item, args.ids)]
        return each(lambda item: _columns(device.read(self.machine, item)), items, **_NO_SAMPLE)

    def WriteVQT(self, args):
        return each(partial(device.write_vqt, self.machine), [*map(self.item, args.ids)], args.vqts)


class _GroupIO(Facet):
    def sample(self, item, source=c.DEVICE):
        in_service = source == c.DEVICE or (item.active and self.owner.state.active)
        return device.read(self.machine, item, in_service)


class SyncIO(_GroupIO):
    def Read(self, args):
        def state(item):
            *fields, error = self.sample(item, source)
            return {"states": dict(zip(_NO_STATE, fields, strict=True)), "errors": error}

        source = _source(args)
        return self.owner.each_item(args, state, states=_NO_STATE)

    def Write(self, args):
        return self.owner.each_item(args, partial(device.write, self.machine), args.values)

    def ReadMaxAge(self, args):
        return self.owner.each_item(args, lambda item: _columns(self.sample(item)), **_NO_SAMPLE)

    def WriteVQT(self, args):
        return self.owner.each_item(args, partial(device.write_vqt, self.machine), args.vqts)


class _Transactions(_GroupIO):
    """The work waits for the sink's thread, so it can be cancelled until then."""

    def accept(self, args, *columns):
        """The outputs, and the rows whose handles are known, each with its item first."""
        rows = []
        return self.owner.each_item(args, lambda *row: rows.append(row), *columns), rows

    def reading(self, feed, transaction, rows, source=c.DEVICE):
        # Unlike ours, completions have their entries in reverse.
        return feed.read(transaction, [self.sample(item, source) for (item,) in rows[::-1]])

    def writing(self, feed, transaction, rows, vqt=False):
        write = device.write_vqt if vqt else device.write
        errors = each(partial(write, self.machine), *zip(*rows, strict=True))["errors"]
        done = [(row[0].client, error) for row, error in zip(rows, errors, strict=True)]
        return feed.written(transaction, done[::-1])

    def refreshable(self):
        require(self.owner.active_items(), c.E_FAIL)


class AsyncIO(_Transactions):
    """IOPCAsyncIO2 and IOPCAsyncIO3."""

    @property
    def feed(self):
        require(self.owner.point.cookie, c.CONNECT_E_NOCONNECTION)
        return self.owner.point.outbox

    def queue(self, transaction, job):
        cancel = next(self.machine.handles)
        self.feed.jobs[cancel] = partial(job, self.feed, transaction)
        return cancel

    def begin(self, args, job, *columns):
        require(self.feed)
        outputs, rows = self.accept(args, *columns)
        return outputs | {
            "cancel": self.queue(args.transaction, partial(job, rows=rows)) if rows else 0
        }

    def Read(self, args):
        return self.begin(args, self.reading)

    ReadMaxAge = Read

    def Write(self, args):
        return self.begin(args, self.writing, args.values)

    def WriteVQT(self, args):
        return self.begin(args, partial(self.writing, vqt=True), args.vqts)

    def Refresh2(self, args):
        _source(args)
        return self.RefreshMaxAge(args)

    def RefreshMaxAge(self, args):
        require(self.feed)
        self.refreshable()
        return {"cancel": self.queue(args.transaction, lambda feed, number: feed.refresh(number))}

    def Cancel2(self, args):
        require(self.owner.point.cookie, c.E_FAIL)
        require(job := self.feed.jobs.pop(args.cancel, None), c.E_FAIL)
        self.feed.post("OnCancelComplete", transaction=job.args[1], group=self.owner.state.client)
        return {}

    def SetEnable(self, args):
        self.feed.enabled = bool(args.enabled)
        return {}

    def GetEnable(self, _):
        return {"enabled": self.feed.enabled}


class StreamIO(_Transactions):
    """IDataObject and IOPCAsyncIO."""

    def __init__(self, owner):
        super().__init__(owner)
        self.points = {name: Point(owner, IAdviseSink) for name in FORMATS}

    def point(self, cookie):
        return next((p for p in self.points.values() if cookie and p.cookie == cookie), None)

    def feed(self, cookie, writes=False):
        require(point := self.point(cookie), c.CONNECT_E_NOCONNECTION)
        require((point.outbox.name == WRITE_COMPLETE) == writes, c.CONNECT_E_NOCONNECTION)
        return point.outbox

    def queue(self, feed, job):
        transaction = next(self.machine.handles)
        feed.jobs[transaction] = partial(job, feed, transaction)
        return {"transaction": transaction}

    def begin(self, feed, args, job, *columns):
        outputs, rows = self.accept(args, *columns)
        return (
            outputs
            if self.abandons(outputs)
            else outputs | self.queue(feed, partial(job, rows=rows))
        )

    def abandons(self, outputs):
        return outputs["hr"] != c.S_OK

    def DAdvise(self, args):
        wanted = args.format
        require(wanted.name in FORMATS, c.DV_E_FORMATETC)
        usual = (wanted.device, wanted.aspect, wanted.index, wanted.medium) == (
            None,
            1,
            -1,
            HGLOBAL,
        )
        self.expect(usual, "an unusual FORMATETC", c.DV_E_FORMATETC)
        return self.points[wanted.name].connect(args.sink, StreamFeed(self.owner, wanted.name))

    def DUnadvise(self, args):
        self.expect(point := self.point(args.cookie), "not a cookie", c.OLE_E_NOCONNECTION)
        point.disconnect()
        return {}

    def GetData(self, _):
        return {"hr": c.E_NOTIMPL}

    GetDataHere = QueryGetData = SetData = EnumFormatEtc = EnumDAdvise = GetData

    def GetCanonicalFormatEtc(self, _):
        return {"format": {}, "hr": c.E_NOTIMPL}

    def Read(self, args):
        return self.begin(self.feed(args.cookie), args, partial(self.reading, source=_source(args)))

    def Write(self, args):
        return self.begin(self.feed(args.cookie, writes=True), args, self.writing, args.values)

    def Refresh(self, args):
        feed = self.feed(args.cookie)
        _source(args)
        self.refreshable()
        return self.queue(feed, StreamFeed.refresh)

    def Cancel(self, args):
        feeds = [point.outbox for point in self.points.values() if point.cookie]
        require(any(feed.jobs.pop(args.transaction, None) for feed in feeds), c.E_FAIL)
        return {}
