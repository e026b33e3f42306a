"""The two example applications, through the driver to a DA client."""

import grp
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import eventually
from harness.cid import Example
from harness.commands import rows, run, values
from harness.da import Group, changes
from harness.gateway import until, write_code
from harness.objects import activate
from harness.process import configuration

URL = "opcda://127.0.0.1/Tagwire.DA"
FORMAT = Path(__file__).parents[3] / "shared" / "cid-format.md"
VALUES = {
    "Boolean": (v.BOOL, v.TRUE),
    "Char": (v.I1, -128),
    "Byte": (v.UI1, 255),
    "Short": (v.I2, -32768),
    "Word": (v.UI2, 65535),
    "Long": (v.I4, -(2**31)),
    "DWord": (v.UI4, 2**32 - 1),
    "Float": (v.R4, -1.5),
    "Double": (v.R8, 1e-300),
    "Date": (v.DATE, 42899.5),
    "String": (v.BSTR, "Rücklauf 锅炉 🏭x"),
}
ELEMENTS = {name: value for name, (_, value) in VALUES.items()}
ELEMENTS |= {"Boolean": True, "Date": "2017-06-13T12:00:00"}


@pytest.fixture
def new_example(tmp_path):
    made = []

    def make(language):
        made.append(Example(tmp_path, language))
        return made[-1]

    yield make
    for example in made:
        example.close()


@pytest.fixture(params=["rust", "python"])
def example(request, new_example):
    example = new_example(request.param)
    rust = request.param == "rust"
    example.arguments = ["--steady"] * rust
    example.item = lambda name, suffix="": (
        "App.Device1."
        + (name.replace("Boolean", "Bool") + (suffix or "Tag") if rust else name + suffix)
    )
    return example


def test_every_type_is_written_and_read(serve, example, sink):
    example.start(*example.arguments)
    serve(example.source())
    group = Group(activate())
    handles = group.subscribe(sink, *map(example.item, VALUES))
    assert group.sync.Write(handles, list(VALUES.values())).errors == [c.S_OK] * len(VALUES)
    assert group.values(*handles) == list(VALUES.values())
    seen = {}
    while len(seen) < len(VALUES):
        seen |= changes(sink.next())
    assert [seen[n + 1] for n in range(len(VALUES))] == list(VALUES.values())

    arrays = [example.item(name, "Array") for name in VALUES]
    blanks = values("read", URL, *arrays, "--device")
    assert {len(blank) for blank in blanks} in ({3}, {5, 10})
    new = [
        [blank[0], x, *blank[2:-1], x] for blank, x in zip(blanks, ELEMENTS.values(), strict=True)
    ]
    rows("write", URL, *(f"{item}={json.dumps(x)}" for item, x in zip(arrays, new, strict=True)))
    assert values("read", URL, *arrays, "--device") == new
    assert write_code(group, handles[-1], (v.BSTR, "x" * 17)) == c.OPC_E_RANGE


def test_either_side_may_start_first_be_killed_and_come_back(serve, example):
    server = serve(example.source(timeout_ms=200, demote_ms=300))
    group = Group(activate())
    (word,) = group.add(example.item("Word"))
    until(group, word, c.COMM_FAILURE)
    server.logged(f"Cannot open shared memory file associated with configuration {example.name}.")
    for number in (1, 2):
        example.start(*example.arguments)
        until(group, word, value=(v.UI2, 0))
        group.write(word, (v.UI2, number))
        example.kill()
        until(group, word, c.COMM_FAILURE)

    example.start(*example.arguments)
    until(group, word)
    group.write(word, (v.UI2, 3))
    server.kill()
    serve(example.source())
    assert values("read", URL, example.item("Word"), "--device") == [3]


def test_a_write_that_a_stopped_application_never_took_is_never_done(serve, example):
    example.start(*example.arguments)
    serve(example.source(timeout_ms=200, demote_after=0))
    group = Group(activate(), active=0)
    (word,) = group.add(example.item("Word"))
    until(group, word, source=c.DEVICE)
    example.process.send_signal(signal.SIGSTOP)
    assert write_code(group, word, (v.UI2, 9)) == c.NOT_WRITTEN
    example.process.send_signal(signal.SIGCONT)
    assert until(group, word, source=c.DEVICE).value == (v.UI2, 0)


def test_a_process_that_is_killed_with_the_lock_frees_it(serve, example):
    example.start(*example.arguments)
    server = serve(example.source(timeout_ms=200, demote_ms=300))
    group = Group(activate())
    (word,) = group.add(example.item("Word"))
    until(group, word)
    hold = "import fcntl, sys; fcntl.flock(f := open(sys.argv[1]), fcntl.LOCK_EX); sys.stdin.read()"
    with subprocess.Popen([sys.executable, "-c", hold, example.lock_path], stdin=-1) as holder:
        until(group, word, c.COMM_FAILURE)
        assert server.lines("does not release the lock")
        holder.kill()
    until(group, word)


def test_the_reference_has_the_known_layout(new_example):
    example = new_example("rust")
    root = ElementTree.parse(example.xml).getroot()
    assert root.tag == "{http://www.kepware.com/schemas/custom_interface_config}Configuration"
    assert root.findtext("{*}SharedMemorySize") == "2918"
    devices = root.findall(".//{*}Device")
    assert [one.findtext("{*}SharedMemoryDeviceOffset") for one in devices] == ["0", "2520"]
    addresses = {
        t.findtext("{*}Name"): t.findtext("{*}Address") for t in root.iterfind(".//{*}Tag")
    }
    assert [int(re.match(r"D(\d+)", address)[1]) for address in addresses.values()] == [
        *range(0, 721, 72),
        *(852, 924, 1016, 1108, 1200, 1312, 1424, 1576, 1728, 1840, 1992, 2144),
        *(0, 242, 284, 356),
    ]
    if FORMAT.exists():
        listed = re.findall(
            r"^\| (\w+) \|(?: `X Axis.*?` \|)? `(D.*?)` \|", FORMAT.read_text(), re.M
        )
        assert {name: at for name, at in listed if name[0].isupper()} == addresses


def test_the_references_values_ramp_and_its_groups_are_branches(serve, new_example):
    example = new_example("rust")
    example.start()
    serve(example.source())
    group = Group(activate())
    position, fault = group.add(
        *(f"App.MotionController1.X Axis.{name}" for name in ("Position", "Status.FaultString"))
    )
    until(group, position, value=(v.R4, 2))
    assert write_code(group, fault, (v.BSTR, "x")) == c.OPC_E_BADRIGHTS
    labels = [f"App.MotionController1._System.{name}" for name in ("_Identifier", "_Support")]
    identifier, support = values("read", URL, *labels)
    assert (identifier, support[:26]) == ("192.168.1.10", "My Company; 1-888-555-1212")


def test_only_the_owner_and_a_configured_group_can_open_the_memory(new_example):
    example, own = new_example("rust"), grp.getgrgid(os.getgid())
    for arguments, mode in (([], 0o600), (["--group", own.gr_name], 0o660)):
        example.start(*arguments)
        for path in (example.path, example.lock_path):
            assert (path.stat().st_mode & 0o777, path.stat().st_gid) == (mode, own.gr_gid)
        example.kill()
    refused = subprocess.run(
        [*example.command, "--group", "no-such"], capture_output=True, text=True
    )
    assert "there is no group" in refused.stderr


def test_the_xml_is_checked_imported_and_read_again_on_reload(launch, new_example):
    example = new_example("rust")
    example.start("--steady")
    whole = example.xml.read_text()
    example.xml.write_text(whole.replace("An example", "R&D Süd"), encoding="utf-16")
    listed = rows("check", example.xml)
    assert (len(listed), listed[0]["description"]) == (27, "R&D Süd of a Bool")
    assert listed[-1] | {"address": ""} == {
        "item": "MotionController1.X Axis.Acceleration",
        **{"type": "float32", "access": "read", "address": "", "description": ""},
    }
    imported = run("import", example.xml).output.removeprefix("version = 1")
    server = launch(configuration([], {}) + imported)
    rows("write", URL, f"{example.name}.Device1.WordTag=4660")

    bcd = {"name": "Device1", "tags": [{"name": "Bcd", "address": "D288", "type": "bcd"}]}
    server.reload(configuration([example.source(devices=[bcd])], {}))
    group = Group(activate())
    word, digits = group.add("App.Device1.WordTag", "App.Device1.Bcd")
    assert group.values(word, digits) == [(v.UI2, 0x1234), (v.UI2, 1234)]
    group.write(digits, (v.UI2, 987))
    assert group.values(word) == [(v.UI2, 0x987)]

    example.xml.write_text(whole.replace(">WordTag<", ">Renamed<"))
    server.reload()
    assert values("read", URL, "App.Device1.Renamed") == [0x987]
    eventually(lambda: group.sync.Read(c.CACHE, [word]).errors == [c.OPC_E_UNKNOWNITEMID], "gone")
