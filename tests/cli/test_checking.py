"""What labctl check says of a noisy line, and of calibrations."""

import json

import pytest
from wire_support import in_virtual_time, torsion_world

from labctl.bench.bench import Bench
from labctl.cli import checking
from labctl.station.inspection import Inspection


async def findings(*faults, seed=0):
    world = torsion_world(*faults, seed=seed)
    found = await Inspection(Bench(world.bench(), links=world.link_to), world.link_to).run()
    return {each.device: each for each in found}


@in_virtual_time
async def test_a_noisy_line_never_passes():
    assert not any(it.problems or it.warnings for it in (await findings()).values())
    noisy = [(await findings("dial:garbled,chance=0.5", seed=n))["dial"] for n in range(12)]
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
