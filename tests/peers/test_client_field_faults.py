"""The client's side of faults that users have reported in other OPC DA software."""

import socket
import threading
import time
from itertools import pairwise

import pytest

from harness import bulk
from harness import codes as c
from harness import variant as v
from harness.checks import eventually
from harness.commands import Watch, rows, run, values
from harness.da import UNIX_EPOCH, Group
from harness.double.machine import REMOTE
from harness.double.server_list import CLASSES
from harness.double.tags import THEN, THEN_TEXT, VENDOR_ERROR, Tag, counted, listed
from harness.gateway import remote
from harness.objects import activate
from harness.opc import IOPCServerList
from harness.pdu import Closed, odd_pieces
from harness.rpc import OPERATOR, PATIENCE, Fault, Login


def items(*args):
    return sorted(row["item"] for row in rows("browse", *args))


def test_one_shot_reads_leak_no_handles(new_machine, serve):
    machine = new_machine(counted(10), bulk=True)
    server = serve(remote(machine.url))
    group = Group(activate())
    handles = bulk.add(group, [f"Dcs.{item}" for item in machine.tags])
    sizes = []
    for count in (1, 200):
        for _ in range(count):
            assert bulk.read(group, handles)[1] == list(range(10))
        eventually(lambda: machine.size()[2] == 0, "the items to be removed")
        sizes.append(machine.size())
    assert sizes[0] == sizes[1]
    assert len(machine.received("Read")) == 201
    server.stop()
    assert machine.held() == []


def test_one_failing_item_spoils_no_other(new_machine):
    machine = new_machine(counted(100))
    machine.tags["N.T37"].read_error = VENDOR_ERROR
    found = rows("read", machine.url, *machine.tags, status=1)
    failed = found.pop(37)
    assert (failed["item"], failed["code"]) == ("N.T37", "0xE2450002")
    assert [row["value"] for row in found] == [n for n in range(100) if n != 37]


def test_a_misspelt_id_is_named(machine):
    first, second, third = rows("read", machine.url, "Uptime", "Uptmie", "Boiler.Temp", status=1)
    assert (first["value"], third["value"]) == (86400, 81.5)
    assert second == {
        "item": "Uptmie",
        "error": "OPC_E_UNKNOWNITEMID",
        "code": "0xC0040007",
        "message": "the server has no such item",
    }


@pytest.mark.parametrize("count", [170, 171, 10_000])
def test_no_cap_on_a_groups_items(new_machine, count):
    machine = new_machine(counted(count), bulk=True)
    assert values("read", machine.url, *machine.tags) == list(range(count))
    assert len(machine.received("AddGroup")) == 1
    assert machine.received("AddItems")[0].fragments > 1
    assert machine.held() == []


@pytest.mark.parametrize("auth", ["connect", "integrity", "privacy"])
def test_every_count_up_to_400_in_odd_tcp_pieces(new_machine, serve, auth):
    machine = new_machine(counted(400), bulk=True, least=c.CONNECT)
    machine.cut = odd_pieces((1, 13, 509, 2039, 3001))
    serve(remote(machine.url, auth=auth))
    group = Group(activate())
    handles = bulk.add(group, [f"Dcs.{item}" for item in machine.tags])
    for count in range(1, 401):
        assert bulk.read(group, handles[:count])[1] == list(range(count))
    assert [len(call.args.handles) for call in machine.received("Read")] == list(range(1, 401))


def test_a_server_that_dies_in_mid_response_and_moves(machine):
    def die(packet):
        yield packet[: len(packet) // 2]
        machine.kill()

    with Watch(machine.url, "Boiler.Temp", "--rate", 50, "--poll") as watch:
        watch.until(quality=c.GOOD)
        port, machine.cut = machine.objects.port, die
        watch.until(quality=c.COMM_FAILURE)
        eventually(lambda: machine.objects.listener.fileno() < 0, "the double to end")
        machine.cut = lambda packet: [packet]
        machine.tags["Boiler.Temp"].value = v.R8, 60
        with socket.create_server((REMOTE, port)):
            machine.start()
        watch.until(quality=c.GOOD, value=60)
    assert machine.held() == []


def test_retries_come_one_at_a_time_with_growing_pauses(machine, serve):
    attempts = []

    def refuse(_):
        attempts.append(time.monotonic())
        raise Closed

    machine.hooks["ServerAlive2"] = refuse
    serve(remote(machine.url, reconnect_ms=50, groups=[{"items": ["Uptime"]}] + [{}] * 3))
    eventually(lambda: len(attempts) > 5, "six attempts")
    for n, (earlier, later) in enumerate(pairwise(attempts)):
        assert later - earlier >= 0.05 * 2**n


def test_hardened_windows_takes_the_defaults(machine):
    assert values("read", machine.url, "Uptime") == [86400]
    assert run("status", machine.url, "--auth", "connect").error


@pytest.mark.parametrize("service", [c.NTLM, c.SPNEGO])
def test_a_wrong_password_is_named_and_tried_once(new_machine, service):
    machine = new_machine(services=[service])
    error = run("status", machine.url, login=Login(OPERATOR.user, "Wrong-Secret")).error
    assert error.startswith("login: ")
    assert "authentication" in error
    assert machine.resolver.refusals == 1


@pytest.mark.parametrize("as_fault", [False, True], ids=["result", "fault"])
@pytest.mark.parametrize(
    ("code", "text"),
    [
        (c.REGDB_E_CLASSNOTREG, "0x80040154 REGDB_E_CLASSNOTREG): the host has no server"),
        (c.RPC_E_INVALID_HEADER, "0x80010111 RPC_E_INVALID_HEADER): a DCOM header is malformed"),
        (VENDOR_ERROR, "0xE2450002"),
    ],
    ids=["class", "header", "unknown"],
)
def test_codes_are_shown_in_hex_with_name_step_and_hint(machine, code, text, as_fault):
    def refuse(_):
        if as_fault:
            raise Fault(code)
        return {"hr": code}

    machine.hooks["RemoteCreateInstance"] = refuse
    error = run("status", machine.clsid_url).error
    assert error.startswith("activation: ")
    assert text in error
    assert str(code) not in error


def test_timestamps(new_machine):
    times = {
        THEN: THEN_TEXT,
        THEN + 1: "2017-06-13T11:30:46.3950848Z",
        UNIX_EPOCH: "1970-01-01T00:00:00Z",
        0: None,
    }
    machine = new_machine({f"T{ticks}": Tag((v.I4, 1), time=ticks) for ticks in times})
    assert [row["time"] for row in rows("read", machine.url, *machine.tags)] == [*times.values()]
    assert "no timestamp" in run("read", machine.url, "T0").output


def test_quality_is_good_by_its_mask(new_machine):
    machine = new_machine({f"Q{q}": Tag((v.I4, 1), quality=q) for q in (0xD8, 0xC3, 0x12C0)})
    found = rows("read", machine.url, *machine.tags)
    assert [row["quality"] for row in found] == [0xD8, 0xC3, 0x12C0]
    assert all(row["quality_text"].startswith("Good") for row in found)


def test_25000_leaves_in_one_branch(new_machine):
    machine = new_machine(counted(25_000))
    assert items(machine.url, "N") == items(machine.url, "--recursive") == listed(machine.tags)
    assert len(machine.calls) < 200, "a call for each leaf would take minutes on a real network"
    assert machine.held() == []


@pytest.mark.parametrize(
    "habits",
    [
        {"flat_listing": "fails"},
        {"flat_listing": "empty"},
        {"flat_listing": "fails", "browses_to": False},
        {"flat_space": True},
    ],
    ids=str,
)
def test_every_id_is_found_however_the_server_browses(new_machine, habits):
    # The double has no IOPCBrowse, so this is also the way without DA 3.
    machine = new_machine(**habits)
    machine.tags |= counted(10) | {"DB7,X": Tag((v.I4, 1), place=("N", "Odd"))}
    assert items(machine.url, "--recursive") == listed(machine.tags)
    assert machine.held() == []


def test_an_id_that_breaks_its_branchs_pattern_is_asked_for(new_machine):
    machine = new_machine(counted(10) | {"DB7,X": Tag((v.I4, 1), place=("N", "Odd"))})
    assert items(machine.url, "N") == listed(machine.tags)


def test_an_item_with_no_canonical_type(new_machine):
    machine = new_machine({"Late": Tag((v.EMPTY, None), vt=v.EMPTY, quality=0)})
    with Watch(machine.url, "Late", "--rate", 50) as watch:
        watch.until(value=None, quality=0)
        with machine.lock:
            machine.tags["Late"].value, machine.tags["Late"].quality = (v.I2, 5), c.GOOD
        watch.until(value=5, type="int16", quality=c.GOOD)
    assert values("read", machine.url, "Late") == [5]
    rows("write", machine.url, "Late=6", "--type", "uint8")
    assert machine.writes == [("Late", (v.UI1, 6))]


@pytest.mark.parametrize("locale", [0x800, 0x400, 0])
def test_a_refused_locale_is_replaced(new_machine, locale):
    machine = new_machine(locales=[locale])
    assert values("read", machine.url, "Uptime") == [86400]
    assert rows("props", machine.url, "Uptime")[0]["value"] == v.UI4
    for method in ("SetLocaleID", "AddGroup"):
        tried = [call.args.locale for call in machine.received(method)]
        assert (tried[0], tried[-1]) == (c.ENGLISH, locale)


def test_a_server_list_of_the_first_kind(new_machine):
    machine = new_machine(server_lists=[IOPCServerList])
    assert [row["prog_id"] for row in rows("servers", REMOTE)] == [k.prog_id for k in CLASSES]
    assert values("read", machine.url, "Uptime") == [86400]
    assert machine.held() == []


def test_with_no_server_list_a_clsid_works(new_machine):
    machine = new_machine(server_lists=())
    assert values("read", machine.clsid_url, "Uptime") == [86400]
    assert "CLSID" in run("read", machine.url, "Uptime").error


def test_an_idle_server_stays_and_a_silent_one_goes_bad(machine):
    with Watch(machine.clsid_url, "Boiler.Temp", "--rate", 50, "--timeout", 2000) as watch:
        eventually(lambda: len(machine.received("Refresh2")) > 3, "more than the timeout to pass")
        assert [row["quality"] for row in watch.rows()] == [c.GOOD]
        assert len(machine.received("RemoteCreateInstance")) == 1
        with machine.silence():
            since, dialled = time.monotonic(), len(machine.resolver.sockets)
            watch.until(quality=c.COMM_FAILURE)
            assert time.monotonic() - since < 4, "the timeout, and as much again for a busy host"
            eventually(lambda: len(machine.resolver.sockets) > dialled, "a new attempt")
        watch.until(quality=c.GOOD)
        assert watch.warnings() == []


@pytest.mark.parametrize("advise", ["fails", "never calls", "hangs"])
def test_without_callbacks_there_is_polling_and_one_warning(new_machine, advise):
    def hang(_):
        done.wait(PATIENCE)
        raise Closed

    machine, done = new_machine(calls_back=False), threading.Event()
    if advise == "fails":
        machine.fail("Advise", c.RPC_S_SERVER_UNAVAILABLE)
    elif advise == "hangs":
        machine.hooks["Advise"] = hang
    with Watch(machine.url, "Boiler.Temp", "--rate", 50, "--timeout", 1000) as watch:
        eventually(watch.warnings, "the warning")
        eventually(lambda: len(machine.received("Advise")) > 1, "a second try")
        if advise == "never calls":
            eventually(lambda: len(machine.received("Unadvise")) > 1, "its end")
        machine.tags["Boiler.Temp"].value = v.R8, 60
        watch.until(value=60)
        done.set()
        assert len(watch.warnings()) == 1
        assert {row["quality"] for row in watch.rows()} == {c.GOOD}
    assert machine.held() == []


def test_non_ascii_ids_and_values(new_machine):
    ids = ["Kessel.Rücklauf", "锅炉.温度", "Цех.Насос", "Werk.\U0001f3ed"]
    machine = new_machine({item: Tag((v.BSTR, "")) for item in ids})
    assert items(machine.url, "--recursive") == sorted(ids)
    assert items(machine.url, "锅炉") == ["锅炉.温度"]
    rows("write", machine.url, *(f"{item}={item}" for item in ids))
    assert machine.writes == [(item, (v.BSTR, item)) for item in ids]
    assert values("read", machine.url, *ids) == ids
