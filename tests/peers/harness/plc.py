"""A Modbus device on pymodbus, over TCP and over a pseudo-terminal, with faults to switch on."""

import asyncio
import os
import re
import subprocess
import threading
import tty

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.framer import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from .rpc import HOST, PATIENCE

COILS, DISCRETE, INPUT, HOLDING = 0, 1, 3, 4
_TABLES = {1: COILS, 5: COILS, 15: COILS, 2: DISCRETE, 4: INPUT}
READS = (1, 2, 3, 4)


class Plc:
    """
    `requests` has the function, address and count of each. `fault` gets the same, and may wait or
    give an exception code. Like a real device, it does one request after another.
    """

    def __init__(self, port=502, framer=FramerType.SOCKET, units=(1,)):
        self.port, self.framer, self.units = port, framer, units
        self.tables = {table: [0] * 65536 for table in (COILS, DISCRETE, INPUT, HOLDING)}
        self.requests, self.stored, self.servers, self.terminals = [], [], [], []
        self.connections = 0
        self.fault = None
        self.lock = asyncio.Lock()
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.start()

    def source(self, name="Plc", **keys):
        return {"name": name, "driver": "modbus", "address": f"{HOST}:{self.port}", **keys}

    def start(self):
        self._serve(ModbusTcpServer, framer=self.framer, address=(HOST, self.port))

    def kill(self):
        for server in self.servers:
            self._run(server.shutdown())
        self.servers.clear()

    def close(self):
        async def end():
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()
            for master in self.terminals[::2]:
                self.loop.remove_reader(master)

        self.kill()
        self._run(end())
        self.loop.call_soon_threadsafe(self.loop.stop)
        for descriptor in self.terminals:
            os.close(descriptor)

    def serial_port(self):
        """Serves on one end of a null modem too, and gives the other."""
        self.terminals += [*os.openpty(), *os.openpty()]
        near_master, near, far_master, far = self.terminals
        for terminal, master, other in (
            (near, near_master, far_master),
            (far, far_master, near_master),
        ):
            tty.setraw(terminal)
            self.loop.call_soon_threadsafe(self.loop.add_reader, master, _relay, master, other)
        self._serve(ModbusSerialServer, framer=FramerType.RTU, port=os.ttyname(far), baudrate=9600)
        return os.ttyname(near)

    def inject(self, data):
        """Puts bytes on the serial line, as if from a device."""
        os.write(self.terminals[0], data)

    def mbpoll(self, table, number, *values, kind="", count=1, big_endian=False):
        """Reads or writes with libmodbus, which counts from 1 and puts the low word first."""
        command = ["mbpoll", "-1", "-p", self.port, "-r", number, "-t", f"{table}{kind}"]
        command += ["-B"] * big_endian + ([HOST, "--", *values] if values else ["-c", count, HOST])
        output = subprocess.check_output(list(map(str, command)), text=True)
        return re.findall(r"^\[\d+\]:\s+(\S+)", output, re.MULTILINE)

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(PATIENCE)

    def _serve(self, kind, **options):
        async def serve():
            unused = SimDevice(1, SimData(0, datatype=DataType.REGISTERS))
            server = kind(
                unused,
                ignore_missing_devices=True,
                trace_pdu=self._note,
                trace_connect=self._count,
                **options,
            )
            server.context = self
            await server.serve_forever(background=True)
            return server

        self.servers.append(self._run(serve()))

    def _note(self, sending, pdu):
        if not sending and pdu.dev_id in self.units:
            self.requests.append((pdu.function_code, pdu.address, pdu.count))
        return pdu

    def _count(self, connected):
        self.connections += connected

    async def _refusal(self, unit, *request):
        if unit not in self.units:
            raise NoSuchIdException(str(unit))
        async with self.lock:
            code = self.fault and await self.fault(*request)
        return ExcCodes(code) if code else None

    async def async_getValues(self, unit, function, address, count=1):
        table = _TABLES.get(function, HOLDING)
        # pymodbus reads a single write back for its answer.
        if function not in (5, 6) and (code := await self._refusal(unit, function, address, count)):
            return code
        values = self.tables[table][address : address + count]
        return [bool(bit) for bit in values] if table <= DISCRETE else values

    async def async_setValues(self, unit, function, address, values):
        if code := await self._refusal(unit, function, address, len(values)):
            return code
        self.tables[_TABLES.get(function, HOLDING)][address : address + len(values)] = values
        self.stored.append((address, *values))
        return None


def _relay(source, target):
    os.write(target, os.read(source, 4096))


def answering(code=None, after=0, when=lambda *_: True, times=-1):
    """A fault: the first so many requests that match wait, then get this exception if any."""

    async def fault(*request):
        nonlocal times
        if times and when(*request):
            times -= 1
            await asyncio.sleep(after)
            return code
        return None

    return fault


def tag(name, address, of=None, **keys):
    return {"name": name, "address": str(address), **({"type": of} if of else {}), **keys}


def registers(count, first=0):
    """Tags R0, R1 and so on, each at the holding register that is sent as its number."""
    return [tag(f"R{n}", 400001 + n) for n in range(first, first + count)]
