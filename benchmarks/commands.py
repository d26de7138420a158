"""How soon the command line starts, and what status, export and report cost on long runs.

Each figure is of a whole process, from its start to its exit. Needs a POSIX system.
"""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.figure import Figure
from benchmarks.long_runs import long_run
from labctl.client.background import start_controller
from labctl.client.channel import has_controller, send
from labctl.store.reader import RunReader

USUAL_DAYS, TIMES = 50, 10
LONGEST_START = 0.3
STARTS = 11
# What counts as no growth, given the noise of a measurement.
FLAT = 1.25

LABCTL = ("-m", "labctl")
BARE_EXPORT = """
import csv, sqlite3, sys
with open(sys.argv[2], "w", newline="") as file:
    csv.writer(file).writerows(sqlite3.connect(sys.argv[1]).execute("SELECT * FROM samples"))
"""
BARE_PASS = """
import sqlite3, sys
for row in sqlite3.connect(sys.argv[1]).execute("SELECT * FROM samples"):
    pass
"""
# A child's peak memory starts at its parent's size, so the parent must be a small one.
METER = """
import os, sys, time
began = time.perf_counter()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
child = os.posix_spawn(sys.executable, sys.argv[1:], os.environ, file_actions=quiet)
_, status, usage = os.wait4(child, 0)
print(time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


class Meter:
    def __init__(self, folder: Path) -> None:
        # Bytecode is cached as in any installation, even where the environment forbids that.
        self._environment = os.environ | {
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        }

    def once(self, *arguments: object) -> Cost:
        """Of Python with these arguments."""
        command = [sys.executable, "-S", "-c", METER, sys.executable, *map(str, arguments)]
        return Cost(*map(float, subprocess.check_output(command, env=self._environment).split()))

    def median(self, *arguments: object) -> Cost:
        costs = [self.once(*arguments) for _ in range(STARTS)]
        return Cost(*map(statistics.median, zip(*costs, strict=True)))


def measure(folder: Path) -> Iterator[Figure]:
    with ThreadPoolExecutor() as pool:
        paths = folder / "usual.labctl", folder / "long.labctl"
        runs = list(pool.map(long_run, paths, (USUAL_DAYS, TIMES * USUAL_DAYS)))
    for path, times in zip(runs, (1, TIMES), strict=True):
        with RunReader(path) as run:
            yield Figure(f"run at {times}x: {times * USUAL_DAYS} days", run.sample_count(), "rows")
    meter = Meter(folder)
    yield from _starts(meter, folder / "live.labctl")
    yield from _status(meter, runs)
    yield from _export(meter, runs)
    yield from _report(meter, runs)


def _starts(meter: Meter, live: Path) -> Iterator[Figure]:
    yield Figure("a bare interpreter's start", meter.median("-c", "pass").seconds, "s")
    yield Figure("--help", meter.median(*LABCTL, "--help").seconds, "s", at_most=LONGEST_START)
    with _running(live):
        cost = meter.median(*LABCTL, "status", live)
    yield Figure("status of a live run", cost.seconds, "s", at_most=LONGEST_START)


@contextlib.contextmanager
def _running(path: Path) -> Iterator[None]:
    start_controller(["run", "torsion-creep", "--sim", "--speed=1", f"--out={path}"], path)
    with RunReader(path) as run:
        try:
            yield
        finally:
            send(run, "abort")  # Raises if it has not been live all along.
            while has_controller(run):
                time.sleep(0.1)


def _status(meter: Meter, runs: list[Path]) -> Iterator[Figure]:
    usual, long = (meter.median(*LABCTL, "status", run) for run in runs)
    yield from _growth("status", usual, long, FLAT, LONGEST_START)


def _export(meter: Meter, runs: list[Path]) -> Iterator[Figure]:
    usual, long = _writing(meter, "export", runs, ".csv")
    yield from _growth("export", usual, long, FLAT * TIMES)
    bare = meter.once("-c", BARE_EXPORT, runs[1], runs[1].with_suffix(".bare"))
    yield Figure(f"bare sqlite3 to csv.writer at {TIMES}x", bare.seconds, "s")
    yield Figure("export over that", long.seconds / bare.seconds, "times", at_most=2)


def _report(meter: Meter, runs: list[Path]) -> Iterator[Figure]:
    usual, long = _writing(meter, "report", runs, ".html")
    yield from _growth("report", usual, long, TIMES)
    short_pass, long_pass = (meter.once("-c", BARE_PASS, run).seconds for run in runs)
    yield Figure(f"bare sqlite3 pass over the rows at {TIMES}x", long_pass, "s")
    # Imports, fitting and drawing cost the same at any length. The fit and the plots each read.
    added = (long.seconds - usual.seconds) / (long_pass - short_pass)
    yield Figure(
        "report's time for the added rows, over the bare pass's", added, "times", at_most=2
    )


def _writing(meter: Meter, command: str, runs: list[Path], ending: str) -> list[Cost]:
    meter.once(*LABCTL, command, runs[0], "-o", runs[0].with_name(f"warm-up{ending}"))
    return [meter.once(*LABCTL, command, run, "-o", run.with_suffix(ending)) for run in runs]


def _growth(
    name: str, usual: Cost, long: Cost, most: float, longest: float = float("inf")
) -> Iterator[Figure]:
    for times, cost in ((1, usual), (TIMES, long)):
        yield Figure(f"{name} at {times}x", cost.seconds, "s", at_most=longest)
        yield Figure(f"{name} at {times}x, peak memory", cost.megabytes, "MB")
    seconds, memory = long.seconds / usual.seconds, long.megabytes / usual.megabytes
    yield Figure(f"{name}: time at {TIMES}x over 1x", seconds, "times", at_most=most)
    yield Figure(f"{name}: memory at {TIMES}x over 1x", memory, "times", at_most=FLAT)
