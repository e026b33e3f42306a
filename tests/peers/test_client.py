"""How the client reaches a machine, logs in, and is called back."""

import socket
import threading
import time
from dataclasses import replace
from uuid import uuid4

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import eventually, faults
from harness.com import IObjectExporter
from harness.commands import Watch, rows, run, values
from harness.double.callbacks import Back
from harness.double.machine import OLD, REMOTE
from harness.double.tags import THEN, listed
from harness.gateway import remote
from harness.opc import IOPCDataCallback
from harness.pdu import Closed
from harness.rpc import ANONYMOUS, HOST, OPERATOR, PATIENCE, Caller, Login

CALLBACK_PORT = 1136
NEVER_POLLED = "--rate", 600_000
STRANGER = Login("SYSTEM", "Known-Only-There")


def levels(machine):
    return {call.level for call in machine.calls if call.interface != IObjectExporter}


def assert_called_back(machine, watch):
    watch.until(value=81.5)
    machine.tags["Boiler.Temp"].value = v.R8, 60
    watch.until(value=60)
    assert machine.links
    assert watch.warnings() == []


@pytest.mark.parametrize(
    ("flags", "level"),
    [((), c.INTEGRITY), (("--auth", "connect"), c.CONNECT), (("--auth", "privacy"), c.PRIVACY)],
)
def test_every_call_has_the_level_that_was_asked_for(new_machine, flags, level):
    machine = new_machine(least=c.CONNECT)
    assert values("read", machine.url, "Boiler.Temp", *flags) == [81.5]
    assert levels(machine) == {level}


def test_a_domain_is_passed_on(new_machine):
    machine = new_machine(accounts={"PLANT\\opc": "Plant-Secret"})
    rows("status", machine.url, login=Login("PLANT\\opc", "Plant-Secret"))
    assert machine.received("GetStatus")[0].user == "PLANT\\opc"


def test_with_no_user_there_is_no_login(new_machine):
    machine = new_machine(least=c.NONE)
    assert values("read", machine.url, "Boiler.Temp", login=ANONYMOUS) == [81.5]
    assert levels(machine) == {c.NONE}
    machine.habits.least = c.INTEGRITY
    assert "--user" in run("status", machine.url, login=ANONYMOUS).error


def test_a_changed_response_is_not_believed(machine):
    machine.cut = lambda packet: [
        packet.replace("B-1".encode("utf-16le"), "B-2".encode("utf-16le"))
    ]
    result = run("read", machine.url, "Boiler.Label")
    assert "signature" in result.error
    assert result.output == ""


def test_only_the_host_that_was_given_is_dialled(new_machine):
    machine = new_machine(addresses=("127.0.0.3", "PC1"))
    with (
        socket.create_server(("127.0.0.3", 135)) as resolver,
        socket.create_server(("127.0.0.3", machine.objects.port)) as objects,
    ):
        assert values("read", machine.url, "Boiler.Temp") == [81.5]
        for decoy in (resolver, objects):
            decoy.setblocking(False)
            with pytest.raises(BlockingIOError):
                decoy.accept()


def test_a_resolver_on_another_port(new_machine):
    machine = new_machine(port=1135)
    assert rows("servers", machine.authority)[0]["url"] == machine.url
    assert values("read", machine.url, "Boiler.Temp") == [81.5]


def test_a_machine_with_com_5_1(new_machine):
    machine = new_machine(**OLD)
    found = rows("browse", machine.url, "--recursive")
    assert sorted(row["item"] for row in found) == listed(machine.tags)
    assert len(rows("browse", machine.url, "Boiler.Pump")) == 3
    with Watch(machine.url, "Boiler.Temp", *NEVER_POLLED) as watch:
        assert_called_back(machine, watch)
    assert machine.received("RemoteActivation")
    assert machine.held() == []


def test_all_that_is_held_is_pinged(machine, serve):
    def pinged():
        with machine.lock:
            return list(machine.ping_sets.values()) == [machine.exporter.oids()]

    server = serve(remote(machine.url, ping_ms=100, groups=[{"items": ["Boiler.Temp"]}]))
    eventually(lambda: len(machine.advised) == 2 and pinged(), "a set with every object")
    eventually(lambda: len(machine.received("SimplePing")) > 1, "simple pings")
    with machine.lock:
        machine.ping_sets.clear()
    eventually(pinged, "the set to be made anew")
    server.stop()
    assert machine.held() == []


@pytest.mark.parametrize("caller", [OPERATOR, STRANGER, ANONYMOUS], ids=["user", "own", "none"])
def test_by_default_callbacks_need_no_login(new_machine, caller):
    machine = new_machine(calls_as=caller)
    with Watch(machine.url, "Boiler.Temp", *NEVER_POLLED) as watch:
        assert_called_back(machine, watch)
    assert machine.sinks[0].resolver.endpoint() == (HOST, CALLBACK_PORT)
    assert machine.links[0].login.user != STRANGER.user
    assert machine.held() == []


@pytest.mark.parametrize(
    ("flags", "level"),
    [(("--callback-auth", "required"), c.INTEGRITY), (("--auth", "privacy"), c.PRIVACY)],
)
def test_a_required_login_is_taken(machine, flags, level):
    with Watch(machine.url, "Boiler.Temp", *NEVER_POLLED, *flags) as watch:
        assert_called_back(machine, watch)
    assert machine.links[0].login == replace(OPERATOR, level=level)


@pytest.mark.parametrize("flags", [("--callback-auth", "required"), ("--auth", "privacy")])
@pytest.mark.parametrize("caller", [STRANGER, ANONYMOUS], ids=["own", "none"])
def test_without_a_required_login_there_is_polling(new_machine, caller, flags):
    machine = new_machine(calls_as=caller)
    with Watch(machine.url, "Boiler.Temp", "--rate", 50, *flags) as watch:
        eventually(watch.warnings, "the warning")
        machine.tags["Boiler.Temp"].value = v.R8, 60
        watch.until(value=60)
    assert machine.links == []
    assert machine.held() == []


def test_callbacks_may_have_an_account_of_their_own(new_machine, serve):
    machine = new_machine(calls_as=STRANGER, insists_on_login=True)
    account = {"callback_user": STRANGER.user, "callback_password": STRANGER.password}
    groups = [{"items": ["Boiler.Temp"]}]
    serve(remote(machine.url, callback_auth="required", groups=groups, **account))
    eventually(lambda: machine.links and machine.links[0].delivered, "a callback")
    assert machine.links[0].login == STRANGER


def test_the_callback_port_and_address_can_be_set(machine):
    with Watch(machine.url, "Boiler.Temp", *NEVER_POLLED, "--callback-port", 2136) as watch:
        assert_called_back(machine, watch)
    assert machine.sinks[0].resolver.endpoint() == (HOST, 2136)
    machine.habits.calls_back = False
    with Watch(machine.url, "Boiler.Temp", "--callback-address", "127.0.0.7:3136"):
        eventually(lambda: machine.advised, "Advise")
    assert machine.sinks[-1].resolver.addresses == ("127.0.0.7[3136]",)


def test_a_second_client_finds_another_port(machine):
    with socket.create_server((HOST, CALLBACK_PORT)):
        with Watch(machine.url, "Boiler.Temp", *NEVER_POLLED) as watch:
            assert_called_back(machine, watch)
        assert machine.sinks[0].resolver.endpoint()[1] != CALLBACK_PORT


def test_the_sink_answers_only_its_server_and_its_own_id(machine):
    def call(source, ipid, value):
        change = {"clients": [0], "values": [(v.R8, value)], "qualities": [c.GOOD]}
        with Back(ANONYMOUS, HOST, CALLBACK_PORT, source) as connection:
            sink = Caller(connection, IOPCDataCallback, ipid)
            sink.OnDataChange(**change, times=[THEN], errors=[c.S_OK])

    with Watch(machine.url, "Boiler.Temp", *NEVER_POLLED) as watch:
        assert_called_back(machine, watch)
        link = machine.links[0]
        ipid = link.sink.ipid
        with pytest.raises((Closed, ConnectionError)):
            call("127.0.0.3", ipid, 1)
        with (
            pytest.raises((Closed, ConnectionError)),
            Back(ANONYMOUS, HOST, CALLBACK_PORT, "127.0.0.3") as connection,
        ):
            connection[IObjectExporter].ServerAlive2()
        with faults(c.RPC_E_DISCONNECTED):
            call(REMOTE, uuid4(), 2)
        call(REMOTE, ipid, 3)
        watch.until(value=3)
        assert not {1, 2} & {row["value"] for row in watch.rows()}
        # What the resolver tells must give no lead to the sink's id.
        assert (ipid.int ^ link.found.rem_unknown.int).bit_count() > 24


@pytest.mark.parametrize(
    ("version", "method"),
    [
        *((2, name) for name in ("AddGroup", "RemQueryInterface", "AddItems", "Read")),
        (2, "FindConnectionPoint"),
        (2, "Advise"),
        (1, "DAdvise"),
        (3, "SetKeepAlive"),
    ],
)
def test_stopping_in_mid_call_leaves_nothing_behind(new_machine, serve, version, method):
    def linger(_):
        if machine.received("AddGroup") and not begun.is_set():
            begun.set()
            time.sleep(0.3)
            ended.set()

    machine = new_machine(versions=[version])
    begun, ended, machine.hooks[method] = threading.Event(), threading.Event(), linger
    server = serve(remote(machine.url, groups=[{"items": ["Boiler.Temp"]}]))
    assert begun.wait(PATIENCE)
    server.stop()
    assert ended.is_set()
    assert machine.held() == []


def test_a_shutdown_request_is_obeyed(machine):
    def oids():
        with machine.lock:
            return machine.exporter.oids()

    with Watch(machine.url, "Boiler.Temp", "--rate", 50) as watch:
        watch.until(quality=c.GOOD)
        eventually(lambda: len(machine.advised) == 2, "both sinks")
        before = oids()
        assert machine.ask_clients_to_leave() == 1
        watch.until(quality=c.COMM_FAILURE)
        eventually(lambda: not before & oids(), "everything to be released")
        watch.until(quality=c.GOOD, value=81.5)
        assert "maintenance" in watch.log()
    assert machine.held() == []
