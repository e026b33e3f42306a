"""A driver application for the Custom Interface Driver, with the standard library alone.

python cid_application.py -exportconfig    writes cid_application.xml beside this file
python cid_application.py                  serves a tag of every type, which holds what is written
"""

import fcntl
import mmap
import os
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

NAME = Path(__file__).stem
# By name: the type code, and the struct format of one element.
TYPES = {
    "Boolean": (1, "H"),
    "Byte": (2, "B"),
    "Char": (3, "b"),
    "Word": (4, "H"),
    "Short": (5, "h"),
    "DWord": (6, "I"),
    "Long": (7, "i"),
    "Float": (8, "f"),
    "Double": (9, "d"),
    "Date": (10, "d"),
    "String": (11, "32s"),  # 16 UTF-16 units.
}
ARRAY, LENGTH = 0x1000, 3
REQUEST, RESPONSE, ERROR = 1, 2, 4
GOOD = 0xC0
FILETIME_OF_1970 = 116_444_736_000_000_000


class Register:
    """A REGISTER of 12 bytes, then a DATA for reads and one for writes."""

    def __init__(self, offset: int, kind: str, is_array: bool) -> None:
        code, element = TYPES[kind]
        self.name = kind + ("Array" if is_array else "")
        self.kind = kind + (" Array" if is_array else "")
        self.address = f"D{offset}" + ("/16" if kind == "String" else "")
        self.address += f" [{LENGTH}]" if is_array else ""
        self.offset, self.code = offset, code | ARRAY * is_array
        self.format = "<" + element * (LENGTH if is_array else 1)
        # An array of strings begins with their length. What is no array or string has no ExtValue.
        self.lead = struct.pack("<H", 16) if is_array and kind == "String" else b""
        size = struct.calcsize(self.format)
        self.extra = len(self.lead) + size if is_array or kind == "String" else 0
        self.value_at = 30 + len(self.lead) if self.extra else 20
        self.read_at, self.write_at = offset + 12, offset + 42 + self.extra
        self.end = self.write_at + 30 + self.extra
        self.value = struct.unpack(self.format, bytes(size))

    def initialise(self, memory: mmap.mmap) -> None:
        struct.pack_into("<II", memory, self.offset, 12, 42 + self.extra)
        for data in (self.read_at, self.write_at):
            struct.pack_into(f"<H10xH{len(self.lead)}s", memory, data + 16, *self.description())

    def description(self) -> tuple[int, int, bytes]:
        return self.code, self.extra, self.lead


def registers() -> list[Register]:
    made: list[Register] = []
    for is_array in (False, True):
        for kind in TYPES:
            made.append(Register(made[-1].end if made else 0, kind, is_array))
    return made


def export(tags: list[Register]) -> None:
    listed = "".join(
        f"<Tag><Name>{tag.name}</Name><Address>{tag.address}</Address>"
        f"<DataType>{tag.kind}</DataType><ReadWriteAccess>Read/Write</ReadWriteAccess></Tag>\n"
        for tag in tags
    )
    Path(__file__).with_suffix(".xml").write_text(
        f"<Configuration><Name>{NAME}</Name><SharedMemorySize>{tags[-1].end}</SharedMemorySize>\n"
        "<DeviceList><Device><Name>Device1</Name><ID>1</ID>\n"
        f"<SharedMemoryDeviceOffset>0</SharedMemoryDeviceOffset><TagList>\n{listed}"
        "</TagList></Device></DeviceList></Configuration>\n"
    )


@contextmanager
def locked(lock: int) -> Iterator[None]:
    fcntl.flock(lock, fcntl.LOCK_EX)
    try:
        yield
    finally:
        fcntl.flock(lock, fcntl.LOCK_UN)


def take(memory: mmap.mmap, data: int) -> bool:
    """Whether a request is waiting. Taking it also drops a response that came too late."""
    if not memory[data] & REQUEST:
        return False
    memory[data] &= ~(REQUEST | RESPONSE)
    return True


def respond(memory: mmap.mmap, data: int, error: int = 0) -> None:
    now = FILETIME_OF_1970 + time.time_ns() // 100
    struct.pack_into("<IHQ", memory, data + 2, error, GOOD, now)
    memory[data] = memory[data] & ~ERROR | RESPONSE | ERROR * bool(error)


def serve(tags: list[Register]) -> None:
    path = f"/dev/shm/{NAME}_sm"
    lock = os.open(f"{path}_lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    with locked(lock):
        with suppress(FileNotFoundError):
            os.unlink(path)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        os.ftruncate(descriptor, tags[-1].end)
        memory = mmap.mmap(descriptor, 0)
        for tag in tags:
            tag.initialise(memory)
    while True:
        with locked(lock):
            writes = [
                (tag, struct.unpack_from(tag.format, memory, tag.write_at + tag.value_at))
                for tag in tags
                if take(memory, tag.write_at)
            ]
            reads = [tag for tag in tags if take(memory, tag.read_at)]
        # Here, without the lock, a real application talks to its device.
        for tag, value in writes:
            tag.value = value
        with locked(lock):
            for tag, _ in writes:
                # With another request waiting, the server has given up on this one.
                if not memory[tag.write_at] & REQUEST:
                    respond(memory, tag.write_at)
            for tag in reads:
                struct.pack_into(tag.format, memory, tag.read_at + tag.value_at, *tag.value)
                respond(memory, tag.read_at)
        time.sleep(0.01)


if __name__ == "__main__":
    if sys.argv[1:] == ["-exportconfig"]:
        export(registers())
    else:
        serve(registers())
