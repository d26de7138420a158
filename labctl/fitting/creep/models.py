"""The creep laws as models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from labctl.fitting.creep.estimator import ROLES, CreepEstimator
from labctl.fitting.creep.laws import CombinedLaw, HardeningLaw, HereditaryLaw, MeschyanLaw
from labctl.fitting.creep.loading import Design
from labctl.fitting.creep.search import Law
from labctl.fitting.creep.series import fit_records
from labctl.fitting.creep.settings import (
    CreepSettings,
    HereditarySettings,
    MeschyanSeriesSettings,
    MeschyanSettings,
    SeriesSettings,
)
from labctl.fitting.models import Model


def _creep(
    name: str,
    law: Callable[[Any, Design], Law],
    settings: type[CreepSettings],
    series: type[SeriesSettings] = SeriesSettings,
) -> Model:
    start = partial(CreepEstimator, name, law)
    model = Model(name, settings, ROLES, start, series_settings=series, comparable=True)
    return replace(model, fit_files=partial(fit_records, model))


MESCHYAN = _creep("meschyan", MeschyanLaw, MeschyanSettings, MeschyanSeriesSettings)
HEREDITARY = _creep("hereditary", HereditaryLaw, HereditarySettings)
HARDENING = _creep("hardening", HardeningLaw, CreepSettings)
COMBINED = _creep("combined", CombinedLaw, HereditarySettings)
