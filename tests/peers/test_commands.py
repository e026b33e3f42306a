"""The client commands against the double. Each must give back all that it took."""

import os
import threading
from pathlib import Path

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import eventually
from harness.commands import Terminal, Watch, environment, execute, rows, run, values
from harness.double.machine import REMOTE
from harness.double.server import VENDOR
from harness.double.server_list import CLASSES
from harness.double.tags import ODD_ID, THEN_TEXT, Tag, listed
from harness.rpc import ANONYMOUS, OPERATOR, PATIENCE


@pytest.fixture
def machine(new_machine):
    machine = new_machine()
    yield machine
    assert machine.held() == []


def test_servers(machine):
    assert rows("servers", REMOTE) == [
        {
            "prog_id": known.prog_id,
            "clsid": str(known.clsid).upper(),
            "description": known.title,
            "url": f"opcda://{REMOTE}/{known.prog_id}",
        }
        for known in CLASSES
    ]


def test_status(machine):
    assert rows("status", machine.url) == [
        {
            "state": "running",
            "vendor": VENDOR,
            "version": "3.1.41",
            "started": THEN_TEXT,
            "now": THEN_TEXT.replace(":46.", ":47."),
            "groups": 0,
        }
    ]
    machine.habits.state = 3
    assert rows("status", machine.url)[0]["state"] == "no configuration"


def test_browse(machine):
    def found(*args):
        return [
            (row["name"], row["item"], row["branch"]) for row in rows("browse", machine.url, *args)
        ]

    assert found() == [
        ("Boiler", "Boiler", True),
        ("Line", "Line", True),
        ("Uptime", "Uptime", False),
    ]
    assert found("Line") == [("Gap", ODD_ID, False), ("Curve", "Line.Curve", False)]
    assert found("Boiler.Pump", "--filter", "S*") == [("Speed", "Boiler.Pump.Speed", False)]
    assert sorted(item for _, item, _ in found("--recursive")) == listed(machine.tags)
    under = [item for item in listed(machine.tags) if item.startswith("Boiler.")]
    assert sorted(item for _, item, _ in found("Boiler", "--recursive")) == under
    assert "Boyler" in run("browse", machine.url, "Boyler").error


def test_props(machine):
    found = {row.pop("id"): row for row in rows("props", machine.url, "Boiler.Temp")}
    assert list(found) == list(machine.tags["Boiler.Temp"].properties())
    assert (found[1]["value"], found[2]["value"], found[100]["value"]) == (v.R8, 81.5, "°C")
    assert found[102] == {
        "item": "Boiler.Temp",
        "name": "High EU",
        "type": "float64",
        "value": 150,
        "property_item": "Boiler.Temp#High",
    }
    assert rows("props", machine.url, "Nope", status=1)[0]["error"] == "OPC_E_UNKNOWNITEMID"


@pytest.mark.parametrize(("flags", "source"), [((), c.CACHE), (["--device"], c.DEVICE)])
def test_read(machine, flags, source):
    items = ["Boiler.Temp", "Boiler.Pump.On", "Boiler.Label", ODD_ID, "Line.Curve", "40001@plc"]
    first, *others = rows("read", machine.url, *items, *flags)
    assert first == {
        "item": "Boiler.Temp",
        "value": 81.5,
        "type": "float64",
        "quality": 192,
        "quality_text": "Good",
        "time": THEN_TEXT,
    }
    assert [(row["value"], row["type"]) for row in others] == [
        (True, "bool"),
        ("B-1", "string"),
        (0.5, "float32"),
        ([1, 2.5], "float64[]"),
        (7, "uint16"),
    ]
    assert [call.args.source for call in machine.received("Read")] == [source]


def test_the_table_for_people(machine):
    result = run("read", machine.url, "Boiler.Temp", "Nope")
    head, good, bad = result.output.splitlines()
    assert head.split() == ["ITEM", "VALUE", "TYPE", "QUALITY", "TIME"]
    assert good.split()[:4] == ["Boiler.Temp", "81.5", "float64", "Good"]
    assert "0xC0040007 OPC_E_UNKNOWNITEMID" in bad
    assert result.status == 1


def test_bad_quality_alone_is_no_failure(machine):
    machine.tags["Boiler.Temp"].quality = c.COMM_FAILURE
    assert rows("read", machine.url, "Boiler.Temp", status=0)[0]["quality"] == c.COMM_FAILURE


def test_write_parses_for_the_items_type(machine):
    cases = [
        ("1", (v.BSTR, "1")),
        ("a=b, c", (v.BSTR, "a=b, c")),
        ("1", (v.R8, 1.0)),
        ("-0.25", (v.R4, -0.25)),
        ("-128", (v.I1, -128)),
        ("65535", (v.UI2, 65535)),
        ("-9007199254740993", (v.I8, -(2**53) - 1)),
        ("18446744073709551615", (v.UI8, 2**64 - 1)),
        ("true", (v.BOOL, v.TRUE)),
        ("false", (v.BOOL, 0)),
        ("12.3456", (v.CY, 123456)),
        ("1900-01-01T12:00:00", (v.DATE, 2.5)),
        ("[1, 2.5]", (v.ARRAY | v.R8, [1.0, 2.5])),
        ('["a", "7"]', (v.ARRAY | v.BSTR, ["a", "7"])),
    ]
    for n, (_, (vt, _)) in enumerate(cases):
        machine.tags[f"T{n}"] = Tag((v.EMPTY, None), vt=vt)
    written = rows("write", machine.url, *(f"T{n}={text}" for n, (text, _) in enumerate(cases)))
    assert machine.writes == [(f"T{n}", value) for n, (_, value) in enumerate(cases)]
    assert written[2] == {"item": "T2", "value": 1, "type": "float64", "result": "S_OK"}


def test_each_write_fails_on_its_own(machine):
    outcomes = {
        "Boiler.Pump.Speed=fast": "DISP_E_TYPEMISMATCH",
        "Boiler.Pump.Speed=2.5": "DISP_E_TYPEMISMATCH",
        "40001@plc=65536": "DISP_E_OVERFLOW",
        "Nope=1": "OPC_E_UNKNOWNITEMID",
        "Uptime=1": "OPC_E_BADRIGHTS",
        "Boiler.Pump.Limit=3": "OPC_E_RANGE",
        "Boiler.Temp=60": None,
    }
    written = rows("write", machine.url, *outcomes, status=1)
    assert [row.get("error") for row in written] == list(outcomes.values())
    assert [item for item, _ in machine.writes] == ["Uptime", "Boiler.Pump.Limit", "Boiler.Temp"]


def test_access_paths_pass_through(machine):
    path = "--access-path", "COM2"
    assert values("read", machine.url, "Boiler.Temp", *path) == [82.5]
    rows("write", machine.url, "Boiler.Temp=70", *path)
    assert values("watch", machine.url, "Boiler.Temp", "--count", 1, *path) == [70]
    assert values("read", machine.url, "Boiler.Temp") == [81.5]
    (row,) = rows("read", machine.url, "Boiler.Temp", "--access-path", "COM9", status=1)
    assert row["error"] == "OPC_E_UNKNOWNPATH"


def test_watch_takes_callbacks(machine):
    # At this rate no poll is due while the test runs.
    with Watch(machine.url, "Boiler.Temp", "Uptime", "--rate", 600_000, "--deadband", 5) as watch:
        watch.until(item="Uptime", value=86400)
        for value in (60, 100):
            machine.tags["Boiler.Temp"].value = v.R8, value
            watch.until(item="Boiler.Temp", value=value, time=THEN_TEXT)
        assert [row["value"] for row in watch.rows()] == [81.5, 86400, 60, 100]
        assert watch.warnings() == []
    (asked,) = (call.args for call in machine.received("AddGroup") if call.args.active)
    assert (asked.rate, asked.deadband) == (600_000, 5)


def test_watch_polls_on_request_and_keeps_to_the_deadband(machine):
    with Watch(machine.url, "Boiler.Temp", "--rate", 20, "--deadband", 10, "--poll") as watch:
        watch.until(value=81.5)
        machine.tags["Boiler.Temp"].value = v.R8, 85
        reads = len(machine.received("Read"))
        eventually(lambda: len(machine.received("Read")) > reads + 2, "polls")
        machine.tags["Boiler.Temp"].value = v.R8, 95
        watch.until(value=95)
        assert [row["value"] for row in watch.rows()] == [81.5, 95]
        assert watch.warnings() == []
    assert machine.received("Advise") == []


@pytest.mark.parametrize("count", [1, 2])
def test_watch_stops_after_the_count(machine, count):
    shown = values("watch", machine.url, "Boiler.Temp", "Uptime", "--count", count)
    assert shown == [81.5, 86400][:count]


def test_watch_ends_when_no_item_exists(machine):
    assert rows("watch", machine.url, "Nope", status=1)[0]["error"] == "OPC_E_UNKNOWNITEMID"


def test_watch_is_a_live_table_on_a_terminal(machine):
    machine.tags["Boiler.Label"].value = v.BSTR, "\x1b]0;title\x07"
    with Terminal("watch", machine.url, "Boiler.Label", "Boiler.Temp", "--rate", 50) as terminal:
        assert "QUALITY" in terminal.until("81.5")
        machine.tags["Boiler.Temp"].value = v.R8, 63.25
        shown = terminal.until("63.25")
        assert "\x1b[3A" in shown[shown.index("81.5") :], "it must go back up over the three lines"
        assert "\x1b]" not in shown
        terminal.type("\x03")
        assert terminal.status() == 0


def test_a_long_browse_shows_progress_on_a_terminal(machine):
    seen = threading.Event()
    machine.hooks["GetItemID"] = lambda _: seen.wait(PATIENCE) and None
    with Terminal("browse", machine.url) as terminal:
        terminal.until("2 names")
        seen.set()
        terminal.until("Uptime")
        assert terminal.status() == 0
    assert run("browse", machine.url).log == ""


def test_the_password_is_asked_for_and_not_shown(machine):
    login = "--user", OPERATOR.user
    with Terminal("status", machine.url, *login, env=environment(ANONYMOUS)) as terminal:
        terminal.until("Password for operator")
        eventually(lambda: not terminal.echoes(), "the echo to be turned off")
        terminal.type(OPERATOR.password + "\n")
        assert OPERATOR.password not in terminal.until(VENDOR)
        assert terminal.status() == 0


@pytest.mark.parametrize(
    "line",
    [
        "read {url}",
        "watch {url}",
        "write {url} Uptime",
        "read http://127.0.0.2/Acme.Plant Uptime",
        "watch {url} Uptime --deadband 101",
        "status {url} --auth privacy",
        "status {url} --user operator",
        "status {url} --password secret",
    ],
)
def test_wrong_usage_sends_nothing(machine, line):
    result = run(*line.format(url=machine.url).split(), login=ANONYMOUS)
    assert (result.status, result.output) == (2, "")
    assert not machine.resolver.sockets


def example(name, url):
    result = execute([Path(os.environ["TAGWIRE_EXAMPLES"]) / name, url])
    assert result.status == 0, result
    return result.output.splitlines()


def test_the_librarys_examples_run(server, machine):
    url = "opcda://127.0.0.1/Tagwire.DA"
    assert example("read", url)[0] == "Bucket Brigade.Real8 = 21.5 (Good)"
    shown = example("subscribe", url)
    assert len(shown) >= 5
    assert {line.split(" = ")[0] for line in shown} == {"Random.Int4", "Triangle Waves.Real8"}
    assert "Tank.Level" in example("explore", url)
    assert set(example("explore", machine.url)) > set(listed(machine.tags))
