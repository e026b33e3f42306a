"""
Prints how many cache reads of 100 items impacket makes in a second, at packet integrity.

Usage: bench_reads.py SECONDS, with TAGWIRE_USER and TAGWIRE_PASSWORD set and a simulator with
`bulk = 100` on 127.0.0.1:135.
"""

import os
import sys
import time

from harness.activation import create_instance
from harness.codes import CACHE, GOOD, S_OK, TAGWIRE_DA
from harness.da import Group
from harness.objects import Proxy, ok
from harness.opc import IOPCServer, IOPCSyncIO
from harness.rpc import Connection, Login


def reads_per_second(login, seconds):
    # impacket checks no signatures, so the harness's check must not count against it.
    channel = Connection(login, verify=False)
    activated = ok(create_instance(channel, TAGWIRE_DA, IOPCServer))
    server = Proxy(channel, activated.rem_unknown, activated.objects[0])
    group = Group(server, rate=1000)
    handles = group.add(*(f"Bulk.{n}" for n in range(100)))
    group.read(*handles)
    assert {state.quality for state in group.read(*handles, source=CACHE)} == {GOOD}

    # Nor must its mapping to plain values: the loop has impacket's own work alone.
    read, sync = IOPCSyncIO.methods["Read"], group.sync
    request = read.request.encode(CACHE, handles)
    count, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < seconds:
        answer = read.response.kind.cls(sync.raw(read.opnum, request))
        assert (answer["hr"], len(answer["states"])) == (S_OK, len(handles))
        count += 1

    group.items.release()
    ok(server.RemoveGroup(group.handle, 0))
    server.release()
    return count / elapsed


if __name__ == "__main__":
    domain, _, user = os.environ["TAGWIRE_USER"].rpartition("\\")
    account = Login(user, os.environ["TAGWIRE_PASSWORD"], domain=domain)
    print(f"{reads_per_second(account, float(sys.argv[1])):.1f}")
