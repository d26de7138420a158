import asyncio
import math

import pytest
from manual_support import BENCHES, PER_KG, HandLab

from labctl.bench.bench import Bench
from labctl.bench.schema import CalibrationTable
from labctl.client.status import read_status
from labctl.clock import VirtualLoop
from labctl.engine.job import Job, Simulation
from labctl.engine.launch import new_run
from labctl.engine.pace import Pace
from labctl.engine.rereduction import rereduce
from labctl.engine.steps.feasibility import check_plan
from labctl.errors import InputError
from labctl.fitting.live import fit_run
from labctl.script.protocol import Script
from labctl.simulation.world import World
from labctl.store.reader import RunReader
from support import HOUR, QUICK, script

TWO_LOADS = """
    await test.ramp(rig.loader, "3.7 N*m", over="1 min")
    await test.hold("1 min")
    await test.ramp(rig.loader, "6.6 N*m", over="1 min", until=exceeds(rig.shear, "9 mm"))
    await test.hold("1 min")
"""
EYE = 'driver = "by-eye"\nunit = "mm"\nresolution = "0.01 mm"\n'
THERMOMETER = """
[devices.glass]
driver = "by-eye"
unit = "degC"
resolution = "0.1 K"
"""


@pytest.fixture
def hand_lab(tmp_path):
    labs = []

    def make(*arguments, **options):
        labs.append(HandLab(tmp_path, *arguments, **options))
        return labs[-1]

    yield make
    for lab in labs:
        lab.close()


def first_reading(lab, text, channel="displacement"):
    with pytest.raises(InputError, match="a first reading is taken twice"):
        lab.enter(text, channel)
    lab.enter(text, channel)


def rehearse(path, bench):
    settings = {"consolidation_time": "0 s", "dwell": "1 min", "hold": "2 day"}
    simulation = Simulation(idle_scan=HOUR).resembling(BENCHES / bench)
    job = Job(Script.find("torsion-creep"), settings, simulation)

    async def main():
        async with new_run(job, path, Pace.of_rehearsal(math.inf, HOUR), live_fit=False) as run:
            run.recorder.writer.database.execute("PRAGMA synchronous = OFF")
            await run.run()

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        runner.run(main())
    with RunReader(path) as run:
        status, fit = read_status(run), fit_run(run)
    assert (status["state"], status["warnings"], len(status["holds"])) == ("finished", [], 5)
    for name in ("A", "gamma1", "n"):
        assert fit.parameters[name].value == pytest.approx(status["truth"][name]["value"], rel=0.03)
    return fit


def test_torsion_creep_finishes_on_a_eurotherm_with_dead_weights(tmp_path):
    fit = rehearse(tmp_path / "run", "dead_weights.toml")
    longer = CalibrationTable.read({"from": "mm", "to": "mm", "coefficients": [0, 1.1]})
    rereduce(tmp_path / "run", tmp_path / "new", {("displacement", "calibration"): longer})
    with RunReader(tmp_path / "new") as run:
        again = run.latest_fit()["parameters"]["A"]["value"]
    assert again == pytest.approx(1.1 * fit.parameters["A"].value, rel=0.005)


def test_and_with_its_gauge_read_by_eye(tmp_path):
    rehearse(tmp_path / "run", "by_eye.toml")
    with RunReader(tmp_path / "run") as run:
        typed = [each for _, each in run.events() if each.subject == "enter"]
        plotted = run.values_at(["displacement"], [1, run.sample_count()])
    assert 60 < len(typed) == sum(value is not None for *_, value in plotted) < 120


def test_a_step_waits_for_the_operator_and_is_timed_from_their_word(hand_lab):
    lab = hand_lab("dead_weights", TWO_LOADS).begin()
    assert lab.await_request()["text"].startswith("Add the hanger + 2 kg, so that loader carries")
    status = lab.wait(14 * HOUR).status()
    assert (status["activity"], status["alarms"], status["step"]["number"]) == ("asking", [], 1)
    lab.hang().wait(2)
    confirmed = lab.events("operator")[-1].t
    assert lab.journal()[1].started == pytest.approx(confirmed, abs=1)
    assert {value for t, value in lab.good("torque") if t < confirmed} == {0}
    assert lab.good("torque")[-1][1] == pytest.approx(2.5 * PER_KG) == lab.rig.torque


def test_a_resume_says_what_should_hang_and_asks_for_nothing_twice(hand_lab):
    lab = hand_lab("dead_weights", TWO_LOADS).begin().hang().wait(5).crash().resume().wait(3)
    assert lab.asked("weights") is None
    assert "should still carry the hanger + 2 kg" in lab.events("weights")[-1].message
    lab.await_request()
    text = lab.crash().resume().wait(3).asked("weights")["text"]
    assert text.startswith("Look first")
    assert "It carried the hanger + 2 kg = 2.5 kg" in text
    with pytest.raises(InputError, match="no such question"):
        lab.tell("answer", choice="done", question="weights-loader-1")
    assert lab.hang().finish()["state"] == "finished"
    assert lab.rig.torque == pytest.approx(4.5 * PER_KG)


@pytest.mark.parametrize(("word", "kg"), [("unchanged", 2.5), ("done", 4.5)])
def test_a_specimen_that_fails_meanwhile_gets_no_more_weight(hand_lab, word, kg):
    lab = hand_lab("dead_weights", TWO_LOADS).begin().hang()
    lab.await_request()
    lab.rig._gauge_seat = 12e-3
    lab.wait_until(lambda: lab.asked("weights")["text"].startswith("Do not change the weights"))
    lab.tell("answer", choice=word)
    lab.tell("continue")
    assert lab.finish()["readings"]["torque"]["value"] == pytest.approx(kg * PER_KG)
    assert lab.journal()[2].outcome["reason"] == "exceeded"


def test_no_weight_is_asked_for_while_an_interlock_holds(hand_lab):
    lab = hand_lab("dead_weights", TWO_LOADS).begin()
    lab.await_request()
    assert lab.fault("dial:silence,for=60 s").wait(45).asked("weights")["choices"][0] == "unchanged"
    lab.tell("answer", choice="unchanged")
    assert lab.wait(5).asked("weights") is None
    assert lab.await_request()["text"].startswith("Add the hanger")


def test_readings_are_dense_after_a_load_and_are_stored_once(hand_lab):
    steps = """
        await test.zero(rig.shear)
        await test.ramp(rig.loader, 3.7, over=0)
        await test.hold("1 day")
    """
    lab = hand_lab("by_eye", steps).begin()
    assert lab.wait(100).status()["step"]["kind"] == "zero"
    first_reading(lab, "1,50")
    lab.await_request()
    assert lab.status()["questions"][0]["key"] == "read-displacement"
    assert lab.tell("answer", choice="0.15 cm") == "displacement reads 1.5 mm"
    lab.hang()
    loaded = lab.journal()[2].started
    for text in ("1,6", "1,7", "1,8", "1,9"):
        lab.wait_until(lambda: lab.asked("read")).enter(text)
    times, values = zip(*lab.good("displacement")[2:], strict=True)
    assert [t - loaded for t in times] == pytest.approx([15, 30, 60, 120], rel=0.25)
    assert values == pytest.approx([1e-4, 2e-4, 3e-4, 4e-4])

    status = lab.wait(15 * HOUR).status()  # The operator has gone home.
    assert (status["activity"], status["alarms"], status["warnings"]) == ("working", [], [])
    shown = status["readings"]["displacement"]
    assert (shown["value"], shown["quality"]) == (pytest.approx(0.4), "not read")
    assert shown["age"] > 14 * HOUR
    assert lab.finish()["state"] == "finished"
    assert len(lab.good("displacement")) == 6


def test_a_doubtful_reading_is_queried_and_a_confirmed_one_trips_its_interlock(hand_lab):
    limit = '\n[[interlocks]]\nchannel = "displacement"\nabove = "5 mm"\n'
    lab = hand_lab("by_eye", 'await test.hold("1 day")', edit=lambda text: text + limit).begin()
    first_reading(lab, "1.2")
    with pytest.raises(
        InputError, match=r"12\.5 mm is not recorded yet, since it is 11\.3 mm from"
    ):
        lab.enter("12,5")
    lab.enter("1,25")
    with pytest.raises(InputError, match="not recorded yet"):
        lab.enter("6")
    lab.wait(2).crash().resume().wait(2).enter("6,01")
    assert [value for _, value in lab.good("displacement")] == pytest.approx(
        [1.2e-3, 1.25e-3, 6.01e-3]
    )
    assert lab.wait(HOUR).status()["activity"] == "held"

    with pytest.raises(InputError, match="first enter what displacement shows"):
        lab.tell("reset", channel="displacement")
    lab.enter("6.1")
    lab.tell("reset", channel="displacement")
    lab.wait(2).tell("answer", choice="done")
    assert lab.wait(2).asked("read")
    first_reading(lab, "0")
    lab.enter("0,2")
    assert lab.good("displacement")[-1][1] == pytest.approx(6.3e-3)


def test_settling_asks_for_the_thermometer_at_both_ends_of_its_dwell(hand_lab):
    def edit(text):
        return (
            text.replace('temperature]\ndevice = "bath"', 'temperature]\ndevice = "glass"')
            + THERMOMETER
        )

    settle = 'await test.settle(rig.bath, "30 degC", within="0.5 K", dwell="7 min")'
    lab = hand_lab("dead_weights", settle, edit=edit).begin()
    first_reading(lab, "27", "temperature")
    lab.wait_until(lambda: lab.asked("read"), HOUR, every=30).enter("29,8", "temperature")
    assert lab.wait(6 * 60).asked("read") is None
    assert lab.wait(2 * 60).asked("read")
    lab.enter("86 degF", "temperature")
    assert lab.finish(10)["state"] == "finished"


def test_a_ramp_that_ends_as_it_begins_leaves_no_request_behind(hand_lab):
    steps = """
        class at_once(exceeds):
            def observe(self, t, value):
                return True

        await test.ramp(rig.loader, 3.7, over=0, until=at_once(rig.shear, "1 mm"))
        await test.hold(5)
    """
    lab = hand_lab("dead_weights", steps).begin()
    assert lab.finish(60)["state"] == "finished"
    assert not [each for each in lab.events("question") if "Add" in each.message]


def test_a_calibrated_thermostat_reaches_the_true_temperature(hand_lab):
    def edit(text):
        calibration = 'calibration = { from = "degC", to = "degC", coefficients = [1, 1, 0.001] }'
        return text.replace("[channels.temperature]", f"[channels.temperature]\n{calibration}")

    settle = 'await test.settle(rig.bath, "25 degC", within="0.3 K", dwell="1 min")'
    lab = hand_lab("dead_weights", settle, edit=edit).begin()
    assert lab.finish(HOUR)["state"] == "finished"
    assert lab.rig.bath.temperature == pytest.approx(298.15, abs=0.35)


def servo_bench_by_eye():
    text = World.build("torsion").bench().replace("sim://", "/dev/")
    text = text.replace('driver = "sylvac"\nport = "/dev/dial"\nresolution = "0.01 mm"\n', EYE)
    return text.replace('follows = "twist"', 'above = "20 mm"').replace("ratio =", "# ratio =")


BY_EYE = (BENCHES / "by_eye.toml").read_text("utf-8")
SERVO = servo_bench_by_eye()
LIMIT = '\n[[interlocks]]\nchannel = "displacement"\n'


@pytest.mark.parametrize(
    ("bench", "what", "complaint"),
    [
        (BY_EYE, {"mode": "slow-shear"}, "would all go on at once"),
        (BY_EYE, {"levels": [0.01]}, "the nearest that the weights come to 0.188.* is 0 N"),
        (BY_EYE, {"until": "stable"}, "'stable' could never be met.* less than 2 h apart"),
        (BY_EYE, {"until": "steady-flow", "hold": "4 day"}, "'steady flow' could never be met"),
        (BY_EYE, "await test.lock(rig.loader)", "cannot travel, lock"),
        (BY_EYE + LIMIT + 'frozen = "1 h"', {}, "frozen needs every scan's reading"),
        (BY_EYE + '[channels.copy]\ndevice = "dial"', {}, "give each a device"),
        (
            SERVO.replace('travel = "60 deg"', 'rate = "9 deg/s"'),
            {},
            "following a failing specimen",
        ),
        (
            SERVO.replace('torque]\ndevice = "indicator"', 'torque]\ndevice = "ring"')
            + '[devices.ring]\ndriver = "by-eye"\nunit = "N*m"\nresolution = "0.1 N*m"',
            {},
            "no load can be controlled by it",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 70 else "",
)
def test_what_could_never_work_is_refused_before_the_start(tmp_path, bench, what, complaint):
    test = (
        (script(what), {})
        if isinstance(what, str)
        else (Script.find("torsion-creep"), QUICK | what)
    )
    with pytest.raises(InputError, match=complaint):
        asyncio.run(new_run(Job(*test, Bench(bench)), tmp_path / "run", Pace()).__aenter__())
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("bench", "settings"),
    [(SERVO, {}), (BY_EYE, {"until": "stable", "stable_time": "3 day"})],
    ids=["a motor with its own limit", "a window that the readings can fill"],
)
def test_what_can_work_is_let_through(bench, settings):
    job = Job(Script.find("torsion-creep"), settings, Bench(bench))
    check_plan(job.plan, job.bench)
    assert job.bench.channels["displacement"].input.by_eye
    assert sum(step.kind == "ramp" for step in job.plan.steps) == 5


def test_a_step_that_the_walk_did_not_foresee_is_refused_when_it_comes(hand_lab):
    steps = """
        if await test.read(rig.shear):
            await test.ramp(rig.loader, "20 N*m", over="1 day")
    """
    status = hand_lab("dead_weights", steps).begin().finish()
    assert status["state"] == "failed"
    assert "would all go on at once" in status["reason"]
