"""What --help and status import. Their time is for benchmarks.commands to measure."""

import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from labctl.cli.app import app

HEAVY = {
    *("numpy", "scipy", "pint", "pydantic", "matplotlib", "openpyxl", "jinja2", "skfem"),
    *("textual", "rich", "apprise", "aiomqtt", "pymodbus", "serial", "asyncio"),
}


def traced(*words):
    """What the command prints, and the packages that it imports."""
    command = [sys.executable, "-X", "importtime", "-m", "labctl", *words]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    packages = set(re.findall(r"\| +(\w+)", done.stderr))
    assert {"labctl", "sqlite3"} <= packages
    return done.stdout, packages


def test_help_imports_no_heavy_library():
    said, packages = traced("--help")
    assert ("status" in said, packages & HEAVY) == (True, set())


@pytest.mark.parametrize(("flags", "state"), [([], "running"), (["--json"], "finished")])
def test_status_imports_no_heavy_library_and_says_what_the_full_parser_would(new_lab, flags, state):
    lab = new_lab('await test.hold("10 s")\n').start().wait(3 if state == "running" else 60)
    words = ["status", str(lab.path), *flags]
    said, packages = traced(*words)
    assert (state in said, packages & {*HEAVY, "typer"}) == (True, set())
    assert said == CliRunner().invoke(app, words).output
