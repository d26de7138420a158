"""The creep laws as models."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from labctl.fitting.creep.estimator import ROLES, CreepEstimator
from labctl.fitting.creep.laws import CombinedLaw, HardeningLaw, HereditaryLaw, MeschyanLaw
from labctl.fitting.creep.loading import Design
from labctl.fitting.creep.search import Law
from labctl.fitting.creep.settings import (
    CreepSettings,
    HereditarySettings,
    MeschyanSeriesSettings,
    MeschyanSettings,
    SeriesSettings,
)
from labctl.fitting.models import Model
from labctl.fitting.result import Fit


def _creep(
    name: str,
    law: Callable[[Any, Design], Law],
    settings: type[CreepSettings],
    series: type[SeriesSettings] = SeriesSettings,
) -> Model:
    def fit_files(
        paths: Sequence[Path], written: Mapping[str, Any], columns: Mapping[str, str]
    ) -> Fit:
        from labctl.fitting.creep.series import fit_records  # A live fit reads no tables.

        return fit_records(model, paths, written, columns)

    start = partial(CreepEstimator, name, law)
    model = Model(name, settings, ROLES, start, fit_files, series, comparable=True)
    return model


MESCHYAN = _creep("meschyan", MeschyanLaw, MeschyanSettings, MeschyanSeriesSettings)
HEREDITARY = _creep("hereditary", HereditaryLaw, HereditarySettings)
HARDENING = _creep("hardening", HardeningLaw, CreepSettings)
COMBINED = _creep("combined", CombinedLaw, HereditarySettings)
