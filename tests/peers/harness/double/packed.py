"""The callee's side of `bulk`: the largest calls, packed with `struct` for speed."""

from struct import iter_unpack, pack, unpack_from
from types import SimpleNamespace

from ..bulk import unwire_text, wire_text
from ..opc import IOPCItemMgt, IOPCSyncIO
from ..opc_da3 import IOPCBrowse
from ..variant import R8

_POINTER = 0x20000


def _definitions(stub):
    count, room = unpack_from("<II", stub)
    assert count == room
    at = 8 + 28 * count

    def text(pointer):
        nonlocal at
        if not pointer:
            return None
        found, at = unwire_text(stub, at)
        return found

    items = [
        SimpleNamespace(path=text(path), id=text(item), active=active, client=client, vt=vt)
        for path, item, active, client, vt in iter_unpack("<4I8xH2x", stub[8:at])
    ]
    assert abs(len(stub) - at) < 4
    return SimpleNamespace(items=items)


def _array(count, data):
    return pack("<II", _POINTER, count) + data


def _errors(errors, hr=0):
    return _array(len(errors), pack(f"<{len(errors)}I", *errors)) + pack("<I", hr)


def _added(results, errors, hr):
    records = (pack("<IH2xI8x", r["handle"], r["vt"], r["rights"]) for r in results)
    return _array(len(results), b"".join(records)) + _errors(errors, hr)


def _read(states, errors, hr):
    assert {state["value"][0] for state in states} == {R8}
    records = (pack("<IQH2xI", s["client"], s["time"], s["quality"], _POINTER) for s in states)
    head = _array(len(states), b"".join(records))
    values = (pack("<I4xH6xI4xd", 4, R8, R8, state["value"][1]) for state in states)
    return head + bytes(len(head) % 8) + b"".join(values) + _errors(errors, hr)


def _page(token, more, elements):
    elements = elements or []
    assert not any(one["known"] for one in elements)
    records = b"".join(pack("<III20x", _POINTER, _POINTER, one["flags"]) for one in elements)
    texts = b"".join(wire_text(one["name"]) + wire_text(one["id"]) for one in elements)
    head = pack("<I", _POINTER) + wire_text(token) + pack("<II", more, len(elements))
    return head + _array(len(elements), records + texts) + bytes(4)


def strings(wanted, items, hr):
    """IEnumString's batch. Unlike impacket, this gives the array the room that was asked for."""
    head = pack("<III", wanted, 0, len(items)) + pack("<I", _POINTER) * len(items)
    return head + b"".join(map(wire_text, items)) + pack("<II", len(items), hr)


DECODERS = {IOPCItemMgt.methods["AddItems"]: _definitions}
ENCODERS = {
    IOPCItemMgt.methods["AddItems"]: _added,
    IOPCItemMgt.methods["RemoveItems"]: _errors,
    IOPCSyncIO.methods["Read"]: _read,
    IOPCBrowse.methods["Browse"]: _page,
}
