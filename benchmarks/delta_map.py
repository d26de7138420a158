"""How long a 100 x 100 delta map of three regimes takes, beside a loop over its points."""

import math
import sys
import time

import numpy as np

from labctl.fitting.impact.regions import Grid, delta_map
from labctl.fitting.impact.series import ShotSeries
from labctl.fitting.impact.shots import make_shot
from labctl.simulators.struck_soil import SoilParameters, strike
from labctl.soil.impact_settings import SoilSettings
from labctl.soil.viscoplastic import Soil

LONGEST, LEAST_GAIN = 2.0, 20.0
DROPS = (0.05, 0.13, 0.26)


def record(drop: float) -> ShotSeries:
    blow, times = strike(SoilParameters(), 50, drop, 0.005, 0.0), np.arange(-0.003, 0.012, 4e-6)
    stress, strain = (np.interp(times, blow.time, each) for each in (blow.axial, blow.strain))
    return ShotSeries([make_shot({"time": times, "stress": stress, "strain": strain})], None)


def looped_map(soil: Soil, series: ShotSeries, grid: Grid) -> list[list[float]]:
    """The same rule, a point at a time. Plain floats are Python's quickest way to do that."""
    stress, seconds = series.stress, float(series.time[1] - series.time[0])
    columns = (
        (stress[1:] + stress[:-1]) / 2,
        np.maximum(stress[1:], stress[:-1]),
        np.maximum(np.diff(stress), 0),
        np.minimum(np.diff(soil.unloading_strain(stress)), 0),
        series.strain[1:],
    )
    steps = np.transpose(columns).tolist()

    def delta(kappa: float, eta: float) -> float:
        strain, squares = float(series.strain[0]), 0.0
        for middle, highest, rise, rebound, measured in steps:
            static, slope = soil.static.at(strain)
            room = max(highest - static, 0.0) / slope
            flow = min(seconds * eta * (max(middle - static, 0.0) / soil.reference) ** kappa, room)
            halfway = strain + (flow + rise / soil.dynamic.at(strain)[1] + rebound) / 2
            excess = max(middle - soil.static.at(halfway)[0], 0.0)
            flow = min(seconds * eta * (excess / soil.reference) ** kappa, room)
            strain += flow + rise / soil.dynamic.at(halfway)[1] + rebound
            squares += (strain - measured) ** 2
        return math.sqrt(squares / stress.size) / series.scale

    return [[delta(kappa, eta) for kappa in grid.kappa.tolist()] for eta in grid.eta.tolist()]


def main() -> bool:
    soil, grid, regimes = SoilSettings().law(), Grid(1.0, 5.0), [record(drop) for drop in DROPS]
    seconds, maps = [], []
    for method in (delta_map, looped_map):
        began = time.process_time()
        maps.append([method(soil, series, grid) for series in regimes])
        seconds.append(time.process_time() - began)
    gain, difference = seconds[1] / seconds[0], np.abs(np.subtract(*maps)).max()
    print(f"the map: {seconds[0]:.2f} s (target: {LONGEST:g} s)")
    print(f"the loop: {seconds[1]:.1f} s, {gain:.0f} times as long (target: {LEAST_GAIN:g})")
    print(f"they differ by at most {difference:.1g}")
    return seconds[0] <= LONGEST and gain >= LEAST_GAIN and difference < 1e-9


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
