"""Rehearses and fits Meschyan and Galstyan's campaign: five twins at each of three temperatures.

    python examples/campaign/rehearse.py FOLDER [more options for labctl run]

On real rigs the commands are the same, with --bench FILE in place of --sim.
"""

import itertools
import subprocess
import sys
from pathlib import Path

TESTS = sorted(Path(__file__).parent.glob("twin_at_*.toml"))
LEVELS = (0.10, 0.30, 0.48, 0.67, 0.81)
LABCTL = (sys.executable, "-m", "labctl")


def main(folder: Path, options: list[str]) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    runs = []
    for seed, (test, level) in enumerate(itertools.product(TESTS, LEVELS)):
        run = folder / f"{test.stem.removeprefix('twin_at_')}-{level:.2f}.labctl"
        print(f"Rehearsing {run}", file=sys.stderr)
        twin = [f"--set=levels={level}", f"--seed={seed}", f"--out={run}", *options]
        done = subprocess.run([*LABCTL, "run", test, "--sim", *twin], capture_output=True)
        if done.returncode:
            sys.stderr.buffer.write(done.stderr)
            return done.returncode
        runs.append(run)
    return subprocess.run([*LABCTL, "fit", "meschyan", *runs]).returncode


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
