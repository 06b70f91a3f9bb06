"""Each stop rule, the callback, and Ctrl-C."""

import gc
import weakref

import numpy as np
import pytest
from support import bits, python, sphere

from pyopso import Optimizer, Status, functions, minimize
from pyopso.functions import rastrigin

BOX = [(-5, 5)] * 4


@pytest.mark.parametrize(
    ("limit", "field", "status"),
    [({"maxiter": 1500}, "nit", Status.MAXITER), ({"maxfev": 70_001}, "nfev", Status.MAXFEV)],
)
def test_a_limit_is_used_up_however_early_the_search_converges(search, limit, field, status):
    result = minimize(functions.sphere, BOX, seed=1, **limit, **search)
    assert (result[field], result.status, result.success) == (*limit.values(), status, True)
    assert next(iter(limit)) in result.message


@pytest.mark.parametrize("seconds", [0, 0.02])
def test_a_time_limit_stops_the_run(search, seconds):
    result = minimize(functions.sphere, BOX, maxtime=seconds, **search)
    assert (result.status, result.success) == (Status.MAXTIME, True)


def test_a_target_stops_the_run_as_soon_as_it_is_met(search):
    # A plain bowl would be solved within the first iteration.
    result = minimize(lambda x: sphere(x) ** 0.25, BOX, target=1e-3, seed=1, **search)
    assert (result.status, result.success) == (Status.TARGET, True)
    assert result.fun <= 1e-3 < result.history["fun"][-2]


def test_a_missed_target_is_no_success(search):
    result = minimize(functions.sphere, BOX, target=-1, maxfev=300, **search)
    assert (result.status, result.success) == (Status.MAXFEV, False)
    assert "target was not reached" in result.message


@pytest.mark.parametrize(
    ("tolerances", "nit"),
    [({}, 12), ({"atol": 0.5}, 7), ({"atol": 100}, 3), ({"rtol": 0.05}, 5)],
)
def test_patience_counts_iterations_without_enough_gain(tolerances, nit):
    values = iter([100, 99, 90, 89.9, 89, 88.9, 88.8, 88.7, 88.7, 88.6, *[88.6] * 50])
    optimizer = Optimizer(BOX, method="pso", patience=3, **tolerances)
    while not optimizer.done:
        optimizer.tell(np.full(len(optimizer.ask()), next(values)))
    assert (optimizer.result().nit, optimizer.result().status) == (nit, Status.PATIENCE)


@pytest.mark.parametrize("method", ["pso", "adaptive", "cooperative"])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-12, 0), (1, 1e6)])
def test_convergence_does_not_depend_on_the_objectives_scale(method, scale, offset):
    def fun(x):
        return scale * functions.sphere(x - 1) + offset

    result = minimize(fun, BOX, vectorized=True, method=method, seed=1)
    assert result.status == Status.CONVERGED
    assert result.x == pytest.approx([1] * 4, abs=1e-4 if offset else 1e-7)


def test_islands_in_one_process_do_not_wait_for_a_sync_to_keep_time():
    result = minimize(functions.sphere, BOX, islands=2, sync_every=10**12, maxtime=0.02)
    assert result.status == Status.MAXTIME


def test_huge_bounds_do_not_pass_for_convergence():
    result = minimize(functions.sphere.shifted(0.123), (-1e20, 1e20), dim=3, method="pso", seed=1)
    assert result.fun < 1e-10


@pytest.mark.parametrize(
    ("old", "new"), [({"maxiter": 5}, {"maxfev": 900}), ({"maxfev": 90}, {"maxiter": 70})]
)
def test_a_loaded_run_takes_a_budget_in_either_unit(search, old, new, tmp_path):
    search.pop("polish", None)
    minimize(rastrigin, BOX, checkpoint=tmp_path / "run", seed=1, **old, **search)
    result = Optimizer.load(tmp_path / "run", **new).run(rastrigin)
    assert result.nfev == 900 if "maxfev" in new else result.nit == 70


def stop_iteration():
    raise StopIteration


@pytest.mark.parametrize("stop", [lambda: True, lambda: np.True_, stop_iteration])
def test_a_callback_keeps_its_snapshots_and_can_stop(search, stop):
    snapshots, copies = [], []

    def callback(result):
        snapshots.append(result)
        copies.append(bits(result))
        return stop() if len(snapshots) == 5 else 1 + len(snapshots)

    result = minimize(rastrigin, BOX, callback=callback, seed=1, **search)
    assert (result.status, result.nit) == (Status.CALLBACK, snapshots[-1].nit)
    assert [bits(snapshot) for snapshot in snapshots] == copies
    expected = [2, 7, 12, 17, 22] if "islands" in search else [1, 2, 3, 4, 5]
    assert [snapshot.nit for snapshot in snapshots] == expected


def test_snapshots_stay_as_they_were_through_a_polish():
    kept = []
    options = {"method": "pso", "maxiter": 3, "polish": True, "seed": 1}
    result = minimize(sphere, BOX, callback=lambda r: kept.append((r, bits(r))), **options)
    assert result.fun < kept[-1][0].fun
    assert all(bits(snapshot) == copy for snapshot, copy in kept)


@pytest.mark.parametrize("fun", [rastrigin, sphere])
def test_a_callbacks_exception_carries_the_best_so_far(fun):
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, BOX, method="pso", callback=lambda result: 1 / (3 - result.nit))
    assert (caught.value.partial_result.nit, caught.value.partial_result.status) == (
        3,
        Status.FAILED,
    )


def test_a_callback_may_read_its_optimizer_but_not_drive_it():
    def callback(result):
        assert optimizer.best_values.min() == optimizer.result().fun == result.fun
        with pytest.raises(RuntimeError, match="from its callback"):
            optimizer.ask()

    optimizer = Optimizer(BOX, method="pso", maxiter=3, callback=callback)
    assert optimizer.run(rastrigin).nit == 3


def test_an_optimizer_that_its_callback_refers_to_is_freed():
    def make():
        optimizer = Optimizer(BOX, callback=lambda result: optimizer.done)
        return weakref.ref(optimizer)

    reference = make()
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize(
    "call",
    [
        "lambda x: x @ x, (-1, 1), dim=3",
        "rastrigin, dim=3, method='pso'",
        "rastrigin, dim=300, particles=1000, method='pso', threads=threads",
        "rastrigin, dim=30, method='adaptive'",
        "rastrigin, dim=40_000, method='cooperative', threads=threads",
    ],
)
def test_ctrl_c_ends_an_endless_run_with_the_best_so_far(call):
    python(f"""
        import os, signal, threading, pyopso
        from pyopso.functions import rastrigin
        threads = 2
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            pyopso.minimize({call}, maxtime=1e6)
        except KeyboardInterrupt as error:
            result = error.partial_result
        assert result.status == pyopso.Status.INTERRUPTED and result.nfev > 0 and result.fun >= 0
    """)
