"""Callbacks to different kinds of client machine: logins, addresses and failures."""

from dataclasses import replace

import pytest

from harness import codes as c
from harness import variant as v
from harness.checks import assert_quiet, eventually
from harness.da import Group, changes, connection_point
from harness.objects import activate, ok
from harness.objref import Bindings
from harness.opc import IOPCShutdown
from harness.process import numbered
from harness.rpc import HOST, OPERATOR, VIEWER
from harness.sink import ACCOUNT_UNKNOWN, TAKES_NO_LOGIN, UTGARD

OTHER_HOST = "127.0.0.2"
FALLBACK = "without a login"
WRONG_PASSWORD = {"accounts": {OPERATOR.user: "another"}, "least": c.NONE}
NO_LOGIN = {"unknown": ACCOUNT_UNKNOWN, "password": WRONG_PASSWORD, "none": TAKES_NO_LOGIN}


def first_callback(opc, sink):
    Group(opc).subscribe(sink, "Tank.Level")
    return sink.received("OnDataChange")[0]


@pytest.mark.parametrize(
    ("options", "user"),
    [
        pytest.param({}, OPERATOR.user, id="windows"),
        pytest.param({"least": c.PRIVACY}, OPERATOR.user, id="sealed"),
        pytest.param({"services": [c.SPNEGO]}, OPERATOR.user, id="spnego"),
        pytest.param({"services": [c.SPNEGO], "least": 6}, OPERATOR.user, id="spnego-sealed"),
        pytest.param(UTGARD, OPERATOR.user, id="utgard"),
        pytest.param({**UTGARD, "accounts": {}}, None, id="utgard-unknown"),
        *(pytest.param(options, None, id=name) for name, options in NO_LOGIN.items()),
    ],
)
def test_all_five_callbacks(server, opc, group, new_sink, options, user):
    sink = new_sink(**options)
    ok(connection_point(opc, IOPCShutdown).Advise(sink.objref()))
    sink.answering.clear()
    handles = group.subscribe(sink, "Tank.Level")
    ok(group.later.Cancel2(ok(group.later.Read(handles, 1)).cancel))
    sink.answering.set()
    assert sink.next("OnCancelComplete").transaction == 1
    ok(group.later.Write(handles, [(v.R8, 60)], 2))
    assert sink.next("OnWriteComplete").errors == [c.S_OK]
    assert changes(sink.next()) == {1: (v.R8, 60)}
    ok(group.later.Read(handles, 3))
    assert changes(sink.next("OnReadComplete")) == {1: (v.R8, 60)}
    server.stop()
    sink.next("ShutdownRequest")

    assert {call.user for call in sink.calls if call.ipid} == {user}
    if user is None:
        assert server.lines(FALLBACK)
    elif options != UTGARD:
        assert not server.lines(FALLBACK)


@pytest.mark.parametrize(
    ("min_auth", "called_at", "hint", "expected"),
    [("connect", 2, 2, 2), ("connect", 2, 5, 5), ("integrity", 5, 2, 5), ("integrity", 6, 5, 6)],
)
def test_callback_level(serve, new_sink, min_auth, called_at, hint, expected):
    serve(min_auth=min_auth)
    sink = new_sink(least=hint)
    call = first_callback(activate(replace(OPERATOR, level=called_at)), sink)
    assert sink.next_call("ResolveOxid2").level >= c.INTEGRITY
    assert (call.user, call.level) == (OPERATOR.user, expected)


def test_callbacks_log_in_as_the_caller(server, new_sink):
    sink = new_sink(accounts={VIEWER.user: VIEWER.password})
    assert first_callback(activate(VIEWER), sink).user == VIEWER.user


def test_configured_callback_account(serve, new_sink):
    serve(callback_user="PLANT\\back", callback_password="Rück-Ruf")
    sink = new_sink(accounts={"PLANT\\back": "Rück-Ruf"})
    assert first_callback(activate(), sink).user == "PLANT\\back"


@pytest.mark.parametrize("options", NO_LOGIN.values(), ids=NO_LOGIN)
@pytest.mark.parametrize("dcom", [{"callback_auth": "required"}, {"min_auth": "privacy"}], ids=str)
def test_the_fallback_can_be_forbidden(serve, new_sink, dcom, options):
    serve(**dcom)
    opc, sink = activate(replace(OPERATOR, level=c.PRIVACY)), new_sink(**options)
    assert c.failed(Group(opc).point().Advise(sink.objref()).hr)
    assert [call for call in sink.calls if call.ipid] == []
    assert first_callback(opc, new_sink()).user == OPERATOR.user


def test_a_resolver_on_port_135_of_the_callers_host(server, new_sink):
    sink = new_sink(host=OTHER_HOST, port=135)
    assert first_callback(activate(source=OTHER_HOST), sink).user == OPERATOR.user


def test_the_callers_address_replaces_the_name_in_the_binding(group, sink):
    named = Bindings((f"127.0.0.3[{sink.resolver.port}]",), sink.services)
    group.add("Tank.Level")
    ok(group.point().Advise(replace(sink.objref(), resolver=named)))
    assert sink.next().clients == [1]


def test_other_hosts_are_not_dialled(group, new_sink):
    sink = new_sink(host=OTHER_HOST)
    assert group.point().Advise(sink.objref()).hr == c.CONNECT_E_CANNOTCONNECT
    assert sink.resolver.sockets == []


def test_listed_hosts_are_dialled(serve, new_sink):
    serve(callback_hosts=[OTHER_HOST])
    assert first_callback(activate(source=HOST), new_sink(host=OTHER_HOST)).args.clients == [1]


def test_a_closed_port_fails_advise(group, new_sink):
    gone = new_sink()
    gone.close()
    assert group.point().Advise(gone.objref()).hr == c.CONNECT_E_CANNOTCONNECT
    group.subscribe(new_sink(), "Tank.Level")


@pytest.mark.parametrize("level", [c.INTEGRITY, c.PRIVACY])
def test_large_callbacks_are_fragmented(serve, new_sink, level):
    source, ids = numbered(500)
    serve(source)
    sink = new_sink(least=level)
    Group(activate()).subscribe(sink, *ids)
    (call,) = sink.received("OnDataChange")
    assert call.fragments > 10
    assert changes(call.args) == {n + 1: (v.R8, n) for n in range(500)}


def test_values_are_sent_again_after_a_failed_callback(group, sink):
    (level,) = group.subscribe(sink, "Tank.Level")
    sink.failures = 1
    group.write(level, (v.R8, 50))
    assert changes(sink.next()) == changes(sink.next()) == {1: (v.R8, 50)}


def test_a_hanging_sink_delays_nobody(serve, new_sink):
    # No timeout can end the hang, so whatever waited for it would fail this test.
    serve(callback_timeout_ms=600_000)
    opc, stuck = activate(), new_sink()
    stuck.answering.clear()
    group = Group(opc, rate=10)
    _, level = group.subscribe(stuck, "Bulk.0", "Tank.Level")
    for client in (opc, activate()):
        sink = new_sink()
        Group(client, rate=10).subscribe(sink, "Bulk.0")
        assert len({sink.next().values[0] for _ in range(5)}) == 5
    for value in (50, 55, 60):
        group.write(level, (v.R8, value))
    group.read(level)
    assert stuck.pending("OnDataChange") == []
    stuck.answering.set()
    eventually(lambda: changes(stuck.next()).get(2) == (v.R8, 60), "the latest value")


def test_unadvise_and_removal_do_not_wait_for_a_hanging_sink(serve, sink):
    serve(callback_timeout_ms=600_000)
    opc = activate()
    group = Group(opc)
    group.add("Bulk.0")
    sink.answering.clear()
    point, cookie = group.advise(sink)
    sink.next()
    ok(point.Unadvise(cookie))
    ok(opc.RemoveGroup(group.handle, 1))
    sink.answering.set()


def test_a_hanging_sink_does_not_prevent_a_clean_stop(serve, sink):
    server = serve(callback_timeout_ms=1000)
    ok(connection_point(activate(), IOPCShutdown).Advise(sink.objref()))
    sink.answering.clear()
    server.stop()
    assert len(sink.received("ShutdownRequest")) == 1


def test_a_slow_callback_is_never_overtaken(serve, sink):
    server = serve(callback_timeout_ms=1000)
    group = Group(activate())
    (level,) = group.subscribe(sink, "Tank.Level")
    sink.answering.clear()
    group.write(level, (v.R8, 50))
    sink.next()
    group.write(level, (v.R8, 60))
    server.logged("is slow over a callback")
    assert_quiet(sink)
    sink.answering.set()
    assert changes(sink.next()) == {1: (v.R8, 60)}


def test_a_completion_that_is_turned_away_comes_again(group, sink):
    handles = group.subscribe(sink, "Tank.Level")
    sink.failures = 1
    ok(group.later.Read(handles, 9))
    assert [sink.next("OnReadComplete").transaction for _ in range(2)] == [9, 9]
    assert_quiet(sink, "OnReadComplete")
