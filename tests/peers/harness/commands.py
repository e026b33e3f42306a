"""Runs tagwire's client commands."""

import json
import os
import pty
import select
import signal
import subprocess
import tempfile
import termios
import time
from dataclasses import dataclass

from .checks import eventually
from .rpc import OPERATOR, PATIENCE


def environment(login=OPERATOR):
    """The login, and none of the settings or the stored account of whoever runs the tests."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("TAGWIRE_")}
    env["TAGWIRE_STATE_DIR"] = os.path.join(os.path.dirname(__file__), "no-such-folder")
    if login.user:
        env |= {"TAGWIRE_USER": login.user, "TAGWIRE_PASSWORD": login.password}
    return env


def command_line(*args):
    return [os.environ["TAGWIRE_BIN"], *map(str, args)]


@dataclass
class Result:
    status: int
    output: str
    log: str

    @property
    def rows(self):
        return [json.loads(line) for line in self.output.splitlines()]

    @property
    def error(self):
        """The report of a failure, with the lines that follow it."""
        assert self.status == 1, self
        _, mark, report = ("\n" + self.log).partition("\nerror: ")
        assert mark, self
        return report


def execute(command, login=OPERATOR):
    done = subprocess.run(
        command,
        env=environment(login),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=2 * PATIENCE,
        start_new_session=True,  # With no terminal to prompt on.
    )
    assert "panicked" not in done.stderr, done.stderr
    assert not login.password or login.password not in done.stdout + done.stderr
    return Result(done.returncode, done.stdout, done.stderr)


def run(*args, login=OPERATOR):
    return execute(command_line(*args), login)


def rows(*args, status=0, login=OPERATOR):
    result = run(*args, "--json", login=login)
    assert result.status == status, result
    return result.rows


def values(*args, **options):
    return [row["value"] for row in rows(*args, **options)]


class Terminal:
    """A command on a terminal of its own."""

    def __init__(self, *args, env=None):
        self.side, theirs = pty.openpty()
        termios.tcsetwinsize(theirs, (24, 120))
        self.shown = b""
        self.process = subprocess.Popen(
            ["setsid", "--ctty", *command_line(*args)],
            env=(env or environment()) | {"TERM": "xterm"},
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
        )
        self.theirs = theirs

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.side)
        os.close(self.theirs)

    def until(self, text):
        """Gives all that has been shown, once that includes the text."""
        deadline = time.monotonic() + PATIENCE
        while text.encode() not in self.shown:
            left = max(deadline - time.monotonic(), 0)
            assert select.select([self.side], [], [], left)[0], f"no {text!r} in {self.shown}"
            self.shown += os.read(self.side, 65536)
        return self.shown.decode(errors="replace")

    def echoes(self):
        return bool(termios.tcgetattr(self.theirs)[3] & termios.ECHO)

    def type(self, text):
        os.write(self.side, text.encode())

    def status(self):
        return self.process.wait(PATIENCE)


class Watch:
    """`watch` or `events` in the background. Leaving the block stops it as Ctrl-C does."""

    def __init__(self, *args, login=OPERATOR, command="watch"):
        self.folder = tempfile.TemporaryDirectory()
        self.taken = 0
        with self._open("output", "w") as output, self._open("log", "w") as log:
            self.process = subprocess.Popen(
                command_line(command, *args, "--json"),
                env=environment(login),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=log,
            )

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        try:
            if not failure:
                assert self.process.poll() is None, "watch ended by itself"
                self.process.send_signal(signal.SIGINT)
                assert self.process.wait(PATIENCE) == 0
                assert "panicked" not in self.log()
        finally:
            self.process.kill()
            self.process.wait()
            print(self.rows()[-20:], self.log()[-4000:])  # pytest shows this if the test failed.
            self.folder.cleanup()

    def _open(self, name, mode="r"):
        return open(os.path.join(self.folder.name, name), mode, encoding="utf-8")

    def rows(self):
        with self._open("output") as output:
            return [json.loads(line) for line in output if line.endswith("\n")]

    def log(self):
        with self._open("log") as log:
            return log.read()

    def warnings(self):
        """The lines that announce the fall back to polling."""
        return [line for line in self.log().splitlines() if "polling" in line]

    def until(self, **wanted):
        """Passes over lines up to the next that has these fields."""

        def found():
            for row in self.rows()[self.taken :]:
                self.taken += 1
                if wanted.items() <= row.items():
                    return row
            assert self.process.poll() is None, "watch ended by itself"

        return eventually(found, f"a line with {wanted}")
