"""The creep laws as models."""

from collections.abc import Callable
from functools import partial
from typing import Any

from labctl.fitting.creep_laws import (
    CreepSettings,
    HereditaryLaw,
    Law,
    MeschyanLaw,
    MeschyanSettings,
)
from labctl.fitting.estimator import ROLES, CreepEstimator
from labctl.fitting.loading import Loading
from labctl.fitting.models import Estimator, Model


def _creep(name: str, settings: type[CreepSettings], law: Callable[[Any, Loading], Law]) -> Model:
    def start(chosen: CreepSettings) -> Estimator:
        return CreepEstimator(name, chosen, partial(law, chosen))

    return Model(name, settings, ROLES, start)


MESCHYAN = _creep("meschyan", MeschyanSettings, MeschyanLaw)
HEREDITARY = _creep("hereditary", CreepSettings, HereditaryLaw)
