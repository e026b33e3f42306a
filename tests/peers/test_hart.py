"""The HART-IP driver. hartip-py's client and tshark read the same server, and must agree."""

import math
import time

import pytest
from hartip import HARTIPClient
from hartip.device import parse_cmd0, parse_cmd3, parse_cmd12, parse_cmd13, parse_cmd15

from harness import codes as c
from harness import variant as v
from harness.capture import capture, tshark
from harness.checks import QUIET, eventually
from harness.commands import rows, values
from harness.da import Group
from harness.gateway import until, write_code
from harness.hart import CLOSE, INITIATE, KEEP_ALIVE, KILOPASCAL, PORT, HartServer, Instrument
from harness.objects import activate, ok
from harness.opc import IOPCItemProperties
from harness.process import configuration
from harness.rpc import HOST

URL = "opcda://127.0.0.1/Tagwire.DA"
QUICK = {"timeout_ms": 200, "demote_ms": 300}
NOTE = str(0x400000)  # tshark notes each request that has no data.
both_transports = pytest.mark.parametrize("transport", ["tcp", "udp"])


@pytest.fixture
def hart():
    server = HartServer(Instrument(1))
    yield server
    server.kill()
    assert not server.errors, "\n".join(server.errors)


def read(*names, source="PT101"):
    return values("read", URL, *(f"{source}.{name}" for name in names), "--device")


def items(*names, **fields):
    group = Group(activate(), **fields)
    return group, group.add(*(name if "." in name else f"PT101.{name}" for name in names))


@both_transports
def test_what_is_read_and_written_agrees_with_hartip_py(serve, hart, transport):
    serve(hart.source(transport=transport))
    rows("write", URL, "PT101.Tag=pt-202", "PT101.Message=NEW SPAN: 0..10", "PT101.LongTag=Öl")
    with HARTIPClient(HOST, protocol="tcp") as client:
        identity = parse_cmd0(client.read_unique_id().payload)
        to = {"unique_addr": identity.unique_address}
        dynamic = parse_cmd3(client.read_dynamic_variables(**to).payload)
        names = parse_cmd13(client.read_tag_descriptor_date(**to).payload)
        output = parse_cmd15(client.read_output_info(**to).payload)
        message = parse_cmd12(client.read_message(**to).payload)
    assert (names, message) == (
        {"tag": "PT-202", "descriptor": "FEED", "date": "2026-12-21"},
        "NEW SPAN: 0..10",
    )
    expected = {
        "PV": dynamic["variables"][0].value,
        "SV": dynamic["variables"][1].value,
        "LoopCurrent": dynamic["loop_current"],
        "RangeHigh": output["upper_range_value"],
        "RangeLow": output["lower_range_value"],
        "Damping": output["damping_value"],
        "Tag": names["tag"],
        "Descriptor": names["descriptor"],
        "Message": message,
        "Manufacturer": identity.manufacturer_id_16bit,
        "DeviceType": identity.expanded_device_type,
        "DeviceId": identity.device_id,
        "HartRevision": identity.hart_revision,
        "DeviceRevision": identity.device_revision,
        "SoftwareRevision": identity.software_revision,
        "UniqueId": "264E000001",
        "PVUnits": "bar",
        "SVUnits": "°C",
        "PercentOfRange": 31.25,
        "LongTag": "Öl",
        "Status": 0,
        "AdditionalStatus": list(range(1, 10)),
        "SubDevices": [],
    }
    assert dict(zip(expected, read(*expected), strict=True)) == expected


@both_transports
def test_tshark_dissects_every_frame(serve, hart, transport, tmp_path):
    path, hart.instrument.sub_devices = tmp_path / "hart.pcapng", [Instrument(2)]
    hart.longest_silence = 900
    hart.instrument.variables.append((7, 0.5))  # tshark takes apart only an answer with all four.
    server = serve(hart.source(transport=transport))
    with capture(path, [135], also=f"port {PORT} or port {PORT + 1}"):
        read("PV", "PercentOfRange", "Message", "LongTag", "SubDevices")
        rows("write", URL, "PT101.Tag=PT-202", "PT101.Message=HELLO", "PT101.LongTag=Long")
        eventually(lambda: KEEP_ALIVE in hart.topics, "a keep-alive")
        server.stop()
        eventually(lambda: CLOSE in hart.topics, "the session's end")

    def fields(field, kind=0):
        options = ["-d", f"udp.port=={PORT + 1},hart_ip", "-Y", f"hart_ip.message_type == {kind}"]
        return set(tshark(path, [], *options, "-T", "fields", "-e", field).split())

    assert fields("hart_ip.message_id") == set("0123")
    assert fields("hart_ip.pt.command") == set(
        map(str, [0, 2, 3, 12, 13, 15, 17, 18, 20, 22, 74, 84])
    )
    assert fields("hart_ip.pt.long_address") == {"a64e000001"}
    assert fields("hart_ip.session_init.inactivity_close_timer") == {"30000"}
    assert fields("_ws.malformed") == set()
    assert fields("_ws.expert.severity") <= {NOTE}
    # tshark takes apart only answers, and those to writes repeat what was sent.
    for name, expected in [("tag", "PT-202"), ("message", "HELLO"), ("pv", "2.5"), ("qv", "0.5")]:
        assert expected in fields(f"hart_ip.pt.rsp.{name}", kind=1)


def test_the_range_and_the_units_are_properties_that_follow_the_instrument(serve, hart):
    server = serve(hart.source())
    properties = activate()[IOPCItemProperties]

    def shown():
        return [x for _, x in ok(properties.GetItemProperties("PT101.PV", [100, 102, 103])).values]

    assert shown() == ["bar", 10, -1]
    group, (_, high) = items("PV", "PT101.PV._HighEU")
    server.reload()
    until(group, high, value=(v.R8, 10))
    hart.instrument.range = (KILOPASCAL, 1000, 0)
    hart.instrument.variables[0] = (KILOPASCAL, 250)
    until(group, high, value=(v.R8, 1000))
    assert shown() == ["kPa", 1000, 0]
    assert (hart.commands.count(15), hart.topics.count(INITIATE)) == (2, 1)


def test_status_and_response_codes_become_quality(serve, hart):
    serve(hart.source(**QUICK, demote_after=0))
    group, handles = items("PV", "SV", "LoopCurrent", "TV", "QV", "Tag", active=0)
    good, lost = c.GOOD, c.COMM_FAILURE
    assert [state.quality for state in group.read(*handles)] == [good] * 3 + [4, 4, good]
    for status, code, expected in [
        (0x80, 0, [c.DEVICE_FAILURE] * 3 + [good]),
        (0x01, 0, [0x54, good, good, good]),
        (0x02, 0, [good, 0x54, good, good]),
        (0x04, 0, [good, good, 0x54, good]),
        (0x08, 0, [good, good, 0x43, good]),
        (0x70, 0, [good] * 4),
        (0, 8, [0x44] * 3 + [good]),
        (0, 14, [c.UNCERTAIN] * 3 + [good]),
        (0, 6, [c.DEVICE_FAILURE] * 3 + [good]),
        (0, 16, [c.OUT_OF_SERVICE] * 3 + [good]),
        (0, 64, [c.CONFIG_ERROR] * 3 + [good]),
        (0, 32, [c.DEVICE_FAILURE] * 4),
        (0, [32, 0x88], [good] * 4),
        (0, [33, 34, 34], [good] * 4),
        (0, 35, [lost] * 4),
    ]:
        hart.instrument.status, hart.instrument.codes[3] = status, code
        qualities = [state.quality for state in group.read(*handles[:3], handles[5])]
        assert (status, code, qualities) == (status, code, expected)
    hart.instrument.codes, hart.instrument.variables[0] = {}, (7, math.nan)
    until(group, handles[0], 0x10, source=c.DEVICE)


def test_a_write_has_its_code_and_happens_at_most_once(serve, hart):
    serve(hart.source(**QUICK))
    group, (message,) = items("Message", active=0)
    for code, expected, written in [
        (7, c.OPC_E_BADRIGHTS, []),
        (5, c.OPC_E_RANGE, []),
        (32, c.DEVICE_BUSY, []),
        (6, c.DEVICE_FAILED, []),
        ([33, 34], c.S_OK, [17]),
    ]:
        hart.instrument.codes[17] = code
        assert write_code(group, message, (v.BSTR, "A")) == expected
        assert hart.instrument.written == written
    for text in ("Süd", "A" * 33):
        assert write_code(group, message, (v.BSTR, text)) == c.OPC_E_RANGE
    hart.instrument.delays = [None]
    assert write_code(group, message, (v.BSTR, "B")) == c.OUTCOME_UNKNOWN
    until(group, message, value=(v.BSTR, "B"), source=c.DEVICE)
    assert hart.instrument.written == [17, 17]


@both_transports
def test_a_session_is_kept_alive_and_begun_again(serve, hart, transport):
    hart.longest_silence = 900
    serve(hart.source(transport=transport, **QUICK))
    group, (pv,) = items("PV", active=0)
    until(group, pv, source=c.DEVICE)
    eventually(lambda: hart.topics.count(KEEP_ALIVE) >= 4, "keep-alives")
    until(group, pv, source=c.DEVICE)
    assert hart.topics.count(INITIATE) == 1

    hart.instrument.delays = [0.3]
    assert group.values(pv) == [(v.R4, 2.5)]
    ok(group.state.SetState(active=1))
    hart.kill()
    until(group, pv, c.COMM_FAILURE)
    hart.instrument = Instrument(9, variables=[(7, 4.0)])
    hart.start()
    until(group, pv, value=(v.R4, 4.0))


def test_a_multiplexers_sub_devices_are_listed_and_addressed(serve, hart):
    one, two = Instrument(2, variables=[(7, 1.0)]), Instrument(3, variables=[(7, 2.0)])
    hart.instrument.sub_devices = [one, two]
    serve(hart.source("Mux", timeout_ms=200), hart.source(unique_id=two.id, **QUICK))
    assert read("SubDevices", source="Mux") == [[f"{one.id} Kessel Süd", f"{two.id} Kessel Süd"]]
    branches = [row["item"] for row in rows("browse", URL, "Mux") if row["branch"]]
    assert branches == ["Mux._System", f"Mux.{one.id}", f"Mux.{two.id}"]
    for how in ([f"Mux.{one.id}"], ["--recursive"]):
        assert f"Mux.{one.id}.PV" in [row["item"] for row in rows("browse", URL, *how)]
    assert rows("props", URL, f"Mux.{one.id}.PV")[-1]["value"] == -1

    group, handles = items(f"Mux.{one.id}.PV", f"Mux.{two.id}.PV", "PV", f"Mux.{one.id}.Tag")
    assert group.values(*handles[:3]) == [(v.R4, 1), (v.R4, 2), (v.R4, 2)]
    group.write(handles[3], (v.BSTR, "LT-1"))
    assert (one.written, two.written, hart.topics.count(INITIATE)) == ([18], [], 1)

    rare, (slow,) = items(f"Mux.{one.id}.Tag", rate=3_600_000)
    until(rare, slow)
    ok(group.items.RemoveItems(handles[3:]))
    hart.instrument.sub_devices = [two]
    until(rare, slow, c.COMM_FAILURE)
    until(group, handles[0], c.COMM_FAILURE)
    time.sleep(QUIET)
    two.variables[0] = (7, 3.0)
    until(group, handles[1], value=(v.R4, 3))
    assert values("read", URL, "Mux._System._Error") == [False]


def test_many_silent_sub_devices_leave_a_sound_one_its_scans(launch, hart):
    hart.instrument.sub_devices = [sound := Instrument(99)]
    source = hart.source("Mux", timeout_ms=100, demote_ms=1000)
    launch(configuration([source], {}, engine={"job_timeout_ms": 4000}))
    group, handles = items(*(f"Mux.{Instrument(n).id}.PV" for n in (*range(2, 22), 99)))
    for value in (1, 2, 3):
        sound.variables[0] = (7, value)
        until(group, handles[-1], value=(v.R4, value))


def test_a_disabled_source_gives_up_its_session(serve, hart):
    hart.longest_silence = 900
    server = serve(hart.source())
    read("PV")
    server.reload(configuration([hart.source(enabled=False)], {}))
    eventually(lambda: hart.topics[-1] == CLOSE, "the session's end")
