"""The client and the gateway use the best version of DA that a server has, and fall back."""

from struct import pack

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import eventually
from harness.commands import Watch, rows, run, values
from harness.da import SAMPLES, Group, browse, changes, listing, real, vqt, walk
from harness.double.machine import VERSIONS
from harness.double.tags import ODD_ID, THEN, THEN_TEXT, Tag, counted, listed
from harness.gateway import remote, until
from harness.objects import activate, ok
from harness.opc import IOPCItemProperties
from harness.opc_da1 import IDataObject
from harness.opc_da3 import IOPCBrowse, IOPCGroupStateMgt2, IOPCItemIO, IOPCSyncIO2
from harness.rpc import Fault
from harness.streams import DATA, DATA_TIME

DA1, DA2, DA3, ALL = VERSIONS.values()
EACH_VERSION = pytest.mark.parametrize("versions", VERSIONS.values(), ids=VERSIONS)
NEVER_POLLED = "--rate", 600_000


@pytest.fixture
def new_machine(new_machine):
    """Every test must give back all that it took."""
    made = []

    def make(*args, **habits):
        made.append(new_machine(*args, **habits))
        return made[-1]

    yield make
    assert [machine.held() for machine in made] == [[]] * len(made)


def items(machine, *args):
    return sorted(row["item"] for row in rows("browse", machine.url, *args))


def fault(status):
    def hook(_):
        raise Fault(status)

    return hook


@EACH_VERSION
def test_browse(new_machine, versions):
    machine = new_machine(versions=versions)
    found = [(row["name"], row["item"], row["branch"]) for row in rows("browse", machine.url)]
    assert found == [
        ("Boiler", "Boiler", True),
        ("Line", "Line", True),
        ("Uptime", "Uptime", False),
    ]
    assert items(machine, "Line") == ["Line.Curve", ODD_ID]
    assert items(machine, "Boiler.Pump", "--filter", "S*") == ["Boiler.Pump.Speed"]
    assert items(machine, "--recursive") == listed(machine.tags)
    assert bool(machine.received("Browse")) == (3 in versions)
    assert bool(machine.received("BrowseOPCItemIDs")) == (3 not in versions)
    assert "Boyler" in run("browse", machine.url, "Boyler").error


@EACH_VERSION
def test_props(new_machine, versions):
    machine = new_machine(versions=versions)
    found = {row["id"]: row for row in rows("props", machine.url, "Boiler.Temp")}
    assert [found[n]["value"] for n in (1, 2, 3, 5)] == [v.R8, 81.5, c.GOOD, 3]
    if versions != DA1:
        assert found.keys() == machine.tags["Boiler.Temp"].properties(3 in versions).keys()
        assert (found[100]["value"], found[102]["property_item"]) == ("°C", "Boiler.Temp#High")
    assert rows("props", machine.url, "Nope", status=1)[0]["error"] == "OPC_E_UNKNOWNITEMID"


@EACH_VERSION
def test_read_and_write(new_machine, versions):
    machine = new_machine(versions=versions)
    written = rows(
        "write", machine.url, "Boiler.Pump.Speed=9", "Boiler.Pump.Limit=1", "Nope=1", status=1
    )
    assert [row.get("error") for row in written] == [None, "OPC_E_RANGE", "OPC_E_UNKNOWNITEMID"]
    assert machine.writes == [("Boiler.Pump.Speed", (v.I4, 9)), ("Boiler.Pump.Limit", (v.I2, 1))]
    good, bad = rows("read", machine.url, "Boiler.Pump.Speed", "Nope", status=1)
    assert (good["value"], good["quality"], good["time"]) == (9, c.GOOD, THEN_TEXT)
    assert bad["error"] == "OPC_E_UNKNOWNITEMID"
    assert values("read", machine.url, "Boiler.Pump.Speed", "--device") == [9]


def test_a_device_read_needs_no_group(new_machine):
    machine = new_machine(versions=ALL)
    assert values("read", machine.url, "Uptime", "--device") == [86400]
    assert [call.args.ages for call in machine.received("IOPCItemIO.Read")] == [[0]]
    assert machine.received("AddGroup") == []


@EACH_VERSION
def test_watch(new_machine, versions):
    machine = new_machine(versions=versions)
    with Watch(machine.url, "Boiler.Temp", *NEVER_POLLED) as watch:
        watch.until(value=81.5, time=THEN_TEXT)
        eventually(lambda: any(link.delivered for link in machine.links), "a callback")
        machine.tags["Boiler.Temp"].value = real(60)
        watch.until(value=60, quality=c.GOOD)
        assert watch.warnings() == []
    formats = [call.args.format.name for call in machine.received("DAdvise")]
    assert formats == [DATA_TIME] * (versions == DA1)


@EACH_VERSION
def test_the_gateway(new_machine, serve, sink, versions):
    machine = new_machine(versions=versions)
    server, opc = serve(remote(machine.url)), activate()
    assert sorted(listing(opc, c.FLAT)) == [f"Dcs.{item}" for item in listed(machine.tags)]
    assert [e.id for e in ok(browse(opc[IOPCBrowse], "Dcs.Line", pattern="G*")).elements] == [
        f"Dcs.{ODD_ID}"
    ]
    found = ok(opc[IOPCItemProperties].GetItemProperties("Dcs.Uptime", [1, 2, 5])).values
    assert found == [(v.I2, v.UI4), (v.UI4, 86400), (v.I4, c.READABLE)]
    group = Group(opc)
    (handle,) = group.subscribe(sink, "Dcs.Boiler.Temp")
    eventually(lambda: any(link.delivered for link in machine.links), "a callback")
    group.write(handle, (v.I4, 60))
    assert machine.writes == [("Boiler.Temp", real(60))]
    assert changes(sink.next()) == {1: real(60)}
    assert ok(opc[IOPCItemIO].Read(["Dcs.Boiler.Label"], [0])).values == [(v.BSTR, "B-1")]
    assert bool(machine.received("IOPCItemIO.Read")) == (3 in versions)
    server.stop()


@pytest.mark.parametrize("page", [1, 3])
def test_continuation_points_are_followed(new_machine, page):
    machine = new_machine(versions=DA3, page=page)
    machine.tags |= counted(9)
    assert items(machine, "--recursive") == listed(machine.tags)
    assert any(call.args.token for call in machine.received("Browse"))


@pytest.mark.parametrize(
    "habits",
    [{}, {"page": 0, "paging": "truncates"}],
    ids=["tokens", "cut to the client's maximum"],
)
def test_25000_leaves_in_one_branch(new_machine, habits):
    machine = new_machine(counted(25_000), versions=DA3, bulk=True, **habits)
    assert items(machine, "N") == listed(machine.tags)
    assert len(machine.calls) < 100


BROKEN_BROWSERS = {
    "refused": ({"lacks": [IOPCBrowse]}, None),
    "fails": ({}, lambda _: {"hr": c.E_FAIL}),
    "not implemented": ({}, lambda _: {"hr": c.E_NOTIMPL}),
    "faults": ({}, fault(c.BAD_OPNUM)),
    "forgets its tokens": (
        {},
        lambda call: {"hr": c.OPC_E_INVALIDCONTINUATIONPOINT} if call.args.token else None,
    ),
    "more but no token": ({"paging": "truncates"}, None),
    "token never advances": ({"paging": "stuck"}, None),
}


def broken_browser(new_machine, name, versions):
    habits, hook = BROKEN_BROWSERS[name]
    machine = new_machine(versions=versions, page=4, **habits)
    machine.tags |= counted(10)
    machine.hooks["Browse"] = hook
    return machine


@pytest.mark.parametrize("name", BROKEN_BROWSERS)
def test_a_broken_browser_gives_way_to_the_old_one(new_machine, serve, name):
    machine = broken_browser(new_machine, name, ALL)
    assert items(machine, "N") == sorted(counted(10))
    assert items(machine, "--recursive") == listed(machine.tags)
    server = serve(remote(machine.url))
    assert sorted(walk(activate()[IOPCBrowse])) == [f"Dcs.{item}" for item in listed(machine.tags)]
    server.stop()


@pytest.mark.parametrize("name", ["fails", "more but no token", "token never advances"])
def test_a_listing_that_cannot_be_finished_is_a_failure(new_machine, name):
    machine = broken_browser(new_machine, name, DA3)
    result = run("browse", machine.url, "N", "--json")
    assert result.error
    found = [row["item"] for row in result.rows]
    assert len(found) == len(set(found))


def test_failing_properties_give_way_to_the_other_interface(new_machine):
    for method in ("GetProperties", "QueryAvailableProperties"):
        machine = new_machine(versions=ALL, port=1135 + len(method))
        machine.fail(method, c.E_NOTIMPL)
        assert "°C" in values("props", machine.url, "Boiler.Temp")


@pytest.mark.parametrize(
    "hook",
    [lambda _: {"hr": c.E_FAIL}, lambda _: {"hr": c.E_NOTIMPL}, fault(c.BAD_OPNUM)],
    ids=["fails", "not implemented", "faults"],
)
def test_a_failed_read_by_id_is_made_through_a_group(new_machine, hook):
    machine = new_machine(versions=ALL)
    machine.hooks["IOPCItemIO.Read"] = hook
    assert values("read", machine.url, "Boiler.Temp", "--device") == [81.5]
    assert machine.received("IOPCItemIO.Read")


@pytest.mark.parametrize(
    "hook",
    [
        lambda _: {"hr": c.E_FAIL},
        lambda _: {"hr": c.S_FALSE, "errors": [c.E_NOTIMPL]},
        lambda _: b"\1\0",
        fault(c.RPC_E_CALL_REJECTED),
    ],
    ids=["fails", "the item fails", "garbled", "faults"],
)
def test_a_write_that_may_have_been_made_is_not_sent_again(new_machine, serve, hook):
    machine = new_machine(versions=ALL)
    machine.hooks |= {"Write": hook, "WriteVQT": hook}
    assert run("write", machine.url, "Boiler.Temp=60").status == 1
    assert len(machine.received("WriteVQT") + machine.received("Write")) == 1
    server = serve(remote(machine.url))
    reply = activate()[IOPCItemIO].WriteVQT(["Dcs.Boiler.Temp"], [vqt(real(60), c.UNCERTAIN)])
    assert c.failed(reply.errors[0])
    server.stop()
    assert len(machine.received("WriteVQT") + machine.received("Write")) == 2


@pytest.mark.parametrize("versions", [DA3, ALL], ids=["DA 3.0", "all"])
def test_a_written_quality_and_time_pass_through_the_gateway(new_machine, serve, versions):
    machine = new_machine(versions=versions)
    machine.tags["Uptime"].rights, machine.tags["Uptime"].time = c.WRITABLE, None
    server, opc = serve(remote(machine.url)), activate()
    group = Group(opc)
    (handle,) = group.add("Dcs.Boiler.Temp")
    ok(group.items[IOPCSyncIO2].WriteVQT([handle], [vqt((v.I4, 60), 0x1256, THEN + 5)]))
    assert until(group, handle, 0x1256, real(60)).time == THEN + 5
    ok(opc[IOPCItemIO].WriteVQT(["Dcs.Boiler.Temp"], [vqt(quality=c.GOOD)]))
    assert machine.writes == [
        ("Boiler.Temp", real(60), 0x1256, THEN + 5),
        ("Boiler.Temp", (v.EMPTY, None), c.GOOD, None),
    ]
    refused = opc[IOPCItemIO].WriteVQT(["Dcs.Uptime"], [vqt((v.UI4, 1), time=THEN)])
    assert refused.errors == [c.OPC_E_NOTSUPPORTED]
    server.stop()


@pytest.mark.parametrize("versions", [DA1, DA2, ALL], ids=["DA 1.0", "DA 2.05a", "not implemented"])
def test_no_value_is_written_without_its_quality(new_machine, serve, versions):
    machine = new_machine(versions=versions)
    machine.fail("WriteVQT", c.E_NOTIMPL)
    server, ids = serve(remote(machine.url)), ["Dcs.Boiler.Temp", "Dcs.Boiler.Pump.Speed"]
    reply = activate()[IOPCItemIO].WriteVQT(ids, [vqt(real(60), c.UNCERTAIN), vqt((v.I4, 9))])
    assert reply.errors == [c.OPC_E_NOTSUPPORTED, c.S_OK]
    assert machine.writes == [("Boiler.Pump.Speed", (v.I4, 9))]
    server.stop()


def test_keep_alives_are_asked_for_and_missed(new_machine):
    machine = new_machine(versions=DA3)
    with Watch(machine.url, "Boiler.Temp", "--rate", 50, "--timeout", 1000) as watch:
        eventually(lambda: any(link.delivered > 4 for link in machine.links), "keep-alives")
        assert [call.args.period > 0 for call in machine.received("SetKeepAlive")] == [True]
        assert ([row["value"] for row in watch.rows()], watch.warnings()) == ([81.5], [])
        machine.habits.calls_back = False
        machine.tags["Boiler.Temp"].value = real(60)
        watch.until(value=60)


@pytest.mark.parametrize("how", ["lacks", "fails", "never sends"])
def test_without_keep_alives_a_quiet_subscription_stays(new_machine, how):
    machine = new_machine(versions=ALL, lacks=[IOPCGroupStateMgt2] * (how == "lacks"))
    machine.hooks["SetKeepAlive"] = lambda call: (
        {"hr": c.E_FAIL} if how == "fails" else {"period": call.args.period}
    )
    with Watch(machine.url, "Boiler.Temp", "--rate", 50, "--timeout", 1000) as watch:
        eventually(lambda: len(machine.received("Refresh2")) > 1, "other signs of life")
        assert ([row["quality"] for row in watch.rows()], watch.warnings()) == ([c.GOOD], [])


def test_streams_of_every_type(new_machine, serve, sink):
    first = {name: (vt, value) for name, (vt, value, _) in SAMPLES.items()}
    second = [(vt, value) for vt, _, value in SAMPLES.values()]
    first["Bytes"] = v.ARRAY | v.UI1, [1]
    second.append((v.ARRAY | v.UI1, [1, 2, 3]))
    machine = new_machine(
        {name: Tag(value) for name, value in reversed(first.items())}, versions=DA1
    )
    server = serve(remote(machine.url))
    group = Group(activate(), rate=100)
    handles = group.add(*(f"Dcs.{name}" for name in first))
    eventually(lambda: any(link.delivered for link in machine.links), "a stream")
    machine.fail("Read", c.E_FAIL)
    for wanted in (second, first.values()):
        with machine.lock:
            for name, value in zip(first, wanted, strict=True):
                machine.tags[name].value, machine.tags[name].quality = value, 0x1256
        for handle, value in zip(handles, wanted, strict=True):
            assert until(group, handle, 0x1256, value).time == THEN
    server.stop()


@pytest.mark.parametrize("lacks", [DATA_TIME, IDataObject], ids=str)
def test_without_timed_streams_changes_still_arrive(new_machine, lacks):
    machine = new_machine(versions=DA1, lacks=[lacks])
    machine.hooks["DAdvise"] = lambda call: (
        None if call.args.format.name == DATA else {"hr": c.DV_E_FORMATETC}
    )
    with Watch(machine.url, "Boiler.Temp", "--rate", 50) as watch:
        eventually(lambda: watch.warnings() or any(k.delivered for k in machine.links), "a way")
        machine.tags["Boiler.Temp"].value = real(60)
        assert watch.until(value=60)["time"]


def patched(at):
    return lambda stream: stream[:at] + pack("<I", 0x7FFFFFF0) + stream[at + 4 :]


def cut_off(end):
    """The size in its header agrees."""
    return lambda stream: pack("<I", end) + stream[4:end]


MALFORMED = {
    "count": patched(4),
    "offset": patched(24),
    "type": patched(40),
    "array's count": patched(72),
    "string's length": patched(80),
    "size": patched(0),
    "empty": lambda _: b"",
    **{f"ends at {end}": cut_off(end) for end in (19, 39, 70, 88)},
}


@pytest.mark.parametrize("flaw", MALFORMED)
def test_a_malformed_stream_neither_shows_a_value_nor_loses_one(new_machine, flaw):
    def spoil(stream):
        return MALFORMED[flaw](stream.replace("new".encode("utf-16le"), "bad".encode("utf-16le")))

    machine = new_machine({"Names": Tag((v.ARRAY | v.BSTR, ["old"]))}, versions=DA1)
    with Watch(machine.url, "Names", "--rate", 50) as watch:
        eventually(lambda: any(link.delivered for link in machine.links), "a sound stream")
        machine.spoil, machine.tags["Names"].value = spoil, (v.ARRAY | v.BSTR, ["new"])
        watch.until(value=["new"])
        good = [row["value"] for row in watch.rows() if row["quality"] == c.GOOD]
        assert good == [["old"], ["new"]]
