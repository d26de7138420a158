"""The command that writes a new station's first files."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from labctl.cli import options
from labctl.cli.show import emit
from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.settings import Settings

_BENCH_HEADING = """\
# Written by labctl init, with the simulated rig's instruments, calibrations and limits.
# Put in your own. `labctl ports` lists the ports, and `labctl check` tries the result.

"""


def init(
    what: options.What,
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write them.")] = Path(),
) -> None:
    """Write a commented bench.toml and test.toml for a protocol. Overwrites nothing."""
    from labctl.engine.job import Simulation
    from labctl.script.testfile import find_test
    from labctl.text import refuse_existing, write_new

    if what.lower().endswith(".toml"):
        raise InputError(f"{what} is a test file already; name a protocol, or a SCRIPT.py")
    protocol = find_test(what)[0].load()
    defaults = protocol.with_defaults({})
    world = Simulation().world(protocol, defaults)
    # A likely name such as /dev/ttyUSB0 might lead to some other instrument.
    template = world.bench({line: f"CHANGE-ME-{line}" for line in world.wires})
    template = re.sub(r"\A(#.*\n)+\n", "", template)
    template = re.sub(r"(?m)^station = .*$", 'station = "station-1"', template, count=1)
    name = _seen_from(folder, Path(what)) if what.lower().endswith(".py") else what
    bench, test = folder / "bench.toml", folder / "test.toml"
    texts = {
        bench: _BENCH_HEADING + template,
        test: "\n".join(_test_lines(name, protocol.settings, defaults)) + "\n",
    }
    for path in texts:
        refuse_existing(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    for path, text in texts.items():
        write_new(path, text)
    rehearsal = f"--sim --like {bench}" if world.rig.taps() else "--sim"
    steps = [f"check --bench {bench}", f"run {test} {rehearsal}", f"run {test} --bench {bench}"]
    emit([f"Wrote {bench} and {test}. Edit them, and then:", *(f"  labctl {it}" for it in steps)])


def _seen_from(folder: Path, script: Path) -> str:
    try:
        return Path(os.path.relpath(script.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On Windows, they may be on two drives.
        return script.resolve().as_posix()


def _test_lines(name: str, model: "type[Settings]", defaults: Mapping[str, Any]) -> Iterator[str]:
    from labctl.simulation.toml import toml_value

    yield "# Every setting, at its default. --set KEY=VALUE overrides one for a single run."
    yield from ("", f"protocol = {toml_value(name)}", "", "[settings]")
    for key, field in model.model_fields.items():
        if field.description:
            yield from ("", *(f"# {line}" for line in field.description.splitlines()))
        if field.is_required():
            yield f"# {key} =   (required)"
        elif defaults.get(key) is None:
            yield f"# {key} =   (not set)"
        else:
            yield f"{key} = {toml_value(defaults[key])}"
