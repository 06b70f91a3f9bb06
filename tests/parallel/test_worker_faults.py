"""Points that hang or crash, workers that die, and parents that do."""

import ctypes
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import support
from pools import our_workers

import pyopso

BOX = [(-5, 5)] * 3
RUN = {"method": "pso", "particles": 13, "maxiter": 4, "seed": 5}
# The second point is the bad one.
START = {"x0": [[1, 1, 1], [5, 5, 5]], **RUN, "maxiter": 1, "boundary": "reflect"}


@pytest.fixture(autouse=True)
def no_process_is_left_behind():
    yield
    assert not our_workers()


def bits(result):
    """The message quotes the first error, which tells how the point failed."""
    return support.bits(result) | {"message": None}


def misbehaving(mishap):
    """An objective for points or batches that calls `mishap` at the bad point."""

    def fun(x):
        if np.all(x == 5, axis=-1).any():
            mishap()
        return np.sum(x * x, axis=-1)

    return fun


def as_if_it_had_raised():
    return bits(pyopso.minimize(misbehaving(lambda: 1 / 0), BOX, on_error="skip", **START))


def has_ended(process):
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        try:
            if psutil.Process(process).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


@pytest.mark.parametrize("mishap", [lambda: time.sleep(60), lambda: os._exit(3)])
def test_under_a_timeout_the_quick_points_before_a_bad_one_are_not_blamed(mishap):
    run = {**START, "on_error": "skip", "timeout": 1, "schedule": "static", "workers": 2}
    result = pyopso.minimize(misbehaving(mishap), BOX, **run)
    assert result.nfail == 1
    assert bits(result) == as_if_it_had_raised()


def test_a_task_that_was_sent_ahead_to_a_dead_worker_goes_to_another():
    def run(mishap, **options):
        def fun(x):
            if int(abs(x[0]) * 1e6) % 20 == 0:
                mishap()
            return x @ x

        return pyopso.minimize(
            fun, BOX, on_error="skip", **{**RUN, "particles": 60, "maxiter": 1}, **options
        )

    crashed = run(lambda: os._exit(3), workers=2, schedule="dynamic")
    assert crashed.nfail > 2
    assert bits(crashed) == bits(run(lambda: 1 / 0))


def test_a_dead_worker_ends_the_run_which_can_then_carry_on(tmp_path):
    def fun(x):
        if (tmp_path / "fatal").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        return float(x @ x)

    def doom(result):
        if result.nit == 2:
            (tmp_path / "fatal").touch()

    optimizer = pyopso.Optimizer(BOX, workers=2, callback=doom, **RUN)
    with pytest.raises(BrokenExecutor, match=r"worker process died .* signal 9") as caught:
        optimizer.run(fun)
    assert caught.value.partial_result.nfev == 3 * 13
    assert not our_workers()
    (tmp_path / "fatal").unlink()
    assert bits(optimizer.run(fun)) == bits(pyopso.minimize(fun, BOX, **RUN))


def test_a_crash_fails_one_point_and_replaces_one_worker(tmp_path):
    crashing = misbehaving(lambda: os._exit(3))

    def fun(x):
        with open(tmp_path / "calls", "a") as calls:
            print(os.getpid(), file=calls)
        return crashing(x)

    seen = []
    result = pyopso.minimize(
        fun,
        BOX,
        workers=2,
        schedule="static",
        on_error="skip",
        callback=lambda _: seen.extend(worker.pid for worker in our_workers()),
        **START,
    )
    calls = np.loadtxt(tmp_path / "calls", dtype=int).tolist()
    assert (result.nfail, len(calls)) == (1, result.nfev)
    assert (len(seen), len({*seen, *calls})) == (2, 3)
    assert bits(result) == as_if_it_had_raised()


def test_a_crash_loses_no_outputs_of_the_points_before_it():
    def run(mishap, **options):
        fun = misbehaving(mishap)
        options |= START | {"objective": "cost", "on_error": "skip", "x0": [[0] * 3, [5] * 3]}
        return pyopso.minimize(lambda x: {"cost": fun(x), "mesh": "fine"}, BOX, **options)

    result = run(lambda: os._exit(3), workers=2, schedule="static")
    assert (result.outputs["mesh"], bits(result)) == ("fine", bits(run(lambda: 1 / 0)))


def test_a_crash_in_a_batch_fails_only_the_point_at_fault():
    fun = misbehaving(lambda: os.kill(os.getpid(), signal.SIGTERM))
    result = pyopso.minimize(fun, BOX, workers=2, vectorized=True, on_error="skip", **START)
    assert bits(result) == as_if_it_had_raised()


def test_a_worker_that_cannot_load_the_objective_is_not_replaced_for_ever():
    class Fatal:
        def __reduce__(self):
            return os._exit, (7,)

    with pytest.raises(BrokenExecutor, match=r"while loading fun.* status 7"):
        pyopso.minimize(max, BOX, args=(Fatal(),), timeout=60, on_error="skip")


def test_a_point_that_hangs_in_compiled_code_fails_and_the_run_goes_on():
    fun = misbehaving(lambda: ctypes.PyDLL(None).system(b"exec sleep 600"))
    result = pyopso.minimize(fun, BOX, timeout=1, on_error="skip", **START)
    assert bits(result) == as_if_it_had_raised()


def test_a_timeout_raises_and_leaves_neither_programs_nor_scratch_files(tmp_path):
    def hang():
        with tempfile.TemporaryDirectory(dir=tmp_path):
            (tmp_path / "child").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
            time.sleep(600)

    with pytest.raises(TimeoutError, match="timeout of 1 s") as caught:
        pyopso.minimize(misbehaving(hang), BOX, timeout=1, **START)
    assert caught.value.partial_result.nfev == 1
    assert os.listdir(tmp_path) == ["child"]
    assert has_ended(int((tmp_path / "child").read_text()))


@pytest.mark.parametrize("timeout", [0, -1, math.nan, "3", True, [1]])
def test_a_bad_timeout_is_refused(timeout):
    with pytest.raises(pyopso.errors.Error, match="positive number of seconds") as caught:
        pyopso.minimize(max, BOX, timeout=timeout)
    assert caught.value.option == "timeout"


def test_a_timeout_that_cannot_be_kept_is_refused():
    with ThreadPoolExecutor(2) as threads:
        for fun, workers in (max, threads), (max, map), (pyopso.functions.sphere, None):
            with pytest.raises(pyopso.errors.InvalidValueError) as caught:
                pyopso.minimize(fun, BOX, workers=workers, timeout=1)
            assert caught.value.option == "timeout"


def test_a_worker_that_caches_much_stays(tmp_path):
    def fun(x, cache):
        if len(cache) == 1:
            cache.append(np.ones(45_000_000))
        cache.append(None)
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.05)
        return 0.0

    # loky's own pool looks at a worker's memory once a second.
    pyopso.minimize(fun, BOX, args=([],), timeout=60, **RUN | {"maxiter": 1})
    assert len(os.listdir(tmp_path)) == 1


@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
def test_workers_end_with_their_parent(ending):
    code = """if True:
        import ctypes, os, signal, pyopso
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def fun(x):
            os.write(1, b"busy\\n")
            ctypes.PyDLL(None).sleep(600)  # It keeps the GIL.
            ctypes.PyDLL(None).sleep(600)
        try:
            pyopso.minimize(fun, [(0, 1)], workers=2)
        except KeyboardInterrupt as error:
            print(error.partial_result.nfev)
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], start_new_session=True, **pipes) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == ["busy\n"] * 2
        assert len(our_workers(parent.pid)) == 2
        if ending == "kill":
            parent.kill()
        else:
            os.killpg(parent.pid, signal.SIGINT)
        # The pipes close only when every process that inherited them has gone.
        output = parent.communicate(timeout=30)
    assert output == ("" if ending == "kill" else "0\n", "")


@pytest.mark.parametrize("mishap", [lambda: os._exit(3), lambda: 1 / 0])
def test_a_mishap_among_many_quick_trials_is_blamed_on_its_own_point(mishap):
    def minimize(mishap, **options):
        def fun(x):
            return mishap() if x[0] == bad else x @ x

        return pyopso.minimize(fun, BOX, **trials, on_error="skip", **options)

    trials = {"method": "pso", "concurrency": 2, "maxfev": 3000, "seed": 5}
    bad = pyopso.minimize(lambda x: x @ x, BOX, **trials).evaluations["x"][2000, 0]
    alone, shared = minimize(lambda: 1 / 0), minimize(mishap, workers=2)
    assert (bits(shared), shared.nfail) == (bits(alone), 1)
    assert np.isnan(shared.evaluations["fun"][2000])
