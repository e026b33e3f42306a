"""Captures loopback traffic with tshark, and asks tshark about it."""

import subprocess
from contextlib import contextmanager, suppress

from .checks import eventually
from .rpc import PATIENCE, dial


@contextmanager
def capture(path, ports, also=None):
    """Everything sent on `ports` or matching `also` inside the block is at `path` after it."""
    progress = path.with_suffix(".txt")
    wanted = [f"tcp port {port}" for port in ports] + ([also] if also else [])
    command = ["tshark", "-n", "-i", "lo", "-f", " or ".join(wanted)]
    command += ["-w", path, "-l", "-P", "-T", "fields", "-e", "ip.src"]

    def mark(source):
        # tshark says that it is capturing before it is, and gets packets late.
        def seen():
            assert process.poll() is None, progress.read_text()
            with suppress(ConnectionRefusedError):
                dial(source=source).close()
            return source in progress.read_text()

        eventually(seen, "tshark to see a marker")

    with progress.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        mark("127.0.0.8")
        yield
        mark("127.0.0.9")
    finally:
        process.terminate()
        process.wait(PATIENCE)


def tshark(path, ports, *options):
    command = ["tshark", "-n", "-r", path, *(f"-dtcp.port=={port},dcerpc" for port in ports)]
    return subprocess.run([*command, *options], capture_output=True, text=True, check=True).stdout
