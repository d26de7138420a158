"""The triaxial test's models, as `labctl fit` and scripts find them."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.fitting.models import Model
from labctl.fitting.records import fit_files
from labctl.fitting.result import Fit
from labctl.fitting.triaxial import consolidation, path
from labctl.fitting.triaxial.cam_clay import CamClayEstimator
from labctl.fitting.triaxial.envelope import strength_envelope
from labctl.fitting.triaxial.reduction import NO_COHESION, TriaxialEstimator
from labctl.fitting.triaxial.settings import ConsolidationSettings, TriaxialSettings

_ONE_SPECIMEN = Model("triaxial", TriaxialSettings, path.ROLES, TriaxialEstimator)


def _fit_specimens(
    paths: Sequence[Path], written: Mapping[str, Any], columns: Mapping[str, str]
) -> Fit:
    if len({each.resolve() for each in paths}) < len(paths):
        raise InputError("a file is named twice; give each specimen once")
    fits = {str(each): fit_files(_ONE_SPECIMEN, [each], written, columns) for each in paths}
    if len(fits) == 1:
        return fits[str(paths[0])]
    envelope = strength_envelope(fits)
    notes = ((name, note) for name, fit in fits.items() for note in fit.notes)
    read = [f"{name}: {note}" for name, note in notes if note != NO_COHESION]
    return dataclasses.replace(envelope, notes=[*read, *envelope.notes], settings=written)


TRIAXIAL = dataclasses.replace(_ONE_SPECIMEN, fit_files=_fit_specimens)
CAM_CLAY = Model("cam-clay", TriaxialSettings, path.ROLES, CamClayEstimator)
CONSOLIDATION = Model(
    "consolidation",
    ConsolidationSettings,
    consolidation.ROLES,
    consolidation.ConsolidationEstimator,
)
