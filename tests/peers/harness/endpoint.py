"""A small, strict DCE/RPC server, with a thread for each connection."""

import contextlib
import socket
import threading
import traceback
from dataclasses import dataclass
from struct import iter_unpack, pack, unpack_from
from uuid import UUID

from . import pdu
from .acceptors import Ntlm, Refused, Spnego
from .codes import ACCESS_DENIED, INTEGRITY, NONE, NTLM, SPNEGO
from .declare import INTERFACES
from .rpc import Fault

FRAGMENT = 2048  # Less than callers offer, so they must read it from the bind_ack.
VERIFICATION_TRAILER = bytes.fromhex("8ae3137102f43671")


@dataclass
class Call:
    interface: object
    ipid: UUID | None
    user: str | None
    level: int
    service: int | None
    fragments: int = 1
    method: object = None
    args: object = None
    minor: int | None = None  # The caller's version of COM.


class Endpoint:
    """
    Gives each Call on `interfaces` to `handler`, which returns the outputs, or their bytes, or
    raises Fault. `decoders` replace impacket's NDR for some methods; `cut` turns each packet of a
    response into the pieces that are sent.
    """

    def __init__(
        self,
        address,
        interfaces,
        handler,
        accounts,
        services,
        mute=False,
        fragment=FRAGMENT,
        decoders=None,
        cut=lambda packet: [packet],
    ):
        self.interfaces = interfaces
        self.handler = handler
        self.accounts = accounts
        self.services = services  # With none, a login is answered with no challenge.
        self.mute = mute
        self.fragment = fragment
        self.decoders = decoders or {}
        self.cut = cut
        self.sockets = []
        self.refusals = 0
        self.closed = False
        self.errors = []
        self.listener = socket.create_server(address)
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.closed = True
        for sock in [self.listener, *self.sockets]:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            sock.close()

    def associate(self, sock):
        return _Association(self, sock)

    def answer(self, call, opnum, stub):
        """Completes the call from its stub, and gives the stub of the response."""
        orpc = call.interface.orpc
        call.method = next((m for m in call.interface.methods.values() if m.opnum == opnum), None)
        assert call.method, f"{call.interface} has no opnum {opnum}"
        if orpc:
            assert stub[:2] + stub[28:32] == b"\5\0\0\0\0\0", "not COM 5 without extensions"
            call.minor, stub = stub[2], stub[32:]
        stub, trailer, _ = stub.partition(VERIFICATION_TRAILER)
        if call.method in self.decoders:
            call.args = self.decoders[call.method](stub)
        else:
            call.args = call.method.request.decode(stub, slack=3 if trailer else 0)
        outputs = self.handler(call)
        if not isinstance(outputs, bytes):
            outputs = call.method.response.encode(**outputs)
        return bytes(8 * orpc) + outputs

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                sock, _ = self.listener.accept()
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.sockets.append(sock)
                if not self.mute:
                    threading.Thread(target=self._serve, args=[sock], daemon=True).start()

    def _serve(self, sock):
        try:
            association = self.associate(sock)
            while True:
                association.handle(pdu.receive(sock))
        except (pdu.Closed, OSError):
            pass
        except Exception:
            if not self.closed:  # A call that outlives a killed server proves nothing.
                self.errors.append(traceback.format_exc())
        finally:
            sock.close()


class _Association:
    def __init__(self, endpoint, sock):
        self.endpoint = endpoint
        self.sock = sock
        self.contexts = {}
        self.logins = {}
        self.latest = None  # The trailer of the newest login, for requests that carry none.
        self.pieces = []
        self.fragment = endpoint.fragment

    def handle(self, packet):
        try:
            if packet.type == pdu.REQUEST:
                self._request(packet)
            elif packet.type == pdu.AUTH3:
                with contextlib.suppress(Fault):  # The first request reports the failure.
                    self._login(packet)
            else:
                self._bind(packet)
        except Fault as fault:
            body = pack("<8xI4x", fault.status)
            self.sock.sendall(pdu.build(pdu.FAULT, body, packet.call))

    def _login(self, packet):
        if packet.security not in self.logins:
            assert packet.service in self.endpoint.services, "a service that was not offered"
            kind = {NTLM: Ntlm, SPNEGO: Spnego}[packet.service]
            self.logins[packet.security] = kind(self.endpoint.accounts)
        self.latest = packet.service, packet.level, packet.security
        login = self.logins[packet.security]
        try:
            # Some callers repeat a token when they add an interface to an established context.
            return b"" if login.user else login.step(packet.token) or b""
        except Refused:
            self.endpoint.refusals += 1
            raise Fault(ACCESS_DENIED) from None

    def _bind(self, packet):
        answer = {pdu.BIND: pdu.BIND_ACK, pdu.ALTER: pdu.ALTER_ACK}[packet.type]
        token = self._login(packet) if packet.token and self.endpoint.services else b""
        count = packet.body[8]
        port = b"%d\0" % self.endpoint.port if packet.type == pdu.BIND else b""
        if packet.type == pdu.BIND:
            self.fragment = min(self.fragment, *unpack_from("<HH", packet.body))
        body = pack("<HHIH", self.fragment, self.fragment, 0x1234, len(port)) + port
        body += bytes(-len(body) % 4) + pack("<I", count)
        for number, _, iid, syntax in iter_unpack("<HH16s4x20s", packet.body[12:][: 44 * count]):
            interface = INTERFACES.get(UUID(bytes_le=iid))
            if interface in self.endpoint.interfaces and syntax == pdu.NDR32:
                self.contexts[number] = interface
                body += bytes(4) + syntax
            else:
                body += pack("<HH20x", 2, 1 if syntax == pdu.NDR32 else 2)
        flags = pdu.FIRST | pdu.LAST | packet.flags & pdu.HEADER_SIGNING
        self.sock.sendall(pdu.build(answer, body, packet.call, flags, token and self.latest, token))

    def _request(self, packet):
        assert len(packet.raw) <= self.fragment, "a fragment is larger than the bind_ack allows"
        auth = (packet.service, packet.level, packet.security) if packet.token else self.latest
        login, level = (self.logins[auth[2]], auth[1]) if auth else (None, NONE)
        if login and login.user and level >= INTEGRITY:
            packet = login.incoming.verify(packet)
        assert bool(packet.flags & pdu.FIRST) == (not self.pieces)
        self.pieces.append(packet.stub)
        if not packet.flags & pdu.LAST:
            return
        pieces, self.pieces = self.pieces, []
        if login and not login.user:
            raise Fault(ACCESS_DENIED)

        context, opnum = unpack_from("<HH", packet.body, 4)
        ipid = UUID(bytes_le=packet.body[8:24]) if packet.flags & pdu.HAS_OBJECT else None
        user, service = (login.user, auth[0]) if auth else (None, None)
        call = Call(self.contexts[context], ipid, user, level, service, len(pieces))
        stub = self.endpoint.answer(call, opnum, b"".join(pieces))

        room = (self.fragment - 48) // 16 * 16  # Less the header and the verifier.
        for at in range(0, len(stub), room):
            flags = pdu.FIRST * (at == 0) | pdu.LAST * (at + room >= len(stub))
            body = pack("<IH2x", len(stub) - at, context) + stub[at : at + room]
            if level >= INTEGRITY:
                reply = pdu.build(pdu.RESPONSE, body, packet.call, flags, auth, bytes(16))
                reply = login.outgoing.protect(reply)
            else:
                reply = pdu.build(pdu.RESPONSE, body, packet.call, flags)
            for piece in self.endpoint.cut(reply):
                self.sock.sendall(piece)
