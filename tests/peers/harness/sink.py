"""A client machine's side of callbacks: an object resolver, IRemUnknown and one sink object."""

import random
import threading
from collections import Counter
from uuid import UUID, uuid4

from .codes import (
    ACCESS_DENIED,
    E_NOINTERFACE,
    INTEGRITY,
    NONE,
    NTLM,
    OR_INVALID_SET,
    RPC_E_CALL_REJECTED,
    S_OK,
)
from .com import IObjectExporter, IRemUnknown, IRemUnknown2, IUnknown
from .endpoint import Endpoint
from .objref import Bindings, ObjRef
from .opc import IOPCDataCallback, IOPCShutdown
from .opc_ae import IOPCEventSink
from .rpc import HOST, OPERATOR, PATIENCE, VIEWER, Fault

SET_ID = 0x5E7
CALLBACKS = (IOPCDataCallback, IOPCEventSink, IOPCShutdown)

# Options for the kinds of client machine that the server meets. The default is like Windows.
ACCOUNT_UNKNOWN = {"accounts": {}, "least": NONE}
TAKES_NO_LOGIN = {"services": (), "least": NONE}
UTGARD = {"utgard": True, "least": NONE}


class Sink:
    """
    `least` is the lowest level that the object accepts and the resolver's hint; `mute` accepts
    connections and never replies. Clear `answering` to hang in callbacks; set `failures` to fail
    that many of them with a fault.
    """

    def __init__(
        self,
        host=HOST,
        port=0,
        accounts=None,
        services=(NTLM,),
        least=INTEGRITY,
        implements=CALLBACKS,
        utgard=False,
        mute=False,
        covers=True,
    ):
        self.host, self.services, self.least = host, services, least
        self.oxid, self.oid = random.getrandbits(64), random.getrandbits(64)
        self.ipids = {interface.iid: uuid4() for interface in (IUnknown, *implements)}
        self.rem_unknown = uuid4()
        self.refs = Counter()
        self.calls = []
        self.taken = Counter()
        self.changed = threading.Condition()
        self.answering = threading.Event()
        self.answering.set()
        self.failures = 0
        self.covers = covers  # Whether the caller is tagwire, whose callbacks are counted.
        if accounts is None:
            accounts = {login.user: login.password for login in (OPERATOR, VIEWER)}
        served = [IRemUnknown, *implements] + ([] if utgard else [IRemUnknown2])
        self.objects = Endpoint((host, 0), served, self._object, accounts, services, mute)
        self.resolver = Endpoint(
            (host, port),
            [IObjectExporter],
            self._resolve,
            accounts,
            () if utgard else services,
            mute,
        )

    def objref(self, interface=IUnknown):
        ipid = self.ipids[interface.iid]
        self.refs[ipid] += 5
        port = "" if self.resolver.port == 135 else f"[{self.resolver.port}]"
        resolver = Bindings((self.host + port,), self.services)
        return ObjRef(interface.iid, 5, self.oxid, self.oid, ipid, resolver)

    def close(self):
        self.answering.set()
        self.resolver.close()
        self.objects.close()

    @property
    def errors(self):
        return self.resolver.errors + self.objects.errors

    def received(self, name):
        return [call for call in self.calls if call.method.name == name]

    def pending(self, name):
        """The calls of that name that `next` has not given out yet."""
        return self.received(name)[self.taken[name] :]

    def skip(self, name="OnDataChange"):
        """Passes over the calls of that name that have come so far."""
        self.taken[name] = len(self.received(name))

    def next_call(self, name):
        with self.changed:
            arrived = self.changed.wait_for(lambda: self.pending(name), PATIENCE)
        assert arrived, f"no {name} came; {self.errors}"
        self.taken[name] += 1
        return arrived[0]

    def next(self, name="OnDataChange"):
        return self.next_call(name).args

    def wait_until_released(self):
        with self.changed:
            assert self.changed.wait_for(lambda: not +self.refs, PATIENCE), f"held: {self.refs}"

    def _record(self, call):
        with self.changed:
            self.calls.append(call)
            self.changed.notify_all()

    def _resolve(self, call):
        self._record(call)
        name, args = call.method.name, call.args
        if name == "ComplexPing":
            assert args.set_id in (0, SET_ID)
            return {"set_id": SET_ID}
        if name == "SimplePing":
            return {"hr": S_OK if args.set_id == SET_ID else OR_INVALID_SET}
        assert (name, args.oxid) == ("ResolveOxid2", self.oxid)
        return {
            "bindings": Bindings((f"{self.host}[{self.objects.port}]",), self.services),
            "rem_unknown": self.rem_unknown,
            "hint": self.least,
            "version": {"major": 5, "minor": 7},
        }

    def _object(self, call):
        if call.level < self.least:
            raise Fault(ACCESS_DENIED)
        if call.method.name.startswith("Rem"):
            assert call.ipid == self.rem_unknown
            with self.changed:
                outputs = self._count(call.method.name, call.args)
            self._record(call)
            return outputs
        assert call.ipid == self.ipids[call.interface.iid]
        call.method.exercised |= self.covers
        failing, self.failures = self.failures > 0, max(self.failures - 1, 0)
        self._record(call)
        self.answering.wait()
        if failing:
            raise Fault(RPC_E_CALL_REJECTED)
        return {}

    def _count(self, name, args):
        if name == "RemQueryInterface":
            assert self.refs[args.ipid] > 0, "a query on an interface that is not held"
            return {"found": [self._find(iid, args.refs) for iid in args.iids]}
        for ref in args.refs:
            self.refs[ref.ipid] += ref.public if name == "RemAddRef" else -ref.public
            assert self.refs[ref.ipid] >= 0, "more references were released than were held"
        return {"results": [S_OK] * args.count} if name == "RemAddRef" else {}

    def _find(self, iid, refs):
        if iid not in self.ipids:
            return {"hr": E_NOINTERFACE, "ref": {"ipid": UUID(int=0)}}
        self.refs[self.ipids[iid]] += refs
        return {"ref": {"refs": refs, "oxid": self.oxid, "oid": self.oid, "ipid": self.ipids[iid]}}
