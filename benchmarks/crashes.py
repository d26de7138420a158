"""Crashes 200 runs, each once at a seeded random instant, and compares each with a calm one."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

import crash_support as crashing

from support import Lab

RUNS = 200


def finished(folder: str, seed: int | None) -> Lab:
    lab = Lab(
        Path(folder), "torsion-creep", crashing.LONGER, truth=crashing.QUICK_CLAY, idle_scan=20
    )
    lab.start()
    if seed is not None:
        assert crashing.crash_at_random(lab, seed, crashes=1, duration=5400) == 1
    assert lab.finish(within=7200)["state"] == "finished"
    return lab


def main(scratch: str) -> None:
    calm = finished(scratch, None)
    expected = crashing.fitted(calm)
    worst = dict.fromkeys(("A", "C", "n", "gamma1"), 0.0)
    for seed in range(RUNS):
        with tempfile.TemporaryDirectory() as folder:
            lab = finished(folder, seed)
            found = crashing.fitted(lab)
            crashing.check_undisturbed(lab, calm)
            crashing.check_same_fit(found, expected)
            lab.close()
        for name in worst:
            worst[name] = max(worst[name], abs(found[name].value / expected[name].value - 1))
    print(f"{RUNS} of {RUNS} resumed to the end. Largest differences from the calm run:")
    print(", ".join(f"{name} {share:.2%}" for name, share in worst.items()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
