"""The adapter front, used by a socket client that was written from the protocol's manual."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

from harness import adapter as a
from harness import codes as c
from harness import variant as v
from harness.commands import Watch, rows, run, values
from harness.da import Group
from harness.gateway import remote
from harness.objects import activate
from harness.process import memory, simulator
from harness.rpc import dial

EXAMPLE = Path(__file__).parents[2] / "examples" / "adapter_client.py"
UNIX_EPOCH = 25569  # As an OLE date.
# The numbers have the frame's markers among their bytes.
NINE = [
    ("int16", a.INTEGER, -1286, (v.I2, -1286)),
    ("int32", a.LONG, -50529286, (v.I4, -50529286)),
    ("float32", a.REAL, 1.9921875, (v.R4, 1.9921875)),
    ("float64", a.DOUBLE, 1.625, (v.R8, 1.625)),
    ("string", a.STRING, "Rücklauf 锅炉".encode(), (v.BSTR, "Rücklauf 锅炉")),
    ("bool", a.BOOLEAN, 255, (v.BOOL, v.TRUE)),
    ("date", a.DATE, 42899.5, (v.DATE, 42899.5)),
    ("uint16", a.WORD, 0xFFFA, (v.UI2, 0xFFFA)),
    ("uint8", a.BYTE, 255, (v.UI1, 255)),
]
TYPES = memory("T", *({"name": name, "type": name} for name, *_ in NINE))
ALL = [{"item": f"T.{name}", "alias": name} for name, *_ in NINE]


@pytest.fixture
def nine(serve):
    return serve(TYPES, adapter=a.table(*ALL, rate_ms=10, timeout_ms=300))


def held(*ids):
    """What the items hold, as a DCOM client sees it."""
    group = Group(activate())
    return group.values(*group.add(*ids))


def test_all_nine_types_are_written_and_read(nine):
    for name, code, value, _ in NINE:
        assert a.write(name, code, value)
    assert held(*(item["item"] for item in ALL)) == [variant for *_, variant in NINE]
    variables = a.read()
    assert [(name, one.type, one.value) for name, one in variables.items()] == [
        row[:3] for row in NINE
    ]
    assert {one.quality for one in variables.values()} == {c.GOOD}
    assert abs((variables["bool"].time - UNIX_EPOCH) * 86400 - time.time()) < 60
    assert nine.lines("write", 'front="adapter"', "T.int16", "-1286")


def test_a_request_may_come_byte_by_byte(nine):
    with dial(port=a.WRITE_PORT) as sock:
        for byte in a.write_request("int16", a.INTEGER, -1286):
            sock.sendall(bytes([byte]))
            time.sleep(0.002)
        assert a.rest(sock) == b"\1"
    assert held("T.int16") == [(v.I2, -1286)]


def test_short_wrong_and_stalled_requests_change_nothing(nine):
    before, whole = held(*(item["item"] for item in ALL)), a.write_request("int32", a.LONG, 7)
    for length in range(1, len(whole)):
        assert a.exchange(a.WRITE_PORT, whole[:length], finish=True) == b""
    wrong = [
        a.READ_HEADER,
        a.write_request("int32", a.LONG, 7, count=2),
        a.write_request("int32", a.LONG, 7, length_error=1),
        a.write_request("int32", a.LONG, 7, length_error=-1),
        a.write_request("int32", a.LONG, b"\7\0"),
        a.write_request("int32", 10, b"\7\0\0\0"),
        a.write_request("bool", a.BOOLEAN, 1),
        a.write_request("string", a.STRING, b"R\xfccklauf"),
        a.WRITE_HEADER + bytes([a.BEGIN]) + b"x" * (2 << 20),
    ]
    for request in wrong:
        assert a.exchange(a.WRITE_PORT, request) == b""
    for request in (a.READ_HEADER[:4], a.WRITE_HEADER, whole):
        assert a.exchange(a.READ_PORT, request) == b""

    with dial(port=a.WRITE_PORT) as stalled:
        stalled.sendall(whole[:-1])
        assert a.read()["int32"].value == 0
        assert a.rest(stalled) == b""
    assert nine.logged("dropped", "not complete within")
    assert held(*(item["item"] for item in ALL)) == before


def test_a_failed_write_gets_no_confirmation(serve):
    guarded = {"item": "T.int32", "writable": False}
    table = a.table("T.uint8", guarded, "Random.Int4", "Write Error.Int4")
    serve(TYPES, simulator(), adapter=table)
    for name in ("T.int16", "T.int32", "Random.Int4", "Write Error.Int4", "Nope"):
        assert not a.write(name, a.LONG, 7)
    assert not a.write("T.uint8", a.LONG, 256)
    assert held("T.int16", "T.int32", "T.uint8") == [(v.I2, 0), (v.I4, 0), (v.UI1, 0)]
    assert a.write("T.uint8", a.LONG, 7)
    assert list(a.read()) == ["T.uint8", "T.int32", "Random.Int4", "Write Error.Int4"]


def test_it_is_closed_unless_told_otherwise(serve):
    serve(TYPES, adapter={"items": ALL})
    listening = subprocess.check_output(["ss", "-Hltn"], text=True).split()
    assert sorted(listening[3::5]) == ["127.0.0.1:135", "127.0.0.1:4444"]


def test_only_allowed_addresses_are_served(serve):
    server = serve(TYPES, adapter=a.table(*ALL, allow=["127.0.0.4/30"]))
    assert a.exchange(a.READ_PORT, a.READ_HEADER, "127.0.0.3") == b""
    assert not a.write("int32", a.LONG, 7, "127.0.0.3")
    assert a.read("127.0.0.5")["int32"].value == 0
    assert server.lines("not in allow", "127.0.0.3")


def test_what_the_protocol_lacks_never_makes_a_frame_to_misread(serve):
    tags = {
        "int8": (-2, a.Variable(0, c.GOOD, a.INTEGER, -2)),
        "uint32": (2**32 - 1, a.Variable(0, c.GOOD, a.DOUBLE, 2**32 - 1)),
        "currency": (1.5, a.Variable(0, c.GOOD, a.DOUBLE, 1.5)),
        "int64": (2**53 + 1, a.Variable(0, 0, a.DOUBLE, 0)),
        "float64[]": ([1.0], a.Variable(0, 0x04, a.STRING, b"")),
        "string": ("üúÿ锅a", a.Variable(0, 0x40, a.STRING, b"\xfc???a")),
    }
    source = memory("T", *({"name": of, "type": of, "value": x} for of, (x, _) in tags.items()))
    serve(source, adapter=a.table(*(f"T.{of}" for of in tags), encoding="windows-1252"))
    assert [one._replace(time=0) for one in a.read().values()] == [x for _, x in tags.values()]


def test_65535_items_are_served_and_one_more_is_refused(serve, tmp_path):
    ids = [f"Bulk.{n}" for n in range(65535)]
    server = serve(simulator(65536), adapter=a.table(*ids, rate_ms=60000))
    assert list(a.read()) == ids
    text = server.config_file.read_text()
    more = tmp_path / "more.toml"
    more.write_text(text.replace("items = [", 'items = ["Bulk.65535", '))
    assert "65,535" in run("check", more).error


def test_a_far_servers_time_and_quality_reach_the_socket(serve, machine):
    machine.tags["Boiler.Temp"].quality = 0x1256
    table = a.table("Dcs.Boiler.Temp", rate_ms=10, time_zone="Europe/Bratislava")
    serve(remote(machine.url, timeout_ms=1000), adapter=table)
    variable = a.read_until("Dcs.Boiler.Temp", quality=0x56)["Dcs.Boiler.Temp"]
    assert variable.value == 81.5
    assert (variable.time - 42899) * 86400 == pytest.approx(13 * 3600 + 30 * 60 + 46.395, abs=0.01)
    assert a.write("Dcs.Boiler.Temp", a.DOUBLE, 60)
    assert machine.tags["Boiler.Temp"].value == (v.R8, 60)

    machine.kill()
    a.read_until("Dcs.Boiler.Temp", quality=0x18)
    assert not a.write("Dcs.Boiler.Temp", a.DOUBLE, 61)


def test_the_commands_take_adapter_urls(nine):
    url = "adapter://127.0.0.1"
    with Watch(url, "int16", "--rate", 20) as watch:
        watch.until(item="int16", value=0)
        rows("write", url, "int16=-7", "string=Süd", "float64=2.5")
        watch.until(item="int16", value=-7, quality=c.GOOD)
    assert values("read", url, "string", "float64") == ["Süd", 2.5]
    assert rows("read", url, "Nope", status=1)[0]["error"] == "OPC_E_UNKNOWNITEMID"
    assert "error" in rows("write", url, "uint8=256", status=1)[0]


def test_the_python_example(nine):
    def example(*args):
        return subprocess.run([sys.executable, EXAMPLE, *args], capture_output=True, text=True)

    assert example("int32", "12").returncode == 0
    assert "not confirmed" in example("Nope", "12").stderr
    assert a.write("string", a.STRING, "Süd".encode())
    lines = example().stdout.splitlines()
    assert len(lines) == len(NINE)
    assert lines[1].startswith("int32 = 12 (good, ")
    assert lines[4].startswith("string = 'Süd' (good, ")
