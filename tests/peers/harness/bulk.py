"""The largest calls packed with `struct`, for counts at which impacket's NDR takes minutes."""

from struct import iter_unpack, pack, unpack_from

from .codes import DEVICE, GOOD, ITEMS
from .variant import R8


def wire_text(text):
    data = (text + "\0").encode("utf-16le")
    return pack("<III", len(data) // 2, 0, len(data) // 2) + data + bytes(-len(data) % 4)


def _split(reply, count, size):
    """Checks that all went well; gives the fixed-size records and what follows them."""
    errors = len(reply) - 4 * count - 12
    assert unpack_from("<I", reply, 4) == unpack_from("<I", reply, errors + 4) == (count,)
    assert not any(reply[errors + 8 :]), "an item or the call failed"
    return reply[8 : 8 + size * count], reply[8 + size * count : errors]


def add(group, ids):
    """Adds inactive items with the client handles 0, 1, 2 and so on."""
    stub = [pack("<II", len(ids), len(ids))]
    stub += (pack("<6IHH", 8 * n + 4, 8 * n + 8, 0, n, 0, 0, 0, 0) for n in range(len(ids)))
    stub += (wire_text("") + wire_text(item) for item in ids)
    records, rest = _split(group.items.raw(3, b"".join(stub)), len(ids), 20)
    assert not rest
    return [handle for (handle,) in iter_unpack("<I16x", records)]


def read(group, handles):
    """Reads good float64 items; gives their client handles and their values."""
    count = len(handles)
    reply = group.sync.raw(3, pack(f"<HxxII{count}I", DEVICE, count, count, *handles))
    records, rest = _split(reply, count, 20)
    clients, qualities = zip(*iter_unpack("<I8xH6x", records), strict=True)
    forms = list(iter_unpack("<I4xH6xI4xd", rest[len(records) % 8 :]))
    assert set(qualities) == {GOOD}
    assert {form[:3] for form in forms} == {(4, R8, R8)}
    return list(clients), [form[3] for form in forms]


def unwire_text(data, at):
    """The string at that offset, and the offset after it."""
    size, offset, used = unpack_from("<III", data, at)
    assert (offset, used) == (0, size)
    text = data[at + 12 : at + 12 + 2 * size]
    assert text.endswith(b"\0\0")
    return text[:-2].decode("utf-16le"), at + 12 + len(text) + -len(text) % 4


def browse(browser, branch, token, most):
    """One page without properties: the ids of its elements, and the next token."""
    method = browser.interface.methods["Browse"]
    reply = browser.raw(
        method.opnum, method.request.encode(branch, token, most, ITEMS, "", "", properties=[])
    )
    token, at = unwire_text(reply, 4)
    _, count, _, room = unpack_from("<4I", reply, at)
    assert count == room
    at, texts = at + 16 + 32 * count, []
    for _ in range(2 * count):
        text, at = unwire_text(reply, at)
        texts.append(text)
    assert reply[at:] == bytes(4), "the call failed, or there is more"
    return texts[1::2], token
