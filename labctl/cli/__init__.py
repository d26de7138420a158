"""The command line. Commands import what they need when they run, so that the others start fast."""

import sys

from labctl.cli.app import app
from labctl.errors import InputError, LabctlError
from labctl.text import printable


def main() -> None:
    """Exits with 0 on success, 1 for a test or a fit that failed, and 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A Windows pipe has no Greek letters.
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="labctl")
    except LabctlError as error:
        print(f"labctl: {printable(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        print(f"labctl: {printable(error)}", file=sys.stderr)
        sys.exit(1)
