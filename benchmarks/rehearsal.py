"""How long the demo takes, and whether ten times the days need more memory. POSIX only."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LONGEST_DEMO, MOST_GROWTH = 30.0, 0.10

# Reports the controller's and the fit process's peaks apart, in the system's unit.
_MEASURED = """
import atexit, resource, sys
from labctl.cli import main
who = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
atexit.register(lambda: print(*(resource.getrusage(each).ru_maxrss for each in who)))
main()
"""


def measure(folder: Path, *arguments: str) -> tuple[float, list[float]]:
    """Seconds, and the two peaks in MB."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED, *arguments],
        cwd=folder,
        env=os.environ | {"LABCTL_STATE": str(folder)},
        capture_output=True,
        text=True,
        check=True,
    )
    unit = 1e6 if sys.platform == "darwin" else 1e3
    peaks = [int(word) / unit for word in done.stdout.splitlines()[-1].split()]
    return time.perf_counter() - began, peaks


def main(folder: Path) -> bool:
    seconds, short = measure(folder, "demo")
    print(f"labctl demo: {seconds:.1f} s (target: {LONGEST_DEMO:g} s)")
    _, long = measure(folder, "run", "torsion-creep", "--sim", "--set", "hold=100 day")
    growths = [after / before - 1 for before, after in zip(short, long, strict=True)]
    for row in zip(("controller", "live fit"), short, long, growths, strict=True):
        print("{}: {:.0f} MB for 50 days, {:.0f} MB for 500 days, {:+.1%}".format(*row))
    return seconds <= LONGEST_DEMO and max(growths) <= MOST_GROWTH


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(Path(scratch)) else 1)
