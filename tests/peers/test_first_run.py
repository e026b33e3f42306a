"""`tagwire serve` with no configuration, as a new user meets it."""

import socket
import tomllib

import pytest

from harness import variant as v
from harness.activation import create_instance
from harness.codes import TAGWIRE_DA
from harness.da import Group
from harness.objects import attach
from harness.opc import IOPCServer
from harness.process import Server
from harness.rpc import HOST, Connection, Login


@pytest.fixture
def first_run(tmp_path):
    """Starts the server, and gives it with the login that it has stored."""
    started = []

    def start():
        started.append(Server(tmp_path))
        started[-1].wait_until_ready()
        stored = tomllib.loads((tmp_path / "state/admin.toml").read_text())
        assert stored["password"] not in started[-1].log()
        return started[-1], Login(stored["name"], stored["password"])

    yield start
    for server in started:
        server.stop()


def assert_usable(login, port):
    reply = create_instance(Connection(login, port=port), TAGWIRE_DA, IOPCServer)
    group = Group(attach(reply, login))
    (handle,) = group.add("Bucket Brigade.Int4")
    group.write(handle, (v.I4, 7))
    assert group.values(handle) == [(v.I4, 7)]


def test_the_simulator_runs_on_loopback_and_keeps_its_user(first_run):
    server, login = first_run()
    assert_usable(login, 135)
    assert server.lines("Tagwire.DA.1")
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", 135))
    server.stop()
    first_run()
    assert_usable(login, 135)


def test_it_takes_1135_when_135_is_not_to_be_had(first_run):
    with socket.create_server((HOST, 135)):
        server, login = first_run()
    assert_usable(login, 1135)
    assert server.lines("cannot listen on 127.0.0.1:135", "1135")
