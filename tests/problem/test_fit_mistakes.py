"""Mistakes in a fit or its derivatives are refused, or reported early."""

import numpy as np
import pytest

import pyopso
from pyopso.errors import CheckpointError, PyopsoWarning

T = np.linspace(0, 4, 20)
Y = 3 * np.exp(-T)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


@pytest.mark.parametrize("guess", [[1, 2], np.array([1.0, 2.0]), (1, 2, 3)])
def test_a_first_guess_in_the_place_of_the_bounds_is_refused(guess):
    with pytest.raises(ValueError, match="is bounds, not p0"):
        pyopso.curve_fit(decay, T, Y, guess)


def test_curve_fit_raises_if_its_budget_ends_before_the_fit_has_settled():
    with pytest.raises(RuntimeError, match="found no fit") as caught:
        pyopso.curve_fit(decay, T, Y, (0, 9), maxfev=2, seed=1)
    assert caught.value.partial_result.nfev == 2


def test_a_resume_is_refused_after_a_change_that_leaves_the_best_value_alone(tmp_path):
    def fit(**changed):
        given = {"data": np.zeros(2), "checkpoint": tmp_path / "run", "resume": True} | changed
        return pyopso.least_squares(lambda p: p, [(0, 1)] * 2, x0=[0, 0], maxfev=9, seed=1, **given)

    assert fit().fun == 0
    for _ in range(2):
        with pytest.raises(CheckpointError, match="the sigma changed"):
            fit(sigma=[1, 2])
    assert fit(sigma=[1, 2], resume="unchecked").fun == 0


@pytest.mark.filterwarnings("always")
def test_a_wrong_jac_is_reported_while_the_run_goes_on(recwarn):
    warned = []

    def fun(x):
        warned.append(len(recwarn))
        return x @ x

    pyopso.minimize(fun, [(-5, 5)] * 3, jac=lambda x: -x, maxfev=3000, seed=1)
    assert [one.category for one in recwarn] == [PyopsoWarning]
    assert warned[1500] == 1
