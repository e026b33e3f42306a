"""Runs last, and only with the whole suite."""

from harness.declare import INTERFACES


def test_every_declared_method_was_exercised():
    missed = [
        f"{interface}.{method.name}"
        for interface in INTERFACES.values()
        for method in interface.methods.values()
        if not method.exercised
    ]
    assert missed == []
