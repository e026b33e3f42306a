"""Reading and writing the double's tags. It has no cache: every value is fresh."""

from typing import NamedTuple

from .. import codes as c
from ..variant import EMPTY
from .convert import convert
from .exporter import Refusal, require
from .tags import now


class Sample(NamedTuple):
    client: int
    value: tuple = (EMPTY, None)
    quality: int = 0
    time: int = 0
    error: int = c.S_OK


def read(machine, item, in_service=True):
    try:
        tag = machine.tag(item.id)
        require(tag.rights & c.READABLE, c.OPC_E_BADRIGHTS)
        require(not tag.read_error, tag.read_error)
        value = convert(tag.paths.get(item.path) or tag.current(), item.vt)
    except Refusal as refusal:
        return Sample(item.client, error=refusal.hr)
    quality = tag.quality if in_service else c.OUT_OF_SERVICE
    if value[1] != value[1]:
        quality = 0  # It is a NaN.
    return Sample(item.client, value, quality, now() if tag.time is None else tag.time)


def write(machine, item, value, quality=None, time=None):
    """Every attempt shows in `machine.writes`, with the quality and the time if it had either."""
    tag, stamped = machine.tag(item.id), (quality, time) != (None, None)
    machine.writes.append((item.id, value, quality, time) if stamped else (item.id, value))
    require(tag.rights & c.WRITABLE, c.OPC_E_BADRIGHTS)
    require(not tag.write_error, tag.write_error)
    require(tag.time is not None or not stamped, c.OPC_E_NOTSUPPORTED)
    require(value[0] != EMPTY or stamped, c.OPC_E_BADTYPE)
    if item.path:
        tag.paths[item.path] = convert(value, tag.canonical)
    elif value[0] != EMPTY:
        tag.value = convert(value, tag.canonical)
    tag.quality = tag.quality if quality is None else quality
    tag.time = tag.time if time is None else time


def write_vqt(machine, item, vqt):
    quality, time = vqt.quality if vqt.has_quality else None, vqt.time if vqt.has_time else None
    write(machine, item, vqt.value, quality, time)
