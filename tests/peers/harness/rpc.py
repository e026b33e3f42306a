"""Calls through impacket's DCE/RPC client, with the checks on replies that impacket omits."""

import socket
from dataclasses import dataclass
from functools import partial
from struct import pack
from uuid import uuid4

from impacket.dcerpc.v5.transport import TCPTransport

from . import pdu
from .codes import INTEGRITY, NONE

HOST = "127.0.0.1"
PATIENCE = 30  # Seconds to wait for anything that should happen.
FRAGMENT = 4280  # What impacket offers.


@dataclass(frozen=True)
class Login:
    user: str
    password: str
    level: int = INTEGRITY
    domain: str = ""
    ntlm_v1: bool = False


ANONYMOUS = Login("", "", NONE)
OPERATOR = Login("operator", "Operat0r-Secret")
VIEWER = Login("viewer", "Viewer-Secret")


class Fault(Exception):
    def __init__(self, status):
        super().__init__(f"fault {status:#010x}")
        self.status = status


class Unsigned(AssertionError):
    """A response lacks the protection that its request had."""


def dial(host=HOST, port=135, source=HOST):
    sock = socket.create_connection((host, port), PATIENCE, (source, 0))
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sock


class Wire(TCPTransport):
    """Hands impacket whole packets, and raises faults with their status, which it would drop."""

    def __init__(self, sock, login):
        super().__init__(*sock.getpeername())
        self.set_credentials(login.user, login.password, login.domain)
        self.sock = sock
        self.login = login
        self.cut = lambda packet: [packet]  # Tests replace this to split or change what is sent.
        self.sent = b""
        self.stream = None  # What replies must be signed with.
        self.fragments = 0
        self.unread = b""

    def doesSupportNTLMv2(self):
        return not self.login.ntlm_v1

    def send(self, data, **_):
        self.sent = data
        try:
            for piece in self.cut(data):
                self.sock.sendall(piece)
        except ConnectionError as error:
            raise pdu.Closed from error

    def recv(self, _force=0, count=0):
        if not self.unread:
            self.unread = self._checked(pdu.receive(self.sock))
        count = count or len(self.unread)
        data, self.unread = self.unread[:count], self.unread[count:]
        return data

    def _checked(self, packet):
        assert len(packet.raw) <= FRAGMENT
        assert packet.call == pdu.Pdu(self.sent).call
        if packet.type == pdu.FAULT:
            raise Fault(packet.status)
        if packet.type == pdu.RESPONSE:
            self.fragments += 1
            if self.stream:
                if packet.level != self.login.level:
                    raise Unsigned(f"level {packet.level}")
                self.stream.verify(packet)
        return packet.raw


class Connection:
    """One socket. Each interface gets its own presentation and security context on it."""

    covers = True  # Whether the callee is tagwire's server, whose methods are counted.

    def __init__(self, login=OPERATOR, host=HOST, port=135, source=HOST, verify=True):
        self.wire = Wire(dial(host, port, source), login)
        self.verify = verify and login.level >= INTEGRITY
        self.contexts = {}
        self.newest = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def __getitem__(self, interface):
        return Caller(self, interface)

    def close(self):
        self.wire.sock.close()

    def bind(self, interface):
        syntax = interface.iid.bytes_le + pack("<I", interface.version)
        if self.newest:
            self.newest = self.newest.alter_ctx(syntax)
        else:
            self.newest = self.wire.get_dce_rpc()
            self.newest.set_auth_level(self.wire.login.level)
            self.newest.bind(syntax)
        stream = pdu.Stream(self.newest.get_session_key(), "Server") if self.verify else None
        self.contexts[interface] = self.newest, stream

    def exchange(self, interface, opnum, stub, ipid=None):
        if interface not in self.contexts:
            self.bind(interface)
        dce, self.wire.stream = self.contexts[interface]
        dce.call(opnum, stub, ipid and ipid.bytes_le)
        return dce.recv()


def orpc_this(minor=7, extensions=bytes(4)):
    return pack("<HHII16s", 5, minor, 0, 0, uuid4().bytes) + extensions


class Caller:
    """An interface's methods as attributes, over anything with an `exchange` like Connection's."""

    def __init__(self, channel, interface, ipid=None):
        self.channel = channel
        self.interface = interface
        self.ipid = ipid

    def __getattr__(self, name):
        if name not in self.interface.methods:
            raise AttributeError(f"{self.interface} has no {name}")
        return partial(self.call, self.interface.methods[name])

    def call(self, method, /, *values, **named):
        stub = self.raw(method.opnum, method.request.encode(*values, **named))
        reply = method.response.decode(stub)
        method.exercised |= getattr(self.channel, "covers", True)
        return reply

    def raw(self, opnum, stub, header=None):
        if not self.interface.orpc:
            return self.channel.exchange(self.interface, opnum, stub)
        stub = (header or orpc_this()) + stub
        reply = self.channel.exchange(self.interface, opnum, stub, self.ipid)
        assert reply[4:8] == bytes(4), "unexpected ORPC extensions"
        return reply[8:]
