"""Do the 95 % intervals of a live fit hold the simulated truth? Rehearses the default test to see.

    python benchmarks/intervals.py [--seeds 40] [--workers 1] [options for labctl run...]

Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

LEAST_COVERAGE = 0.9
WIDEST = {"A": 0.03, "C": 0.03, "n": 0.03}


def rehearse(seed: int, options: list[str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "labctl", "run", "torsion-creep", "--sim", "--json"]
        done = subprocess.run(
            [*command, "--seed", str(seed), "--out", str(Path(folder, "run.labctl")), *options],
            env=os.environ | {"LABCTL_STATE": folder, "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        sys.exit(f"seed {seed} failed:\n{done.stderr[-2000:]}")
    result: dict[str, Any] = json.loads(done.stdout)
    if not result["parameters"]:
        sys.exit(f"seed {seed} ended with no fit: {'; '.join(result['warnings'])}")
    print(f"seed {seed} done", file=sys.stderr)
    return result


def judge(name: str, runs: list[dict[str, Any]]) -> bool:
    """Print a parameter's row. One that is not determined counts as a miss."""
    held, widths, errors = 0, [], []
    for run in runs:
        found, truth = run["parameters"][name], run["truth"][name]["value"]
        errors.append(abs(found["value"] / truth - 1))
        if found["determined"]:
            held += found["low"] <= truth <= found["high"]
            widths.append(
                max(found["high"] - found["value"], found["value"] - found["low"]) / truth
            )
        else:
            widths.append(float("inf"))
    met = held >= LEAST_COVERAGE * len(runs)
    if name in WIDEST:
        met &= max(widths) < WIDEST[name]
    print(
        f"{name:8}{held:>6}/{len(runs):<4}{statistics.median(widths):>10.2%}{max(widths):>10.2%}"
        f"{max(errors):>13.2%}{'' if met else '  MISSED'}"
    )
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--workers", type=int, default=1)
    arguments, options = parser.parse_known_args()
    if min(arguments.seeds, arguments.workers) < 1:
        parser.error("--seeds and --workers must be at least 1")
    with ThreadPoolExecutor(arguments.workers) as pool:
        runs = list(pool.map(lambda seed: rehearse(seed, options), range(1, arguments.seeds + 1)))
    print(f"{'':8}{'held':>9}  {'median ±':>10}{'widest ±':>10}{'worst error':>13}")
    verdicts = [judge(name, runs) for name in runs[0]["parameters"]]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
