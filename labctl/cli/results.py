"""The commands that work on what was recorded."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labctl.cli import options
from labctl.cli.show import emit, fit_lines
from labctl.errors import InputError, LabctlError
from labctl.store.reader import RunReader


def fit(
    model: Annotated[str, Argument(help="meschyan or hereditary.")],
    files: Annotated[list[Path], Argument(metavar="FILE", help="A run, or a CSV file.")],
    column: Annotated[
        list[str] | None,
        Option(metavar="ROLE=NAME[:UNIT]", help="Say which column is which, and its unit."),
    ] = None,
    set_: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Fit a model to a run or to a table."""
    from labctl.fitting.models import find_model
    from labctl.fitting.records import estimator_for
    from labctl.settings import assignments

    chosen = find_model(model)
    written, columns = assignments(set_ or (), "--set"), assignments(column or (), "--column")
    if len(files) > 1:
        raise InputError(f"{model} fits one record at a time; give one file")
    try:
        estimator, notes = estimator_for(chosen, files[0], written, columns)
        result = estimator.fit().to_json()
    except LabctlError as error:
        if as_json and not isinstance(error, InputError):
            emit([json.dumps({"state": "failed", "model": model, "reason": str(error)})])
        raise
    if as_json:
        emit([json.dumps({"state": "finished", **result, "notes": notes})])
    else:
        emit([*notes, *fit_lines(result), *(f"Warning: {each}" for each in result["warnings"])])


def export(
    path: options.Run,
    output: Annotated[Path, Option("--output", "-o", help="The CSV file to make.")],
) -> None:
    """Write a run's readings as a CSV file. Works on a run in progress."""
    from labctl.store.export import export_csv

    if output.suffix.lower() != ".csv":
        raise InputError(f"{output} must end in .csv")
    with RunReader(path) as run:
        emit([f"Wrote {export_csv(run, output)} rows to {output}"])
