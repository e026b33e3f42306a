"""Interfaces and methods as data."""

from uuid import UUID

from .ndr import U32, Arguments

INTERFACES = {}


class Method:
    def __init__(self, name, opnum, inputs, outputs):
        self.name = name
        self.opnum = opnum
        self.request = Arguments(inputs)
        self.response = Arguments({**outputs, "hr": U32})
        self.exercised = False  # Set once tagwire has answered it or, for a callback, called it.


class Interface:
    """Methods are given in opnum order, each as a pair of its inputs and its outputs."""

    def __init__(self, name, iid, methods, first=3, orpc=True, version=0):
        self.name = name
        self.iid = UUID(iid)
        self.orpc = orpc
        self.version = version
        self.declared = methods
        self.methods = {
            method: Method(method, opnum, *sides)
            for opnum, (method, sides) in enumerate(methods.items(), first)
        }
        INTERFACES[self.iid] = self

    def extended(self, name, iid, methods):
        """A derived interface. The methods that it inherits must be exercised through it too."""
        return Interface(name, iid, self.declared | methods)

    def __repr__(self):
        return self.name


def takes(**inputs):
    return _Sides((inputs, {}))


def gives(**outputs):
    return {}, outputs


class _Sides(tuple):
    def gives(self, **outputs):
        return self[0], outputs
