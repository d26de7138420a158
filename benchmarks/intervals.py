"""How often the live fit's 95 % intervals hold the simulated truth, over seeded rehearsals."""

import json
import math
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.figure import Figure

SEEDS = 40
# The half-widths that may not be exceeded, in per cent of the truth.
WIDEST = {"A": 3.0, "C": 3.0, "n": 3.0}


def rehearse(folder: Path, seed: int) -> dict[str, Any]:
    """The default test, whose controller and live fit keep two cores busy."""
    command = [sys.executable, "-m", "labctl", "run", "torsion-creep", "--sim", "--json"]
    done = subprocess.run(
        [*command, f"--seed={seed}", f"--out={folder / f'{seed}.labctl'}"],
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"seed {seed} failed:\n{done.stderr[-2000:]}")
    result: dict[str, Any] = json.loads(done.stdout)
    if not result["parameters"]:
        sys.exit(f"seed {seed} ended with no fit: {'; '.join(result['warnings'])}")
    print(f"  seed {seed} of {SEEDS} done", file=sys.stderr)
    return result


def judge(name: str, runs: list[dict[str, Any]]) -> Iterator[Figure]:
    """A parameter that is not determined counts as a miss."""
    held, widths, errors = 0, [], []
    for run in runs:
        found, truth = run["parameters"][name], run["truth"][name]["value"]
        errors.append(100 * abs(found["value"] / truth - 1))
        width = math.inf
        if found["determined"]:
            held += found["low"] <= truth <= found["high"]
            width = max(found["high"] - found["value"], found["value"] - found["low"])
        widths.append(100 * width / truth)
    yield Figure(f"{name}: intervals that held the truth", 100 * held / len(runs), "%", at_least=90)
    yield Figure("  median half-width", statistics.median(widths), "%")
    yield Figure("  widest", max(widths), "%", at_most=WIDEST.get(name, math.inf))
    yield Figure("  worst error", max(errors), "%")


def measure(folder: Path) -> Iterator[Figure]:
    runs = [rehearse(folder, seed) for seed in range(1, SEEDS + 1)]
    for name in runs[0]["parameters"]:
        yield from judge(name, runs)
