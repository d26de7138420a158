"""How well triaxial and drop-weight rehearsals return the simulated soil, and own up to errors.

Each is fitted once, from its stored run. The simulated gauges are exactly calibrated, so the
triaxial intervals are counted with no allowance for that, which would flatter them.
"""

import asyncio
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.figure import Figure
from labctl.clock import VirtualLoop
from labctl.engine.job import USUAL_IDLE_SCAN, Job, Simulation
from labctl.engine.launch import new_run
from labctl.engine.pace import Pace
from labctl.fitting.impact.delta import delta
from labctl.fitting.impact.regions import pooled
from labctl.fitting.live import fed_estimator
from labctl.fitting.result import Parameter
from labctl.script.protocol import Script
from labctl.store.reader import RunReader

Written = Mapping[str, Any]
PACE = Pace.of_rehearsal(math.inf, USUAL_IDLE_SCAN)
SOILS = ("dry-sand", "wet-sand", "loess", "loam")


@dataclass(frozen=True)
class Trial:
    found: Mapping[str, Parameter]
    truth: Mapping[str, float]

    def error(self, name: str) -> float:
        """In per cent, but for a Poisson's ratio. A result that is withheld has missed."""
        if not self.found[name].determined:
            return math.inf
        error = abs(self.found[name].value - self.truth[name])
        return error if name == "nu_ur" else 100 * error / self.truth[name]

    def holds(self, name: str) -> bool:
        found = self.found[name]
        return found.determined and found.low <= self.truth[name] <= found.high


def rehearse(folder: Path, job: Job) -> tuple[RunReader, dict[str, float]]:
    """The stored run, and the simulator's truth."""
    path = folder / f"{len(list(folder.glob('*.labctl')))}.labctl"

    async def main() -> None:
        async with new_run(job, path, PACE, live_fit=False) as controller:
            await controller.run()

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(main())
    return RunReader(path), {name: value for name, (value, _) in job.world.rig.truth().items()}


def triaxial(folder: Path, settings: Written, soil: Written, seed: int) -> Trial:
    job = Job(Script.find("triaxial-cycle"), settings, Simulation(soil, seed))
    stored, truth = rehearse(folder, job)
    with stored as run:
        reduced, law = (
            fed_estimator(run, model, {"gauge_accuracy": 0}).fit().parameters
            for model in ("triaxial", "cam-clay")
        )
    return Trial({**law, **reduced}, truth)


def drop(folder: Path, settings: Written, soil: Written, seed: int) -> tuple[Trial, bool]:
    """With whether the truth lies inside every regime's region."""
    job = Job(Script.find("drop-impact"), settings, Simulation(soil, seed))
    stored, truth = rehearse(folder, job)
    with stored as run:
        estimator = fed_estimator(run)
    fit = estimator.fit()
    law, point = estimator.settings.law(fit.details["type"]), (truth["kappa"], truth["eta"])
    is_inside = all(
        pooled([delta(law, series, *point) for series in regime.series]) <= regime.band
        for regime in estimator.regimes()
    )
    return Trial(fit.parameters, truth), is_inside


def worst(case: str, trials: Sequence[Trial], **tolerances: float) -> Iterator[Figure]:
    for name, tolerance in tolerances.items():
        error, unit = max(each.error(name) for each in trials), "" if name == "nu_ur" else "%"
        yield Figure(f"{case}: worst error of {name}", error, unit, at_most=tolerance)


def coverage(trials: Sequence[Trial], *names: str) -> Iterator[Figure]:
    for name in names:
        held = sum(each.holds(name) for each in trials)
        label = f"95 % intervals of {name} that hold the truth, of {len(trials)}"
        yield Figure(label, held, at_least=math.floor(0.9 * len(trials)))


def triaxial_figures(folder: Path) -> Iterator[Figure]:
    trials = []
    other = {"E": "60 MPa", "nu": 0.3, "M": 1.0, "A": 0.005, "pc": "300 kPa"}
    cases = {
        "default triaxial, 5 seeds": ({}, range(5)),
        "the paper's soil": ({"soil": "paper"}, [5]),
        "a stiffer, overconsolidated soil": (other, [6]),
    }
    for case, (soil, seeds) in cases.items():
        these = [triaxial(folder, {}, soil, seed) for seed in seeds]
        yield from worst(case, these, E_ur=5, nu_ur=0.02, M=5)
        trials += these
    yield from coverage(trials, "E_ur", "nu_ur", "M", "A")

    softening = triaxial(folder, {}, {"M": 0.9, "pc": "1000 kPa"}, 7)
    is_honest = softening.holds("M") or not softening.found["M"].determined
    yield Figure("softening soil: M is withheld, or holds the truth", is_honest, at_least=1)

    hasty = {"unloading_rate": "60 %/h", "hold_unloaded": False, "strain_limit": 0.03}
    nu = triaxial(folder, hasty, {"permeability": "2e-10 m/s"}, 8).found["nu_ur"]
    yield Figure("fast unloading of a tight clay: the false nu_ur", nu.value, at_least=0.47)
    yield Figure("  it is withheld as too fast", "too fast" in (nu.reason or ""), at_least=1)


def drop_figures(folder: Path) -> Iterator[Figure]:
    published = [{"soil": soil, "type": kind} for soil in SOILS for kind in ("I", "II")]
    cases = {
        "default drop, 16 seeds": [({}, {})] * 16,
        "4 soils of both types, 3 seeds each": [(each, {}) for each in published] * 3,
        "kappa 0.2 and eta 3 /s, 4 seeds": [({}, {"kappa": 0.2, "eta": "3 /s"})] * 4,
        "kappa 0.8 and eta 3 /s, 4 seeds": [({}, {"kappa": 0.8, "eta": "3 /s"})] * 4,
    }
    trials, inside, seeds = [], 0, itertools.count()
    for case, rehearsals in cases.items():
        these, are_inside = zip(*(drop(folder, *it, next(seeds)) for it in rehearsals), strict=True)
        yield from worst(case, these, kappa=10, eta=10)
        trials, inside = [*trials, *these], inside + sum(are_inside)
    label = f"the truth lies inside every region, of {len(trials)}"
    yield Figure(label, inside, at_least=len(trials))
    yield from coverage(trials, "kappa", "eta")


def measure(folder: Path) -> Iterator[Figure]:
    yield from triaxial_figures(folder)
    yield from drop_figures(folder)
