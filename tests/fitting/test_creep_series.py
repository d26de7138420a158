import itertools
import json
import math

import numpy as np
import pytest
from fitting.synthetic import (
    DAY,
    KGF_PER_CM2,
    LEVELS,
    LIMIT_TORQUE,
    STRESS_PER_TORQUE,
    TRUTH,
    logged_run,
    meschyan_strain,
    saved,
)

from labctl.engine.job import Job, Simulation
from labctl.engine.launch import new_run
from labctl.engine.pace import Pace
from labctl.engine.process import conduct
from labctl.errors import InputError, LabctlError
from labctl.fitting.models import find_model
from labctl.fitting.records import fit_files
from labctl.script.testfile import find_test
from support import HOUR, ROOT, labctl_json

SLOPE = 3e-5
STRESSES = np.array(LEVELS) * LIMIT_TORQUE * STRESS_PER_TORQUE


def clay(celsius):
    return TRUTH | {"q": TRUTH["q"] + SLOPE * (celsius - 21)}


def twin(folder, seed, celsius, levels, **changed):
    run = logged_run(seed, clay(celsius or 21) | changed, levels, 50 / len(levels), sparsest=14400)
    if celsius:
        run["temperature"] = np.full(run["time"].size, celsius + 273.15)
    return saved(folder / f"twin{seed}.csv", run)


def fit(paths, model="meschyan", **settings):
    return fit_files(find_model(model), paths, settings, {})


def assert_holds(found, truth):
    for name, value in truth.items():
        parameter = found.parameters[name]
        assert 0.75 * value < parameter.low <= value <= parameter.high, name


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    folder, twins = tmp_path_factory.mktemp("twins"), itertools.product((14, 40), LEVELS)
    paths = [twin(folder, n, celsius, [level]) for n, (celsius, level) in enumerate(twins)]
    return fit(paths, outer_diameter="101 mm", inner_diameter="50 mm", height="24 mm")


def test_twins_give_the_law_and_its_change_with_temperature(campaign):
    hot = clay(40)["q"]
    assert_holds(campaign, clay(14) | {"q_slope": SLOPE, "q_40C": hot})
    assert_holds(campaign, {"viscosity_40C": KGF_PER_CM2 * DAY / hot})
    assert (campaign.settings["q_temperature"], campaign.warnings) == ("14 degC", [])


def test_isochrones_are_the_strains_at_equal_times(campaign):
    isochrones = campaign.details["temperatures"][1]["isochrones"]
    assert [each["days"] for each in isochrones] == [1, 10, 50]
    for each in isochrones:
        age = np.array([each["days"] * DAY])
        expected = [meschyan_strain(clay(40), [0], [stress], age)[0] for stress in STRESSES]
        assert each["strain"] == pytest.approx(expected, rel=0.01, abs=4e-4)
        assert all(each["measured"])


def test_nonlinear_stresses_lie_under_the_elastic_beyond_the_knee(campaign):
    least, *_, most = campaign.details["temperatures"][0]["rim_stresses"]
    assert least["ring_kPa"] == pytest.approx(least["elastic_kPa"])
    assert most["elastic_kPa"] == pytest.approx(STRESSES[-1] / 1e3, rel=0.005)
    assert most["solid_kPa"] < most["ring_kPa"] < 0.95 * most["elastic_kPa"]


def test_the_bingham_line_goes_through_the_steady_rates(campaign):
    bingham = campaign.details["temperatures"][1]["bingham"]
    rates = clay(40)["q"] * np.maximum(STRESSES - 24e3, 0) / KGF_PER_CM2
    assert bingham["rate_per_day"] == pytest.approx(rates, abs=1e-5)
    expected = {"q_per_day": clay(40)["q"], "tau0_kPa": 24}
    assert bingham["lines"]["elastic"] == pytest.approx(expected, rel=0.05)
    assert bingham["lines"]["ring"]["tau0_kPa"] < 24


def test_every_figure_has_something_to_draw(campaign):
    figures = json.loads(json.dumps(campaign.to_json(), allow_nan=False))["figures"]
    assert {"Creep curves at 14 °C", "Viscosity against temperature"} < {
        f["title"] for f in figures
    }
    assert all(0 < len(s["x"]) == len(s["y"]) <= 300 for f in figures for s in f["series"])


def test_tables_take_their_own_heights_and_temperatures(tmp_path):
    # The second gauge reads double, as on a ring twice as high.
    doubled = {name: 2 * clay(40)[name] for name in ("A", "C", "q")}
    paths = [twin(tmp_path, 0, None, LEVELS), twin(tmp_path, 1, None, LEVELS, **doubled)]
    found = fit(paths, height="24 mm, 48 mm", temperature="21 degC, 40 degC")
    assert_holds(found, {"A": TRUTH["A"], "q_40C": clay(40)["q"]})
    assert "height" not in found.settings


def test_unlike_twins_are_warned_of_or_get_their_own_amplitudes(tmp_path):
    paths = [twin(tmp_path, 0, 21, LEVELS), twin(tmp_path, 1, 40, LEVELS, A=0.33, C=0.45)]
    assert "misses the readings" in fit(paths).warnings[0]
    found = fit(paths, by_temperature="true")
    assert_holds(found, {"A_21C": 0.25, "A_40C": 0.33, "C_40C": 0.45, "q_40C": clay(40)["q"]})


def test_twins_that_scatter_do_not_spoil_the_flow(tmp_path):
    sizes = 1 + 0.05 * np.random.default_rng(1).normal(size=10)
    paths = []
    for seed, (celsius, level) in enumerate(itertools.product((14, 40), LEVELS)):
        own = {name: sizes[seed] * clay(celsius)[name] for name in ("A", "C", "q")}
        paths.append(twin(tmp_path, seed, celsius, [level], **own))
    found = fit(paths)
    assert_holds(found, clay(14) | {"q_slope": SLOPE})
    assert found.details["scatter"] == pytest.approx(sizes.std(), rel=0.5)


@pytest.mark.parametrize("seed", [0, 4])
def test_a_temperature_without_flow_leaves_the_line_open(tmp_path, seed):
    found = fit([twin(tmp_path, seed, 21, LEVELS), twin(tmp_path, seed + 1, 40, [0.1])]).parameters
    known = [name for name in found if name[0] in "qtv" and found[name].determined]
    assert known == ["tau0", "q_21C", "viscosity_21C"]


def test_another_law_fits_a_series_but_knows_no_temperature(tmp_path):
    found = fit([twin(tmp_path, 0, 21, [0.3]), twin(tmp_path, 1, 40, [0.6])], "hereditary")
    assert found.parameters["beta"].value == pytest.approx(TRUTH["n"], rel=0.15)
    assert "ignores that" in found.warnings[0]


def test_a_bad_series_names_the_cause(tmp_path):
    warm, bare, idle = (
        twin(tmp_path, *each) for each in ((0, 21, [0.5]), (1, 0, [1]), (2, 9, [0]))
    )
    for paths, settings, message in (
        ([warm, warm], {}, "named twice"),
        ([warm, bare], {}, "twin1.csv has no temperature"),
        ([warm, bare], {"height": "1 mm, 2 mm, 3 mm"}, "3 values for 2 files"),
        ([warm], {"isochrones": "1 day"}, "is for a series"),
    ):
        with pytest.raises(InputError, match=message):
            fit(paths, **settings)
    with pytest.raises(LabctlError, match=r"twin2\.csv: .*not been loaded"):
        fit([warm, idle])


def test_a_rehearsed_campaign_returns_the_slope_of_q(tmp_path):
    runs = []
    for seed, (celsius, level) in enumerate([(14, 0.81), (21, 0.48), (21, 0.67), (40, 0.81)]):
        runs.append(tmp_path / f"{seed}.labctl")
        script, written = find_test(str(ROOT / f"examples/campaign/twin_at_{celsius}C.toml"))
        written |= {"levels": level, "consolidation_time": "1 h", "hold": "25 day"}
        job = Job(script, written, Simulation({}, seed, HOUR))
        opening = new_run(job, runs[-1], Pace.of_rehearsal(math.inf, HOUR), live_fit=False)
        state, reason = conduct(opening, math.inf, lambda controller: None)
        assert state == "finished", reason
    found = labctl_json("fit", "meschyan", *runs)
    assert found["parameters"]["q_slope"]["determined"]
    assert found["parameters"]["q_slope"]["value"] == pytest.approx(2e-5, rel=0.1)
    assert "0.labctl is a simulated run." in found["notes"]
