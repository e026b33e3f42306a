"""The Modbus driver against pymodbus. mbpoll and pymodbus judge from the device's side."""

import json
import time

import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.framer import FramerType

from harness import codes as c
from harness import variant as v
from harness.checks import QUIET, eventually
from harness.commands import rows, run, values
from harness.da import Group, changes, listing
from harness.gateway import until, write_code
from harness.objects import activate, ok
from harness.opc import IOPCItemProperties
from harness.plc import COILS, DISCRETE, HOLDING, INPUT, answering, registers, tag
from harness.process import configuration

URL = "opcda://127.0.0.1/Tagwire.DA"
NUMBERS = {
    "int16": -12345,
    "uint16": 54321,
    "int32": -123456789,
    "uint32": 3123456789,
    "int64": -1234567890123456789,
    "uint64": 12345678901234567890,
    "float32": -1.5,
    "float64": 1.2345678901234567e-89,
}


def encoded(of, value, word_order="little"):
    kind = ModbusTcpClient.DATATYPE[of.upper()]
    return ModbusTcpClient.convert_to_registers(value, kind, word_order)


def seen_by_mbpoll(plc, number, count):
    return [int(word, 16) for word in plc.mbpoll(HOLDING, number, kind=":hex", count=count)]


@pytest.fixture(params=["tcp", "rtu"])
def line(request, plc):
    """The keys of a source that reaches the device."""
    return plc.source(**({"address": plc.serial_port()} if request.param == "rtu" else {}))


@pytest.mark.parametrize(("key", "order"), [("low_first", "little"), ("high_first", "big")])
def test_every_number_is_read_and_written(serve, plc, line, key, order):
    places = {of: 1 + 10 * n for n, of in enumerate(NUMBERS)}
    tags = [tag(of, 40000 + at, of) for of, at in places.items()]
    tags += [tag(f"In.{of}", 300000 + at, of) for of, at in places.items()]
    serve(line | {"tags": tags} | ({"word_order": key} if order == "big" else {}))

    rows("write", URL, *(f"Plc.{of}={value}" for of, value in NUMBERS.items()))
    for of, at in places.items():
        words = encoded(of, NUMBERS[of], order)
        assert seen_by_mbpoll(plc, at, len(words)) == words
        plc.tables[INPUT][at - 1 : at - 1 + len(words)] = words
    read = rows("read", URL, *(f"Plc.{one['name']}" for one in tags))
    assert [(row["type"], row["value"]) for row in read] == 2 * list(NUMBERS.items())

    plc.mbpoll(HOLDING, places["float32"], 21.25, kind=":float", big_endian=order == "big")
    assert values("read", URL, "Plc.float32") == [21.25]


def test_bits_text_bcd_and_arrays_are_read_and_written(serve, plc, line):
    written = {
        "Coil": ("000017", None, True),
        "Coils": ("00101[3]", None, [True, False, True]),
        "Bit": ("400001.3", None, True),
        "High": ("40002.5H", None, "Süd"),
        "Low": ("40005.4L", None, "abc"),
        "Bcd": ("40007", "bcd", 1234),
        "Lbcd": ("40008", "LBCD", 12345678),
        "Grid": ("40010[2][2]", "int16[]", [1, 2, 3, -1]),
        "Long": ("41001[100]", "float32[]", [n / 2 for n in range(100)]),
    }
    tags = [tag(name, address, of) for name, (address, of, _) in written.items()]
    serve(line | {"tags": [*tags, tag("Input", "100009"), tag("InputBit", "30001.15")]})
    plc.tables[HOLDING][0], plc.tables[DISCRETE][8], plc.tables[INPUT][0] = 0x8001, 1, 0x8000

    def text(value):
        return value if isinstance(value, str) else json.dumps(value)

    rows("write", URL, *(f"Plc.{name}={text(value)}" for name, (*_, value) in written.items()))
    assert plc.mbpoll(COILS, 17) + plc.mbpoll(COILS, 101, count=3) == ["1", "1", "0", "1"]
    assert seen_by_mbpoll(plc, 1, 13) == [
        *(0x8009, 0x53C3, 0xBC64, 0, 0x6261, 0x0063),
        *(0x1234, 0x5678, 0x1234, 1, 2, 3, 0xFFFF),
    ]
    assert plc.mbpoll(HOLDING, 1199, kind=":float") == ["49.5"]
    ids = [f"Plc.{name}" for name in (*written, "Input", "InputBit")]
    assert values("read", URL, *ids) == [value for *_, value in written.values()] + [True, True]

    refused = rows("write", URL, "Plc.Bcd=10000", "Plc.Low=abcde", "Plc.Input=0", status=1)
    assert [row["error"] for row in refused] == ["OPC_E_RANGE", "OPC_E_RANGE", "OPC_E_BADRIGHTS"]


def test_impacket_reads_a_pymodbus_register(serve, plc, sink):
    plc.mbpoll(HOLDING, 1, 215)
    server = serve(plc.source("Boiler", trace=True, tags=[tag("Temp", 40001, "int16")]))
    group = Group(activate())
    group.subscribe(sink, "Boiler.Temp")
    assert changes(sink.received("OnDataChange")[0].args) == {1: (v.I2, 215)}
    plc.mbpoll(HOLDING, 1, 216)
    assert changes(sink.next()) == {1: (v.I2, 216)}
    assert server.lines("sent 00 00 00 00 00 06 01 03 00 00 00 01", "Boiler")
    assert server.lines("received 00 00 00 00 00 05 01 03 02 00 D7")


def test_numbering_byte_order_and_rtu_over_tcp(serve, new_plc):
    plc = new_plc(framer=FramerType.RTU, units=[9])
    keys = {"zero_based": False, "zero_based_bits": False, "byte_order": "low_first"}
    tags = [tag("Word", 40001), tag("Bit", "40002.1")]
    serve(plc.source(framing="rtu", unit=9, single_writes=False, tags=tags, **keys))
    rows("write", URL, "Plc.Word=258", "Plc.Bit=true")
    assert plc.stored == [(1, 0x0201), (2, 0x0100)]
    assert [function for function, *_ in plc.requests] == [16, 22]


def test_a_device_without_function_22_gets_read_modify_write(serve, plc):
    plc.fault = answering(1, when=lambda function, *_: function == 22)
    plc.tables[HOLDING][0] = 0xF0
    serve(plc.source(tags=[tag("Low", "40001.0"), tag("High", "40001.7")]))
    rows("write", URL, "Plc.Low=true", "Plc.High=false")
    assert [function for function, *_ in plc.requests] == [22, 3, 6, 3, 6]
    assert plc.tables[HOLDING][0] == 0x71


def test_ten_clients_cause_one_scan_and_none_after_they_leave(serve, plc):
    serve(plc.source(tags=[*registers(500), tag("Unwanted", 41000)]))
    time.sleep(QUIET)
    assert plc.connections == 0
    clients = [activate() for _ in range(10)]
    groups = [Group(client, rate=1000, active=0) for client in clients]
    for group in groups:
        group.add(*(f"Plc.R{n}" for n in range(500)))
    began = time.monotonic()
    for group in groups:
        ok(group.state.SetState(active=1))
    eventually(lambda: len(plc.requests) >= 15, "three scans")
    scans = 1 + int(time.monotonic() - began)

    for client, group in zip(clients, groups, strict=True):
        ok(client.RemoveGroup(group.handle, 1))
    assert plc.requests[:15] == 3 * [(3, at, min(120, 500 - at)) for at in range(0, 500, 120)]
    assert scans >= 3
    time.sleep(QUIET)
    count = len(plc.requests)
    time.sleep(1 + QUIET)
    assert len(plc.requests) == count


def test_the_gap_and_the_block_size_decide_the_requests(serve, plc):
    tags = [*registers(1), *registers(1, 4), *registers(3, 9), *registers(1, 12)]
    serve(plc.source(tags=tags, max_gap=3, block_registers=3), plc.source("Wide", tags=tags))
    for source, expected in (("Plc", [(0, 1), (4, 1), (9, 3), (12, 1)]), ("Wide", [(0, 13)])):
        group = Group(activate(), active=0)
        plc.requests.clear()
        group.read(*group.add(*(f"{source}.{one['name']}" for one in tags)))
        assert [request[1:] for request in plc.requests] == expected


@pytest.mark.parametrize(("code", "quality"), [(2, c.CONFIG_ERROR), (4, c.DEVICE_FAILURE)])
def test_a_refused_block_is_split_and_spoils_only_the_bad_address(serve, plc, code, quality):
    def is_refused(_, start, count):
        return any(start <= missing < start + count for missing in (37, 102))

    plc.fault = answering(code, when=is_refused)
    tags = [*registers(100), *registers(10, 105)]
    server = serve(plc.source(tags=tags))
    group = Group(activate(), active=0)
    handles = group.add(*(f"Plc.{one['name']}" for one in tags))
    for _ in range(3):
        plc.requests.clear()
        qualities = [state.quality for state in group.read(*handles)]
        assert qualities == [c.GOOD] * 37 + [quality] + [c.GOOD] * 72
    assert set(plc.requests) - {(3, 37, 1)} == {(3, 0, 37), (3, 38, 62), (3, 105, 10)}
    assert len(server.lines("refuses", "400038")) == 1

    plc.fault = None
    until(group, handles[37], source=c.DEVICE)


def test_writes_keep_their_order_and_go_ahead_of_polls(serve, plc):
    serve(plc.source(tags=registers(20), block_registers=1))
    groups = [Group(activate(), rate=rate) for rate in (10, 20, 30, 40)]
    handles = [group.add(*(f"Plc.R{n}" for n in range(i, 20, 4))) for i, group in enumerate(groups)]
    held = []

    async def hold_one_poll(*request):
        plc.fault = None
        held.append(len(plc.requests))
        await answering(after=0.8)(*request)

    plc.fault = hold_one_poll
    eventually(lambda: held, "a poll")
    ok(groups[0].sync.Write(handles[0][::-1], [(v.UI2, n) for n in range(5)]))
    assert plc.stored == [(16 - 4 * n, n) for n in range(5)]
    assert [function for function, *_ in plc.requests[held[0] :][:5]] == [6] * 5


def test_an_address_is_an_item_id_where_that_is_allowed(serve, plc):
    plc.tables[HOLDING][:2] = encoded("float32", 2.5)
    declared = [tag("Temp", 40001, "float32", units="°C")]
    sources = [plc.source("Open", address_ids=True, tags=declared), plc.source("Closed")]
    serve(*sources, plc.source("Shown", address_ids="read"))
    opc = activate()
    group = Group(opc)
    handles = group.add("Open.40001@float32", "Shown.400001@Float", "Open.40002.14", "Open.40002")
    assert group.values(*handles) == [(v.R4, 2.5), (v.R4, 2.5), (v.BOOL, v.TRUE), (v.UI2, 0x4020)]
    assert [write_code(group, handle, (v.R4, 1)) for handle in handles[:2]] == [
        c.S_OK,
        c.OPC_E_BADRIGHTS,
    ]
    for unknown in ("Closed.40001", "Open.40001@nope", "Open.50001", "Open.40001[126]"):
        assert rows("read", URL, unknown, status=1)[0]["error"] == "OPC_E_UNKNOWNITEMID"
    assert ok(opc[IOPCItemProperties].GetItemProperties("Open.Temp", [100])).values[0][1] == "°C"
    assert [item for item in listing(opc, c.FLAT) if "_System" not in item] == ["Open.Temp"]


def test_a_tag_file_is_served_checked_and_imported(launch, plc, tmp_path):
    file = tmp_path / "Kessel.csv"
    file.write_text(
        "Tag Name;Address;Data Type;Client Access;Scaling;Raw Low;Raw High;Scaled Low;Scaled High;"
        "Scaled Data Type;Clamp High;Eng Units\r\n"
        "Süd.Rücklauf;400001;Word;R/W;Linear;0;27648;-20,5;120,5;Float;1;°C\r\n"
        "Zähler;300010;DWord;R/W\r\n",
        encoding="cp1252",
    )
    listed = [(row["item"], row["type"], row["access"]) for row in rows("check", file)]
    assert listed == [("Süd.Rücklauf", "float32", "read_write"), ("Zähler", "uint32", "read")]
    imported = run("import", file, "--address", "127.0.0.1").output.removeprefix("version = 1")
    launch(configuration([plc.source(tags_csv=str(file))], {}) + imported)

    for source in ("Plc", "Kessel"):
        plc.tables[HOLDING][0] = 13824
        opc, item = activate(), f"{source}.Süd.Rücklauf"
        group = Group(opc)
        (handle,) = group.add(item)
        assert group.values(handle) == [(v.R4, 50)]
        properties = ok(opc[IOPCItemProperties].GetItemProperties(item, [100, 102, 103])).values
        assert [value for _, value in properties] == ["°C", 120.5, -20.5]
        assert write_code(group, handle, (v.R8, 500)) == c.OPC_S_CLAMP
        assert write_code(group, handle, (v.R8, -100)) == c.OPC_E_RANGE
        assert plc.mbpoll(HOLDING, 1) == ["27648"]
