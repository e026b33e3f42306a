"""DCE/RPC packets: framing, and NTLM signing and sealing."""

import time
from itertools import cycle
from struct import Struct, pack, unpack_from

from Cryptodome.Cipher import ARC4
from impacket import ntlm

from .codes import PRIVACY

REQUEST, RESPONSE, FAULT = 0, 2, 3
BIND, BIND_ACK, BIND_NAK, ALTER, ALTER_ACK, AUTH3 = range(11, 17)
FIRST, LAST, HEADER_SIGNING, HAS_OBJECT = 1, 2, 4, 0x80
NDR32 = bytes.fromhex("045d888aeb1cc9119fe808002b10486002000000")
SIGNATURE_SIZE = 16
SESSION_FLAGS = (
    ntlm.NTLMSSP_NEGOTIATE_EXTENDED_SESSIONSECURITY
    | ntlm.NTLMSSP_NEGOTIATE_128
    | ntlm.NTLMSSP_NEGOTIATE_KEY_EXCH
)
_HEADER = Struct("<BBBBIHHI")
_TRAILER = Struct("<BBBxI")


class Closed(Exception):
    """The other side closed or reset the connection."""


class Pdu:
    def __init__(self, raw):
        self.raw = raw
        major, _, self.type, self.flags, order, _, token_size, self.call = _HEADER.unpack_from(raw)
        assert (major, order) == (5, 0x10)
        self.end = len(raw) - (token_size and token_size + _TRAILER.size)
        self.token = raw[self.end + _TRAILER.size :]
        trailer = _TRAILER.unpack_from(raw, self.end) if token_size else (None, None, 0, None)
        self.service, self.level, self.padding, self.security = trailer
        self.body = raw[_HEADER.size : self.end]
        self.start = 40 if self.type == REQUEST and self.flags & HAS_OBJECT else 24

    @property
    def status(self):
        return unpack_from("<I", self.raw, 24)[0]

    @property
    def stub(self):
        return self.raw[self.start : self.end - self.padding]


def receive(sock):
    def exactly(size):
        data = b""
        while len(data) < size:
            try:
                piece = sock.recv(size - len(data))
            except ConnectionError as error:
                raise Closed from error
            if not piece:
                raise Closed
            data += piece
        return data

    head = exactly(_HEADER.size)
    return Pdu(head + exactly(unpack_from("<H", head, 8)[0] - _HEADER.size))


def build(kind, body, call=1, flags=FIRST | LAST, auth=None, token=b""):
    """`auth` is the service, level and security context id to send `token` under."""
    if auth:
        padding = -len(body) % 4
        body += bytes(padding) + _TRAILER.pack(auth[0], auth[1], padding, auth[2]) + token
    return _HEADER.pack(5, 0, kind, flags, 0x10, _HEADER.size + len(body), len(token), call) + body


def odd_pieces(sizes=(1, 3, 7, 13, 61, 251, 509)):
    """A function that cuts packets into pieces of odd sizes, which TCP delivers one by one."""
    sizes = cycle(sizes)

    def cut(packet):
        while packet:
            size = next(sizes)
            yield packet[:size]
            packet = packet[size:]
            time.sleep(0.0002)  # Lets the other side read each piece on its own.

    return cut


def contexts(*proposals, fragment=4280):
    """The body of a bind that proposes each (interface, transfer syntax) pair."""
    body = pack("<HHII", fragment, fragment, 0, len(proposals))
    for number, (interface, syntax) in enumerate(proposals):
        body += pack("<HH16sI", number, 1, interface.iid.bytes_le, interface.version) + syntax
    return body


class Stream:
    """The keys, cipher state and counter of what one side ("Client" or "Server") sends."""

    def __init__(self, session_key, sender, sequence=0):
        self.key = ntlm.SIGNKEY(SESSION_FLAGS, session_key, sender)
        self.cipher = ARC4.new(ntlm.SEALKEY(SESSION_FLAGS, session_key, sender)).encrypt
        self.sequence = sequence

    def _sign(self, raw):
        signed = raw[:-SIGNATURE_SIZE]
        signature = ntlm.MAC(SESSION_FLAGS, self.cipher, self.key, self.sequence, signed)
        self.sequence += 1
        return signature.getData()

    def _crypt(self, pdu):
        if pdu.level != PRIVACY:
            return pdu.raw
        return pdu.raw[: pdu.start] + self.cipher(pdu.raw[pdu.start : pdu.end]) + pdu.raw[pdu.end :]

    def protect(self, raw):
        return self._crypt(Pdu(raw))[:-SIGNATURE_SIZE] + self._sign(raw)

    def verify(self, pdu):
        plain = self._crypt(pdu)
        assert self._sign(plain) == pdu.token, "the signature is wrong"
        return Pdu(plain)
