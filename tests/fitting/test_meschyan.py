import json
from functools import partial

import numpy as np
import pytest
from fitting.synthetic import (
    COUNT,
    DAY,
    LEVELS,
    TRUTH,
    fit,
    logged_run,
    meschyan_strain,
    rows,
    start,
    table,
    until,
)

from labctl.errors import InputError, LabctlError
from labctl.fitting.models import find_model

TOLERANCES = {"A": 0.02, "C": 0.02, "n": 0.02, "gamma1": 0.05, "gamma2": 0.05}
TOLERANCES |= {"q": 0.2, "tau0": 0.15}
STIFF = {"A": 0.38, "C": 0.47, "gamma1": 13, "gamma2": 0.15, "n": 2.2, "q": 1e-3, "tau0": 33}


def determined(found):
    return {name for name, parameter in found.parameters.items() if parameter.determined}


def held(found, truth=TRUTH):
    """For each determined parameter, whether its interval holds the truth."""
    return [p.low <= truth[name] <= p.high for name, p in found.parameters.items() if p.determined]


def assert_recovered(found, truth=TRUTH):
    assert determined(found) == set(truth)
    for name, tolerance in TOLERANCES.items():
        assert found.parameters[name].value == pytest.approx(truth[name], rel=tolerance), name


@pytest.mark.parametrize(("truth", "levels"), [(TRUTH, LEVELS), (STIFF, (*LEVELS, 0))])
def test_stepped_tests_give_back_the_truth(truth, levels):
    found = fit(logged_run(0, truth, levels))
    assert_recovered(found, truth)
    assert found.r2 > 0.9999
    assert not found.warnings


@pytest.mark.parametrize(("noise", "seeds"), [(1.0, 10), (0.0, 5)])
def test_intervals_hold_the_truth_and_are_narrow(noise, seeds):
    fits = [fit(logged_run(seed, noise=noise)) for seed in range(seeds)]
    for name, truth in TRUTH.items():
        found = [each.parameters[name] for each in fits]
        assert np.mean([p.low <= truth <= p.high for p in found]) >= 0.9, name
        assert max(p.high - p.low for p in found) / 2 < truth * TOLERANCES[name], name


def test_intervals_hold_while_the_test_is_under_way():
    fits = [fit(until(logged_run(seed), days)) for seed, days in enumerate(range(3, 48, 4))]
    verdicts = [verdict for found in fits for verdict in held(found)]
    assert len(verdicts) > 45
    assert np.mean(verdicts) >= 0.95


@pytest.mark.parametrize(
    ("levels", "days", "known"),
    [
        (LEVELS, 9.9, {"gamma1"}),
        (LEVELS, 19.9, {"A", "C", "gamma1", "gamma2", "n"}),
        ((0.67,), 0.9, {"gamma1"}),
        ((0.67,), 10, {"gamma1", "gamma2"}),
        ((0.67, 0), 20, {"gamma1", "gamma2"}),
    ],
)
def test_only_what_the_loading_reveals_is_determined(levels, days, known):
    found = fit(until(logged_run(1, levels=levels), days))
    assert determined(found) == known
    assert all(held(found))
    assert found.parameters["q"].low is found.parameters["q"].high is None


@pytest.mark.parametrize("change", [{"q": 0.0}, {"tau0": 75.0}])
def test_flow_at_fewer_than_two_levels_is_not_determined(change):
    assert determined(fit(logged_run(2, TRUTH | change))) == set(TRUTH) - {"q", "tau0"}


def test_the_slow_part_is_not_mistaken_for_the_next_step():
    truth = TRUTH | {"gamma1": 22.0}
    found = fit(logged_run(3, truth, days=0.5))
    assert found.parameters["n"].value == pytest.approx(truth["n"], rel=0.02)
    assert all(held(found, truth))


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_sparse_table_may_log_a_step_on_either_row(side):
    found = fit(table(partial(meschyan_strain, TRUTH), every=7200, side=side))
    assert {name: p.value for name, p in found.parameters.items()} == pytest.approx(TRUTH, 2e-3)


def test_gaps_and_failed_readings_do_no_harm():
    run = logged_run(4)
    run["displacement"][::9] = run["torque"][4::13] = np.nan
    run["torque"][(run["time"] > 44 * DAY) & (run["time"] < 45 * DAY)] = np.nan
    found = fit(rows(run, np.abs(run["time"] - 26 * DAY) > 1.5 * DAY))
    assert_recovered(found)
    assert all(held(found))


def test_a_drifting_gauge_is_flagged_and_widens_the_intervals():
    run = logged_run(5)
    sound = fit(run).parameters["A"]
    run["displacement"] += 5 * COUNT * np.sin(run["time"] / (3 * DAY))
    found = fit(run)
    assert "intervals are widened" in found.warnings[0]
    assert all(held(found))
    assert found.parameters["A"].high - found.parameters["A"].low > 10 * (sound.high - sound.low)


@pytest.mark.parametrize(("drift", "warned"), [(0.4, False), (5.0, True)])
def test_only_the_temperature_under_load_is_judged(drift, warned):
    run = until(logged_run(6), 9)
    run["temperature"] = np.where(run["time"] < DAY, 313.15, 294.15 + drift * run["time"] / 864e3)
    assert any("temperature" in warning for warning in fit(run).warnings) == warned


def test_chunks_and_earlier_fits_leave_no_trace():
    run = until(logged_run(7, sparsest=300), 19)
    estimator = start()
    for number, chunk in enumerate(np.array_split(np.arange(run["time"].size), 50)):
        estimator.add(rows(run, chunk))
        if number == 20:
            estimator.fit()
    assert estimator.fit() == fit(run)


def test_the_curve_lies_on_the_readings_and_the_json_is_strict():
    run = until(logged_run(8), 15)
    run["displacement"] += 0.004
    found = json.loads(json.dumps(fit(run).to_json(), allow_nan=False))
    extras = {"curve", "notes", "details", "settings", "figures", "failure"}
    assert set(found) == {"model", "samples", "r2", "warnings", "parameters", *extras}
    assert found["parameters"]["tau0"]["unit"] == "kPa"
    time, fitted = found["curve"]["time"][1:], found["curve"]["fitted"][1:]
    assert 100 < len(time) < 200
    assert time[-1] == run["time"][-1]
    assert fitted == pytest.approx(np.interp(time, run["time"], run["displacement"]), abs=1.5e-5)


def test_the_ring_and_the_reference_stress_are_settings():
    found = fit(logged_run(9), height="12 mm", reference_stress="0.5 kgf/cm^2", resolution="10 um")
    assert found.parameters["A"].value == pytest.approx(2 * 0.25 * 0.5**2.05, rel=0.005)


@pytest.mark.parametrize(
    ("days", "reason"),
    [(-2, "not been loaded"), (-0.01, "not been loaded"), (1e-4, "too few"), (0.01, "moved")],
)
def test_too_early_a_fit_says_why(days, reason):
    with pytest.raises(LabctlError, match=reason):
        fit(until(logged_run(0), days))


def test_a_gauge_that_reads_backwards_is_named():
    run = until(logged_run(0), 15)
    with pytest.raises(LabctlError, match="against the load"):
        fit(run | {"displacement": -run["displacement"]})


def test_bad_input_names_the_mend():
    with pytest.raises(InputError, match="did you mean 'meschyan'"):
        find_model("meschan")
    with pytest.raises(InputError, match="less than outer_diameter"):
        start(inner_diameter="11 cm")
    with pytest.raises(InputError, match="with displacement or strain, but was given time, tor"):
        start().add({"time": np.zeros(3), "torque": np.zeros(3), "stress": np.zeros(3)})
