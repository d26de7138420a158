import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from wire_support import torsion_world

from labctl.errors import InputError
from labctl.simulation.faults import Fault


def test_a_fault_is_read_from_text():
    text = "dial:late, at=2day, for=1h, every=1 day, chance=0.5, delay=3s"
    assert Fault.parse(text) == Fault("dial", "late", 172800, 3600, 86400, 0.5, 3)
    assert Fault.parse("mains") == Fault("all", "mains", lasting=5)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("dail:silence", "did you mean 'dial'"),
        ("dial:silense", "did you mean 'silence'"),
        ("dial:heater", "dial has no fault 'heater'"),
        ("dial", "has no fault 'dial'"),
        ("", "has no fault ''"),
        ("dial:silence,at=5", "at: "),
        ("dial:silence,at=-1s", "at: "),
        ("dial:silence,at", "KEY=VALUE"),
        ("dial:silence,fro=1s", "did you mean 'for'"),
        ("dial:silence,chance=2", "chance: "),
        ("dial:unplug,chance=0.5", "chance= goes only with"),
        ("dial:unplug,delay=1h", "delay= goes only with late"),
        ("dial:silence,every=1h", "shorter than its every="),
    ],
)
def test_a_bad_text_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        torsion_world(text)


@pytest.mark.parametrize("timing", [{"every": 0}, {"lasting": 0}, {"at": math.nan}, {"chance": 0}])
def test_impossible_timing_is_refused_from_python_too(timing):
    with pytest.raises(InputError):
        Fault("dial", "silence", **timing)


def test_a_fault_includes_its_start_but_not_its_end():
    once = Fault("dial", "silence", at=10, lasting=5)
    assert [once.is_active(t) for t in (9.9, 10, 14.9, 15, 1e9)] == [0, 1, 1, 0, 0]
    assert once.next_change(15) == Fault("dial", "silence").next_change(0) == math.inf


@given(st.floats(0, 5e7), st.floats(1, 1e6), st.floats(0.001, 0.999))
def test_each_change_of_a_repeating_fault_is_a_change(at, every, share):
    fault, moment = Fault("dial", "silence", at, share * every, every), at
    for period in range(20):
        assert fault.is_active(moment)
        assert moment == pytest.approx(at + period * every, abs=1e-4, rel=0)
        moment = fault.next_change(moment)
        assert not fault.is_active(moment)
        moment = fault.next_change(moment)
