"""Driver applications: the examples as processes, and one in this process that can misbehave."""

import fcntl
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from struct import pack, unpack

from .checks import eventually

PYTHON_EXAMPLE = Path(__file__).parents[3] / "examples" / "cid_application.py"
REQUEST, RESPONSE, ERROR = 1, 2, 4
WORD, DWORD, FLOAT = 4, 6, 8
READ, WRITE, SIZE = 12, 42, 72  # Of a scalar register with both directions.
_NUMBERS = count()


class Named:
    """A configuration name that nothing else on the host has."""

    def __init__(self):
        self.name = f"tagwire-test-{os.getpid()}-{next(_NUMBERS)}"
        self.path, self.lock_path = (Path(f"/dev/shm/{self.name}{s}") for s in ("_sm", "_sm_lock"))

    def close(self):
        self.kill()
        for path in (self.path, self.lock_path):
            path.unlink(missing_ok=True)


class Example(Named):
    """A copy of an example, since each takes its configuration name from its file's."""

    def __init__(self, folder, language):
        super().__init__()
        self.process, self.xml = None, folder / f"{self.name}.xml"
        if language == "python":
            self.command = [sys.executable, shutil.copy(PYTHON_EXAMPLE, folder / f"{self.name}.py")]
        else:
            built = Path(os.environ["TAGWIRE_EXAMPLES"], "cidarefimpl")
            self.command = [shutil.copy(built, folder / self.name)]
        subprocess.run([*self.command, "-exportconfig"], check=True, capture_output=True)

    def source(self, **keys):
        return {"name": "App", "driver": "cid", "file": str(self.xml), "min_rate_ms": 0, **keys}

    def start(self, *arguments):
        before = self.path.exists() and self.path.stat().st_ino
        self.process = subprocess.Popen([*self.command, *arguments])

        def is_new():
            with suppress(FileNotFoundError):
                return self.path.stat().st_ino != before and self.path.stat().st_size

        eventually(is_new, "the memory")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Mock(Named):
    """
    Word registers R0, R1 and so on, of which Rn holds 100 + n. `batches` has the registers that it
    found a read request on in one hold of the lock, and `taken` every write.
    """

    def __init__(self, registers=3):
        super().__init__()
        self.values = {n: 100 + n for n in range(registers)}
        self.batches, self.taken, self.deaf = [], [], set()
        self.outcome = {"error": None, "quality": 0xC0, "filetime": 0}
        self.before_response = lambda: None
        self.turn = threading.RLock()
        self.running = None
        self.lock = os.open(self.lock_path, os.O_RDWR | os.O_CREAT, 0o600)

    def source(self, *more, **keys):
        tags = [{"name": f"R{n}", "address": f"D{SIZE * n}"} for n in self.values]
        quick = {"min_rate_ms": 0, "timeout_ms": 200, "demote_ms": 300, "support": "Ask the works."}
        named = {"name": "App", "driver": "cid", "configuration": self.name}
        return named | quick | {"devices": [{"name": "D", "tags": [*tags, *more]}]} | keys

    def start(self, spare=0):
        data = pack("<16xH12x", WORD)
        with self.locked():
            self.path.unlink(missing_ok=True)
            self.memory = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600)
            register = pack("<III", READ, WRITE, 0) + data + data
            self.put(0, register * len(self.values) + bytes(spare))
        self.running = running = threading.Event()
        running.set()
        self.thread = threading.Thread(target=self._serve, args=[running], daemon=True)
        self.thread.start()
        return self

    def kill(self):
        if self.running:
            self.running.clear()
            self.thread.join()

    @contextmanager
    def locked(self):
        with self.turn:
            fcntl.flock(self.lock, fcntl.LOCK_EX)
            try:
                yield
            finally:
                fcntl.flock(self.lock, fcntl.LOCK_UN)

    def put(self, at, data):
        os.pwrite(self.memory, data, at)

    def word(self, at):
        return unpack("<H", os.pread(self.memory, 2, at).ljust(2, b"\0"))[0]

    def _take(self, direction):
        found = [n for n in self.values if self.word(SIZE * n + direction) & REQUEST]
        found = [n for n in found if n not in self.deaf]
        for n in found:
            self.put(SIZE * n + direction, pack("<H", self.word(SIZE * n + direction) & ~REQUEST))
        return found

    def _respond(self, at, error, quality, filetime):
        status = self.word(at) & REQUEST | RESPONSE | (0 if error is None else ERROR)
        self.put(at, pack("<HIHQ", status, error or 0, quality, filetime))

    def _serve(self, running):
        while running.is_set():
            time.sleep(0.003)
            with self.locked():
                writes = [(n, self.word(SIZE * n + WRITE + 20)) for n in self._take(WRITE)]
                reads = self._take(READ)
            self.taken += writes
            self.batches += [reads] if reads else []
            self.values.update(writes)
            if writes:
                self.before_response()
            with self.locked():
                for n, _ in writes:
                    self._respond(SIZE * n + WRITE, **self.outcome)
                for n in reads:
                    if os.fstat(self.memory).st_size >= SIZE * (n + 1):
                        self.put(SIZE * n + READ + 20, pack("<H", self.values[n]))
                        self._respond(SIZE * n + READ, **self.outcome)
