"""A stand-in for a Windows machine with a DA and an AE server. Start with `machine.Machine`."""
