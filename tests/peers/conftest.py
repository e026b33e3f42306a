"""Checks the surroundings, and gives each test its own server and sinks."""

import importlib.util
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from harness.da import Group
from harness.objects import activate
from harness.process import TANK, Server, configuration, simulator
from harness.sink import Sink

HERE = Path(__file__).parent
COVERAGE = "test_coverage.py"


def pytest_sessionstart():
    def require(condition, message):
        if not condition:
            raise pytest.UsageError(f"{message}; `cargo xtask test` sets everything up")

    for tool in ("ip", "node", "tshark"):
        require(shutil.which(tool), f"{tool} is not installed")
    links = json.loads(subprocess.check_output(["ip", "-json", "link", "show", "up"]))
    up = [link["ifname"] for link in links if link]
    require(up == ["lo"], f"run in a network namespace where only lo is up, not {up}")
    require(os.access(os.environ.get("TAGWIRE_BIN", ""), os.X_OK), "TAGWIRE_BIN names no program")
    require(importlib.util.find_spec("samba"), "python3-samba is not installed")
    found = subprocess.run(["node", "-e", "require.resolve('node-opc-da')"], capture_output=True)
    require(found.returncode == 0, "node-opc-da is not on NODE_PATH")


def pytest_collection_modifyitems(config, items):
    """The coverage test goes last, and is deselected when only part of the suite runs."""
    last = [item for item in items if item.path.name == COVERAGE]
    whole = {item.path for item in items} == set(HERE.glob("test_*.py")) and not (
        config.option.keyword or config.option.deselect or any("::" in a for a in config.args)
    )
    items[:] = [item for item in items if item not in last] + (last if whole else [])
    if not whole:
        config.hook.pytest_deselected(items=last)


@pytest.fixture
def serve(tmp_path):
    """Starts the test's server with the given sources and `[dcom]` keys."""
    started = []

    def start(*sources, **dcom):
        started.append(Server(tmp_path, configuration(sources or (simulator(), TANK), dcom)))
        started[-1].wait_until_ready()
        return started[-1]

    yield start
    for server in started:
        print(server.log()[-4000:])  # pytest shows this if the test failed.
        server.stop()


@pytest.fixture
def server(serve):
    return serve()


@pytest.fixture
def opc(server):
    """IOPCServer of a default server, as the operator."""
    return activate()


@pytest.fixture
def group(opc):
    return Group(opc)


@pytest.fixture
def new_sink():
    sinks = []

    def make(**options):
        sinks.append(Sink(**options))
        return sinks[-1]

    yield make
    errors = [error for sink in sinks for error in sink.errors]
    for sink in sinks:
        sink.close()
    assert not errors, "\n".join(errors)


@pytest.fixture
def sink(new_sink):
    return new_sink()
