"""Python objectives on worker processes, executors and map functions."""

import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from pools import KINDS, callers_pool, our_workers
from support import Spy, bits, python, sphere

import pyopso
from pyopso._evaluate.calling import Calling
from pyopso._pools.serialization import Outcome
from pyopso._results.record import Record
from pyopso._run.scheduler import Batches

BOX = [(-5, 5)] * 3
RUN = {"method": "pso", "particles": 13, "maxiter": 4, "seed": 5}


def serial(fun=sphere, **options):
    return bits(pyopso.minimize(fun, BOX, **RUN | options))


@pytest.fixture(autouse=True)
def no_process_is_left_behind():
    yield
    assert not our_workers()


@pytest.fixture(scope="module", params=KINDS)
def pool(request):
    with callers_pool(request.param) as workers:
        yield workers


@pytest.mark.parametrize("schedule", ["auto", "static", "dynamic"])
def test_a_callers_pool_gives_the_serial_result(pool, schedule):
    options = {"workers": pool, "schedule": schedule, "maxiter": 2, "args": (2.0,)}
    expected = serial(lambda x: 2.0 * x[0] ** 2, maxiter=2)
    assert serial(lambda x, a: a * x[0] ** 2, **options) == expected
    assert serial(lambda x, a: a * x[:, 0] ** 2, vectorized=True, **options) == expected


def test_a_callers_pool_runs_a_concurrent_search(pool):
    options = {"concurrency": 5, "maxiter": 2}
    expected = serial(lambda x: x[0] ** 2, **options)
    assert serial(lambda x: x[0] ** 2, workers=pool, **options) == expected
    assert serial(lambda x: x[:, 0] ** 2, vectorized=True, workers=pool, **options) == expected
    result = pyopso.minimize(lambda x: x[0] ** 2, BOX, workers=pool, asynchronous=True, maxfev=20)
    assert (result.nfev, result.concurrency) == (
        20,
        getattr(pool, "_max_workers", 2 - (pool is map)),
    )


def test_an_error_keeps_its_type_and_leaves_the_callers_pool_open(pool):
    class SolverError(Exception):
        def __init__(self, step, reason):
            super().__init__(f"step {step}: {reason}")
            self.step = step

    def fun(x):
        if x[0] > 4:
            raise SolverError(7, "diverged")
        return 1.0

    with pytest.raises(SolverError, match=r"^step 7: diverged$") as caught:
        serial(fun, workers=pool, x0=[[0, 0, 0]] * 12 + [[5, 0, 0]], schedule="static")
    assert caught.value.step == 7
    assert caught.value.partial_result.fun == 1.0
    assert serial(workers=pool, maxiter=0) == serial(maxiter=0)


def test_equal_points_are_each_evaluated(pool, tmp_path):
    def fun(x):
        with open(tmp_path / "calls", "a") as calls:
            calls.write(".")
        return 0.0

    result = pyopso.minimize(fun, [(1, 1)], workers=pool, **RUN | {"maxiter": 1})
    assert len((tmp_path / "calls").read_text()) == result.nfev == 26


def test_every_search_gives_the_serial_result_on_workers(search):
    options = {"maxfev": 500, "seed": 2, **search}
    with ThreadPoolExecutor(3) as threads:
        result = pyopso.minimize(sphere, BOX, workers=threads, concurrency="batch", **options)
    assert bits(result) == bits(pyopso.minimize(sphere, BOX, **options))


def test_lambdas_closures_methods_and_notebook_functions_run_on_our_workers():
    # As in a notebook, __main__ has no file that a worker could import, and no guard.
    finished = python("""
        import pyopso
        from support import bits
        SHIFT = 1.5
        def cell(x): return (x[0] - SHIFT) ** 2
        def closure(a): return lambda x: a * cell(x)
        class Model:
            def loss(self, x): return cell(x)
        def run(fun, **options):
            return bits(pyopso.minimize(fun, [(-5, 5)] * 2, maxfev=150, seed=1, **options))
        for fun, schedule in (cell, "auto"), (closure(1), "static"), (Model().loss, "dynamic"):
            assert run(fun, workers=2, concurrency="batch", schedule=schedule) == run(cell)
    """)
    assert finished.stdout == finished.stderr == ""


def test_our_workers_take_batches_named_bounds_and_skipped_errors():
    def fun(columns):
        if (columns["a"] > 3).any():
            raise ValueError
        return columns["a"] ** 2 + columns["n"]

    bounds = {"a": (-5, 5), "n": pyopso.Integer(0, 3)}
    options = {"vectorized": True, "on_error": "skip", **RUN}
    result = pyopso.minimize(fun, bounds, workers=2, **options)
    assert result.nfail > 0
    assert bits(result) == bits(pyopso.minimize(fun, bounds, **options))


@pytest.mark.parametrize(("dim", "pause"), [(3, 0.06), (4000, 0.0)], ids=["slow", "wide"])
def test_slow_points_and_large_batches_give_the_serial_result(dim, pause):
    options = {"bounds": (-5, 5), "dim": dim, **RUN, "maxiter": 1}
    result = pyopso.minimize(lambda x: time.sleep(pause) or x[-1], workers=2, **options)
    assert bits(result) == bits(pyopso.minimize(lambda x: x[-1], **options))


def test_a_large_objective_reaches_each_worker_once_and_blas_gets_its_share(tmp_path):
    def arrive(data):
        import threadpoolctl

        threads = max((it["num_threads"] for it in threadpoolctl.threadpool_info()), default=1)
        with open(tmp_path / "arrivals", "a") as arrivals:
            print(os.getpid(), threads, file=arrivals)
        return data

    class Heavy:
        def __reduce__(self):
            return arrive, (np.ones(12_500_000),)

    def fun(x, data):
        time.sleep(0.002)
        return x[0] * data[-1]

    assert serial(fun, args=(Heavy(),), workers=2) == serial(lambda x: x[0])
    processes, threads = np.loadtxt(tmp_path / "arrivals", ndmin=2).T
    assert len(processes) == len(set(processes) - {os.getpid()})
    assert threads.max() <= max(1, os.cpu_count() // 2)


def test_an_error_ends_the_other_workers_and_shows_where_it_was_raised():
    def simulate(x):
        if x[0] == 5:
            error = KeyError("mesh")
            error.lock = threading.Lock()  # It cannot be pickled as it is.
            raise error
        time.sleep(600)

    with pytest.raises(KeyError, match="mesh") as caught:
        serial(simulate, workers=2, x0=[[0, 0, 0], [5, 0, 0]])
    assert "in simulate" in str(caught.value.__cause__)


def test_a_forked_child_can_use_threads_after_its_parent_did():
    python("""
        import multiprocessing, pyopso
        def run(_=None):
            options = dict(dim=30, topology="knn", particles=200, maxiter=5, seed=1, threads=2)
            return pyopso.minimize(pyopso.functions.sphere, **options).fun
        before = run()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.map(run, [0]) == [before] == [run()]
    """)


def test_a_child_forked_after_other_code_used_openmp_can_import_and_use_threads():
    python("""
        import ctypes, os, signal
        region = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda data: None)
        ctypes.CDLL("libgomp.so.1").GOMP_parallel(region, None, 2, 0)
        if os.fork() == 0:
            signal.alarm(40)
            import pyopso
            result = pyopso.minimize(pyopso.functions.sphere, dim=3, method="pso", threads=2)
            os._exit(0 if result.success else 1)
        assert os.wait()[1] == 0
    """)


class Counting(ThreadPoolExecutor):
    """Notes how many points each task holds."""

    def __init__(self):
        super().__init__(2)
        self.sizes = []

    def submit(self, call, task, rows, *rest):
        self.sizes.append(len(rows))
        return super().submit(call, task, rows, *rest)


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"schedule": "static"}, [8] * 2),
        ({"schedule": "dynamic"}, [1] * 16),
        ({"vectorized": True}, [8] * 2),
        ({"vectorized": True, "schedule": "dynamic"}, [2] * 8),
    ],
)
def test_the_schedule_sets_the_size_of_tasks(options, sizes):
    assert task_sizes([0.1] * 16, **options) == [sizes] * 2


@pytest.mark.parametrize(
    ("seconds", "first"), [([1e-6] * 40, 20), ([1.0] * 40, 20), ([20.0] * 4 + [1.0] * 36, 2)]
)
def test_auto_makes_tasks_small_only_when_costs_are_uneven(seconds, first):
    before, after = task_sizes(seconds)
    assert before == [1] * 40
    assert after[0] in (first, first - 1)


def test_the_dynamic_schedule_sends_points_that_cost_nothing_together():
    assert task_sizes([1e-6] * 40, schedule="dynamic")[1] == [20, 20]


def task_sizes(seconds, **options):
    """Those of two batches on two workers, whose points take these times."""

    def submit(first, rows):
        record = Record.pending(len(rows))
        record.seconds[:] = rows[:, 0]
        record.finish(slice(None), rows[:, 0])
        outcomes.append(Outcome(first, record))

    engine = mock.Mock(ask=lambda: np.array(seconds)[:, np.newaxis])
    pool = SimpleNamespace(width=lambda: 2, submit=submit)
    scheduler, sizes = Batches(engine, pool, Calling(**options)), []
    for _ in range(2):
        outcomes = []
        scheduler.submit()
        for outcome in outcomes:
            scheduler.take(outcome)
        sizes.append([len(outcome) for outcome in outcomes])
    return sizes


@pytest.mark.parametrize("workers", [2, "threads"])
def test_a_slow_evaluation_is_reported_before_the_rest_of_its_share(workers, tmp_path):
    def fun(x):
        if x[0] == 1:  # The second of one share.
            (tmp_path / "stuck").touch()
        while x[0] in (1, 3) and (tmp_path / "stuck").exists() == (x[0] == 1):
            time.sleep(0.01)
        time.sleep(0.01)
        return 1 / int(x[0] - 3)

    options = {"x0": [[i, 0, 0] for i in range(4)], "particles": 4, "schedule": "static"}
    with ThreadPoolExecutor(2) as threads:
        with pytest.raises(ZeroDivisionError) as caught:
            serial(fun, workers=threads if workers == "threads" else workers, **options)
        (tmp_path / "stuck").unlink()
    assert (caught.value.partial_result.nfev, caught.value.partial_result.fun) == (2, -1.0)


def test_rows_that_finished_before_an_error_count():
    def fun(x):
        if x[0] == 5:
            raise ValueError
        return x[0]

    spy = Spy(fun)
    start = [[i / 4, 0, 0] for i in (3, 20, 2, 1)]
    with pytest.raises(ValueError, match=r"^$") as caught:
        serial(spy, workers=lambda task, items: list(map(task, items)), x0=start)
    partial = caught.value.partial_result
    assert (partial.nfev, partial.fun) == (len(spy.values), min(spy.values))
    assert partial.nfev == 12


@pytest.mark.parametrize(
    "broken",
    [
        lambda task, items: map(task, items[::-1]),
        lambda task, items: map(task, items[:-1]),
        lambda task, items: [0.0] * len(items),
        lambda task, items: None,
    ],
)
def test_a_map_that_mixes_up_results_is_caught(broken):
    with pytest.raises((TypeError, ValueError), match=r"workers gave .* in order"):
        serial(workers=broken)


@pytest.mark.parametrize("workers", [0, -2, 10**6, 2.0, "2", True, [2], ThreadPoolExecutor])
def test_a_bad_workers_option_is_refused(workers):
    with pytest.raises((TypeError, ValueError), match="workers must be a process count"):
        serial(workers=workers)


def test_an_objective_that_cannot_be_pickled_is_refused_except_on_threads():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="workers needs a fun and args that can be pickled"):
        serial(lambda x, lock: sphere(x), args=(lock,), workers=2)
    with ThreadPoolExecutor(2) as threads:
        assert serial(lambda x, lock: sphere(x), args=(lock,), workers=threads.map) == serial()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_sigterm_ends_a_child_that_the_objective_has_only_just_forked():
    def survivors(x):
        count = 0
        for _ in range(20):
            if (child := os.fork()) == 0:
                time.sleep(0.5)
                os._exit(0)
            os.kill(child, signal.SIGTERM)
            count += os.waitpid(child, 0)[1] == 0
        return count

    options = {"method": "pso", "particles": 2, "maxfev": 2, "workers": 2}
    assert pyopso.maximize(survivors, [(0, 1)], **options).fun == 0
