"""Many dense equalities are met by steps from factors that all points share."""

import numpy as np
import pytest
from scipy import optimize
from support import Spy

import pyopso


def blend(seed, low, kept):
    """Equalities of which one is redundant, and inequalities, that a point in the box meets."""
    rng = np.random.default_rng(seed)
    rows, inside = rng.normal(size=(17, 40)), rng.uniform(0.05, 1, 40)
    rows[11] = rows[0] - 2 * rows[3]
    at = rows @ inside
    rule = optimize.LinearConstraint(rows, at, at + np.repeat([0, 0.5], [12, 5]), kept)
    centre, weights = rng.uniform(-2, 2, 40), rng.uniform(1, 10, 40)
    return (lambda x: weights @ (x - centre) ** 2), [(low, 3)] * 40, rule, inside


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("low", [-3, 0])
def test_the_optimum_is_found_and_kept_points_meet_every_row(low, kept):
    fun, bounds, rule, inside = blend(1, low, kept)
    spy = Spy(fun)
    result = pyopso.minimize(spy, bounds, constraints=rule, maxfev=6000, seed=1)
    distinct = np.arange(17) != 11
    rows, lb, ub = rule.A[distinct], rule.lb[distinct], rule.ub[distinct]
    parts = [optimize.LinearConstraint(rows[k], lb[k], ub[k]) for k in (lb == ub, lb < ub)]
    best = optimize.minimize(fun, inside, bounds=bounds, constraints=parts, tol=1e-10).fun
    assert result.success
    assert result.fun == pytest.approx(best, rel=1e-3)
    values = np.array(spy.points) @ rule.A.T
    met = ((values >= rule.lb - 1e-9) & (values <= rule.ub + 1e-9)).all(axis=1)
    assert met.all() if kept else met[:100].all()
