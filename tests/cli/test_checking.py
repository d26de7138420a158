"""labctl ports and check."""

import asyncio
import json
import subprocess
import sys
import tomllib

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo
from wire_support import FarEnd, in_virtual_time, torsion_world

from labctl.bench.bench import Bench
from labctl.cli import checking
from labctl.links.memory import MemoryLink
from labctl.station.inspection import Inspection
from support import ROOT, command, eventually


def test_ports_offers_a_serial_number_only_if_it_is_unique(tmp_path, monkeypatch, capsys):
    found = [ListPortInfo(str(tmp_path / name)) for name in "abc"]
    for port, serial_number in zip(found, ("A1", "TWIN", "TWIN"), strict=True):
        port.serial_number = serial_number
    monkeypatch.setattr(list_ports, "comports", lambda: found)
    checking.ports(as_json=True)
    names = [port["name"] for port in json.loads(capsys.readouterr().out)["ports"]]
    assert names == ["usb:A1", str(tmp_path / "b"), str(tmp_path / "c")]


async def inspect(text, links):
    findings = await Inspection(Bench(text, links=links), links).run()
    return {finding.device: finding for finding in findings}


async def inspect_rig(*faults, seed=0):
    world = torsion_world(*faults, seed=seed)
    return await inspect(world.bench(), world.link_to)


@in_virtual_time
async def test_a_noisy_line_never_passes():
    assert not any(it.problems or it.warnings for it in (await inspect_rig()).values())
    noisy = [(await inspect_rig("dial:garbled,chance=0.5", seed=n))["dial"] for n in range(12)]
    assert all(each.problems for each in noisy)
    assert any("the line is noisy" in each.problems[-1] for each in noisy)


@pytest.mark.parametrize("as_json", [False, True])
def test_lapsed_calibrations_are_printed(tmp_path, monkeypatch, capsys, as_json):
    async def nothing(self):
        return []

    lapse = "the calibration of shear expired"
    monkeypatch.setattr(Inspection, "run", nothing)
    monkeypatch.setattr(Bench, "lapses", lambda self, start, end: [lapse])
    text = torsion_world().bench().replace("sim://", "absent-")
    (tmp_path / "bench.toml").write_text(text, "utf-8")
    checking.check(tmp_path / "bench.toml", as_json=as_json)
    out = capsys.readouterr().out
    assert json.loads(out)["warnings"] == [lapse] if as_json else f"Warning: {lapse}" in out


@in_virtual_time
async def test_check_reports_every_device_and_moves_nothing():
    world = torsion_world("bath:local", "dial:silence", "analog:unplug")
    found = await inspect(world.bench(), world.link_to)
    assert "local mode" in found["bath"].problems[0]
    assert "no reply" in found["dial"].problems[0]
    assert "unplugged" in found["analog"].problems[0]
    assert (found["motor"].problems, found["motor"].readings) == ([], {"twist": "0 deg"})
    await asyncio.sleep(60)
    world.catch_up()
    assert (world.rig.motor.state.shaft, world.rig.bath.state.running) == (0, False)


@in_virtual_time
async def test_check_warns_of_an_instrument_that_a_scan_would_leave_behind():
    def links(port, _):
        return MemoryLink(port, FarEnd(lambda request: [(0.2, b"0%cA+001.2340\r" % request[0])]))

    text = '[devices.mux]\ndriver = "mitutoyo"\nport = "COM1"\ngauges = [1, 2]\n'
    text += '[channels.x]\ndevice = "mux"\ninput = 2\n'
    assert "a reading takes 0.4 s" in (await inspect(text, links))["mux"].warnings[0]
    assert (await inspect('patience = "2 s"\n' + text, links))["mux"].warnings == []


@pytest.mark.parametrize(
    ("true_baud", "noise", "advice"),
    [
        (19200, b"\xf8\x80", "Add baud = 19200 to [devices.bath]"),
        (300, b"\xf8\x80", "Bytes arrive but make no sense at 4800 7E1"),
        (300, None, "Nothing answers at 4800 7E1"),
    ],
)
@in_virtual_time
async def test_check_seeks_the_baud_rate_with_the_identity_query_alone(true_baud, noise, advice):
    ends = []

    def links(port, settings):
        ends.append(FarEnd(lambda _: b"JULABO CF31\r\n" if settings.baud == true_baud else noise))
        return MemoryLink(port, ends[-1])

    text = '[devices.bath]\ndriver = "julabo"\nport = "COM1"\n[channels.t]\ndevice = "bath"\n'
    assert advice in (await inspect(text, links))["bath"].advice
    assert {request for end in ends for request in end.heard} == {b"version\r"}


@pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")
def test_a_labs_bench_is_served_checked_and_traced(tmp_path, here):
    import serial

    served, like = tmp_path / "served.toml", ROOT / "examples/benches/eurotherm.toml"
    serve = command("sim", "torsion-creep", "--like", like, "--bench-out", served)
    with subprocess.Popen(serve, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as rig:
        try:
            text = eventually(lambda: served.exists() and served.read_text("utf-8"))
            devices = tomllib.loads(text)["devices"]
            text = text.replace(devices["indicator"]["port"], str(tmp_path / "absent"))
            served.write_text(text.replace("\nport =", '\ntimeout = "10 s"\nport ='), "utf-8")
            with serial.Serial(devices["motor"]["port"], exclusive=True):
                done = here("check", "--bench", served, "--json", "--trace", tmp_path / "trace")
        finally:
            rig.terminate()
    found = {each["device"]: each for each in json.loads(done.stdout)["devices"]}
    assert done.returncode == 1
    assert found["bath"]["readings"] == {"temperature": "22 degC"}
    assert found["conditioner"]["problems"] == found["counter"]["problems"] == []
    assert "there is no port" in found["indicator"]["problems"][0]
    assert "in use by another program" in found["motor"]["problems"][0]
    assert "> 01 03 80 02 00 02 4c 0b" in (tmp_path / "trace").read_text("utf-8")
