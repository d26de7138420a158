"""Rows a second from an instrument of 8 channels that answers at once, beside other recorders."""

import os
import statistics
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure

ROOT = Path(__file__).parent.parent
PEERS = ROOT / ".venv-peers"
ROUNDS = 5
# Each contender's program, and as many rows as take it two or three seconds.
CONTENDERS = {
    "labctl": ("with_labctl", 120_000),
    "PyMeasure": ("with_pymeasure", 150_000),
    "QCoDeS": ("with_qcodes", 10_000),
    "bare SQLite": ("with_sqlite", 800_000),
    "bare asyncio and SQLite": ("with_asyncio", 250_000),
}
TARGETS = {"PyMeasure": 1.5, "QCoDeS": 10.0, "bare SQLite": 0.4}


def measure(folder: Path) -> Iterator[Figure]:
    pythons = dict.fromkeys(("PyMeasure", "QCoDeS"), _install_peers())
    _install_fake_driver(folder)
    rates: dict[str, list[float]] = {name: [] for name in CONTENDERS}
    for _ in range(ROUNDS):  # In turns, so that a busy moment does not fall on one alone.
        for name, (program, rows) in CONTENDERS.items():
            rates[name].append(_rate(pythons.get(name, sys.executable), program, rows, folder))
    medians = {name: statistics.median(each) for name, each in rates.items()}
    for name, rate in medians.items():
        yield Figure(name, rate, "rows/s")
    for name, least in TARGETS.items():
        yield Figure(f"labctl over {name}", medians["labctl"] / medians[name], "times", least)
    bound = medians["bare asyncio and SQLite"]
    for name in ("PyMeasure", "bare SQLite"):
        yield Figure(f"bare asyncio and SQLite over {name}", bound / medians[name], "times")


def _install_peers() -> str:
    python = PEERS / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    if not python.exists():
        venv.create(PEERS, with_pip=True)
    install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*install, "-r", Path(__file__).with_name("peers.txt")], check=True)
    return str(python)


def _install_fake_driver(folder: Path) -> None:
    """By an entry point, as anybody's driver."""
    (package := folder / "fake-0.dist-info").mkdir()
    (package / "METADATA").write_text("Name: fake\nVersion: 0\n")
    entry = "[labctl.drivers]\nfake = benchmarks.recorders.with_labctl:Fake\n"
    (package / "entry_points.txt").write_text(entry)


def _rate(python: str, program: str, rows: int, folder: Path) -> float:
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        said = subprocess.check_output(
            [python, "-m", f"benchmarks.recorders.{program}", scratch, str(rows)],
            cwd=ROOT,
            env=os.environ | {"PYTHONPATH": str(folder)},
            text=True,
        )
    return float(said.split("rows a second:")[1].split()[0])
