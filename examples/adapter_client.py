"""Reads and writes through the OPCAdapter socket protocol, with the standard library alone.

python adapter_client.py               prints every variable
python adapter_client.py NAME VALUE    writes a number
"""

import socket
import struct
import sys
from datetime import datetime, timedelta

HOST, READ_PORT, WRITE_PORT = "127.0.0.1", 4444, 4445
# By type code. 5 is text, and 7 is a date as days since 1899-12-30.
FORMATS = {1: "<h", 2: "<i", 3: "<f", 4: "<d", 6: "<?", 7: "<d", 8: "<H", 9: "<B"}


def ask(port: int, request: bytes) -> bytes:
    with socket.create_connection((HOST, port), timeout=60) as connection:
        connection.sendall(request)
        return connection.makefile("rb").read()


def read() -> dict[str, tuple[float | str, bool, datetime]]:
    """Each variable's value, whether its quality is good, and its time."""
    frame = ask(READ_PORT, bytes([1, 2, 3, 4, 5]))
    if frame[5:9] != struct.pack("<I", len(frame)):
        raise ConnectionError("the answer is incomplete")
    variables: dict[str, tuple[float | str, bool, datetime]] = {}
    at = 9
    while frame[at] == 250:
        end = frame.index(251, at)
        name = frame[at + 1 : end].decode()
        days, quality, code = struct.unpack_from("<xdxBxBx", frame, end)
        at = start = end + 14
        value: float | str
        if code in FORMATS:
            (value,) = struct.unpack_from(FORMATS[code], frame, start)
            at += struct.calcsize(FORMATS[code])
        else:
            while frame[at] not in (250, 255):
                at += 1
            value = frame[start:at].decode()
        variables[name] = value, quality >= 0xC0, datetime(1899, 12, 30) + timedelta(days=days)
    return variables


def write(name: str, value: float) -> bool:
    """Whether the write was confirmed. One that was not may still have happened."""
    frame = bytes([5, 4, 3, 2, 1, 250]) + name.encode() + bytes([251, 4, 252])
    frame += struct.pack("<dBH", value, 255, 1)
    return ask(WRITE_PORT, frame + struct.pack("<I", len(frame) + 4)) == b"\1"


def main() -> None:
    if len(sys.argv) == 3:
        sys.exit(None if write(sys.argv[1], float(sys.argv[2])) else "the write was not confirmed")
    for name, (value, is_good, time) in read().items():
        print(f"{name} = {value!r} ({'good' if is_good else 'NOT GOOD'}, {time} UTC)")


if __name__ == "__main__":
    main()
