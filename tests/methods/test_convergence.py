"""The default method stops at the answer, and soon, whatever the units and the bounds."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

import pyopso

SEEDS = pytest.mark.parametrize("seed", range(3))


def search(fun, bounds, seed=1, **options):
    return pyopso.minimize(fun, bounds, method="adaptive", vectorized=True, seed=seed, **options)


def bowl(points, centre=3.0):
    return np.sum((points - centre) ** 2, axis=-1)


@pytest.mark.parametrize("bounds", [(0, 1e12), (0, 1e14), (0, 1e100), (-1e20, 1e20), (-1e14, 0)])
@pytest.mark.parametrize("budget", [{}, {"maxfev": 5000}, {"concurrency": 16}], ids=str)
def test_a_small_answer_is_found_in_very_wide_bounds(bounds, budget):
    centre = 3 if bounds[1] > 0 else -3
    result = search(lambda points: bowl(points, centre), [bounds] * 3, **budget)
    assert result.x == pytest.approx(centre, abs=1e-5)


@SEEDS
def test_a_tiny_answer_is_found_although_the_bounds_give_no_hint(seed):
    result = search(lambda x: bowl(x * [1e13, 10], 2), [(0, 1)] * 2, seed)
    assert result.x == pytest.approx([2e-13, 0.2], rel=1e-5, abs=0)


@SEEDS
def test_a_filter_is_fitted_in_bounds_of_many_decades(seed):
    frequencies = 2j * np.pi * np.logspace(1, 7, 25)

    def impedance(x):
        return x[..., :1] + x[..., 1:2] / (1 + frequencies * x[..., 1:2] * x[..., 2:])

    truth = np.array([50, 2e4, 4e-9])
    data = impedance(truth)
    bounds = [(1e-2, 1e9), (1e-2, 1e9), (1e-14, 1)]
    result = search(lambda x: np.sum(np.abs(impedance(x) / data - 1) ** 2, axis=1), bounds, seed)
    assert result.x == pytest.approx(truth, rel=1e-4, abs=0)


@pytest.mark.parametrize("power", [-200, -40, 40])
@pytest.mark.parametrize("polish", [True, False])
def test_a_fit_takes_the_same_steps_in_any_unit(power, polish):
    times = np.linspace(0, 5, 30)
    data = 2 * np.exp(-0.7 * times) + np.exp(-3 * times) + 1e-3 * np.sin(40 * times)

    def fit(unit):
        def misfit(x):
            model = x[:, :1] * np.exp(-x[:, 1:2] * times) + x[:, 2:3] * np.exp(-x[:, 3:] * times)
            return unit * np.sum((model - data) ** 2, axis=1)

        return search(misfit, [(0, 10)] * 4, polish=polish)

    plain, scaled = fit(1.0), fit(2.0**power)
    assert (scaled.nfev, scaled.x.tolist()) == (plain.nfev, plain.x.tolist())


@SEEDS
@pytest.mark.parametrize("integrality", [True, False, [True, False] * 2])
def test_a_start_in_the_only_well_of_a_flat_box_is_followed(integrality, seed):
    centre = np.array([700, 31, 402, 958])
    result = search(
        lambda points: np.minimum(0, bowl(points, centre) - 300),
        [(0, 1000)] * 4,
        seed,
        x0=centre + np.array([6, -5, 7, -4]),
        integrality=integrality,
    )
    assert result.x == pytest.approx(centre, abs=1e-4)


@SEEDS
def test_an_easy_constrained_problem_ends_soon(seed):
    rules = LinearConstraint([[1, 1, 1], [1, -1, 0]], [1, 0.5], [1, np.inf])
    result = search(lambda x: bowl(x, 0.2), [(0, 1)] * 3, seed, constraints=rules)
    assert result.x == pytest.approx([7 / 12, 1 / 12, 1 / 3], abs=1e-5)
    assert result.status == pyopso.Status.CONVERGED
    assert result.nfev < 5000


@SEEDS
def test_runs_agree_though_they_use_different_parts_of_the_tolerance(seed):
    rules = LinearConstraint([[1, 1, 1, 1], [0, 1, 1, 0]], [0, 1], 1)
    result = search(lambda x: bowl(x, [0.3, 0.2, 0.5, 0.4]), [(0, 1)] * 4, seed, constraints=rules)
    assert result.fun == pytest.approx(0.295)
    assert result.nfev < 5000


@SEEDS
def test_an_idle_variable_costs_little(seed):
    idle = search(lambda points: bowl(points[:, 1:]), [(-5, 5)] * 6, seed)
    assert idle.fun < 1e-15
    assert idle.nfev < 2 * search(bowl, [(-5, 5)] * 6, seed).nfev


def test_the_cost_of_maxiter_has_no_cliff_and_the_callback_sees_all_of_it():
    def counts(dim):
        seen = []
        fun = pyopso.functions.schwefel_1_2
        result = pyopso.minimize(
            fun, dim=dim, maxiter=5, seed=1, callback=lambda now: seen.append(now.nfev)
        )
        assert seen[-1] == result.nfev
        return result.nfev

    assert counts(201) < 1.1 * counts(200)


@pytest.mark.parametrize("limit", [{"maxiter": 9}, {"patience": 5}], ids=str)
def test_an_iteration_is_a_fixed_number_of_evaluations(limit):
    runs = [pyopso.minimize(rosen, [(-5, 5)] * 4, seed=seed, **limit) for seed in range(5)]
    assert np.median([run.fun for run in runs]) < 1e-8
    assert runs[0].history["nit"].tolist() == list(range(runs[0].nit + 1))
    assert 100 * runs[0].nit < runs[0].nfev < 100 * (runs[0].nit + 2)
    assert "maxiter" not in limit or (runs[0].nit, runs[0].nfev) == (9, 1000)
