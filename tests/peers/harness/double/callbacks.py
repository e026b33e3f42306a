"""Connection points, and the way back to a client's sink as Windows finds it."""

import contextlib
import queue
import threading
import traceback
from dataclasses import replace

from .. import codes as c
from ..com import IConnectionPoint, IObjectExporter
from ..objects import Failed, Proxy, ok
from ..objref import TCP
from ..pdu import Closed
from ..rpc import ANONYMOUS, Connection, Fault, Unsigned
from .exporter import Object

LOST = (OSError, Closed, Fault)


class Back(Connection):
    covers = False


def resolve(ref, login, source, old=False):
    """Asks the sink's resolver, first with the login and then with none."""

    def ask(account):
        # A resolver takes any account, and has no key to sign with for one that it does not know.
        with Back(account, *ref.resolver.endpoint(), source, verify=False) as connection:
            resolver = connection[IObjectExporter]
            found = (resolver.ResolveOxid if old else resolver.ResolveOxid2)(ref.oxid, [TCP])
            if found.hr:
                raise Fault(found.hr)
            ok(resolver.SimplePing(ok(resolver.ComplexPing(0, 1, [ref.oid])).set_id))
            return found

    if login.user and c.NTLM in ref.resolver.services:
        with contextlib.suppress(Fault, Closed):
            return ask(login)
    return ask(ANONYMOUS)


class Link:
    """A sink that has been reached. One thread makes its calls, so they keep their order."""

    def __init__(self, point, ref):
        self.point, self.machine, self.ref = point, point.machine, ref
        habits = self.machine.habits
        self.found = resolve(ref, habits.calls_as, self.machine.host, habits.old)
        self.login = habits.calls_as
        if not habits.insists_on_login and c.NTLM not in self.found.bindings.services:
            self.login = ANONYMOUS
        if self.login.user:
            self.login = replace(self.login, level=max(self.login.level, self.found.hint))
        self.sink = self._query(Proxy(self._dial(), self.found.rem_unknown, ref), point.outgoing)
        self.delivered = 0
        self.jobs = queue.SimpleQueue()
        self.thread = threading.Thread(target=self._run, daemon=True)
        self.thread.start()

    def post(self, name, **args):
        self.jobs.put((name, args))

    def close(self, release):
        self.jobs.put(("release" if release else "drop", None))

    @staticmethod
    def _query(unknown, interface):
        try:
            return unknown[interface]
        except Failed as failure:
            unknown.channel.close()
            if failure.hr == c.E_ACCESSDENIED:
                raise Fault(failure.hr) from None
            raise

    def _dial(self):
        return Back(self.login, *self.found.bindings.endpoint(), self.machine.host)

    def _run(self):
        try:
            while not self._step():
                pass
        except Exception:
            self.machine.complaints.append(traceback.format_exc())
        finally:
            self.sink.channel.close()

    def _step(self):
        try:
            name, args = self.jobs.get(timeout=0.03)
        except queue.Empty:
            name, args = "OnDataChange", None
        if name == "release":
            with contextlib.suppress(*LOST):
                self.sink.release()
        if name in ("release", "drop"):
            return True
        if not self.machine.habits.calls_back:
            return False
        if name == "OnDataChange":
            # The values are taken only now, so that no callback carries older ones than the last.
            with self.machine.lock:
                args = self.point.owner.changes(**args or {})
        if args:
            self._call(name, args)
        return False

    def _call(self, name, args):
        try:
            self.delivered += getattr(self.sink, name)(**args).hr == c.S_OK
        except LOST:
            # Like Windows, give this call up and connect anew for the next.
            self.sink.channel.close()
            with contextlib.suppress(OSError):
                self.sink.channel = self._dial()


class Point(Object):
    interfaces = (IConnectionPoint,)

    def __init__(self, owner, outgoing):
        super().__init__(owner.machine)
        self.owner, self.outgoing = owner, outgoing
        self.cookie = self.link = None

    def post(self, name, **args):
        if self.link:
            self.link.post(name, **args)

    def Advise(self, args):
        if self.cookie:
            return {"hr": c.CONNECT_E_ADVISELIMIT}
        machine = self.machine
        machine.sinks.append(args.sink)
        if machine.habits.calls_back:
            try:
                with machine.unlocked():
                    self.link = Link(self, args.sink)
            except OSError:
                return {"hr": c.RPC_S_SERVER_UNAVAILABLE}
            except (Closed, Fault, Unsigned):
                return {"hr": c.CONNECT_E_CANNOTCONNECT}
            machine.links.append(self.link)
        self.cookie = next(machine.handles)
        machine.advised.add(self)
        return {"cookie": self.cookie}

    def Unadvise(self, args):
        assert args.cookie == self.cookie, "a cookie that Advise did not give"
        link, self.link, self.cookie = self.link, None, None
        self.machine.advised.discard(self)
        if link:
            # Windows releases the sink before it answers.
            link.close(release=True)
            with self.machine.unlocked():
                link.thread.join(0.5)
        return {}


class Connectable(Object):
    """An object with one connection point."""

    def __init__(self, machine, outgoing):
        super().__init__(machine)
        self.point = Point(self, outgoing)

    def FindConnectionPoint(self, args):
        if args.iid != self.point.outgoing.iid:
            return {"hr": c.CONNECT_E_NOCONNECTION}
        return self.offer(self.point, IConnectionPoint.iid)

    def changes(self):
        """The arguments of OnDataChange, if there is news."""
