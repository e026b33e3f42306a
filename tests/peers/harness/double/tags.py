"""What the double serves."""

import time
from dataclasses import dataclass, field

from .. import variant as v
from ..codes import GOOD, OPC_E_RANGE, READABLE, S_OK, WRITABLE
from ..da import UNIX_EPOCH

THEN = 0x01D2E4387FFFFFFF
THEN_TEXT = "2017-06-13T11:30:46.3950847Z"
VENDOR_ERROR = 0xE2450002
ODD_ID = "S7:[Line 1]DB1,REAL0"


def now():
    return UNIX_EPOCH + time.time_ns() // 100


@dataclass
class Tag:
    value: tuple
    place: tuple | None = None  # Its branches and its name; by default the id, split at dots.
    listed: bool = True
    vt: int | None = None  # The canonical type, where it is not the value's.
    quality: int = GOOD
    time: int | None = THEN  # None follows the clock, and refuses a written quality or time.
    counts: bool = False  # Whether it has a new value at every read.
    rights: int = READABLE | WRITABLE
    read_error: int = S_OK
    write_error: int = S_OK
    eu: tuple | None = None  # Its low and high limits.
    paths: dict = field(default_factory=dict)  # The value that each access path leads to.
    more: dict = field(default_factory=dict)  # Property id: its title, value and own item id.

    @property
    def canonical(self):
        return self.value[0] if self.vt is None else self.vt

    def current(self):
        if self.counts:
            self.value = self.value[0], self.value[1] + 1
        return self.value

    def properties(self, da3=False):
        day = 42899.5 if self.time is not None else 25569 + time.time() / 86400
        eu = {
            7: ("Item EU Type", (v.I4, int(bool(self.eu))), None),
            8: (
                "Item EU Info",
                (v.ARRAY | v.R8, list(self.eu)) if self.eu else (v.EMPTY, None),
                None,
            ),
        }
        return {
            1: ("Item Canonical DataType", (v.I2, self.canonical), None),
            2: ("Item Value", self.value, None),
            3: ("Item Quality", (v.I2, self.quality), None),
            4: ("Item Timestamp", (v.DATE, day), None),
            5: ("Item Access Rights", (v.I4, self.rights), None),
            6: ("Server Scan Rate", (v.R4, 100.0), None),
            **(eu if da3 else {}),
            **self.more,
        }


def plant():
    """A small tree, with ids that can't be told from their places and ids that have no place."""
    more = {
        100: ("EU Units", (v.BSTR, "°C"), None),
        102: ("High EU", (v.R8, 150.0), "Boiler.Temp#High"),
        5001: ("Loop Number", (v.I4, 12), None),
    }
    return {
        "Uptime": Tag((v.UI4, 86400), rights=READABLE),
        "Boiler.Temp": Tag((v.R8, 81.5), eu=(50.0, 150.0), more=more, paths={"COM2": (v.R8, 82.5)}),
        "Boiler.Temp#High": Tag((v.R8, 150.0), listed=False),
        "Boiler.Label": Tag((v.BSTR, "B-1")),
        "Boiler.Pump.On": Tag((v.BOOL, v.TRUE)),
        "Boiler.Pump.Speed": Tag((v.I4, 1450)),
        "Boiler.Pump.Limit": Tag((v.I2, 9), write_error=OPC_E_RANGE),
        ODD_ID: Tag((v.R4, 0.5), place=("Line", "Gap")),
        "Line.Curve": Tag((v.ARRAY | v.R8, [1.0, 2.5])),
        "40001@plc": Tag((v.UI2, 7), listed=False),
    }


def running_plant():
    """The same tree on the clock, with a counter and two more items to write."""
    limits = {102: ("High EU", (v.R8, 200.0), None), 103: ("Low EU", (v.R8, 0.0), None)}
    tags = plant() | {
        "Line.Count": Tag((v.I4, 0), rights=READABLE, counts=True),
        "Line.Setpoint": Tag((v.R8, 20.0), eu=(0.0, 200.0), more=limits),
        "Line.Batch": Tag((v.I2, 3)),
    }
    tags["Boiler.Temp"].more[103] = "Low EU", (v.R8, 50.0), None
    for tag in tags.values():
        tag.time = None
    return tags


def listed(tags):
    return sorted(item for item, tag in tags.items() if tag.listed)


def counted(count):
    """Tags of which N.Tn holds n."""
    return {f"N.T{n}": Tag((v.R8, float(n))) for n in range(count)}
