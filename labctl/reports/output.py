"""What all outputs share: a file appears whole or not at all, and a rehearsal says so."""

import contextlib
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from labctl.errors import InputError
from labctl.store.reader import RunReader
from labctl.text import create_new, printable, refuse_existing

SIMULATED = "SIMULATED: not a measurement"
# How a fit says so, in its notes.
SIMULATED_NOTE = "is a simulated run"


def is_simulated(run: RunReader) -> bool:
    return bool(run.setup["simulation"])


def source_of(run: RunReader) -> str:
    return "simulated" if is_simulated(run) else "measured"


def typeset(unit: str) -> str:
    return unit.replace("deg", "°").replace("^2", "²").replace("*", "·")


def xml_safe(text: object) -> str:
    """One line, of characters that XML allows."""
    return re.sub("[\ufffe\uffff]", "\ufffd", printable(text))


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the name `path` only once it is whole."""
    refuse_existing(path)
    draft = path.with_name(f"labctl-{secrets.token_hex(6)}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot create {path}: {error.strerror}") from None
    try:
        yield draft
        # Claims the name, which another program may have taken by now. FAT has no hard links.
        create_new(path).close()
        try:
            draft.replace(path)
        except BaseException:
            path.unlink()
            raise
    finally:
        draft.unlink(missing_ok=True)
