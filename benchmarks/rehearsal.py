"""The demo's time, exchanges and memory, beside a bare loop in virtual time. POSIX only."""

import asyncio
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.figure import Figure
from labctl.clock import VirtualLoop

ROUNDS = 5
# As the torsion rig's five instruments take to answer, in seconds.
LATENCIES = (0.05, 0.06, 0.07, 0.01, 0.02)
BARE_SCANS = 30_000

# The command line itself. At its exit it tells of its requests, and of its peak memory.
_COUNTED = """
import atexit, resource, time
from labctl.cli import main
from labctl.links.memory import MemoryLink

count, first, last, write = 0, None, None, MemoryLink.write

def counting(link, data):
    global count, first, last
    count, last = count + 1, time.perf_counter()
    first = first or last
    write(link, data)

MemoryLink.write = counting
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
atexit.register(lambda: print(count, last - first, peak()))
main()
"""


class Rehearsal(NamedTuple):
    seconds: float
    exchanges: float
    # From the first to the last, which is how the bare loop is timed.
    exchanging: float
    megabytes: float


def measure(folder: Path) -> Iterator[Figure]:
    rounds = [(_rehearse(folder, "demo"), _bare_rate()) for _ in range(ROUNDS)]
    demo, bare = sorted(rounds)[ROUNDS // 2]
    yield Figure("labctl demo, from its start to its exit", demo.seconds, "s", at_most=15)
    yield Figure("its exchanges with instruments", demo.exchanges)
    yield Figure("exchanges a second, first to last", demo.exchanges / demo.exchanging)
    yield Figure("exchanges a second of the bare loop", bare)
    # A machine's speed drifts, so each demo is set against the loop that ran just after it.
    for name, ratios in {
        "the demo's rate over the loop's": [it.exchanges / it.exchanging / b for it, b in rounds],
        "the same, with start and exit": [it.exchanges / it.seconds / b for it, b in rounds],
    }.items():
        yield Figure(name, statistics.median(ratios), "times", at_least=0.25)
    long = _rehearse(folder, "run", "torsion-creep", "--sim", "--set", "hold=100 day")
    yield Figure("the controller's peak memory, 50 days of creep", demo.megabytes, "MB")
    growth = long.megabytes / demo.megabytes
    yield Figure("at 500 days, over that", growth, "times", at_most=1.1)


def _rehearse(folder: Path, *arguments: str) -> Rehearsal:
    command, began = [sys.executable, "-c", _COUNTED, *arguments], time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    exchanges, exchanging, peak = map(float, done.stdout.splitlines()[-1].split())
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return Rehearsal(time.perf_counter() - began, exchanges, exchanging, megabytes)


def _bare_rate() -> float:
    """Five lines asked at once, each with a lock and a deadline. Nothing is parsed or kept."""

    async def exchange(turn: asyncio.Lock, latency: float) -> bytes:
        loop = asyncio.get_running_loop()
        async with turn, asyncio.timeout(1.0):
            reply: asyncio.Future[bytes] = loop.create_future()
            loop.call_later(latency, reply.set_result, b"0.00\r")
            return await reply

    async def scan() -> None:
        turns = [asyncio.Lock() for _ in LATENCIES]
        for _ in range(BARE_SCANS):
            await asyncio.gather(*map(exchange, turns, LATENCIES))
            await asyncio.sleep(600)

    began = time.perf_counter()
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(scan())
    return BARE_SCANS * len(LATENCIES) / (time.perf_counter() - began)
