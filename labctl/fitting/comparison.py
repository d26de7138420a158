"""Several models on the same records, ranked by an information criterion."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from labctl.errors import InputError, LabctlError, suggest
from labctl.fitting.creep.figures import RESIDUALS
from labctl.fitting.models import Model
from labctl.fitting.records import fit_files
from labctl.fitting.result import Figure, Fit


@dataclass(frozen=True)
class Comparison:
    """`fits` and their `ranking` are best first. `failures` say why other models have no fit."""

    fits: Sequence[Fit]
    ranking: Sequence[Mapping[str, Any]]
    failures: Mapping[str, str]

    def to_json(self) -> dict[str, Any]:
        """The best fit with the others under `also`, as a live fit of several models has them."""
        best, *others = (fit.to_json() for fit in self.fits)
        best["figures"].append(self._residuals().to_json())
        best["warnings"] += [f"{name} has no fit: {why}" for name, why in self.failures.items()]
        return best | {"also": others, "comparison": list(self.ranking)}

    def _residuals(self) -> Figure:
        each = [(f.model, next(g for g in f.figures if g.title == RESIDUALS)) for f in self.fits]
        series = [
            replace(drawn, label=model if len(figure.series) == 1 else f"{model}, {drawn.label}")
            for model, figure in each
            for drawn in figure.series
        ]
        return replace(each[0][1], title="Residuals of each model", series=series)


def compare(
    models: Sequence[Model],
    paths: Sequence[Path],
    written: Mapping[str, Any],
    columns: Mapping[str, str],
) -> Comparison:
    """Each model takes the settings that it knows."""
    if other := next((model for model in models if not model.comparable), None):
        raise InputError(f"{other.name} cannot be compared with other models; fit it alone")
    known = [
        {*model.settings.model_fields, *model.series_settings.model_fields} for model in models
    ]
    if unknown := next((key for key in written if not any(key in each for each in known)), None):
        raise InputError(f"setting {unknown!r} is unknown; {suggest(unknown, set().union(*known))}")
    fits, failures = [], {}
    for model, keys in zip(models, known, strict=True):
        try:
            own = {key: value for key, value in written.items() if key in keys}
            fits.append(fit_files(model, paths, own, columns))
        except InputError:
            raise
        except LabctlError as error:
            failures[model.name] = str(error)
    if not fits:
        raise LabctlError(failures[models[0].name])

    # All are judged on one count of readings, or their likelihoods would not compare.
    summaries = [fit.details["residuals"] for fit in fits]
    count = min(summaries, key=lambda each: each["rms"])["independent"]
    count = max(count, *(each["unknowns"] + 1 for each in summaries))
    scores = [
        2 * (count * math.log(each["rms"] or 1e-300) + each["unknowns"]) for each in summaries
    ]
    order = sorted(range(len(fits)), key=scores.__getitem__)
    ranking = [
        {"model": fits[n].model, "r2": fits[n].r2, **summaries[n], "independent": count}
        | {"delta_aic": scores[n] - min(scores)}
        for n in order
    ]
    return Comparison([fits[n] for n in order], ranking, failures)
