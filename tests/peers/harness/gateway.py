"""What the tests of the opcda driver share."""

from .checks import eventually
from .codes import CACHE, GOOD
from .rpc import OPERATOR


def remote(url, name="Dcs", **keys):
    login = {"user": OPERATOR.user, "password": OPERATOR.password}
    return {"name": name, "driver": "opcda", "url": url, **login, "reconnect_ms": 100, **keys}


def until(group, handle, quality=GOOD, value=None, source=CACHE):
    """Reads the item until it has that quality and, if one is given, that value."""
    seen = []

    def probe():
        seen[:] = group.sync.Read(source, [handle]).states
        return seen[0].quality == quality and value in (None, seen[0].value)

    try:
        eventually(probe, f"quality {quality:#x} and value {value}")
    except AssertionError as error:
        error.add_note(f"the last state was {seen}")
        raise
    return seen[0]


def write_code(group, handle, value):
    (code,) = group.sync.Write([handle], [value]).errors
    return code
