"""Runs last, and only with the whole suite."""

# Importing them declares their interfaces, whether or not any other test does.
from harness import opc, opc_ae, opc_da1, opc_da3  # noqa: F401
from harness.declare import INTERFACES


def test_every_declared_method_was_exercised():
    missed = [
        f"{interface}.{method.name}"
        for interface in INTERFACES.values()
        for method in interface.methods.values()
        if not method.exercised
    ]
    assert missed == []
