"""A client of the OPCAdapter's socket protocol, as its manual describes it."""

import contextlib
import socket
from struct import Struct, pack, unpack_from
from typing import NamedTuple

from .checks import eventually
from .rpc import HOST, dial

READ_PORT, WRITE_PORT = 4444, 4445
READ_HEADER, WRITE_HEADER = bytes([1, 2, 3, 4, 5]), bytes([5, 4, 3, 2, 1])
INTEGER, LONG, REAL, DOUBLE, STRING, BOOLEAN, DATE, WORD, BYTE = range(1, 10)
BEGIN, NAME_END, END = 250, 251, 255
_NUMBERS = {
    code: Struct(f"<{form}") for code, form in enumerate("hifd BdHB", INTEGER) if code != STRING
}
_MIDDLE = Struct("<dBBBBB")


class Variable(NamedTuple):
    time: float
    quality: int
    type: int
    value: object  # Text stays bytes: the protocol names no encoding.


def table(*items, **keys):
    """An `[adapter]` table on the manual's ports. An item is its id or its own table."""
    items = [{"item": item} if isinstance(item, str) else item for item in items]
    return {"read": f"{HOST}:{READ_PORT}", "write": f"{HOST}:{WRITE_PORT}", "items": items, **keys}


def rest(sock):
    """All that comes until the other side closes."""
    data = b""
    with contextlib.suppress(ConnectionResetError):
        while piece := sock.recv(1 << 16):
            data += piece
    return data


def exchange(port, request, source=HOST, finish=False):
    """The manual's client does not close its side; `finish` does."""
    with dial(port=port, source=source) as sock:
        with contextlib.suppress(OSError):  # It may have been turned away already.
            sock.sendall(request)
            if finish:
                sock.shutdown(socket.SHUT_WR)
        return rest(sock)


def parse(answer):
    """The variables by name, in their order. Like the manual's client, it goes by the markers."""
    assert answer[:5] == READ_HEADER, answer[:40]
    assert unpack_from("<I", answer, 5) == (len(answer),)
    variables, at = {}, 9
    while answer[at] != END:
        assert answer[at] == BEGIN
        name = answer[at + 1 : answer.index(NAME_END, at)]
        at += len(name) + 2
        time, first, quality, second, code, third = _MIDDLE.unpack_from(answer, at)
        assert (first, second, third) == (252, 253, 254)
        start = at = at + _MIDDLE.size
        if code == STRING:
            while answer[at] not in (BEGIN, END):
                at += 1
            value = answer[start:at]
        else:
            (value,) = _NUMBERS[code].unpack_from(answer, at)
            at += _NUMBERS[code].size
        assert name.decode("latin-1") not in variables
        variables[name.decode("latin-1")] = Variable(time, quality, code, value)
    assert answer[at + 1 :] == pack("<H", len(variables))
    return variables


def read(source=HOST):
    return parse(exchange(READ_PORT, READ_HEADER, source))


def read_until(name, **wanted):
    """Reads until the variable has these fields, and gives that whole answer."""

    def probe():
        variables = read()
        return wanted.items() <= variables[name]._asdict().items() and variables

    try:
        return eventually(probe, f"{name} to have {wanted}")
    except AssertionError as error:
        error.add_note(f"it has {read().get(name)}")
        raise


def write_request(name, code, value, count=1, length_error=0):
    """A value of bytes is sent as it is."""
    data = value if isinstance(value, bytes) else _NUMBERS[code].pack(value)
    frame = WRITE_HEADER + bytes([BEGIN, *name.encode("latin-1"), NAME_END, code, 252, *data, END])
    return frame + pack("<HI", count, len(frame) + 6 + length_error)


def write(name, code, value, source=HOST):
    """Whether the write was confirmed."""
    answer = exchange(WRITE_PORT, write_request(name, code, value), source)
    assert answer in (b"", b"\1")
    return bool(answer)
