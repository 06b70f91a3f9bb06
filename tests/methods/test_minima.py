"""`res.minima`, and the search for several."""

import itertools

import numpy as np
import pytest
from support import bits, drive, sphere

import pyopso
from pyopso import Status, minimize

BOX = [(-5, 5)] * 2
CORNERS = np.array([[3, 2], [-2.805118, 3.131313], [-3.779310, -3.283186], [3.584428, -1.848127]])


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def corners_of(result):
    return sorted(
        np.flatnonzero(abs(CORNERS - one.x).max(axis=1) < 1e-5).item() for one in result.minima
    )


@pytest.mark.parametrize("seed", range(5))
def test_all_of_himmelblaus_minima_take_1000_evaluations(seed):
    result = minimize(himmelblau, BOX, minima=4, maxfev=1000, seed=seed)
    assert corners_of(result) == [0, 1, 2, 3]
    values = [one.fun for one in result["minima"]]
    assert values == sorted(values) == [himmelblau(one.x) for one in result.minima]
    assert (result.minima[0].x.tolist(), values[0]) == (result.x.tolist(), result.fun)


def test_the_default_method_reports_the_minima_that_it_met():
    result = minimize(himmelblau, BOX, seed=1, maxfev=10_000)
    assert 1 < len(corners_of(result)) == len(set(corners_of(result)))
    assert "minima" not in result
    assert minimize(himmelblau, BOX, method="pso", maxiter=3).minima is None


@pytest.mark.parametrize("options", [{}, {"minima": 5}])
def test_a_narrow_valley_or_a_plateau_gives_no_false_minima(options):
    def valley(x):
        return min(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, 300)

    result = minimize(valley, BOX, seed=1, maxfev=20_000, **options)
    assert len(result.minima) == 1
    assert ("1 of the 5 minima" in result.message) == bool(options)


def test_the_best_of_many_minima_are_found_without_a_budget():
    result = minimize(pyopso.functions.rastrigin, dim=2, minima=5, seed=1)
    assert result.status == Status.CONVERGED
    assert [round(one.fun, 4) for one in result.minima] == [0, *[0.995] * 4]


def test_wide_bounds_do_not_merge_minima():
    assert corners_of(minimize(himmelblau, [(-3000, 3000)] * 2, minima=4, seed=1)) == [0, 1, 2, 3]


def test_maxima_constraints_and_names():
    result = pyopso.maximize(
        lambda p: -himmelblau([p["a"], p["b"]]),
        {"a": (-5, 5), "b": (-5, 5)},
        constraints={"type": "ineq", "fun": lambda p: p["a"]},
        minima=2,
        maxfev=3000,
        seed=1,
    )
    assert sorted(round(one.x["b"]) for one in result.minima) == [-2, 2]
    assert result.minima[0].fun >= result.minima[1].fun > -1e-9


def test_a_fit_finds_each_of_its_solutions():
    def equations(x):
        return [x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7]

    assert corners_of(pyopso.least_squares(equations, BOX, minima=4, maxfev=500, seed=1)) == [
        0,
        1,
        2,
        3,
    ]


@pytest.mark.parametrize("options", [{}, {"minima": 4}, {"minima": 4, "concurrency": 7}])
def test_saving_at_every_fifth_step_changes_nothing(tmp_path, options):
    options = {"maxfev": 2500, "seed": 2, **options}
    optimizer = pyopso.Optimizer(BOX, **options)
    while not optimizer.done:
        drive(optimizer, himmelblau, 5)
        optimizer.save(tmp_path / "run")
        optimizer = pyopso.Optimizer.load(tmp_path / "run")
    resumed, expected = optimizer.result(), minimize(himmelblau, BOX, **options)
    for one, other in itertools.zip_longest(
        [resumed, *resumed.minima], [expected, *expected.minima]
    ):
        assert bits(one) == bits(other)


@pytest.mark.parametrize(
    "options",
    [{"method": "pso"}, {"noise": True}, {"polish": False}, {"minima": 0}],
)
def test_what_it_does_not_suit_is_refused(options):
    with pytest.raises(ValueError, match="minima"):
        minimize(sphere, BOX, **{"minima": 2} | options)
