import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
from described_support import LAUDA, METER, PLC

from labctl import plugins
from labctl.devices import Instrument
from labctl.drivers import huber, mitutoyo
from labctl.simulation.conformance import assert_conforms, conformance
from support import QUICK, ROOT, command, flags

VARIANTS = {
    "adam-4017": [{}, {"checksum": True, "address": 7, "range": "20 mA"}],
    "huber": [
        {"external": True},
        {"watchdog": "30 s"},
        {"watchdog": "150 s", "fallback": "10 degC", "safe": "stop"},
    ],
    "isco": [{"pumps": ["A", "B"]}],
    "keller": [{}, {"echo": True, "address": 3}],
    "mark-10": [{"resolution": "0.005 N*m"}, {"resolution": "1 N", "measures": "force"}],
    "mitutoyo": [{"gauges": [1, 3]}, {"unit": "in", "resolution": "0.0005 in"}],
    "modbus": [{"profile": "eurotherm-3200"}, PLC, PLC | {"framing": "tcp", "safe": "stop"}],
    "sylvac": [{}, {"unit": "in", "resolution": "0.0005 in", "commands": False}],
    "text": [LAUDA, LAUDA | {"safe": "stop"}, METER],
    "tmcl": [{}, {"address": 4, "microsteps": 4}],
}
PAIRS = [
    pytest.param(name, options, id=f"{name}-{n}")
    for name in plugins.names("driver")
    if name in plugins.names("simulator")
    for n, options in enumerate(VARIANTS.get(name, [{}]))
]


@pytest.mark.parametrize(("driver", "options"), PAIRS)
def test_every_pair_conforms(driver, options):
    assert {name: why for name, why in conformance(driver, options).items() if why} == {}


def test_every_driver_with_a_line_has_a_simulator():
    drivers = {name: plugins.load("driver", name) for name in plugins.names("driver")}
    wired = {
        name
        for name, driver in drivers.items()
        if issubclass(driver, Instrument) and "baud" in driver.Options.model_fields
    }
    assert wired <= set(plugins.names("simulator"))


async def nothing(self, *arguments):
    pass


async def start(self):
    await self._write(huber.RUNNING, 1, "start")


@pytest.mark.parametrize(
    ("owner", "name", "flaw", "caught_by"),
    [
        (huber, "to_kelvin", lambda word: word / 100, "reads in si"),
        (huber, "decode", lambda reply, address: int(reply[4:8], 16), "survives any reply"),
        (huber.Huber, "make_safe", nothing, "stays in its safe state"),
        (huber.Huber, "configure", start, "moves nothing unasked"),
        (huber.Huber, "patience", property(lambda _: 60, lambda *_: None), "holds its setpoint"),
    ],
)
def test_the_suite_catches_a_flawed_driver(monkeypatch, owner, name, flaw, caught_by):
    monkeypatch.setattr(owner, name, flaw)
    assert conformance("huber", {"watchdog": "30 s"})[caught_by]


def test_a_failure_names_its_check(monkeypatch):
    monkeypatch.setitem(mitutoyo.METRES, "mm", 1.0)
    with pytest.raises(AssertionError, match=r"reads in si: input 1 read 2 m for 0\.002"):
        assert_conforms("mitutoyo")


def test_the_example_driver_installs_conforms_and_is_rehearsed(tmp_path):
    source = shutil.copytree(ROOT / "examples/labctl-lauda", tmp_path / "source")
    assert len((source / "labctl_lauda/driver.py").read_text("utf-8").splitlines()) < 60
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", "-q", *offline]
    subprocess.run([*install, "--target", tmp_path / "site", source], check=True)

    def labctl(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(command(*arguments), env=environment, cwd=tmp_path).decode()

    report = labctl("conform", "lauda").splitlines()
    assert "ok      holds its setpoint" in report
    assert all(line.startswith("ok") for line in report)

    bench = (ROOT / "examples/benches/huber_mitutoyo.toml").read_text("utf-8")
    (tmp_path / "bench.toml").write_text(bench.replace('"huber"', '"lauda"'), "utf-8")
    settings = QUICK | {"temperature": "25 degC", "hold": "1 min", "levels": "0.1", "ramp": "5 s"}
    rehearsal = ["--sim", "--like", "bench.toml", "--json", *flags("--set", settings)]
    assert json.loads(labctl("run", "torsion-creep", *rehearsal))["state"] == "finished"


def test_the_manuals_descriptions_conform():
    blocks = re.findall(
        r"```toml\n(\[devices.*?)```", (ROOT / "docs/drivers.md").read_text("utf-8"), re.S
    )
    assert len(blocks) == 3
    for block in blocks:
        table = tomllib.loads(block)["devices"]["bath"]
        assert_conforms(table["driver"], table)
