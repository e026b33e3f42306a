"""`doctor` on a sound machine, and on machines with one fault each."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import codes as c
from harness.commands import rows, run
from harness.double.machine import OLD, REMOTE
from harness.double.server_list import BROKEN, PLANT
from harness.namespace import FAR, NEAR
from harness.rpc import ANONYMOUS, OPERATOR, PATIENCE, Login

STEPS = [
    "name look-up",
    "port",
    "resolver",
    "login",
    "server list",
    "activation",
    "object port",
    "read",
    "callback",
]
SOON = "--timeout", 1000


def diagnosis(*args, login=OPERATOR):
    """The one step that failed. All after it must have been skipped."""
    found = rows("doctor", *args, status=1, login=login)
    assert [row["step"] for row in found] == STEPS
    (failure,) = (row for row in found if row["result"] == "failed")
    assert {row["result"] for row in found[found.index(failure) + 1 :]} <= {"skipped"}
    assert failure["error"]
    assert failure["advice"]
    return failure


def cause(*args, **options):
    failure = diagnosis(*args, **options)
    return failure["step"], failure["cause"]


@pytest.mark.parametrize("habits", [{}, OLD], ids=["new", "old"])
def test_a_sound_machine_passes_every_step(new_machine, habits):
    machine = new_machine(**habits)
    found = rows("doctor", machine.url)
    assert [(row["step"], row["result"]) for row in found] == [(s, "passed") for s in STEPS]
    assert "Uptime = 86400" in found[-2]["detail"]
    assert (machine.writes, machine.held()) == ([], [])


def test_our_own_server_passes_every_step(server):
    assert {row["result"] for row in rows("doctor", "opcda://localhost/Tagwire.DA")} == {"passed"}


def test_the_report_for_people(machine):
    result = run("doctor", machine.url, login=Login(OPERATOR.user, "Wrong-Secret"))
    lines = result.output.splitlines()
    assert [line.split()[0] for line in lines[:9]] == ["passed"] * 3 + ["failed"] + ["skipped"] * 5
    assert "0x80070005 E_ACCESSDENIED: authentication" in result.output
    assert "event 4625" in result.output
    assert result.status == 1


def test_a_closed_port():
    assert cause(f"opcda://{REMOTE}/Any") == ("port", "port_closed")


def test_a_port_that_is_not_dcom():
    def answer_as_a_web_server():
        while True:
            with listener.accept()[0] as sock:
                if sock.recv(4096):
                    return sock.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with socket.create_server((REMOTE, 135)) as listener, ThreadPoolExecutor() as pool:
        listener.settimeout(PATIENCE)
        pool.submit(answer_as_a_web_server)
        assert cause(f"opcda://{REMOTE}/Any") == ("resolver", "not_dcom")


def test_a_wrong_password_is_tried_once(machine):
    wrong = Login(OPERATOR.user, "Wrong-Secret")
    assert cause(machine.url, login=wrong) == ("login", "login_refused")
    assert machine.resolver.refusals == 1


def test_an_unknown_prog_id_or_class(machine):
    failure = diagnosis(f"opcda://{REMOTE}/Acme.Plnat")
    assert (failure["step"], failure["cause"]) == ("server list", "unknown_server")
    assert PLANT.prog_id in failure["detail"]
    failure = diagnosis(f"opcda://{REMOTE}/{{{c.NO_SUCH_ID}}}")
    assert (failure["step"], failure["cause"]) == ("activation", "unknown_server")
    assert (failure["error"], failure["code"]) == ("REGDB_E_CLASSNOTREG", "0x80040154")
    assert machine.held() == []


@pytest.mark.parametrize(
    ("least", "flags", "enough"),
    [(c.INTEGRITY, ["--auth", "connect"], "integrity"), (c.PRIVACY, [], "privacy")],
)
def test_too_low_a_level(new_machine, least, flags, enough):
    machine = new_machine(least=least)
    failure = diagnosis(machine.url, *flags)
    assert failure["cause"] == "level_too_low"
    assert f"works at {enough}" in failure["detail"]
    assert machine.held() == []


def test_a_demand_for_privacy_that_looks_like_a_wrong_password(new_machine):
    # A second login to tell the two apart would count toward locking the account.
    failure = diagnosis(new_machine(least=c.PRIVACY, runtime_takes=c.PRIVACY).url)
    assert failure["cause"] == "login_refused"
    assert any("--auth privacy" in line for line in failure["advice"])


def test_too_low_a_level_for_our_own_server(serve):
    serve(min_auth="privacy")
    assert diagnosis("opcda://localhost/Tagwire.DA")["cause"] == "level_too_low"


def test_no_user(machine):
    assert diagnosis(machine.url, login=ANONYMOUS)["cause"] == "level_too_low"


def test_a_user_without_rights(machine):
    machine.fail("RemoteCreateInstance", c.E_ACCESSDENIED)
    assert cause(machine.clsid_url) == ("activation", "access_denied")


def test_no_server_list(new_machine):
    machine = new_machine(server_lists=())
    assert cause(machine.url) == ("server list", "no_server_list")
    assert rows("doctor", machine.clsid_url)[4]["result"] == "skipped"


def test_a_server_that_does_not_start(machine):
    assert cause(f"opcda://{REMOTE}/{BROKEN.prog_id}") == ("activation", "server_not_starting")


def test_an_item_that_cannot_be_read(machine):
    assert cause(machine.url, "Nope") == ("read", "read_failed")
    assert machine.held() == []


def test_callbacks_that_lack_a_required_login(new_machine):
    machine = new_machine(calls_as=ANONYMOUS)
    assert cause(machine.url, "--callback-auth", "required") == ("callback", "callbacks_refused")
    assert machine.held() == []


def test_callbacks_that_never_come(new_machine):
    machine = new_machine(calls_back=False)
    assert cause(machine.url, *SOON) == ("callback", "callbacks_blocked")
    assert machine.held() == []


def test_a_firewall_that_drops_one_port(far, new_machine):
    machine = far.call(new_machine, host=FAR)
    with far.dropping("sport 135"):
        assert cause(machine.url, *SOON) == ("port", "port_filtered")
    with far.dropping(f"sport {machine.objects.port}"):
        assert cause(machine.url, *SOON) == ("server list", "object_port_blocked")
        failure = diagnosis(machine.clsid_url, *SOON)
        assert (failure["step"], failure["cause"]) == ("object port", "object_port_blocked")
        assert f"{FAR}:{machine.objects.port}" in failure["detail"]
    with far.dropping("dport 1136"):
        failure = diagnosis(machine.url)
        assert (failure["step"], failure["cause"]) == ("callback", "callbacks_blocked")
        assert f"{NEAR}:1136" in failure["detail"]
        assert any(f"port 1136 on this host to {FAR}" in line for line in failure["advice"])
        rows("doctor", machine.url, "--callback-port", 2136)
