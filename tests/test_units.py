import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labctl import units
from labctl.errors import InputError


@pytest.mark.parametrize(
    ("text", "si", "expected"),
    [
        ("21 degC", "K", 294.15),
        ("21°C", "K", 294.15),
        ("68 degF", "K", 293.15),
        ("−5 °C", "K", 268.15),
        ("2 kgf/cm^2", "Pa", 196133.0),
        ("2 kgf/cm²", "Pa", 196133.0),
        ("2 kgf/cm2", "Pa", 196133.0),
        ("100 kgf·cm", "N*m", 9.80665),
        ("3 Nm", "N*m", 3.0),
        ("50 Ncm", "N*m", 0.5),
        ("10 day", "s", 864000.0),
        ("1e-2mm", "m", 1e-5),
        ("8.64/day", "1/s", 1e-4),
        ("8.64 1/day", "1/s", 1e-4),
        ("8.64 day^-1", "1/s", 1e-4),
        ("180 deg", "rad", math.pi),
        ("6 degC/min", "K/s", 0.1),
        ("3 mPa*s", "Pa*s", 0.003),
        ("30 %", "", 0.3),
        (0.3, "", 0.3),
    ],
)
def test_quantities_become_si(text, si, expected):
    assert units.parse(text, si) == pytest.approx(expected)


def test_a_difference_in_celsius_has_no_offset():
    assert units.parse("0.5 degC", "K", difference=True) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "si", "complaint"),
    [
        (21, "K", "has no unit; write it like '21 degC'"),
        ("21 C", "K", "not a unit of a temperature"),
        ("10 kg", "s", "not a unit of a time"),
        ("0,5 mm", "m", "use a decimal point"),
        ("3 Mm", "m", "did you mean 'mm'"),
        ("30 mPa", "Pa", "did you mean 'MPa'"),
        ("2 N/Mm2", "Pa", "did you mean 'mm'"),
        ("3 mmm", "m", "not a unit"),
        ("3 m**9**9**9", "m", "not a unit"),
        ("1 rad", "", "leave the unit out"),
        ("nan s", "s", "is not a time"),
        ("1e999 s", "s", "too large"),
        (True, "", "is not a plain number"),
    ],
)
def test_bad_quantities_are_refused_with_the_mend(text, si, complaint):
    with pytest.raises(InputError, match=complaint):
        units.parse(text, si)


@given(st.text("0123456789 .,-+e*/^()%°²msKdayNC_", max_size=30))
def test_any_text_is_a_finite_number_or_a_refusal(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(units.parse("1" + text, "s"))


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(5.5, "5.5 s"), (61, "1 min 1 s"), (3599.9, "1 h"), (86399, "1 d"), (871200, "10 d 2 h")],
)
def test_durations_show_in_two_units(seconds, text):
    assert units.show_duration(seconds) == text
