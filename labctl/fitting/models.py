"""The models that can be fitted, by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from labctl.errors import InputError, suggest
from labctl.fitting.creep_laws import (
    CreepSettings,
    HereditaryLaw,
    Law,
    MeschyanLaw,
    MeschyanSettings,
)
from labctl.fitting.estimator import ROLES, CreepEstimator
from labctl.fitting.loading import Loading
from labctl.fitting.result import Fit
from labctl.settings import Settings
from labctl.soil.history import Array


class Estimator(Protocol):
    def add(self, columns: Mapping[str, Array]) -> None:
        """Take the next rows, by role and in SI, in bounded memory. NaN is a failed reading."""

    def fit(self) -> Fit:
        """Fit the rows so far, or raise `LabctlError` if they are not enough yet."""


@dataclass(frozen=True)
class Model:
    """`start` takes an instance of `settings`. `roles` are the columns that it can use."""

    name: str
    settings: type[Settings]
    roles: tuple[str, ...]
    start: Callable[[Any], Estimator]


def _creep(name: str, settings: type[CreepSettings], law: Callable[[Any, Loading], Law]) -> Model:
    def start(chosen: CreepSettings) -> Estimator:
        return CreepEstimator(name, chosen, partial(law, chosen))

    return Model(name, settings, ROLES, start)


MODELS = {
    model.name: model
    for model in (
        _creep("meschyan", MeschyanSettings, MeschyanLaw),
        _creep("hereditary", CreepSettings, HereditaryLaw),
    )
}


def find_model(name: str) -> Model:
    if name not in MODELS:
        raise InputError(f"there is no model {name!r}; {suggest(name, MODELS)}")
    return MODELS[name]
