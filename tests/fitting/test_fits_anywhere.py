"""A fit has the same bits on workers and ranks, and after a resume."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from fits import BOX, DATA, T, curve, jacobian, residuals
from launching import checks_in, require
from support import bits

import pyopso

FORMS = {
    "differences": {},
    "exact": {"jac": jacobian},
    "concurrent": {"concurrency": 6},
    "concurrent and exact": {"concurrency": 6, "jac": jacobian},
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
