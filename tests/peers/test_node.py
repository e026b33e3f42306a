"""node-opc-da, which knows only NTLMv1 at connect level."""

import json
import os
import subprocess
import time
from datetime import datetime
from pathlib import Path

import pytest

from harness import codes as c
from harness.rpc import HOST, OPERATOR

SCRIPT = Path(__file__).with_name("node_client.js")


def run(*ids, password=OPERATOR.password):
    command = ["node", "--openssl-legacy-provider", SCRIPT, HOST, str(c.TAGWIRE_DA), OPERATOR.user]
    environment = {**os.environ, "PASSWORD": password}
    return subprocess.run([*command, *ids], env=environment, capture_output=True, timeout=120)


def test_status_browse_and_read_in_legacy_mode(serve):
    serve(min_auth="connect", ntlm_v1=True)
    done = run("Tank.Level", "Tank.Mode", "Tank.Serial")
    assert done.returncode == 0, done.stderr.decode()
    seen = json.loads(done.stdout.splitlines()[-1])
    assert seen["status"]["serverState"] == 1
    assert "tagwire" in seen["status"]["vendorInfo"].lower()
    assert {"Random.Int4", "Bulk.9", "Tank.Level"} <= set(seen["flat"])
    assert seen["tree"]["Simulation Items"]["Random"]["Int4"] == "Random.Int4"
    states = [(s["clientHandle"], s["errorCode"], s["quality"], s["value"]) for s in seen["states"]]
    assert states == [(1, 0, c.GOOD, 45), (2, 0, c.GOOD, 1), (3, 0, c.GOOD, "T-17")]
    stamp = datetime.fromisoformat(seen["states"][0]["timestamp"]).timestamp()
    # The library may read the low half of a FILETIME as signed, which is 430 s off.
    assert stamp == pytest.approx(time.time(), abs=600)


@pytest.mark.parametrize(
    ("dcom", "password", "reason"),
    [
        ({}, OPERATOR.password, "NTLMv1"),
        ({"ntlm_v1": True}, OPERATOR.password, "offered connect, required integrity"),
        ({"ntlm_v1": True, "min_auth": "connect"}, "wrong", "wrong password"),
    ],
    ids=["default", "level", "password"],
)
def test_refused(serve, dcom, password, reason):
    server = serve(**dcom)
    assert b'"states"' not in run("Tank.Level", password=password).stdout
    server.logged(reason)
