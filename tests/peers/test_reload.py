"""A new configuration while clients are connected."""

import random
import signal
import socket
import time
from dataclasses import replace

import pytest

from harness import adapter as a
from harness import codes as c
from harness import variant as v
from harness.checks import assert_quiet, eventually, faults
from harness.commands import run
from harness.da import Group, changes, listing
from harness.gateway import remote, until, write_code
from harness.objects import activate, ok
from harness.plc import HOLDING, registers, tag
from harness.process import TANK, USERS, Server, configuration, memory, simulator
from harness.rpc import HOST, OPERATOR, VIEWER, dial

LEVEL_ONLY = memory("Tank", TANK["tags"][0])


def test_unchanged_items_keep_their_handles_and_miss_no_update(serve, sink):
    server = serve(simulator(1), TANK)
    group = Group(activate(), rate=200)
    _, level = group.subscribe(sink, "Bulk.0", "Tank.Level")
    group.write(level, (v.R8, 50))
    for n in range(2, 8):
        server.reload(configuration([memory(f"New{n}"), LEVEL_ONLY, simulator(n)], {}))
        sink.next()
    callbacks = [call.args for call in sink.received("OnDataChange")][1:]
    assert {quality for one in callbacks for quality in one.qualities} == {c.GOOD}
    counts = [changes(one)[1][1] for one in callbacks if 1 in one.clients]
    assert counts == [counts[0] + n for n in range(len(counts))]
    assert [changes(one)[2] for one in callbacks if 2 in one.clients] == [(v.R8, 50)]
    assert group.values(level) == [(v.R8, 50)]
    assert group.read(*group.add("Bulk.6"))[0].quality == c.GOOD


def test_a_removed_item_is_unknown_and_comes_back_by_itself(serve, sink):
    server = serve(TANK)
    opc = activate()
    group = Group(opc)
    (flow,) = group.subscribe(sink, "Tank.Flow")
    for sources in ([LEVEL_ONLY], []):
        server.reload(configuration(sources, {}))
        assert sink.next().errors == [c.OPC_E_UNKNOWNITEMID]
        for source in (c.CACHE, c.DEVICE):
            assert group.sync.Read(source, [flow]).errors == [c.OPC_E_UNKNOWNITEMID]
        assert write_code(group, flow, (v.R8, 1)) == c.OPC_E_UNKNOWNITEMID
        assert "Tank.Flow" not in listing(opc, c.FLAT)

        server.reload(configuration([TANK], {}))
        assert changes(sink.next()) == {1: (v.R8, 2.5)}


def test_a_device_keeps_its_connection_while_its_tags_change(serve, plc, sink, tmp_path):
    file, plc.tables[HOLDING][:3] = tmp_path / "tags.csv", [10, 11, 12]
    file.write_text("Tag Name,Address\nMoved,40002\n")
    server = serve(plc.source(tags=registers(1), tags_csv=str(file), address_ids=True))
    Group(activate()).subscribe(sink, "Plc.R0", "Plc.Moved", "Plc.40001@int16")
    file.write_text("Tag Name,Address\nNew,40001\nMoved,40003\n")
    tags = [tag("First", 30001), *registers(1)]
    keys = {"tags_csv": str(file), "address_ids": True, "timeout_ms": 2000}
    server.reload(configuration([plc.source(tags=tags, **keys)], {}))
    assert changes(sink.next()) == {2: (v.UI2, 12)}
    assert_quiet(sink)
    assert plc.connections == 1


def test_a_gateway_keeps_its_session_while_its_groups_change(serve, machine, sink):
    def source(rate, *items):
        return remote(machine.url, groups=[{"name": "G", "rate_ms": rate, "items": list(items)}])

    server = serve(source(50, {"item": "Boiler.Temp", "alias": "T"}))
    group = Group(activate())
    handles = group.subscribe(sink, "Dcs.T", "Dcs.Boiler.Temp", "Dcs.Uptime")
    activations = len(machine.received("RemoteCreateInstance"))
    moved = {"item": "Boiler.Label", "alias": "T"}
    server.reload(configuration([source(50, "Boiler.Temp", moved)], {}))
    assert changes(sink.next()) == {1: (v.BSTR, "B-1")}

    server.reload(configuration([source(70, "Uptime", moved)], {}))
    eventually(lambda: getattr(machine.group("G"), "state", None), "the group")
    eventually(lambda: machine.active() == ["Boiler.Label", "Boiler.Temp", "Uptime"], "the items")
    assert_quiet(sink)
    assert machine.group("G").state.rate == 70
    group.write(handles[1], (v.R8, 60))
    until(group, handles[1], value=(v.R8, 60))
    assert len(machine.received("RemoteCreateInstance")) == activations

    server.reload(configuration([], {}))
    eventually(lambda: not machine.held(), "all to be released")


@pytest.mark.parametrize("change", [None, {"password": "An0ther-Secret"}], ids=["gone", "password"])
def test_a_removed_user_loses_access_at_once(serve, new_sink, change):
    server, sink = serve(simulator()), new_sink()
    group, others = Group(activate()), Group(activate(VIEWER))
    (handle,), (others_handle,) = group.subscribe(sink, "Bulk.0"), others.add("Bulk.0")
    users = [USERS[1], *([USERS[0] | change] if change else [])]
    server.reload(configuration([simulator()], {}, users))
    with faults(*c.DENIED):
        group.read(handle)
    sink.wait_until_released()
    assert "authentication" in run("status", "opcda://127.0.0.1/Tagwire.DA").error
    others.read(others_handle)
    if change:
        ok(activate(replace(OPERATOR, **change)).GetStatus())


def test_a_new_role_holds_for_those_who_are_logged_in(serve):
    server = serve(TANK)
    groups = [Group(activate(login)) for login in (OPERATOR, VIEWER)]
    server.reload(
        configuration([TANK], {}, [USERS[0] | {"role": "read"}, USERS[1] | {"role": "write"}])
    )
    codes = [write_code(group, *group.add("Tank.Flow"), (v.R8, 1)) for group in groups]
    assert codes == [c.E_ACCESSDENIED, c.S_OK]


def test_a_bad_file_or_a_taken_port_changes_nothing(serve, sink):
    server = serve(TANK)
    group = Group(activate())
    (flow,) = group.subscribe(sink, "Tank.Flow")
    with socket.create_server((HOST, a.READ_PORT)):
        for text, reason in [
            (configuration([LEVEL_ONLY], {"lisen": 1}, []), 'toml:4:1: unknown key "lisen"'),
            (configuration([LEVEL_ONLY], {}, [], adapter={}), "cannot listen on 127.0.0.1:4444"),
            ("", "must start with `version = 1`"),
        ]:
            assert reason in server.reload(text, outcome="refused")
            assert group.values(flow) == [(v.R8, 2.5)]
    assert_quiet(sink)


def test_fronts_come_go_and_move(serve):
    server = serve(TANK)
    opc = activate()
    server.reload(configuration([TANK], {}, adapter=a.table("Tank.Flow")))
    assert list(a.read()) == ["Tank.Flow"]
    wider = a.table("Tank.Flow", "Tank.Level", read="0.0.0.0:4444")
    server.reload(configuration([TANK], {}, adapter=wider))
    assert [one.quality for one in a.read().values()] == [c.GOOD] * 2
    dial("127.0.0.7", a.READ_PORT).close()
    ok(opc.GetStatus())

    server.reload(configuration([TANK], {"min_auth": "privacy"}))
    with pytest.raises(ConnectionRefusedError):
        dial(port=a.READ_PORT)
    ok(activate(replace(OPERATOR, level=c.PRIVACY)).GetStatus())
    assert run("status", "opcda://127.0.0.1/Tagwire.DA").status == 1


def test_the_kept_copy_and_the_one_before_are_whole_after_any_kill(tmp_path):
    def text(n):
        return configuration([simulator(n)], {}) + f"# {n}\n" * 50_000

    chance, copy = random.Random(4), tmp_path / "state/applied" / str(tmp_path)[1:] / "tagwire.toml"
    for n in range(0, 60, 2):
        server = Server(tmp_path, text(n))
        server.wait_until_ready()
        assert copy.read_text() == text(n)
        server.config_file.write_text(text(n + 1))
        server.process.send_signal(signal.SIGHUP)
        unfinished, deadline = copy.with_suffix(".toml.unfinished"), time.monotonic() + 1
        while not (unfinished.exists() or time.monotonic() > deadline or server.lines("reloaded")):
            pass
        time.sleep(chance.random() / 1000)
        server.kill()
        assert copy.read_text() in (text(n), text(n + 1))
        if n:
            assert copy.with_suffix(".toml.previous").read_text() in map(text, range(n - 2, n + 1))
    assert copy.stat().st_mode & 0o777 == 0o600
    server.config_file.write_text("broken")
    assert (
        str(copy)
        in run("serve", "--config", server.config_file, "--state-dir", tmp_path / "state").error
    )
