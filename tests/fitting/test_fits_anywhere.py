"""A fit has the same bits on workers and ranks, and after a resume."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fits import BOX, DATA, T, curve, jacobian, residuals
from launching import checks_in, require
from scipy import optimize
from support import bits

import pyopso

FORMS = {
    "differences": {},
    "exact": {"jac": jacobian},
    "concurrent": {"concurrency": 6},
    "concurrent and exact": {"concurrency": 6, "jac": jacobian},
    "wide": {"concurrency": 40},
    "wide and exact": {"concurrency": 12, "jac": jacobian},
    "constrained": {"constraints": {"type": "ineq", "fun": lambda x: x[0] * x[1] - 0.8}},
    "pso": {"method": "pso", "particles": 10, "loss": "huber"},
}


def fit(fun=residuals, **options):
    return pyopso.least_squares(fun, BOX, **{"seed": 3, "maxfev": 900} | options)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_placement_changes_nothing(form):
    expected = bits(fit(**form))
    with ThreadPoolExecutor(3) as threads:
        assert bits(fit(workers=threads, **{"concurrency": "batch"} | form)) == expected
    assert len(fit(keep_evaluations=True, **form).evaluations) == 900
    if "jac" not in form and "constraints" not in form:
        assert (
            bits(fit(lambda x: curve(T, *x.T[:, :, None]) - DATA, vectorized=True, **form))
            == expected
        )


def test_processes_and_asynchronous_runs():
    expected = fit(concurrency=4)
    assert bits(fit(concurrency=4, workers=2)) == bits(expected)
    np.testing.assert_allclose(
        fit(asynchronous=True, workers=2, maxfev=2000).stderr, expected.stderr, rtol=1e-5
    )


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_fit_that_is_cut_again_and_again_resumes_to_the_same_bits(tmp_path, form):
    calls = itertools.count(1)

    def failing(x):
        if next(calls) % 37 == 0:
            raise ConnectionError
        return residuals(x)

    while True:
        try:
            result = fit(failing, checkpoint=tmp_path / "fit", resume=True, **form)
            break
        except ConnectionError:
            continue
    assert bits(result) == bits(fit(**form))


@pytest.mark.parametrize("form", ["differences", "exact", "constrained"])
def test_spare_rows_take_a_fit_along_a_valley_in_fewer_rounds(form):
    def valley(points):
        rounds.append(len(points))
        return np.c_[100 * (points[:, 1] - points[:, 0] ** 2), 1 - points[:, 0]]

    def slopes(points):
        return [[[-200 * x, 100], [-1, 0]] for x, _ in points]

    options = {"method": "local", "x0": [-1.9, 2], "vectorized": True}
    options |= {"jac": slopes} if form == "exact" else {}
    if form == "constrained":
        options["constraints"] = optimize.LinearConstraint([1, 1], ub=3)
    counts = []
    for concurrency in ("batch", 64):
        rounds = []
        result = pyopso.least_squares(valley, [(-5, 5)] * 2, concurrency=concurrency, **options)
        np.testing.assert_allclose(result.x, 1, atol=1e-6)
        counts.append(len(rounds))
    assert counts[1] < 0.8 * counts[0]


@pytest.mark.parametrize("limit", [([0, 0, 1], 11), ([0, 1, 0], 1)])
def test_a_local_fit_that_cannot_be_feasible_ends_soon(limit):
    box, beyond = [(0, 10), (0.3, 0.3), (0, 10)], optimize.LinearConstraint(*limit)
    result = pyopso.least_squares(
        residuals, box, x0=[1, 0.3, 3], constraints=beyond, method="local"
    )
    assert (result.success, result.nfev < 500) == (False, True)


def test_another_loss_is_another_problem(tmp_path):
    fit(checkpoint=tmp_path / "fit", maxfev=20)
    with pytest.raises(pyopso.errors.CheckpointError, match="loss was"):
        fit(checkpoint=tmp_path / "fit", resume=True, loss="huber")


def test_known_points_start_a_fit():
    first = fit(keep_evaluations=True)
    np.testing.assert_allclose(
        fit(known=first.evaluations, maxfev=25).stderr, first.stderr, rtol=1e-5
    )


@pytest.mark.parametrize("check", checks_in("fitting"))
def test_on_ranks(check):
    require("fitting", check, 3)
