"""The fits that a report or an export shows.

They are made afresh from the readings: the stored ones may be hours old in a run in progress, and
know nothing of a calibration that was corrected later.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from labctl.errors import InputError, LabctlError, suggest
from labctl.fitting.models import Model, find_model
from labctl.fitting.records import fit_files
from labctl.store.reader import RunReader


@dataclass(frozen=True)
class Attempt:
    """A model's fit as JSON, or else the `problem` that there was."""

    model: str
    fit: Mapping[str, Any] | None
    problem: str = ""


def models_of(run: RunReader) -> list[str]:
    """Those that the script has asked for so far. The latest, which is the result, comes first."""
    asked = [entry.intent for entry in run.fit_steps()]
    names = (name for each in reversed(asked) for name in (each["model"], *each["also"]))
    return list(dict.fromkeys(names))


def attempt(name: str, paths: Sequence[Path], written: Mapping[str, str] | None = None) -> Attempt:
    """The model takes those of the `written` settings that it knows."""
    own: dict[str, str] = {}
    try:
        model = find_model(name)
        known = _settings_of(model, is_series=len(paths) > 1)
        own = {key: value for key, value in (written or {}).items() if key in known}
        return Attempt(name, fit_files(model, paths, own, {}).to_json())
    except LabctlError as error:
        if own and isinstance(error, InputError):
            raise  # Likely a wrong value, which is for the user to mend.
        return Attempt(name, None, str(error))


def meanings(found: Attempt) -> dict[str, str]:
    """Of each parameter of the fit. One that its model does not explain has an empty one."""
    if not found.fit:
        return {}
    known = find_model(found.model).meanings
    return {
        name: next((text for key, text in known.items() if fnmatchcase(name, key)), "")
        for name in found.fit["parameters"]
    }


def check_settings(written: Mapping[str, str], models: Sequence[str], is_series: bool) -> None:
    """Refuse a setting that no fit would take."""
    for key in written:
        known = {each for name in models for each in _settings_of(find_model(name), is_series)}
        if key not in known:
            raise InputError(f"no fit of this report has a setting {key!r}; {suggest(key, known)}")


def refuse_repeats(paths: Sequence[Path]) -> None:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a run is named twice, and would count double; give each once")


def _settings_of(model: Model, is_series: bool) -> list[str]:
    return [
        *model.settings.model_fields,
        *(model.series_settings.model_fields if is_series else ()),
    ]
