"""The commands that make a run fit to be left alone."""

from pathlib import Path
from typing import Annotated

from typer import Option

from labctl.cli import options
from labctl.cli.show import emit
from labctl.errors import InputError, LabctlError
from labctl.store.reader import RunReader
from labctl.text import write_new


def service(
    path: options.Run,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The unit file; by default one beside the run.")
    ] = None,
) -> None:
    """Write a systemd unit that resumes a run at boot, and after a crash."""
    from labctl.client.service import installation, unit_name, unit_text

    with RunReader(path) as run:
        text = unit_text(run)
    output = output or path.with_name(unit_name(path))
    write_new(output, text)
    emit([f"Wrote {output}. To install it:", *installation(output)])


def test_alerts(bench: options.Bench) -> None:
    """Send a trial alert to each of a bench's destinations."""
    from labctl.bench.bench import Bench
    from labctl.engine.alerts import connect

    file = Bench.read(bench).file
    if file.alerts is None:
        raise InputError(f"{bench} has no [alerts] table")
    ways = connect(file.alerts, bench.parent)
    sent = [deliver(f"labctl {file.station}", "This is a trial alert.") for deliver in ways]
    emit([f"destination {n}: {'sent' if ok else 'FAILED'}" for n, ok in enumerate(sent, 1)])
    if not all(sent):
        raise LabctlError("not every alert could be sent; check those URLs, and the network")
