import math

import pytest

from labctl.errors import InputError
from labctl.simulators.clay import Clay, ClayParameters

DAY, KGF_CM2, CELSIUS = 86400.0, 98066.5, 273.15
AT_14C = {"A": 0.28, "C": 0.37, "n": 2.12, "q": "0.000441 /day", "tau0": "0.30 kgf/cm^2"}


def clay_of(**parameters):
    return Clay(ClayParameters.read(parameters))


def creep(clay, days, stress, celsius=21, steps_a_day=48):
    """`stress` is in kgf/cm²."""
    for _ in range(round(days * steps_a_day)):
        clay.step(DAY / steps_a_day, stress * KGF_CM2, celsius + CELSIUS)
    return clay.state.creep


def measure(days):
    """The paper's measure of creep, with its mean parameters."""
    return 0.31 * (1 - math.exp(-10 * days)) + 0.08 * (1 - math.exp(-0.19 * max(days - 1, 0)))


def test_the_step_end_strains_of_the_papers_14_degree_series():
    clay, per_torque = clay_of(**AT_14C), 2 * 5.05 / (math.pi * (5.05**4 - 2.5**4))
    ends = [creep(clay, 10, level * 192 * per_torque) for level in (0.1, 0.3, 0.48, 0.67, 0.81)]
    assert ends == pytest.approx([0.0027389, 0.028244, 0.078119, 0.160112, 0.242266], rel=3e-5)


def test_flow_follows_the_temperature_history():
    clay = clay_of(A=0, C=0)
    for days, celsius in ((10, 14), (5, 40), (2, 21)):
        strain = creep(clay, days, 0.78, celsius)
    assert strain == pytest.approx(0.5 * (10 * 0.000425 + 5 * 0.000945 + 2 * 0.000565))
    assert creep(clay, 5, 0.27) == strain


def test_unloading_recovers_all_but_the_flow():
    clay, flow = clay_of(), 0.000565 * 0.5 * 10
    creep(clay, 10, 0.78)
    assert creep(clay, 3, 0) == pytest.approx(0.78**2.14 * (measure(13) - measure(3)) + flow)
    assert creep(clay, 100, 0, steps_a_day=2) == pytest.approx(flow, rel=1e-5)


@pytest.mark.parametrize(("kilopascals", "fails"), [(98, False), (100, True)])
def test_creep_accelerates_only_above_the_strength(kilopascals, fails):
    clay = clay_of(gamma1="1 /s")
    strains = [creep(clay, 0.02, kilopascals * 1e3 / KGF_CM2, steps_a_day=1000) for _ in range(3)]
    assert (strains[2] - strains[1] > 1.5 * (strains[1] - strains[0])) == fails


@pytest.mark.parametrize("delay", ["0 s", "1e-12 s", "1 ms", "1 s"])
def test_a_short_delay_is_nearly_none(delay):
    clay = clay_of(delay=delay, A=0, q="0 /day")
    assert creep(clay, 5, 1.0) == pytest.approx(0.39 * (1 - math.exp(-0.95)), rel=1e-5)


def test_its_memory_does_not_grow():
    clay = clay_of()
    creep(clay, 5, 0.5, steps_a_day=1000)
    assert len(clay.state.slow_history) < 160


@pytest.mark.parametrize("change", [{"A": 0.5}, {"inner_diameter": "101 mm"}, {"n": 0.5}])
def test_an_impossible_clay_is_refused(change):
    with pytest.raises(InputError):
        clay_of(**change)
