"""From the files that a user names, runs and tables alike, to a fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labctl.files.table import read_columns
from labctl.fitting.live import fed_estimator
from labctl.fitting.models import Estimator, Model
from labctl.store.reader import RunReader
from labctl.store.schema import is_database


def estimator_for(
    model: Model, path: Path, written: Mapping[str, Any], columns: Mapping[str, str]
) -> tuple[Estimator, list[str]]:
    """An estimator that has been given the whole file, and lines that say what was read."""
    if is_database(path):
        with RunReader(path) as run:
            notes = [f"{path.name} is a simulated run."] if run.setup["simulation"] else []
            return fed_estimator(run, model.name, written, columns), notes
    estimator = model.start(model.settings.read(written))
    table = read_columns(path, model.roles, columns)
    estimator.add(table.columns)
    return estimator, list(table.notes)
