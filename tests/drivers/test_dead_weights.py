import itertools

import pytest

from labctl.drivers.dead_weights import DeadWeightOptions, DeadWeights
from labctl.errors import InputError

G = 9.80665
SET = {"5 kg": 2, "2 kg": 2, "1 kg": 1, "500 g": 1}


def loader(**options):
    return DeadWeights(DeadWeightOptions.read({"arm": "1 m", "weights": SET} | options))


def test_the_nearest_load_of_the_set_is_found():
    weights = loader(hanger="300 g")
    counts = itertools.product(range(3), range(3), range(2), range(2))
    possible = [0, *(0.3 + 5 * a + 2 * b + c + d / 2 for a, b, c, d in counts)]
    for kg in (0.1, 0.2, 0.9, 3.7, 9.6, 14.1, 30):
        nearest = min(possible, key=lambda mass: abs(mass - kg))
        assert weights.load_of(weights.choose([], kg * G, 1e3)) == pytest.approx(nearest * G)


@pytest.mark.parametrize(
    ("options", "present", "kg", "deed", "carried"),
    [
        ({}, [], 9, "add 5 kg + 2 x 2 kg", "5 kg + 2 x 2 kg = 9 kg"),
        ({}, [0, 2, 2], 5, "add 1 kg", "2 x 2 kg + 1 kg = 5 kg"),
        ({}, [0, 2, 2, 1], 7, "take off 2 kg + 1 kg, then add 5 kg", "5 kg + 2 kg = 7 kg"),
        ({"hanger": "1 kg"}, [], 1, "add the hanger", "the hanger"),
        ({"hanger": "1 kg"}, [1, 5], 0, "take off the hanger + 5 kg", "nothing"),
        ({"weights": {}}, [0, 1], 1.254, "add 250 g", "1.25 kg"),
        (
            {"hangers": 2},
            [],
            14,
            "add 5 kg + 2 kg to each of the 2 sides",
            "5 kg + 2 kg = 7 kg on each of the 2 sides",
        ),
    ],
)
def test_it_says_what_to_do_and_what_then_hangs(options, present, kg, deed, carried):
    weights = loader(**options)
    wanted = weights.choose(present, kg * G, 1e3)
    assert (weights.instruct(present, wanted), weights.describe(wanted)) == (deed, carried)


def test_it_never_passes_the_benchs_limit_to_come_nearer():
    assert loader().choose([], 4.9 * G, most=4.9 * G) == [0, 2, 2, 0.5]


def test_a_lever_gives_a_force():
    weights = loader(arm=None, ratio=10)
    assert (weights.unit, weights.load_of([0, 2])) == ("N", pytest.approx(20 * G))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"ratio": 10}, "give either arm"),
        ({"weights": {"5": 1}}, "has no unit"),
        ({"weights": {"5 N": 1}}, "'N' is not a unit of"),
        ({"weights": {"0 kg": 1}}, "above zero"),
    ],
)
def test_bad_options_are_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        loader(**options)
