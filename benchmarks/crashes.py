"""Crashes 200 runs, each once at a seeded random instant, and compares each with a calm one."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import crash_support as crashing

from benchmarks.figure import Figure
from support import Lab

RUNS = 200


def finished(folder: Path, seed: int | None) -> Lab:
    lab = Lab(folder, "torsion-creep", crashing.LONGER, truth=crashing.QUICK_CLAY, idle_scan=20)
    lab.start()
    if seed is not None:
        assert crashing.crash_at_random(lab, seed, crashes=1, duration=5400) == 1
    assert lab.finish(within=7200)["state"] == "finished"
    return lab


def measure(folder: Path) -> Iterator[Figure]:
    """The first run that fails a check ends this, with the check's complaint."""
    calm = finished(folder, None)
    expected, fits = crashing.fitted(calm), []
    for seed in range(RUNS):
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            lab = finished(Path(scratch), seed)
            fits.append(crashing.fitted(lab))
            crashing.check_undisturbed(lab, calm)
            crashing.check_same_fit(fits[-1], expected)
            lab.close()
    yield Figure("resumed to the end, and passed every check", len(fits), "runs")
    for name in ("A", "C", "n", "gamma1"):
        worst = max(abs(fit[name].value / expected[name].value - 1) for fit in fits)
        yield Figure(f"largest difference in {name} from the calm run", 100 * worst, "%")
