"""The handshake, and memory that belongs to a program which does anything with it."""

import os
import random
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from struct import pack

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import QUIET, eventually
from harness.cid import FLOAT, READ, REQUEST, RESPONSE, SIZE, WRITE, Mock
from harness.commands import command_line, environment, values
from harness.da import Group
from harness.gateway import until, write_code
from harness.objects import activate

URL = "opcda://127.0.0.1/Tagwire.DA"
THEN = 0x01D2E4387FFFFFFF


@pytest.fixture
def new_mock():
    made = []

    def make(*args):
        made.append(Mock(*args).start(spare=SIZE))
        return made[-1]

    yield make
    for mock in made:
        mock.close()


@pytest.fixture
def mock(new_mock):
    return new_mock()


def registers(count=3, **fields):
    group = Group(activate(), **fields)
    return group, group.add(*(f"App.D.R{n}" for n in range(count)))


def qualities(group, handles):
    return [state.quality for state in group.sync.Read(c.DEVICE, handles).states]


def test_many_registers_are_asked_for_under_one_lock(serve, new_mock):
    mock = new_mock(300)
    serve(mock.source(timeout_ms=2000))
    group, handles = registers(300, active=0)
    assert group.values(*handles[::-1]) == [(v.UI2, 399 - n) for n in range(300)]
    assert mock.batches == [list(range(300))]
    assert {mock.word(SIZE * n + READ) for n in range(300)} == {0}

    written = [handles[2], handles[1], handles[2]]
    assert group.sync.Write(written, [(v.UI2, n) for n in (7, 8, 9)]).errors == [c.S_OK] * 3
    assert mock.taken == [(1, 8), (2, 7), (2, 9)]


def test_the_applications_quality_time_and_code_reach_the_client(serve, mock):
    server = serve(mock.source())
    group, (handle, *_) = registers(active=0)
    mock.outcome |= {"quality": 0x1256, "filetime": THEN}
    (state,) = group.read(handle)
    assert (state.value, state.quality, state.time) == ((v.UI2, 100), 0x1256, THEN)

    for code, seen in ((42, 0xE000002A), (c.OPC_E_RANGE, c.OPC_E_RANGE)):
        mock.outcome |= {"quality": 0x10, "error": code}
        reply = group.sync.Read(c.DEVICE, [handle])
        assert (reply.errors, reply.states[0].quality) == ([seen], 0x10)
        assert write_code(group, handle, (v.UI2, 1)) == seen
    for verb in ("read from", "write to"):
        message = f"{verb} register 0 on device D. CIDA {mock.name} returned error code 42."
        assert len(server.lines(f"Unable to {message} Support: Ask the works.")) == 1
    mock.outcome["quality"] = c.GOOD
    assert qualities(group, [handle]) == [0]


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        ({0: pack("<II", 0, 0)}, "Register is not configured for {} access."),
        ({0: pack("<II", 0xFFFFFFF0, 2**31)}, "Register corrupted."),
        ({0: pack("<II", 4, 11)}, "Register corrupted."),
        ({READ + 28: b"\xff\xff", WRITE + 28: b"\xff\xff"}, "Register corrupted."),
        (
            {READ + 16: b"\0\0", WRITE + 16: b"\0\x10"},
            "Register value type is not configured for {} data.",
        ),
        (
            {READ + 16: pack("<H", FLOAT), WRITE + 16: b"\x63\0"},
            "Register value type is not configured for {} data.",
        ),
    ],
    ids=[
        "no access",
        "wild offsets",
        "offsets in the header",
        "wild sizes",
        "no type",
        "other type",
    ],
)
def test_a_wild_register_has_its_message_and_spoils_only_itself(serve, mock, damage, reason):
    server = serve(mock.source())
    group, handles = registers(active=0)
    with mock.locked():
        sound = os.pread(mock.memory, SIZE, SIZE)
        for at, data in damage.items():
            mock.put(SIZE + at, data)
    for _ in range(2):
        assert qualities(group, handles) == [c.GOOD, c.CONFIG_ERROR, c.GOOD]
    assert write_code(group, handles[1], (v.UI2, 1)) in (c.OPC_E_BADRIGHTS, c.DEVICE_REFUSED)
    for verb, what in (("read from", "read"), ("write to", "write")):
        message = f"Unable to {verb} register 72 on device D. {reason.format(what)}"
        assert len(server.lines(message, "Support: Ask the works.")) == 1
    assert mock.taken == []

    with mock.locked():
        mock.put(SIZE, sound)
    until(group, handles[1], source=c.DEVICE)


def test_overlapping_registers_are_bad_and_a_wrong_address_spoils_no_other(serve, mock):
    server = serve(mock.source({"name": "Inside", "address": "D150"}))
    group, handles = registers(active=0)
    handles += group.add("App.D.Inside")
    assert qualities(group, handles) == [c.GOOD] * 3 + [c.CONFIG_ERROR]
    with mock.locked():
        mock.put(0, pack("<I", SIZE + READ))  # R0 would read R1's value.
    until(group, handles[1], c.CONFIG_ERROR, source=c.DEVICE)
    assert qualities(group, handles[:3]) == [c.CONFIG_ERROR, c.CONFIG_ERROR, c.GOOD]
    assert server.lines("register 0 on", "Register corrupted.", "overlaps")


def test_a_register_that_is_not_served_spoils_only_itself(serve, mock):
    server = serve(mock.source(demote_ms=60_000))
    mock.deaf.add(1)
    group, handles = registers(active=0)
    assert qualities(group, handles) == [c.GOOD, c.COMM_FAILURE, c.GOOD]
    assert mock.word(SIZE + READ) & (REQUEST | RESPONSE) == 0
    assert qualities(group, handles) == [c.GOOD, c.COMM_FAILURE, c.GOOD]
    assert server.lines("register 72", "No response")
    assert not server.lines("is lost")


def test_memory_that_shrinks_or_is_replaced_turns_bad_and_recovers(serve, mock):
    server = serve(mock.source())
    group, handles = registers()
    until(group, handles[2])
    for size, bad in ((2 * SIZE + 20, handles[2]), (0, handles[0])):
        os.ftruncate(mock.memory, size)
        until(group, bad, c.CONFIG_ERROR)
        assert write_code(group, bad, (v.UI2, 1)) == c.DEVICE_REFUSED
    assert server.lines("register 144", "Register corrupted.")
    mock.kill()
    mock.values[2] = 7
    mock.start(spare=1 << 20)
    until(group, handles[2], value=(v.UI2, 7))


def test_a_write_that_timed_out_is_not_sent_again_nor_its_answer_taken_for_the_next(serve, mock):
    serve(mock.source(timeout_ms=400))
    group, (handle, *_) = registers(active=0)
    delays = [0.55, 0]

    def slowly():
        time.sleep(delays.pop(0))
        mock.outcome["error"] = None if delays else 5

    mock.before_response = slowly
    assert write_code(group, handle, (v.UI2, 1)) == c.OUTCOME_UNKNOWN
    assert write_code(group, handle, (v.UI2, 2)) == 0xE0000005
    time.sleep(QUIET)
    assert mock.taken == [(0, 1), (0, 2)]


def test_a_lock_that_is_never_released_holds_up_nothing_and_leaves_no_write(serve, mock):
    server = serve(mock.source(demote_after=0), {"name": "Sim", "driver": "simulator"})
    group, (handle, *_) = registers()
    until(group, handle)
    mock.kill()
    mock.deaf.add(0)

    def hang():
        eventually(lambda: mock.word(WRITE) & REQUEST, "the request")
        with mock.locked():
            eventually(lambda: not mock.word(WRITE) & REQUEST, "it to be taken back")
            until(other, slow, c.COMM_FAILURE)
            assert write_code(other, slow, (v.UI2, 2)) == c.NOT_WRITTEN
            other.read(*other.add("Random.Int4"))

    other, (slow, *_) = registers(rate=3_600_000)
    with ThreadPoolExecutor(1) as pool:
        hanging = pool.submit(hang)
        assert write_code(group, handle, (v.UI2, 1)) == c.OUTCOME_UNKNOWN
        hanging.result()
    assert server.lines("does not release the lock")
    mock.deaf.clear()
    mock.start()
    until(other, slow, value=(v.UI2, 100))
    assert mock.taken == []


def test_a_pipe_or_a_link_under_the_name_is_refused(serve, mock, tmp_path):
    mock.kill()
    (tmp_path / "other").write_bytes(mock.path.read_bytes())
    before = (tmp_path / "other").read_bytes()
    serve(mock.source(demote_after=0, timeout_ms=20))
    group, (handle, *_) = registers(active=0)
    for make in (os.mkfifo, lambda path: path.symlink_to(tmp_path / "other")):
        mock.path.unlink()
        make(mock.path)
        assert write_code(group, handle, (v.UI2, 1)) == c.NOT_WRITTEN
    assert (tmp_path / "other").read_bytes() == before


def test_random_memory_harms_nothing(serve, mock):
    mock.kill()
    more = [{"name": "Text", "address": "D10/8"}, {"name": "Texts", "address": "D90/2[3]"}]
    serve(mock.source(*more, timeout_ms=10, attempts=1, demote_after=0))
    group, handles = registers(active=0)
    handles += group.add("App.D.Text", "App.D.Texts")
    chance, sound = random.Random(5), mock.path.read_bytes()
    for _ in range(60):
        damaged = bytearray(sound[: chance.randrange(len(sound) + 1)])
        for at in chance.sample(range(len(damaged)), len(damaged) // 10):
            damaged[at] = chance.choice([0, 1, 2, 11, 12, 16, 255])
        mock.path.write_bytes(damaged)
        assert c.GOOD not in qualities(group, handles)
        assert c.failed(write_code(group, chance.choice(handles), (v.UI2, 1)))


def test_the_trace_has_the_diagnostic_frames(serve, mock):
    server = serve(mock.source(trace=True, attempts=1))
    group, handles = registers(active=0)
    mock.outcome["filetime"] = 0x0102
    group.read(handles[1])
    group.write(handles[1], (v.UI2, 12))
    with mock.locked():
        mock.put(2 * SIZE, bytes(8))
    group.read(handles[2])
    mock.kill()
    write_code(group, handles[0], (v.UI2, 1))
    group.read(handles[0])
    outcome = "00 00 00 00 C0 00 02 01 00 00 00 00 00 00"
    for frame in [
        "TX 43 48 00 00 00 ",
        "RX 43 48 00 00 00 00 ",
        "RX 02 48 00 00 00 00 01 00 ",
        f"RX 04 48 00 00 00 00 02 00 {outcome} 04 00 00 00 65 00 ",
        "RX 81 48 00 00 00 00 00 00 ",
        "TX C3 48 00 00 00 C0 00 ",
        " 02 00 00 00 31 32 source",
        "RX 82 48 00 00 00 00 01 00 ",
        f"RX 84 48 00 00 00 00 00 {outcome} source",
        "RX 43 90 00 00 00 02 ",
        *(f"TX {function} 00 00 00 00 00 00 " for function in ("C1", "C2", "41", "42")),
    ]:
        assert server.lines(frame), frame


def test_no_write_outlasts_a_stop_or_the_start_after_a_kill(serve, mock):
    mock.deaf.add(0)
    for end in ("stop", "kill"):
        server = serve(mock.source(timeout_ms=20_000))
        writer = subprocess.Popen(command_line("write", URL, "App.D.R0=1"), env=environment())
        eventually(lambda: mock.word(WRITE) & REQUEST, "the request")
        getattr(server, end)()
        assert (writer.wait(), bool(mock.word(WRITE) & REQUEST)) == (1, end == "kill")
    serve(mock.source())
    assert values("read", URL, "App.D.R1", "--device") == [101]
    assert mock.word(WRITE) == 0


def test_an_application_that_falls_silent_in_mid_scan_is_lost(serve, mock):
    server = serve(mock.source(timeout_ms=400))
    group, handles = registers(active=0)
    mock.deaf.add(1)
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit(qualities, group, handles)
        eventually(lambda: mock.batches, "the first answers")
        mock.kill()
        assert read.result() == [c.COMM_FAILURE] * 3
    assert server.lines("is lost")
