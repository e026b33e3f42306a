"""The double's groups."""

from dataclasses import dataclass

from .. import codes as c
from ..com import IConnectionPointContainer
from ..opc import (
    IEnumOPCItemAttributes,
    IOPCAsyncIO2,
    IOPCDataCallback,
    IOPCGroupStateMgt,
    IOPCItemMgt,
    IOPCSyncIO,
)
from ..variant import ARRAY, EMPTY, R8
from .callbacks import Connectable
from .enumerators import Enumerator


@dataclass
class Item:
    id: str
    path: str
    client: int
    active: bool
    sent: tuple | None = None


def outcome(errors, **outputs):
    return {**outputs, "errors": errors, "hr": c.S_FALSE if any(errors) else c.S_OK}


class Group(Connectable):
    interfaces = (
        IOPCItemMgt,
        IOPCGroupStateMgt,
        IOPCSyncIO,
        IOPCAsyncIO2,
        IConnectionPointContainer,
    )

    def __init__(self, server, state):
        super().__init__(server.machine, IOPCDataCallback)
        self.server = server
        self.state = state  # AddGroup's arguments, as SetState has changed them.
        self.handle = next(self.machine.handles)
        self.items = {}

    def GetState(self, _):
        state = {name: value or 0 for name, value in vars(self.state).items() if name != "iid"}
        return state | {"name": self.state.name, "handle": self.handle}

    def SetState(self, args):
        vars(self.state).update((k, value) for k, value in vars(args).items() if value is not None)
        return {"rate": self.state.rate}

    def ValidateItems(self, args):
        results, errors = [], []
        for item in args.items:
            assert item.path is not None, "some servers crash on a null access path"
            assert item.vt == EMPTY, "the double converts no types"
            tag = self.machine.tags.get(item.id)
            if not tag:
                errors.append(c.OPC_E_UNKNOWNITEMID)
            else:
                known = not item.path or item.path in tag.paths
                errors.append(c.S_OK if known else c.OPC_E_UNKNOWNPATH)
            vt, rights = (0, 0) if errors[-1] else (tag.canonical, tag.rights)
            results.append({"handle": 0, "vt": vt, "rights": rights})
        return outcome(errors, results=results) if errors else {"hr": c.E_INVALIDARG}

    def AddItems(self, args):
        checked = self.ValidateItems(args)
        for n, item in enumerate(args.items):
            if not checked["errors"][n]:
                handle = checked["results"][n]["handle"] = next(self.machine.handles)
                self.items[handle] = Item(item.id, item.path, item.client, bool(item.active))
        return checked

    def RemoveItems(self, args):
        self._items(args)
        for handle in args.handles:
            del self.items[handle]
        return outcome([c.S_OK] * args.count)

    def SetActiveState(self, args):
        for item in self._items(args):
            item.active, item.sent = bool(args.active), None
        return outcome([c.S_OK] * args.count)

    def CreateEnumerator(self, args):
        if self.machine.habits.bulk:
            return {"hr": c.E_NOTIMPL}
        rows = []
        for handle, item in self.items.items():
            tag = self.machine.tags[item.id]
            row = {"path": item.path, "id": item.id, "active": item.active, "client": item.client}
            row |= {"handle": handle, "rights": tag.rights, "vt": tag.canonical}
            eu = (ARRAY | R8, list(tag.eu)) if tag.eu else (EMPTY, None)
            rows.append(row | {"eu_type": int(bool(tag.eu)), "eu": eu})
        outputs = self.offer(Enumerator(self.machine, IEnumOPCItemAttributes, rows), args.iid)
        return outputs if rows else outputs | {"hr": c.S_FALSE}

    def Read(self, args):
        assert args.source in (c.CACHE, c.DEVICE)
        items = self._items(args)
        samples = [self._sample(item, args.source) for item in items]
        states = [
            {"client": item.client, "value": value, "quality": quality, "time": time}
            for item, (value, quality, time, _) in zip(items, samples, strict=True)
        ]
        return outcome([sample[3] for sample in samples], states=states)

    def Write(self, args):
        errors = []
        for item, value in zip(self._items(args), args.values, strict=True):
            tag = self.machine.tags[item.id]
            self.machine.writes.append((item.id, value))
            errors.append(tag.write_error if tag.rights & c.WRITABLE else c.OPC_E_BADRIGHTS)
            if not errors[-1] and item.path:
                tag.paths[item.path] = value
            elif not errors[-1]:
                tag.value = value
        return outcome(errors)

    def Refresh2(self, args):
        if not self.point.cookie:
            return {"hr": c.CONNECT_E_NOCONNECTION}
        if not self.active_items():
            return {"hr": c.E_FAIL}
        self.point.post("OnDataChange", transaction=args.transaction)
        return {"cancel": next(self.machine.handles)}

    def active_items(self):
        return [item for item in self.items.values() if item.active and self.state.active]

    def changes(self, transaction=None):
        """With a transaction it is a refresh, which has every active item."""
        rows = []
        for item in self.active_items():
            sample = self._sample(item, c.CACHE)
            if transaction is not None or sample != item.sent:
                item.sent = sample
                rows.append((item.client, *sample))
        if not rows:
            return None
        names = "clients", "values", "qualities", "times", "errors"
        columns = dict(zip(names, zip(*rows, strict=True), strict=True))
        return columns | {
            "transaction": transaction or 0,
            "group": self.state.client,
            "master_quality": int(any(q & c.GOOD != c.GOOD for q in columns["qualities"])),
            "master_error": int(any(columns["errors"])),
        }

    def _items(self, args):
        assert args.handles, "a call with no items"
        assert self.items.keys() >= set(args.handles), "a handle that this group does not have"
        return [self.items[handle] for handle in args.handles]

    def _sample(self, item, source):
        tag = self.machine.tags[item.id]
        if error := tag.read_error if tag.rights & c.READABLE else c.OPC_E_BADRIGHTS:
            return (EMPTY, None), 0, 0, error
        live = source == c.DEVICE or (item.active and self.state.active)
        quality = tag.quality if live else c.OUT_OF_SERVICE
        return tag.paths.get(item.path, tag.value), quality, tag.time, c.S_OK
