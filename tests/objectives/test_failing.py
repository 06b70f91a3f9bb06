"""Runs whose evaluations fail, and users' habits that once misled."""

import itertools

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from support import bits, sphere

from pyopso import Status, minimize

BOX = [(-5, 5)] * 2
SKIP = {"on_error": "skip", "seed": 1}


def dying(fun, calls):
    count = itertools.count()

    def call(x):
        if next(count) >= calls:
            raise ConnectionError("the licence server is gone")
        return fun(x)

    return call


@pytest.mark.parametrize("options", [{}, {"concurrency": 5}, {"method": "pso", "concurrency": 5}])
def test_a_simulator_that_has_died_ends_the_run(search, options, tmp_path):
    options = (
        (options or search)
        | SKIP
        | {"maxfev": 5000, "checkpoint": tmp_path / "run", "resume": True}
    )
    bounds = BOX * 2
    result = minimize(dying(sphere, 25), bounds, **options)
    assert (result.success, result.status, result.fun) == (False, Status.FAILED, sphere(result.x))
    assert result.nfail == result.nfev - 25 < 300
    assert "ConnectionError: the licence server is gone" in result.message
    mended = minimize(sphere, bounds, **options)
    assert (mended.success, mended.nfail, mended.fun < 1e-3) == (True, result.nfail, True)


def test_a_constraint_that_raises_is_counted_and_may_end_the_run_too():
    # The first two calls find the constraint's length and its scale.
    margin = {"type": "ineq", "fun": dying(lambda x: x[0], 2 + 25)}
    result = minimize(sphere, BOX, constraints=margin, **SKIP)
    assert (result.success, result.nfail) == (False, result.nfev - 25)
    assert result.nfev < 300
    assert "the licence server is gone" in result.message


@pytest.mark.parametrize("options", [{}, {"method": "pso"}, {"concurrency": 8}])
def test_a_model_that_is_valid_only_in_a_small_region_runs_on(options):
    def narrow(x):
        if np.abs(x - 2).max() > 0.3:
            raise ValueError("no convergence")
        return sphere(x - 2)

    result = minimize(narrow, BOX, maxfev=10_000, x0=[2.2, 2.2], **SKIP, **options)
    assert (result.success, result.nfev, result.fun < 1e-8) == (True, 10_000, True)


@pytest.mark.parametrize("shape", [(3, 4), (5, 1)])
def test_a_matrix_as_x0_with_one_pair_of_bounds_needs_dim(shape):
    with pytest.raises(ValueError, match=f"For {shape[0]} starting points"):
        minimize(sphere, (0, 1), x0=np.zeros(shape), maxfev=9)
    assert minimize(sphere, (0, 1), x0=np.zeros(shape), dim=shape[1], maxfev=9).fun == 0


@pytest.mark.parametrize(
    ("answer", "stops"), [(1, True), (np.int64(1), True), (0, False), (17, False)]
)
def test_a_callback_may_return_1(answer, stops):
    result = minimize(sphere, BOX, method="pso", maxiter=3, callback=lambda _: answer)
    assert (result.status == Status.CALLBACK) == stops


@pytest.mark.parametrize("kind", [np.random.SeedSequence, np.random.PCG64, np.random.RandomState])
def test_numpys_other_sources_of_seeds(kind):
    seeds = [minimize(sphere, BOX, rng=kind(number), maxfev=1).seed for number in (4, 4, 5)]
    assert seeds[0] == seeds[1] != seeds[2]


def test_constraints_may_come_in_any_collection():
    both = [NonlinearConstraint(np.sum, 1, 2), NonlinearConstraint(np.sum, 1.5, 3)]
    forms = [both, set(both), iter(both), dict(enumerate(both)).values()]
    results = [bits(minimize(sphere, BOX, constraints=form, seed=1, maxfev=200)) for form in forms]
    assert results[1:] == results[:1] * 3


class Attached:
    """Behaves as a PyTorch tensor that requires grad."""

    def __init__(self, value, attached=True):
        self.value, self.attached = value, attached

    def detach(self):
        return Attached(self.value, False)

    def cpu(self):
        return self

    def __array__(self, *_, **__):
        if self.attached:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad")
        return np.asarray(self.value)


def test_a_tensor_that_requires_grad_is_a_number():
    run = {"seed": 1, "maxfev": 60}
    expected = bits(minimize(sphere, BOX, **run))
    assert bits(minimize(lambda x: Attached(sphere(x)), BOX, **run)) == expected
    batch = lambda rows: [Attached(sphere(x)) for x in rows]  # noqa: E731
    assert bits(minimize(batch, BOX, vectorized=True, **run)) == expected
