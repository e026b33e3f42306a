"""Waiting, and expecting faults."""

import time
from contextlib import contextmanager

import pytest

from .rpc import PATIENCE, Fault

QUIET = 0.5  # Seconds to watch for something that must not happen: ten ticks of a usual group.


def eventually(probe, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := probe()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.02)
    return result


def assert_quiet(sink, name="OnDataChange"):
    time.sleep(QUIET)
    assert sink.pending(name) == []


@contextmanager
def faults(*statuses):
    with pytest.raises(Fault) as caught:
        yield
    assert caught.value.status in statuses
