"""The command that opens the terminal UI."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def ui(
    runs: Annotated[list[Path] | None, Argument(metavar="[RUN]...")] = None,
    broker: Annotated[str | None, Option(metavar="URL", help="Watch a lab's stations.")] = None,
) -> None:
    """Set up, watch and steer tests. Leaving it does not touch them."""
    raise NotImplementedError


def demo_ui(arguments: list[str], path: Path) -> None:
    raise NotImplementedError
