import time

import pytest

from labctl.cli.show import status_lines
from labctl.engine.job import Job, Simulation
from labctl.errors import InputError
from labctl.script.protocol import Script
from support import HOUR, script


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (
            'await test.hold("40 day")\nawait test.ramp(rig.loader, "26 N*m", over="1 min")',
            r"line 7: 26 N\*m is above the bench's limit of 25 N\*m",
        ),
        ('await test.settle(rig.bath, 21, within="1 K", dwell=0)', "below the bench's limit"),
        ('await test.ramp(rig.loader, "1 kg", over=1)', "not a unit of a torque"),
        ('await test.ramp(rig.loader, float("nan"), over=1)', "not a usable number"),
        ('await test.ramp(rig.bath, "1 N*m", over=1)', "ramp needs a loader"),
        ('await test.hold("1 h", at_least="2 h")', "least time .* is more than"),
        ('await test.hold("1 h", until=[lambda: True])', "until takes conditions"),
        ("await test.hold(9, until=exceeds(rig.shear, 1) or exceeds(rig.bath, 1))", "join .* with"),
        ("await test.zero(rig.loader)", "would move the limits"),
        ('await test.hold("1 h")\nawait test.hodl("1 h")', "line 7: AttributeError"),
        ('test.hold("1 h")\nawait test.hold("2 h")', "'hold for 1 h' has no await"),
        ('if test.ask("Unload?", ["yes"]) == "yes": pass', "'ask: Unload.' has no await"),
        ("if test.read(rig.shear) < 1: pass", "'read displacement' has no await"),
        ("async def unload(): await test.hold(1)\nunload()", "call of unload has no await"),
        (
            "from labctl.protocols.torsion_creep import unload\nunload(test, rig, settings)",
            "call of unload has no await",
        ),
        ('await test.read(rig.shear)\ntest.hold("1 h")', "'hold for 1 h' has no await"),
        ('await test.hold(await test.read(rig.bath))\nawait test.hold("1 hrz")', "not a unit"),
        ("import asyncio\nawait asyncio.sleep(5)", "line 7: a script may await only steps"),
        ("await test.hold(", "line 6: '\\(' was never closed"),
        ('await test.fit("meschyen", {})', "did you mean 'meschyan'"),
        ('await test.fit("meschyan", {"force": rig.loader})', "no column 'force'"),
    ],
)
def test_a_bad_script_is_refused_before_there_is_a_run(body, complaint):
    with pytest.raises(InputError, match=complaint):
        Job(script(body), {}, Simulation())


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("x = 1", "has 0 @protocol functions"),
        ("import nothing_of_the_kind", "line 1: ModuleNotFoundError"),
        ("from labctl import protocol\n@protocol\ndef f(test): pass", "write the protocol as"),
    ],
)
def test_a_file_that_is_no_protocol_is_refused(source, complaint):
    with pytest.raises(InputError, match=complaint):
        Script("a", "a.py", source).load()


def test_the_plan_lists_steps_and_their_time():
    job = Job(Script.find("torsion-creep"), {"consolidation_time": "0 s"}, Simulation())
    assert job.plan.duration == 50 * 24 * HOUR + 2 * HOUR + 5 * 60
    assert [step.kind for step in job.plan.steps].count("ramp") == 5


def test_a_demand_made_from_a_reading_is_checked_when_it_is_made(new_lab):
    lab = new_lab("""
        room = await test.read(rig.bath)
        await test.settle(rig.bath, room + 1, within="0.5 K", dwell="1 s")
        await test.settle(rig.bath, room + 100, within="0.5 K", dwell="1 s")
    """)
    status = lab.start().finish()
    assert status["state"] == "failed"
    assert "above the bench's limit of 60 degC" in status["reason"]
    assert "--script MENDED.py" in list(status_lines(status))[-1]
    assert lab.rig.bath.state.setpoint == pytest.approx(296.15, abs=0.05)


def test_a_loop_that_only_a_real_reading_ends_is_not_blamed():
    body = """
        load = 0
        while await test.read(rig.shear) < 0.001:
            await test.ramp(rig.loader, load := load + 2, over=1)
    """
    cut_short = Job(script(body), {}, Simulation()).plan.cut_short
    assert cut_short.startswith("the rest depends on readings")
    assert "change max" not in cut_short


def test_scans_go_on_while_a_script_blocks(new_lab, monkeypatch):
    monkeypatch.setattr("labctl.engine.sequencer._THINKING_TIME", 0.001)
    monkeypatch.setattr("labctl.engine.sequencer.LONGEST_THOUGHT", 0.01)
    monkeypatch.setattr(time, "is_blocked", False, raising=False)
    lab = new_lab("""
        import time
        await test.hold("5 s")
        while time.is_blocked:
            time.sleep(0.01)
        await test.hold("5 s")
    """).start()
    time.is_blocked = True
    lab.wait(10).fault("dial:silence").wait(60)
    assert any("displacement stale" in key for key in lab.alarms())
    assert "the script is stuck" in lab.alarms()["step overdue"]["message"]
    time.is_blocked = False
    lab.world.clear_faults()
    assert lab.finish()["state"] == "finished"
