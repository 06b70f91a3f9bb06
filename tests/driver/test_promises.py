"""What holds for every way to search, beyond the promises that test_mixes.py checks."""

import logging
import random
import sys

import numpy as np
import pytest
from support import SEARCHES, Spy, bits, drive, peak_bytes, python, sphere

import pyopso
from pyopso import Optimizer, Status, maximize, minimize
from pyopso.functions import ackley, rastrigin

BOX = [(-5, 5), (-1, 3), (2, 2), (-4, 0.5), (0, 1e-3)]
# Binary PSO needs other bounds, and tests/methods/test_variants.py holds it to these promises.
FURTHER = {
    **{name: {"method": name, "particles": 19} for name in ("fips", "clpso", "spso2011")},
    "memory": SEARCHES["knn"] | {"social_memory": True},
    "printed": {"groups": 3, "safeguard": False},
    "found": {"groups": "auto"},
    "modelled": {"models": True},
}


@pytest.fixture(params=SEARCHES | FURTHER)
def search(request):
    return dict((SEARCHES | FURTHER)[request.param])


def patchy(x):
    return np.nan if x[0] < -1 else float(np.floor(4 * rastrigin(x)))


@pytest.mark.parametrize("maxfev", [1, 7, 1237])
def test_the_budget_is_spent_and_the_first_of_equal_points_wins(search, maxfev):
    spy = Spy(patchy)
    result = minimize(spy, BOX, maxfev=maxfev, seed=5, **search)
    values = np.array(spy.values)
    assert result.nfev == len(values) == maxfev
    assert result.nfail == np.isnan(values).sum()
    first_best = np.argmin(np.nan_to_num(values, nan=np.inf))
    np.testing.assert_array_equal(result.fun, values[first_best])
    np.testing.assert_array_equal(result.x, spy.points[first_best])


def test_the_history_is_the_best_so_far_after_each_iteration(search):
    spy = Spy(rastrigin)
    result = minimize(spy, BOX, maxfev=1237, seed=5, **search)
    history = result.history
    assert history.dtype.names == ("nit", "nfev", "fun")
    assert (history["fun"] == np.minimum.accumulate(spy.values)[history["nfev"] - 1]).all()
    assert history[-1].tolist() == (result.nit, result.nfev, result.fun)
    assert (np.diff(history["nit"]) > 0).all()
    assert "islands" in search or len(history) == result.nit + 1


@pytest.mark.parametrize("options", [{"maxiter": 0}, {"maxiter": 23}, {"target": 1.0}, {}])
@pytest.mark.parametrize("shape", [{"topology": "global"}, {"topology": "ring"}, {"islands": 3}])
def test_pso_evaluates_each_particle_once_in_each_iteration(shape, options):
    result = minimize(ackley, dim=3, particles=17, seed=1, **shape, **options)
    assert result.nfev == 17 * (result.nit + 1)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (np.inf, "infinite")])
@pytest.mark.parametrize("limit", [{"maxfev": 500}, {}])
def test_without_a_usable_value_there_is_no_success(search, value, cause, limit):
    result = minimize(lambda x: np.full(len(x), value), BOX, vectorized=True, **limit, **search)
    assert not result.success
    assert "No usable value" in result.message
    assert cause in result.message
    assert np.isfinite(result.x).all()


def test_the_bits_do_not_depend_on_the_placement(search, monkeypatch):
    fun = rastrigin.shifted(np.linspace(-1, 1, 11))
    maxfev = 234 if search.get("models") else 2345
    options = {"bounds": fun.bounds(), "maxfev": maxfev, "seed": 9, **search}
    expected = bits(minimize(fun, **options))
    for threads in (1, 2, 3, 7):
        assert bits(minimize(fun, threads=threads, **options)) == expected
    assert bits(minimize(lambda x: fun(x), **options)) == expected
    assert bits(drive(Optimizer(**options), fun).result()) == expected
    assert bits(drive(Optimizer(**options), fun, steps=20).run(fun)) == expected
    for isa in pyopso.info()["isas"]:
        monkeypatch.setenv("PYOPSO_ISA", isa)
        assert pyopso.info()["isa"] == isa
        assert bits(minimize(fun, **options)) == expected
        assert bits(minimize(lambda x: fun(x), vectorized=True, **options)) == expected


def test_a_run_without_a_seed_reports_one_that_repeats_it(search):
    first, second = (minimize(rastrigin, dim=4, maxfev=300, **search) for _ in range(2))
    assert first.seed != second.seed
    assert first.history.tobytes() != second.history.tobytes()
    assert bits(minimize(rastrigin, dim=4, maxfev=300, seed=first.seed, **search)) == bits(first)


def test_maximizing_is_minimizing_the_negative(search):
    options = {"maxfev": 700, "seed": 4, **search}
    low = minimize(lambda x: -rastrigin(x), BOX, target=-95, **options)
    for fun in (rastrigin, lambda x: rastrigin(x)):
        high = maximize(fun, BOX, target=95, **options)
        assert (high.fun, high.nfev, high.status) == (-low.fun, low.nfev, low.status)
        assert (high.x == low.x).all()
        assert (high.history["fun"] == -low.history["fun"]).all()


def test_an_error_carries_the_best_so_far_and_the_run_can_go_on(search):
    spy = Spy(rastrigin)
    trouble = [ValueError("boom")]

    def fragile(x):
        if len(spy.values) == 205 and trouble:
            raise trouble.pop()
        return spy(x)

    optimizer = Optimizer(BOX, maxfev=500, seed=1, **search)
    with pytest.raises(ValueError, match="boom") as caught:
        optimizer.run(fragile)
    partial = caught.value.partial_result
    assert (partial.fun, partial.nfev, partial.status) == (min(spy.values), 205, Status.FAILED)
    assert not partial.success
    assert bits(optimizer.run(fragile)) == bits(
        minimize(rastrigin, BOX, maxfev=500, seed=1, **search)
    )
    assert len(spy.values) == 500


def test_a_run_leaves_global_state_alone(search, capfd):
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        return legacy[1].tobytes(), legacy[2], random.getstate(), np.geterr(), logging.root.level

    before = state()
    minimize(sphere, BOX, maxfev=200, **search)
    assert state() == before
    assert capfd.readouterr() == ("", "")
    assert np.finfo(float).tiny / 4 > 0


def test_importing_and_running_leave_no_trace(tmp_path):
    tmp_path.chmod(0o555)
    finished = python(
        """
        import logging, sys
        logging.basicConfig(level=logging.DEBUG, stream=sys.stdout)
        handlers = list(logging.root.handlers)
        import pyopso
        assert pyopso.minimize(lambda x: x @ x, [(-1, 1)] * 2).success
        assert (logging.root.handlers, logging.root.level) == (handlers, logging.DEBUG)
        """,
        cwd=tmp_path,
    )
    assert (finished.stdout, finished.stderr, list(tmp_path.iterdir())) == ("", "", [])


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("method", ["pso", "cooperative", "adaptive"])
def test_memory_does_not_grow_with_the_iterations(method):
    call = f"minimize(rastrigin, dim=500, particles=200, method='{method}', maxiter=%d, threads=1)"
    short, long = (peak_bytes(call % iterations)[0] for iterations in (100, 2000))
    assert long - short < 1900 * 500 * 8 / 2  # Half a point for each further iteration.
