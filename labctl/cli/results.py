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
    model: Annotated[str, Argument(help="Such as meschyan or hereditary.")],
    files: Annotated[list[Path], Argument(metavar="FILE", help="Runs, or tables.")],
    column: options.Columns = None,
    set_: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Fit a model to a run or to a table."""
    from labctl.fitting.models import find_model
    from labctl.fitting.records import fit_files
    from labctl.settings import assignments

    chosen = find_model(model)
    written, columns = assignments(set_ or (), "--set"), assignments(column or (), "--column")
    try:
        result = fit_files(chosen, files, written, columns).to_json()
    except LabctlError as error:
        if as_json and not isinstance(error, InputError):
            emit([json.dumps({"state": "failed", "model": model, "failure": str(error)})])
        raise
    if as_json:
        emit([json.dumps({"state": "failed" if result["failure"] else "finished", **result})])
    else:
        emit([*fit_lines(result), *(f"Warning: {each}" for each in result["warnings"])])
    if result["failure"]:
        raise LabctlError(result["failure"])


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
