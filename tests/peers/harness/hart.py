"""A HART-IP server. hartip-py parses what it receives, and builds the frames that it sends."""

import contextlib
import socket
import threading
import time
import traceback
from dataclasses import dataclass, field
from struct import pack

from hartip.ascii import pack_ascii
from hartip.protocol import HARTIPHeader, build_pdu, parse_header, parse_pdu, xor_checksum

from .rpc import HOST

PORT = 5094
INITIATE, CLOSE, KEEP_ALIVE, PASS_THROUGH = range(4)
BAR, CELSIUS, KILOPASCAL = 7, 32, 12
_WRITES = {17: "message", 18: "names", 22: "long_tag"}


@dataclass
class Instrument:
    number: int
    long_tag: bytes = b"Kessel S\xfcd".ljust(32, b"\0")
    names: bytes = pack_ascii("PT-101".ljust(8) + "FEED".ljust(16)) + bytes([21, 12, 126])
    message: bytes = pack_ascii("CALIBRATED 2026".ljust(32))
    variables: list = field(default_factory=lambda: [(BAR, 2.5), (CELSIUS, 21.25), (250, 0.0)])
    range: tuple = (BAR, 10.0, -1.0)
    status: int = 0
    sub_devices: list | None = None
    codes: dict = field(default_factory=dict)  # A command's response code, or a list to use up.
    delays: list = field(default_factory=list)  # For the next answers; None is no answer.
    written: list = field(default_factory=list)

    @property
    def address(self):
        return bytes([0x26, 0x4E, 0, 0, self.number])

    @property
    def id(self):
        return self.address.hex().upper()

    def answer(self, command, data):
        code = self.codes.get(command, 0)
        if isinstance(code, list):
            code = code.pop(0) if code else 0
        if code not in (0, 8, 14):
            return code, b""
        if command in _WRITES:
            assert len(data) == len(getattr(self, _WRITES[command]))
            setattr(self, _WRITES[command], data)
            self.written.append(command)
            return code, data
        if command == 84 and self.sub_devices is not None:
            index = int.from_bytes(data)
            if index > len(self.sub_devices):
                return 2, b""
            one = self.sub_devices[index - 1]
            identity = pack(">HBBHHxxBB", index, 0, index, 0x26, 0xE64E, one.number, 7)
            return code, identity + one.long_tag + bytes([3, 1, 0, 0x26])
        assert not data
        answers = {
            0: pack(">BHBBBBBBxxBBBHBHHB", *self._identity()),
            2: pack(">ff", 9.0, 31.25),
            3: pack(">f", 9.0) + b"".join(pack(">Bf", *one) for one in self.variables),
            12: self.message,
            13: self.names,
            15: pack(">BBBfffBBB", 0, 0, *self.range, 0.5, 0, 250, 0),
            20: self.long_tag,
            48: bytes(range(1, 10)),
        }
        if self.sub_devices is not None:
            answers[74] = pack(">BBBHBBB", 1, 8, 1, len(self.sub_devices) + 1, 2, 1, 3)
        return (code, answers[command]) if command in answers else (64, b"")

    def _identity(self):
        return 254, 0xE64E, 5, 7, 3, 9, 8, 0, self.number, 5, 3, 1, 0, 0x26, 0x26, 1


class HartServer:
    """Listens on TCP and UDP. Over UDP a session moves to the next port, as it may."""

    def __init__(self, instrument, longest_silence=60_000):
        self.instrument, self.longest_silence = instrument, longest_silence
        self.topics, self.commands, self.errors = [], [], []
        self.start()

    def source(self, name="PT101", **keys):
        return {"name": name, "driver": "hart-ip", "address": HOST, "min_rate_ms": 0, **keys}

    def start(self):
        self.sessions = {}
        self.sockets = [socket.create_server((HOST, PORT))]
        self._spawn(self._accept, self.sockets[0])
        for port in (PORT, PORT + 1):
            self.sockets.append(socket.socket(type=socket.SOCK_DGRAM))
            self.sockets[-1].bind((HOST, port))
        for sock in self.sockets[1:3]:
            self._spawn(self._datagrams, sock, self.sockets[2])

    def kill(self):
        for sock in self.sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            sock.close()
        time.sleep(0.05)  # A port is free once its thread has left its call.

    def _spawn(self, work, *args):
        def run():
            try:
                work(*args)
            except OSError:
                pass
            except Exception:
                self.errors.append(traceback.format_exc())

        threading.Thread(target=run, daemon=True).start()

    def _accept(self, listener):
        while True:
            self.sockets.append(listener.accept()[0])
            self._spawn(self._stream, self.sockets[-1])

    def _stream(self, sock):
        with sock, sock.makefile("rb") as stream:
            while head := stream.read(8):
                sock.sendall(self._answer(sock, head + stream.read(parse_header(head).payload_len)))

    def _datagrams(self, sock, session_socket):
        while (received := sock.recvfrom(1500))[0]:
            message, peer = received
            is_heard = sock is session_socket or message[2] == INITIATE
            if is_heard and (answer := self._answer(peer, message)):
                session_socket.sendto(answer, peer)

    def _answer(self, peer, message):
        header, body, status = parse_header(message), message[8:], 0
        assert (header.version, header.msg_type, header.byte_count) == (1, 0, len(message))
        self.topics.append(header.msg_id)
        if header.msg_id == INITIATE:
            silence = min(int.from_bytes(body[1:]), self.longest_silence)
            body, status = body[:1] + pack(">I", silence), 8 * (silence == self.longest_silence)
        elif time.monotonic() > self.sessions.get(peer, (0, 0))[0]:
            return b""
        else:
            silence = self.sessions[peer][1]
        self.sessions[peer] = (time.monotonic() + silence / 1000, silence)
        if header.msg_id == CLOSE:
            del self.sessions[peer]
        if header.msg_id == PASS_THROUGH and not (body := self._pass(body)):
            return b""
        fields = {"version": 1, "msg_type": 1, "msg_id": header.msg_id, "status": status}
        size = {"sequence": header.sequence, "byte_count": 8 + len(body)}
        return HARTIPHeader.build(fields | size) + body

    def _pass(self, frame):
        pdu = parse_pdu(frame)
        assert xor_checksum(frame) == 0
        assert pdu.delimiter == 0x82 or (pdu.delimiter, pdu.command) == (2, 0)
        self.commands.append(pdu.command)
        address = bytes([pdu.address[0] & 0x3F]) + pdu.address[1:]
        known = {
            one.address: one for one in [self.instrument, *(self.instrument.sub_devices or ())]
        }
        if not (target := {b"\0": self.instrument, **known}.get(address)):
            return b""
        code, data = target.answer(pdu.command, pdu.data)
        if (delay := target.delays.pop(0) if target.delays else 0) is None:
            return b""
        time.sleep(delay)
        return build_pdu(
            pdu.delimiter | 4, pdu.address, pdu.command, bytes([code, target.status]) + data
        )
