"""The plate-load problem at the paper's size: its time, and what rate, mesh and step do to it.

python benchmarks/plate.py [paper] [rates] [meshes] [increments] [half-space]
"""

import sys
import time

from labctl.plate.analyses import analyse
from labctl.plate.block import Block
from labctl.plate.settings import PlateSettings

LONGEST = 300.0
RIGID_SQUARE = 0.868  # Settlement on a half-space, over q B (1 − ν²) / E.


def run(**written: object) -> list[float]:
    """Prints a line for each analysis, and gives the last settlements."""
    settings = PlateSettings.read(written)
    block = Block.of_plate(settings)
    print(f"{block.basis.mesh.nelements} tetrahedra", *(f"{k}={v}" for k, v in written.items()))
    settlements = []
    for analysis in settings.analyses:
        wall, processor = time.perf_counter(), time.process_time()
        curve = analyse(analysis, block, settings)
        last = curve.points[-1]
        outcome = f"then {curve.stopped}" if curve.stopped else f"{last.settlement * 1e3:.2f} mm"
        print(
            f"  {analysis:13} {last.load / 1e3:5.1f} kPa, {outcome}; {len(curve.points) - 1} steps,"
            f" {since(wall, processor)}",
            flush=True,
        )
        settlements.append(last.settlement)
    return settlements


def since(wall: float, processor: float) -> str:
    return f"{time.perf_counter() - wall:.0f} s ({time.process_time() - processor:.0f} s processor)"


def paper() -> bool:
    wall, processor = time.perf_counter(), time.process_time()
    run()
    print(f"all four: {since(wall, processor)} (target: {LONGEST:g} s)")
    return time.perf_counter() - wall <= LONGEST


def rates() -> bool:
    (drained,) = run(elements=1250, analyses="elastoplastic")
    is_near = True
    for rate in ("50 kPa/day", "0.5 kPa/day", "0.05 kPa/day", "0.005 kPa/day"):
        slow = run(elements=1250, analyses="consolidation,viscoplastic", rate=rate)
        is_near = all(abs(each / drained - 1) < 0.02 for each in slow)
    return is_near


def meshes() -> bool:
    for elements in (400, 1250, 2640, 5000):
        run(elements=elements, analyses="elastic,elastoplastic", load="40 kPa")
    return True


def increments() -> bool:
    for count in (4, 16):
        run(elements=1250, load="40 kPa", increments=count)
    return True


def half_space() -> bool:
    soil = PlateSettings()
    exact = RIGID_SQUARE * soil.load * soil.plate_width * (1 - soil.nu**2) / soil.E
    wide = {"embedment": "0 m", "block_width": "80 m", "block_depth": "40 m"}
    ratios = []
    for elements in (400, 1250, 2640, 6000, 12000):
        (settlement,) = run(analyses="elastic", elements=elements, **wide)
        ratios.append(settlement / exact)
        print(f"  {ratios[-1]:.3f} of the half-space's")
    return abs(ratios[-1] - 1) < 0.1


if __name__ == "__main__":
    studies = {
        study.__name__.replace("_", "-"): study
        for study in (paper, rates, meshes, increments, half_space)
    }
    chosen = sys.argv[1:] or ["paper"]
    if not studies.keys() >= set(chosen):
        sys.exit(__doc__)
    passed = [studies[name]() for name in chosen]
    sys.exit(0 if all(passed) else 1)
