"""`concurrency` and `asynchronous` on pools, whose tasks finish in any order."""

import random
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from support import Spy, bits, sphere

import pyopso
from pyopso._pools.executors import ExecutorPool

BOX = [(-5, 5)] * 3
METHODS = [{}, {"method": "pso", "particles": 15}]


class Shuffling:
    """An executor that finishes a random few of its tasks whenever the run waits for it."""

    num_workers = 4

    def __init__(self, seed):
        self._random, self._tasks = random.Random(seed), []
        self.cuts, self.backlogs = [], []

    def submit(self, call, task, rows, *rest):
        self._tasks.append((future := Future(), lambda: call(task, rows, *rest)))
        self.cuts.append(rows.tobytes())
        return future

    def finish_some(self):
        self.backlogs.append(len(self._tasks))
        self._random.shuffle(self._tasks)
        for _ in range(min(len(self._tasks), self._random.randint(1, 3))):
            future, work = self._tasks.pop()
            if not future.cancelled():
                future.set_result(work())


@pytest.fixture
def shuffling(monkeypatch):
    collect = ExecutorPool.collect
    monkeypatch.setattr(
        ExecutorPool, "collect", lambda pool, _: pool._workers.finish_some() or collect(pool, 0)
    )
    return Shuffling


@pytest.mark.parametrize("search", METHODS)
@pytest.mark.parametrize("stop", [{"maxfev": 301}, {"target": 1e-2}, {"maxiter": 7}])
def test_the_order_of_completion_does_not_change_the_answer(shuffling, search, stop):
    options = {"concurrency": 12, "seed": 3, **search, **stop}
    expected = bits(pyopso.minimize(sphere, BOX, **options))
    for order in range(3):
        spy, pool = Spy(sphere), shuffling(order)
        result = pyopso.minimize(spy, BOX, workers=pool, **options)
        assert bits(result) == expected
        assert (result.nfev, result.fun) == (len(spy.values), min(spy.values))
        assert max(pool.backlogs) == 12


def test_a_vectorized_objective_is_cut_alike_in_any_order(shuffling):
    pools = [shuffling(order) for order in range(3)]
    for pool in pools:
        options = {"concurrency": 50, "seed": 3, "maxfev": 1003, "vectorized": True}
        pyopso.minimize(lambda x: (x * x).sum(axis=1), BOX, workers=pool, **options)
    assert pools[0].cuts == pools[1].cuts == pools[2].cuts
    assert max(map(len, pools[0].cuts)) == 4 * 3 * 8


@pytest.mark.parametrize("search", METHODS)
def test_an_asynchronous_run_refills_each_worker_as_it_becomes_free(shuffling, search):
    spy, pool = Spy(sphere), shuffling(0)
    result = pyopso.minimize(
        spy, BOX, workers=pool, asynchronous=True, maxfev=400, seed=1, **search
    )
    assert (result.concurrency, result.nfev, result.fun) == (4, len(spy.values), min(spy.values))
    assert np.mean(pool.backlogs) > 3.5


def test_after_an_error_the_run_carries_on_without_repeating_a_point(shuffling):
    def fragile(x):
        if len(spy.values) == 57:
            raise ValueError("once")
        return spy(x)

    spy, options = Spy(sphere), {"concurrency": 12, "seed": 3, "maxfev": 200, **METHODS[1]}
    optimizer = pyopso.Optimizer(BOX, workers=shuffling(1), **options)
    with pytest.raises(ValueError, match="once") as caught:
        optimizer.run(fragile)
    assert (caught.value.partial_result.nfev, caught.value.partial_result.fun) == (
        57,
        min(spy.values),
    )
    assert bits(optimizer.run(spy)) == bits(pyopso.minimize(sphere, BOX, **options))
    assert len(spy.values) == 200


def test_one_slow_point_does_not_hold_up_an_asynchronous_run():
    others_are_done, calls = threading.Event(), []

    def fun(x):
        calls.append(x)
        if len(calls) == 90:
            others_are_done.set()
        if x is calls[0]:
            assert others_are_done.wait(60)
        return sphere(x)

    with ThreadPoolExecutor(3) as threads:
        options = {"asynchronous": True, "maxfev": 100, **METHODS[1]}
        assert pyopso.minimize(fun, BOX, workers=threads, **options).nfev == 100


def test_a_program_runs_concurrently_on_our_workers():
    program = pyopso.Program(["awk", "BEGIN { print ({0})^2 + ({1})^2 }"])
    options = {"bounds": [(-5, 5)] * 2, "maxfev": 30, "seed": 1}
    result = pyopso.minimize(program, workers=2, concurrency="auto", **options)
    assert bits(result) == bits(pyopso.minimize(program, concurrency=2, **options))


def test_a_resumed_run_keeps_the_concurrency_that_auto_first_chose(tmp_path):
    options = {"concurrency": "auto", "seed": 1, "checkpoint": tmp_path / "run", "resume": True}
    with ThreadPoolExecutor(3) as three, ThreadPoolExecutor(2) as two:
        pyopso.minimize(sphere, BOX, workers=three, maxfev=50, **options)
        assert pyopso.minimize(sphere, BOX, workers=two, maxfev=90, **options).concurrency == 3


@pytest.mark.parametrize(
    ("options", "option"),
    [
        ({"workers": lambda task, items: map(task, items), "concurrency": "auto"}, "concurrency"),
        ({"workers": lambda task, items: map(task, items), "asynchronous": True}, "concurrency"),
        ({"workers": 2, "concurrency": 4, "schedule": "static"}, "schedule"),
    ],
)
def test_what_cannot_be_followed_is_refused(options, option):
    with pytest.raises(pyopso.errors.InvalidValueError) as caught:
        pyopso.minimize(sphere, BOX, **options)
    assert caught.value.option == option


@pytest.mark.parametrize("solve", [pyopso.minimize, pyopso.pareto])
def test_the_default_search_follows_the_workers_and_is_repeated_without_them(solve, tmp_path):
    fun = sphere if solve is pyopso.minimize else lambda x: (x @ x, sphere(x - 1))
    options = {"maxfev": 200, "seed": 1}
    saving = {"checkpoint": tmp_path / "run", "resume": True}
    with ThreadPoolExecutor(5) as five:
        wide = solve(fun, BOX, workers=five, **options)
        assert solve(fun, BOX, workers=five, concurrency="batch", **options).concurrency is None
        solve(fun, BOX, workers=five, callback=lambda _: True, **options, **saving)
        serial = solve(fun, BOX, **options)
        again = solve(fun, BOX, workers=five, concurrency=serial.concurrency, **options)
        assert bits(again) == bits(serial)
    assert wide.concurrency == 5
    assert bits(solve(fun, BOX, concurrency=5, **options)) == bits(wide)
    assert bits(solve(fun, BOX, **options, **saving)) == bits(wide)


def test_a_swarm_a_static_schedule_and_an_earlier_serial_run_stay_with_batches(tmp_path):
    saving = {"checkpoint": tmp_path / "run", "resume": True}
    pyopso.minimize(sphere, BOX, maxfev=20, **saving)
    with ThreadPoolExecutor(3) as three:
        for options in ({"method": "pso"}, {"schedule": "static"}, {"particles": 9}, saving):
            result = pyopso.minimize(sphere, BOX, workers=three, maxfev=60, **options)
            assert result.concurrency is None


@pytest.mark.parametrize("seed", range(4))
def test_an_asynchronous_run_on_a_fixed_pool_can_be_replayed(shuffling, seed, tmp_path):
    options, log = {"asynchronous": True, "maxfev": 100, "seed": seed}, tmp_path / "runs.db"
    first = pyopso.minimize(sphere, BOX, workers=shuffling(seed), log=log, **options)
    assert first.concurrency == Shuffling.num_workers
    assert bits(pyopso.minimize(sphere, BOX, replay=log, **options)) == bits(first)
