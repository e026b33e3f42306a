"""Proxies for remote objects."""

from dataclasses import replace

from .activation import create_instance
from .codes import S_OK, TAGWIRE_DA
from .com import IRemUnknown
from .declare import INTERFACES
from .objref import ObjRef
from .opc import IOPCServer
from .rpc import HOST, OPERATOR, Caller, Connection


class Failed(AssertionError):
    def __init__(self, reply):
        super().__init__(f"{reply.hr:#010x} in {reply}")
        self.hr = reply.hr


def ok(reply):
    if reply.hr != S_OK:
        raise Failed(reply)
    return reply


class Proxy(Caller):
    """One interface of an object; `proxy[interface]` gives another, and queries for it once."""

    def __init__(self, channel, rem_unknown, ref, siblings=None):
        super().__init__(channel, INTERFACES[ref.iid], ref.ipid)
        self.ref = ref
        self.rem_unknown = rem_unknown
        self.siblings = {} if siblings is None else siblings
        self.siblings[self.interface] = self

    def __getitem__(self, interface):
        if interface not in self.siblings:
            (found,) = ok(self.unknown().RemQueryInterface(self.ipid, 1, [interface.iid])).found
            assert (ok(found).ref.oxid, found.ref.oid) == (self.ref.oxid, self.ref.oid)
            ref = ObjRef(interface.iid, **vars(found.ref))
            Proxy(self.channel, self.rem_unknown, ref, self.siblings)
        return self.siblings[interface]

    def unknown(self, interface=IRemUnknown):
        return Caller(self.channel, interface, self.rem_unknown)

    def proxy(self, ref):
        return Proxy(self.channel, self.rem_unknown, ref)

    def over(self, channel):
        """The same interface, reached through another connection."""
        return Proxy(channel, self.rem_unknown, self.ref)

    def call(self, method, /, *values, **named):
        reply = super().call(method, *values, **named)
        if getattr(reply, "object", None):
            reply.object = self.proxy(reply.object)
        return reply

    def release(self):
        refs = [{"ipid": p.ipid, "public": p.ref.refs} for p in self.siblings.values()]
        ok(self.unknown().RemRelease(refs))


def attach(activated, login=OPERATOR, source=HOST):
    """Connects anew, at no less than the hint, as Windows does after an activation."""
    login = replace(login, level=max(login.level, ok(activated).hint)) if login.user else login
    channel = Connection(login, *activated.bindings.endpoint(), source)
    return Proxy(channel, activated.rem_unknown, activated.objects[0])


def activate(login=OPERATOR, clsid=TAGWIRE_DA, interface=IOPCServer, source=HOST):
    with Connection(login, source=source) as connection:
        return attach(create_instance(connection, clsid, interface), login, source)
