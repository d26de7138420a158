"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labctl.errors import InputError

Run = Annotated[Path, Argument(metavar="RUN", help="A run's file.")]
What = Annotated[
    str, Argument(metavar="PROTOCOL", help="A protocol's name, a SCRIPT.py or a TEST.toml.")
]
Bench = Annotated[Path, Option("--bench", help="The bench file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting.")]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="ROLE=NAME[:UNIT]", help="Say which column is which, and its unit."),
]
Out = Annotated[Path | None, Option("--out", help="The run's file; by default a new one in runs/.")]
Detach = Annotated[bool, Option("--detach", help="Leave the controller running in the background.")]
Speed = Annotated[str | None, Option(metavar="N|max", help="Times real time. [default: max]")]
Seed = Annotated[int | None, Option(help="For the simulated noise. [default: 0]")]
SimSet = Annotated[
    list[str] | None,
    Option("--sim-set", metavar="KEY=VALUE", help="Change the simulated specimen or rig."),
]
Faults = Annotated[
    list[str] | None,
    Option("--fault", metavar="DEVICE:KIND,...", help="Such as dial:unplug,at=2day,for=1h."),
]

FASTEST_PACED = 1e7


def parse_speed(text: str | None) -> float:
    if text is None or text.lower() == "max":
        return math.inf
    try:
        if 0.01 <= float(text) <= FASTEST_PACED:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--speed {text!r} is not max, or a number from 0.01 to {FASTEST_PACED:.0f}")


def refuse_unless_simulated(is_simulated: bool, **flags: object) -> None:
    for name, value in flags.items():
        if value is not None and not is_simulated:
            raise InputError(
                f"--{name.replace('_', '-')} is only for a simulated run; leave it out"
            )
