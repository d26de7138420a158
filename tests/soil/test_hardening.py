import numpy as np
import pytest
from scipy.integrate import solve_ivp

from labctl.soil.hardening import Hardening
from labctl.soil.history import History

LAW = Hardening(1.11e-6, 1e5, 1.2, reference_stress=1.0)


def test_ramps_follow_the_differential_equation():
    times, stresses = np.array([0.0, 300, 700, 1100]), np.array([20.0, 90, 10, 50])

    def rate(time, strain):
        return 1.11e-6 * np.interp(time, times, stresses) ** 1.2 / (1 + 1e5 * strain)

    solved = solve_ivp(rate, (0, 1100), [0.0], t_eval=times, rtol=1e-10, atol=1e-15)
    assert LAW.strain(History.of_ramps(times, stresses), times) == pytest.approx(solved.y[0])


def test_nothing_recovers_and_reversed_shear_is_alike():
    loaded, later = LAW.strain(History.of([0, 100], [50, 0]), [100, 5000])
    assert later == loaded > 0
    assert LAW.strain(History.of(0, -50), 100) == -loaded


def test_without_hardening_it_flows():
    assert Hardening(2.0, 0.0, 2.0, 1.0).strain(History.of(0, 3), 5) == pytest.approx(90)
