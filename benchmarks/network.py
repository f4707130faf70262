"""Two ranks in network namespaces of their own, over TCP, with a delay. It needs Linux and root.

Each namespace has a TUN device, and this process carries the packets from one to the other.
"""

import fcntl
import json
import os
import select
import shutil
import struct
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.harness import Setting, table

TUNSETIFF, BARE_PACKETS = 0x400454CA, 0x1001
OVER_TCP = {"MPIR_CVAR_NOLOCAL": "1", "FI_PROVIDER": "tcp", "UCX_TLS": "tcp,self"}


def network(setting: Setting) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = shutil.which("mpiexec", path=path)
    if os.geteuid() or not (launcher and shutil.which("ip") and Path("/dev/net/tun").exists()):
        return "Not run: it needs root, iproute2, TUN devices and the mpi extra."
    rows, names = setting.pick(10**6, 10**7), [f"kcenter{os.getpid()}{own}" for own in "ab"]
    program = [sys.executable, "-m", "benchmarks.rank", str(rows), "--cold"]
    first, second = (["-n", "1", "ip", "netns", "exec", own, *program] for own in names)
    lines = []
    with ExitStack() as stack:
        ends = [stack.enter_context(_namespace(own, at + 1)) for at, own in enumerate(names)]
        for delay in (0, 3):
            command, variables = [launcher, *first, ":", *second], os.environ | OVER_TCP
            with subprocess.Popen(command, stdout=subprocess.PIPE, env=variables) as ranks:
                carried = _carry(ends, delay / 1e3, ranks)
                found = json.loads(ranks.communicate()[0])
            outcome = found["status"], f"{found['objective']:.10g}", found["solve"]
            lines.append([f"{rows:,} x 2", delay, *outcome, found["collectives"], carried / 1e6])
    header = ["data", "delay each way, ms", "status", "objective", "cold, s", "collectives"]
    return table([*header, "MB carried"], lines)


@contextmanager
def _namespace(name: str, number: int) -> Iterator[int]:
    """Yields the outer end of its only link."""
    subprocess.run(["ip", "netns", "add", name], check=True)
    try:
        with Path("/dev/net/tun").open("r+b", buffering=0) as end:
            fcntl.ioctl(end, TUNSETIFF, struct.pack("16sH", b"kcenter", BARE_PACKETS))
            for words in (
                f"link set kcenter netns {name}",
                f"-n {name} address add 192.0.2.{number}/24 dev kcenter",
                f"-n {name} link set kcenter mtu 9000 up",
                f"-n {name} link set lo up",
            ):
                subprocess.run(["ip", *words.split()], check=True)
            yield end.fileno()
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


def _carry(ends: list[int], delay: float, ranks: subprocess.Popen[bytes]) -> int:
    """Until the ranks end. Returns the bytes carried."""
    waiting, carried = deque[tuple[float, int, bytes]](), 0
    while ranks.poll() is None:
        pause = max(0.0, waiting[0][0] - time.monotonic()) if waiting else 0.1
        for end in select.select(ends, [], [], pause)[0]:
            waiting.append((time.monotonic() + delay, sum(ends) - end, os.read(end, 2**16)))
        while waiting and waiting[0][0] <= time.monotonic():
            carried += os.write(*waiting.popleft()[1:])
    return carried
