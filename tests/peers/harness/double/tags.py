"""What the double serves."""

from dataclasses import dataclass, field

from .. import variant as v
from ..codes import GOOD, OPC_E_RANGE, READABLE, S_OK, WRITABLE

THEN = 0x01D2E4387FFFFFFF
THEN_TEXT = "2017-06-13T11:30:46.3950847Z"
VENDOR_ERROR = 0xE2450002
ODD_ID = "S7:[Line 1]DB1,REAL0"


@dataclass
class Tag:
    value: tuple
    place: tuple | None = None  # Its branches and its name; by default the id, split at dots.
    listed: bool = True
    vt: int | None = None  # The canonical type, where it is not the value's.
    quality: int = GOOD
    time: int = THEN
    rights: int = READABLE | WRITABLE
    read_error: int = S_OK
    write_error: int = S_OK
    eu: tuple | None = None  # Its low and high limits.
    paths: dict = field(default_factory=dict)  # The value that each access path leads to.
    more: dict = field(default_factory=dict)  # Property id: its title, value and own item id.

    @property
    def canonical(self):
        return self.value[0] if self.vt is None else self.vt

    def properties(self):
        return {
            1: ("Item Canonical DataType", (v.I2, self.canonical), None),
            2: ("Item Value", self.value, None),
            3: ("Item Quality", (v.I2, self.quality), None),
            4: ("Item Timestamp", (v.DATE, 42899.5), None),
            5: ("Item Access Rights", (v.I4, self.rights), None),
            6: ("Server Scan Rate", (v.R4, 100.0), None),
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


def listed(tags):
    return sorted(item for item, tag in tags.items() if tag.listed)


def counted(count):
    """Tags of which N.Tn holds n."""
    return {f"N.T{n}": Tag((v.R8, float(n))) for n in range(count)}
