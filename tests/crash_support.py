"""Crashing a run again and again, and checking that its specimen could not tell."""

import random

from labctl.fitting.live import fit_run
from labctl.store.reader import RunReader
from support import QUICK

# A clay 240 times quicker than the paper's, so that an hour stands for ten days.
QUICK_CLAY = {"gamma1": "100 /h", "gamma2": "5 /h", "q": "0.1 /h"}
LONGER = QUICK | {"hold": "30 min", "delay": "3 min", "ramp": "20 s", "levels": [0.2, 0.4, 0.6]}


def committed(lab):
    with RunReader(lab.path) as run:
        return [row for page in run.values(list(run.channels)) for row in page]


def crash_and_resume(lab, downtime):
    before = committed(lab)
    lab.crash().wait(downtime)
    try:
        lab.resume()
    finally:
        assert committed(lab)[: len(before)] == before, "a committed sample was lost"


def crash_at_random(lab, seed, crashes, duration):
    """Returns how many crashes there were time for."""
    dice, began = random.Random(seed), lab.loop.time()
    moments = sorted(dice.uniform(0, duration) for _ in range(crashes))
    for count, moment in enumerate(moments):
        if not lab.wait(max(began + moment - lab.loop.time(), dice.random())).is_running:
            return count
        crash_and_resume(lab, dice.uniform(0, 2))
    return crashes


def check_undisturbed(lab, reference):
    """The same steps, once each, for the same time, and never a load beyond its step's."""
    journal = lab.journal()
    assert [entry.intent for entry in journal] == [entry.intent for entry in reference.journal()]
    for entry in journal:
        if entry.intent["kind"] == "hold":
            assert 0 <= entry.outcome["elapsed"] - entry.intent["at_most"] + 1e-3 < 2
    load = 0.0
    ramps = [entry for entry in journal if entry.intent["kind"] == "ramp"]
    for ramp, following in zip(ramps, [*ramps[1:], None], strict=True):
        target, end = ramp.intent["target"], following.started if following else float("inf")
        peak = max(torque for t, torque in lab.torques if t < end)
        assert abs(peak - target) <= 0.01 * (target - load)
        load = target


def fitted(lab):
    with RunReader(lab.path) as run:
        return fit_run(run).parameters


def check_same_fit(ours, theirs):
    """Two runs have their own noise, so each may be off by its own interval."""
    for name in ("A", "C", "n", "gamma1"):
        one, other = ours[name], theirs[name]
        assert one.determined
        assert abs(one.value - other.value) <= (one.high - one.low) + (other.high - other.low)
        assert abs(one.value / other.value - 1) < 0.05
