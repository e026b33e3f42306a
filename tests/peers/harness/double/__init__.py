"""A stand-in for a Windows machine with a DA 2.05a server. Start with `machine.Machine`."""
