"""A gateway, and its server in another network namespace."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import eventually
from harness.da import Group
from harness.gateway import remote, until, write_code
from harness.namespace import FAR
from harness.pdu import Closed
from harness.rpc import PATIENCE

ITEM = "Boiler.Temp"


@pytest.fixture
def machine(far, new_machine):
    return far.call(new_machine, host=FAR)


@pytest.fixture
def server(machine, serve):
    return serve(remote(machine.url, timeout_ms=1500))


@pytest.fixture
def handle(machine, group):
    """An item whose callbacks have begun."""
    (handle,) = group.add(f"Dcs.{ITEM}")
    until(group, handle)
    eventually(lambda: len(machine.advised) == 2, "the sinks")
    return handle


def assert_works(machine, group, handle, writes_before=()):
    until(group, handle)
    group.write(handle, (v.R8, 99))
    until(group, handle, value=(v.R8, 99))
    assert machine.writes == [(ITEM, (v.R8, value)) for value in (*writes_before, 99)]


def test_the_link_is_cut(far, machine, group, handle):
    with far.cut():
        until(group, handle, c.COMM_FAILURE)
        assert write_code(group, handle, (v.R8, 1)) == c.NOT_WRITTEN
        machine.tags[ITEM].value = v.R8, 60
    until(group, handle, value=(v.R8, 60))
    far.wait_until_nothing_is_in_flight()
    assert_works(machine, group, handle)


def test_a_write_that_was_given_up_is_not_delivered_late(far, machine, group, handle):
    arrived, go = threading.Event(), threading.Event()

    def hold(_):
        del machine.hooks["AddItems"]
        arrived.set()
        go.wait(PATIENCE)

    # A first write binds the interface, so that the second needs nothing more than AddItems.
    group.write(handle, (v.R8, 1))
    eventually(lambda: machine.size()[2] == 1, "the first write's item to be removed")
    machine.hooks["AddItems"] = hold
    with ThreadPoolExecutor() as pool:
        write = pool.submit(write_code, group, handle, (v.R8, 2))
        assert arrived.wait(PATIENCE)
        with far.deaf():
            go.set()
            assert write.result() == c.OUTCOME_UNKNOWN
            until(group, handle, c.COMM_FAILURE)
    far.wait_until_nothing_is_in_flight()
    assert_works(machine, group, handle, [1])


def test_a_write_whose_answer_is_lost_is_not_repeated(far, machine, group, handle):
    arrived, go = threading.Event(), threading.Event()

    def hold(_):
        arrived.set()
        go.wait(PATIENCE)

    machine.hooks["Write"] = hold
    with ThreadPoolExecutor() as pool:
        write = pool.submit(write_code, group, handle, (v.R8, 1))
        assert arrived.wait(PATIENCE)
        with far.cut():
            go.set()
            assert write.result() == c.OUTCOME_UNKNOWN
            until(group, handle, c.COMM_FAILURE)
    until(group, handle, value=(v.R8, 1))
    assert_works(machine, group, handle, [1])


def test_the_server_is_killed_in_mid_write(far, machine, group, handle):
    def die(_):
        del machine.hooks["Write"]
        machine.kill()
        dead.set()
        raise Closed

    machine.hooks["Write"], dead = die, threading.Event()
    assert write_code(group, handle, (v.R8, 1)) == c.OUTCOME_UNKNOWN
    until(group, handle, c.COMM_FAILURE)
    assert dead.wait(PATIENCE)
    far.call(machine.start)
    assert_works(machine, group, handle)
    assert [call.args.values for call in machine.received("Write")] == [[(v.R8, 1)], [(v.R8, 99)]]


def test_the_callback_port_is_blocked(far, machine, server, opc, sink):
    group = Group(opc)
    (handle,) = group.subscribe(sink, f"Dcs.{ITEM}")
    eventually(lambda: len(machine.advised) == 2, "the sinks")
    with far.dropping("dport 1136"):
        machine.tags[ITEM].value = v.R8, 60
        assert sink.next().qualities == [c.COMM_FAILURE], "a recorder must see the gap"
        assert sink.next().values == [(v.R8, 60)]
        assert_works(machine, group, handle)
    server.logged("callbacks arrive again")
    assert len(server.lines("polling")) == 1
    assert len(machine.received("RemoteCreateInstance")) == 2, "the server list and the server"
    assert len(machine.writes) == 1
