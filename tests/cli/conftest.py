import json
import subprocess
import sys

import pytest

from labctl.cli import main
from labctl.engine.pace import Pace


@pytest.fixture
def here(monkeypatch, capsys):
    """As support.labctl, but in this process, which spares each command a second of imports."""

    def run(*arguments):
        words = ["labctl", *map(str, arguments)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", words)
            patch.setattr("signal.signal", lambda *_: None)  # Later tests would inherit them.
            try:
                main()
                code = 0
            except SystemExit as ending:
                code = ending.code
        return subprocess.CompletedProcess(words, code, *capsys.readouterr())

    return run


@pytest.fixture
def json_here(here):
    def run(*arguments):
        done = here(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def last_fit_only(monkeypatch):
    """The updates before it are slow, and the demo's are checked."""
    monkeypatch.setattr(Pace, "fit_intervals", lambda self, planned: (1e9, 1e9))
