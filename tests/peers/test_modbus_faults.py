"""Modbus devices that are killed, hang, answer late or refuse."""

import socket
import threading
import time

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import QUIET, eventually
from harness.da import Group
from harness.gateway import until, write_code
from harness.objects import activate
from harness.plc import HOLDING, READS, answering, registers, tag
from harness.rpc import HOST

QUICK = {"timeout_ms": 200, "demote_ms": 300, "tags": registers(3), "block_registers": 1}


def items(*ids, **fields):
    group = Group(activate(), **fields)
    return group, group.add(*ids)


def test_a_killed_device_turns_all_its_items_bad_and_returns(serve, plc):
    server = serve(plc.source(**QUICK))
    (group, (fast, state)), (rare, (slow,)) = (
        items("Plc.R0", "Plc._System._State"),
        items("Plc.R1", rate=3_600_000),
    )
    until(rare, slow)
    plc.kill()
    until(rare, slow, c.COMM_FAILURE)
    assert write_code(group, fast, (v.UI2, 1)) == c.NOT_WRITTEN
    server.logged("demoted")
    plc.start()
    until(rare, slow)
    until(group, state, value=(v.BSTR, "up"))
    assert (plc.stored, len(server.lines("is lost"))) == ([], 1)


def test_a_hanging_device_holds_up_no_other(serve, plc, new_plc):
    other = new_plc(port=503)
    serve(plc.source(tags=registers(1), attempts=2), other.source("Other", tags=registers(1)))
    group, (hanging, sound) = items("Plc.R0", "Other.R0")
    until(group, hanging)
    plc.fault = answering(after=3600)
    plc.requests.clear()
    other.requests.clear()
    until(group, hanging, c.COMM_FAILURE)
    # Two timeouts have passed, and in them forty scans were due.
    assert len(plc.requests) <= 3
    assert len(other.requests) >= 20
    assert group.read(sound, source=c.CACHE)[0].quality == c.GOOD


@pytest.mark.parametrize("is_serial", [False, True], ids=["tcp", "rtu"])
@pytest.mark.parametrize("timeouts", [1.5, 2.5, 4.5])
def test_no_late_answer_is_taken_for_a_later_requests(serve, plc, is_serial, timeouts):
    plc.tables[HOLDING][:3] = [100, 101, 102]
    line = {"address": plc.serial_port()} if is_serial else {}
    serve(plc.source(**QUICK | line, attempts=1, demote_after=0))
    group, handles = items("Plc.R0", "Plc.R1", "Plc.R2", active=0)
    until(group, handles[0], source=c.DEVICE)
    plc.fault = answering(after=0.2 * timeouts, times=1)
    assert group.read(handles[0])[0].quality == c.COMM_FAILURE

    right = 0
    while right < 6:
        for n in (1, 2):
            (state,) = group.read(handles[n])
            assert state.quality == c.COMM_FAILURE or state.value == (v.UI2, 100 + n)
            right += state.quality == c.GOOD


@pytest.mark.parametrize("is_serial", [False, True], ids=["tcp", "rtu"])
def test_a_write_that_is_answered_late_is_not_repeated_and_ends_its_job(serve, plc, is_serial):
    serve(plc.source(**QUICK | ({"address": plc.serial_port()} if is_serial else {})))
    group, handles = items("Plc.R0", "Plc.R1")
    plc.fault = answering(after=0.3, when=lambda function, *_: function not in READS)
    codes = group.sync.Write(handles, [(v.UI2, 7), (v.UI2, 8)]).errors
    assert codes == [c.OUTCOME_UNKNOWN, c.NOT_WRITTEN]
    until(group, handles[0], value=(v.UI2, 7))
    time.sleep(QUIET)
    assert [request for request in plc.requests if request[0] not in READS] == [(6, 0, 0)]


def test_each_exception_has_its_quality_and_its_code(serve, plc):
    serve(plc.source(**QUICK, demote_after=0))
    group, (handle,) = items("Plc.R0", active=0)
    for exception, quality, code in [
        (1, c.CONFIG_ERROR, c.DEVICE_REFUSED),
        (2, c.CONFIG_ERROR, c.DEVICE_REFUSED),
        (3, c.CONFIG_ERROR, c.OPC_E_RANGE),
        (4, c.DEVICE_FAILURE, c.DEVICE_FAILED),
        (5, c.DEVICE_FAILURE, c.OUTCOME_UNKNOWN),
        (6, c.DEVICE_FAILURE, c.DEVICE_BUSY),
        (10, c.COMM_FAILURE, c.NOT_WRITTEN),
        (11, c.COMM_FAILURE, c.OUTCOME_UNKNOWN),
    ]:
        plc.fault = answering(exception)
        assert (exception, group.read(handle)[0].quality) == (exception, quality)
        plc.requests.clear()
        assert (write_code(group, handle, (v.UI2, 1)), len(plc.requests)) == (code, 1)
        plc.fault = None
        until(group, handle, source=c.DEVICE)

    plc.fault = answering(6, times=2)
    assert group.read(handle)[0].quality == c.GOOD


def test_a_connection_that_was_closed_while_idle_costs_no_write(serve, plc):
    serve(plc.source(**QUICK))
    group, (handle,) = items("Plc.R0", active=0)
    group.read(handle)
    plc.kill()
    plc.start()
    time.sleep(QUIET)
    assert write_code(group, handle, (v.UI2, 1)) == c.S_OK


def test_a_dead_unit_is_demoted_and_noise_is_drained_on_a_shared_line(serve, plc):
    line = QUICK | {"address": plc.serial_port(), "attempts": 1, "demote_ms": 60_000}
    server = serve(plc.source(**line, trace=True), plc.source("Dead", **line, unit=2))
    group, (sound, dead, demoted) = items("Plc.R0", "Dead.R0", "Dead._System._AutoDemoted")
    until(group, demoted, value=(v.BOOL, v.TRUE))
    until(group, dead, c.COMM_FAILURE)
    plc.tables[HOLDING][0] = 5
    until(group, sound, value=(v.UI2, 5))

    def is_discarded():
        plc.inject(b"\x01\x03\x02")
        return server.lines("discarded 01 03 02")

    eventually(is_discarded, "the noise to be discarded")
    plc.tables[HOLDING][0] = 6
    until(group, sound, value=(v.UI2, 6))


def test_a_missing_serial_port_is_named(serve, tmp_path):
    source = {"name": "Plc", "driver": "modbus", "address": str(tmp_path / "ttyUSB9"), **QUICK}
    server = serve(source)
    group, (handle,) = items("Plc.R0")
    until(group, handle, c.COMM_FAILURE)
    server.logged("cannot open", "ttyUSB9")


@pytest.mark.parametrize(
    "answer",
    [
        "0000 0000 0003 01 03 00",
        "0000 0000 0007 01 03 04 0001 0002",
        "0007 0000 0005 01 03 02 0001",
        "0000 0000 0005 02 03 02 0001",
        "0000 0000 0005 01 04 02 0001",
        "0000 0000 0004 01 03 FF 00",
        "0000 0000 0000 01",
        "0000 0000 FFFF 01 03" + "00" * 70000,
    ],
    ids=["empty", "long", "transaction", "unit", "function", "count", "no length", "endless"],
)
def test_an_answer_that_does_not_fit_is_never_a_value(serve, answer):
    def reply(listener):
        with listener.accept()[0] as sock:
            sock.recv(256)
            sock.send(bytes.fromhex(answer))
            time.sleep(QUIET)

    with socket.create_server((HOST, 502)) as listener:
        threading.Thread(target=reply, args=[listener], daemon=True).start()
        server = serve({"name": "Plc", "driver": "modbus", "address": HOST, **QUICK, "attempts": 1})
        group, (handle,) = items("Plc.R0", active=0)
        assert group.read(handle)[0].quality == c.COMM_FAILURE
    assert server.lines("makes no sense")


def test_a_writes_late_answer_is_not_taken_for_the_next_writes(serve, plc):
    serve(plc.source(**QUICK | {"address": plc.serial_port(), "tags": [tag("N", 40001, "uint32")]}))
    group, (handle,) = items("Plc.N", active=0)
    outcomes = [answering(after=0.55), answering(3)]

    async def fault(function, *rest):
        return None if function in READS else await outcomes.pop(0)(function, *rest)

    plc.fault = fault
    assert write_code(group, handle, (v.UI4, 1)) == c.OUTCOME_UNKNOWN
    assert write_code(group, handle, (v.UI4, 2)) in (c.NOT_WRITTEN, c.OPC_E_RANGE)
    assert plc.stored == [(0, 1, 0)]


def test_an_infinite_float_is_bad_even_when_clamped(serve, plc):
    plc.tables[HOLDING][1] = 0x7F80
    scaling = {"raw": [0, 1], "scaled": [0, 100], "clamp_high": True}
    serve(plc.source(tags=[tag("F", 40001, "float32", scaling=scaling)]))
    group, (handle,) = items("Plc.F")
    assert group.read(handle)[0].quality == 0
