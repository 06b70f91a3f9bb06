"""What a Python objective may do and return."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from support import bits, sphere

from pyopso import Optimizer, minimize
from pyopso.functions import rastrigin

BOX = [(-5, 5)] * 3
QUICK = {"method": "pso", "maxiter": 10, "seed": 1}
either_form = pytest.mark.parametrize("vectorized", [False, True])


@pytest.mark.parametrize("method", ["pso", "adaptive", "cooperative"])
def test_nan_ranks_last_and_is_counted(method):
    nans = []

    def half(x):
        nans.append(x[0] < 0)
        return np.nan if x[0] < 0 else (x[0] - 1) ** 2

    result = minimize(half, [(-5, 5)], method=method, seed=1)
    assert result.x == pytest.approx([1], abs=1e-5)
    assert result.nfail == sum(nans) > 0


def picky(x):
    if (x[..., 0] < -1).any():
        raise ValueError("out of range")
    return (x**2).sum(axis=-1)


@either_form
def test_an_exception_comes_through_as_it_is(vectorized):
    with pytest.raises(ValueError, match="out of range") as caught:
        minimize(picky, BOX, vectorized=vectorized, **QUICK)
    assert caught.traceback[-1].name == "picky"
    assert caught.value.partial_result.nfev < 40


@either_form
def test_skipping_ranks_exactly_the_points_that_raised_last(vectorized):
    skipped = minimize(picky, BOX, vectorized=vectorized, on_error="skip", **QUICK)
    assert skipped.nfail > 0
    quiet = minimize(lambda x: np.nan if x[0] < -1 else picky(x), BOX, **QUICK)
    failures = f"{quiet.nfail} of {quiet.nfev} evaluations failed"
    said = f"{quiet.message} {failures}; the first error was: ValueError: out of range"
    assert bits(skipped) == bits(quiet) | {"message": said}


@either_form
@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit])
def test_skipping_does_not_swallow_an_exit(vectorized, error):
    def leave(x):
        raise error

    with pytest.raises(error):
        minimize(leave, BOX, vectorized=vectorized, on_error="skip")


@either_form
def test_the_objective_owns_its_argument(vectorized):
    kept = []

    def vandal(x):
        value = rastrigin(x)
        x[...] = len(kept)
        kept.append(x)
        return value

    result = minimize(vandal, BOX, vectorized=vectorized, **QUICK)
    assert bits(result) == bits(minimize(rastrigin, BOX, **QUICK))
    assert all((x == number).all() for number, x in enumerate(kept))


@pytest.mark.parametrize(
    "wrap",
    [
        int,
        np.float32,
        np.int16,
        np.array,
        lambda v: np.array([[v]]),
        lambda v: [v],
        Decimal,
        Fraction,
    ],
)
def test_any_one_real_number_is_accepted(wrap):
    result = minimize(lambda x: wrap(round(sphere(x))), BOX, **QUICK)
    assert bits(result) == bits(minimize(lambda x: float(round(sphere(x))), BOX, **QUICK))


@pytest.mark.parametrize(
    "wrap", [list, tuple, lambda v: v[:, None], lambda v: v.astype(int), lambda v: v.repeat(2)[::2]]
)
def test_any_column_of_real_numbers_is_accepted(wrap):
    result = minimize(lambda x: wrap(np.round(rastrigin(x))), BOX, vectorized=True, **QUICK)
    assert bits(result) == bits(minimize(lambda x: round(rastrigin(x)), BOX, **QUICK))


@either_form
def test_a_masked_value_is_no_value(vectorized):
    result = minimize(lambda x: np.ma.sqrt(x[..., 0] - 1) + 1, BOX, vectorized=vectorized, **QUICK)
    assert result.fun >= 1
    assert result.nfail > 0


@pytest.mark.parametrize("on_error", ["raise", "skip"])
@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        (None, TypeError, "one real number; got None"),
        ("1.5", TypeError, "one real number; got str '1.5'"),
        (1j, TypeError, "one real number; got complex"),
        (np.complex128(1), TypeError, "one real number; got complex128"),
        (np.ones(3), ValueError, r"one real number; got 3, in shape \(3,\)"),
    ],
)
def test_anything_else_from_a_point_is_named(value, error, message, on_error):
    with pytest.raises(error, match=message):
        minimize(lambda x: value, BOX, on_error=on_error)


@pytest.mark.parametrize(
    ("fun", "error", "message"),
    [
        (np.sum, ValueError, r"must return shape \(40,\).*got shape \(\)"),
        (lambda x: x[0], ValueError, r"must return shape \(40,\).*got shape \(3,\)"),
        (lambda x: x, ValueError, r"got shape \(40, 3\)"),
        (lambda x: None, TypeError, "got None"),
        (lambda x: [None] * len(x), TypeError, "got list"),
        (lambda x: x[:, 0] + 0j, TypeError, "got a complex128 array"),
    ],
)
def test_anything_else_from_a_batch_is_named(fun, error, message):
    with pytest.raises(error, match=message):
        minimize(fun, BOX, vectorized=True, **QUICK)


@pytest.mark.parametrize(("particles", "dim"), [(40, 3), (5, 5), (2, 2), (7, 1)])
def test_scipys_layout_is_caught_even_in_a_square_batch(particles, dim):
    options = {"dim": dim, "particles": particles, "vectorized": True, **QUICK}
    with pytest.raises(ValueError, match=r"layout is \(n, d\)"):
        minimize(lambda x: (x**2).sum(axis=0), (-1, 1), **options)
    right = minimize(lambda x: rastrigin(x), (-1, 1), **options)
    assert bits(right) == bits(minimize(rastrigin, (-1, 1), **options))


@pytest.mark.skipif(sys.version_info < (3, 11), reason="exceptions have no notes")
def test_scipys_layout_is_mentioned_when_it_makes_the_function_raise():
    with pytest.raises(ValueError, match=r"layout is \(n, d\)"):
        minimize(lambda x: np.ones(3) @ x, BOX, vectorized=True, **QUICK)


@either_form
@pytest.mark.parametrize(("args", "centre"), [((1, 2), 3), ([0.5], 0.5), (2.0, 2)])
def test_args_follow_the_point(vectorized, args, centre):
    def fun(x, *parts):
        return ((x - sum(parts)) ** 2).sum(axis=-1)

    result = minimize(fun, BOX, args=args, vectorized=vectorized, seed=1)
    assert result.x == pytest.approx([centre] * 3, abs=1e-6)


def test_an_objective_may_itself_minimize():
    def outer(x):
        return minimize(lambda y: (y[0] - x[0]) ** 2 + y[0] ** 2, [(-5, 5)], maxfev=200, seed=1).fun

    result = minimize(lambda x: outer(x) + (x[0] - 3) ** 2, [(-5, 5)], maxfev=150, seed=1)
    assert result.x == pytest.approx([2], abs=1e-3)


@pytest.mark.parametrize("fun", [rastrigin, sphere])
def test_runs_on_several_threads_do_not_disturb_each_other(fun):
    def run(seed):
        return bits(minimize(fun, BOX, method="pso", maxiter=200, seed=seed))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(8))) == [run(seed) for seed in range(8)]


def test_one_optimizer_refuses_a_second_thread():
    errors = []

    def intrude():
        with pytest.raises(RuntimeError, match="another thread") as caught:
            optimizer.ask()
        errors.append(caught)

    def callback(result):
        thread = threading.Thread(target=intrude)
        thread.start()
        thread.join()

    optimizer = Optimizer(BOX, callback=callback, **QUICK)
    assert optimizer.run(rastrigin).nit == len(errors) == 10


def test_a_run_that_skipped_every_point_says_how_to_see_why():
    result = minimize(lambda x: x.misspelt, BOX, on_error="skip", **QUICK)
    assert not result.success
    assert "on_error set to raise" in result.message
