"""What a worker finds when it starts, and what it leaves when it ends."""

import multiprocessing
import os
import random
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

import numpy as np
import pytest
from commands import has_ended, saved, wait_until, work_in
from support import python

import pyopso
from pyopso._pools import starting

RUN = {"bounds": [(-1, 1)], "method": "pso", "particles": 8, "maxfev": 16, "seed": 1}
FORK = multiprocessing.get_context("fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    work_in(tmp_path, monkeypatch)
    monkeypatch.delenv("TMPDIR")  # It is too long for the sockets of multiprocessing.
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    yield
    sys.modules.pop("model", None)


def values(fun, workers=2, **options):
    options = RUN | {"schedule": "static", "keep_evaluations": True} | options
    return pyopso.minimize(fun, workers=workers, **options).evaluations["fun"].tolist()


def test_a_second_run_sees_the_present_code_folder_and_environment_and_no_state(monkeypatch):
    def fun(x):
        import model

        model.calls += 1
        with open("scale") as file:
            return model.VALUE + float(file.read()) + float(os.getenv("LOAD", "0")) + model.calls

    found = []
    for run, load in ((1, "1000"), (2, None)):
        saved(f"{sys.path[0]}/model.py", f"calls, VALUE = -1, {10 * run}")
        os.chdir(os.path.dirname(saved(f"folder {run}/scale", str(100 * run))))
        monkeypatch.setenv("LOAD", load) if load else monkeypatch.delenv("LOAD")
        found.append(min(values(fun)))
    assert found == [1110, 220]


def test_a_librarys_setting_that_is_read_on_import_is_followed(monkeypatch):
    def fun(x):
        return np._core.multiarray._get_madvise_hugepage() if hasattr(np, "_core") else -1

    for setting in (0, 1):
        monkeypatch.setenv("NUMPY_MADVISE_HUGEPAGE", str(setting))
        assert set(values(fun)) in ({setting}, {-1})


def test_a_worker_writes_to_the_present_streams_and_flushes_its_files(capfd):
    saved("model.py", "import atexit\nlog = open('calls', 'a')\natexit.register(print, 'bye')")
    values(lambda x: __import__("model").log.write("."))
    assert (os.path.getsize("calls"), capfd.readouterr().out[:3]) == (16, "bye")


def test_nothing_outlives_the_interpreter_and_shared_memory_outlives_the_workers():
    finished = python(f"""
        import psutil, pyopso
        from multiprocessing import Manager, shared_memory
        block = shared_memory.SharedMemory(create=True, size=8)
        def fun(x, seen):
            seen.append(1)
            return shared_memory.SharedMemory(block.name).size
        with Manager() as manager:
            seen = manager.list()
            for _ in range(2):
                pyopso.minimize(fun, args=(seen,), workers=2, **{RUN})
            assert len(seen) == 32
        block.unlink()
        print(*(child.pid for child in psutil.Process().children(recursive=True)))
    """)
    assert finished.stderr == ""
    wait_until(lambda: all(has_ended(int(pid)) for pid in finished.stdout.split()))


@pytest.mark.skipif(not starting.FORKS, reason="there is no fork server")
def test_an_idle_fork_server_ends_and_the_next_run_starts_another(monkeypatch):
    from pyopso._pools import fork_server

    impatient = fork_server._START.replace("worker; ", "worker; fork_server._IDLE_SECONDS = 0.05; ")
    monkeypatch.setattr(fork_server, "_START", impatient)
    monkeypatch.setenv("PYOPSO_TEST_IDLE", "1")  # So that no earlier server fits.
    for _ in range(2):
        (server,) = set(values(lambda x: os.getppid()))
        wait_until(lambda server=server: has_ended(int(server)))


def solve(forks):
    starting.FORKS = forks
    return values(lambda x: x[0])


@pytest.mark.parametrize("forks", [True, False])
def test_a_process_of_a_pool_may_have_workers(forks):
    with FORK.Pool(1) as pool:
        assert pool.apply(solve, [forks]) == values(lambda x: x[0], 1, schedule=None)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_an_objective_may_have_a_pool_of_its_own(method):
    script = f"""
import multiprocessing, pyopso
def square(v): return v * v
def fun(x):
    with multiprocessing.get_context("{method}").Pool(1) as pool:
        return pool.apply(square, [x[0]])
if __name__ == "__main__":
    result = pyopso.minimize(fun, [(1, 2)], maxfev=1, timeout=100)
    assert result.fun == result.x[0] ** 2
"""
    python(f"import runpy; runpy.run_path({saved('script.py', script)!r}, run_name='__main__')")


def test_a_notebooks_function_reaches_a_pool_that_lacks_it_or_has_an_older_one():
    python(f"""
        import concurrent.futures, multiprocessing, socket, pyopso
        socket.setdefaulttimeout(30)
        def fun(x): return OFFSET
        def set_up(): globals()["OFFSET"] = 5
        def best(workers): return pyopso.minimize(fun, workers=workers, **{RUN}).fun
        with multiprocessing.get_context("fork").Pool(1, set_up) as pool:
            assert best(pool) == 5
            def fun(x): return 7
            assert best(pool) == best(lambda *task: pool.map(*task)) == 7
        context = multiprocessing.get_context("forkserver")
        with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
            assert best(pool) == 7
        wide = dict(dim=40000, method="pso", particles=8, maxfev=16, schedule="static")
        assert pyopso.minimize(fun, (0, 1), workers=2, on_error="skip", **wide).nfail == 0
    """)


@pytest.mark.parametrize("status", [0, 3])
@pytest.mark.parametrize("form", [lambda pool: pool, lambda pool: pool.map, lambda pool: pool.imap])
def test_a_dead_worker_of_a_multiprocessing_pool_ends_the_run(form, status):
    with FORK.Pool(2) as pool, pytest.raises(BrokenExecutor, match=f"status {status}"):
        values(lambda x: os._exit(status), form(pool))


def test_a_pool_that_retires_its_workers_is_not_taken_for_broken():
    with FORK.Pool(2, maxtasksperchild=1) as pool:
        assert values(lambda x: 1.0, pool) == [1.0] * 16


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_workers_draw_their_own_numbers_from_a_captured_generator(make):
    generator = make(1)
    with ProcessPoolExecutor(2, FORK) as pool:
        for workers in (2, pool):
            assert (
                len(set(values(lambda x: time.sleep(0.005) or generator.random(), workers))) == 16
            )
    # One that is only copied stands for a seed.
    copy = __import__("copy").deepcopy
    assert set(values(lambda x: copy(generator).random())) == {make(1).random()}


@pytest.mark.parametrize("draw", ["rng.random()", "np.random.random()"])
def test_workers_draw_their_own_numbers_from_a_modules_generator(draw):
    code = "import time, numpy as np\nrng = np.random.default_rng(1)\nnp.random.seed(1)\n"
    saved("model.py", f"{code}def fun(x): return time.sleep(0.005) or {draw}")
    fun = __import__("model").fun
    with ProcessPoolExecutor(2, FORK) as pool:
        for workers in (2, pool):
            assert len(set(values(fun, workers))) == 16


def test_a_lone_worker_goes_on_from_a_seed_and_has_no_seed_otherwise():
    generator, alone = np.random.default_rng(1), {"workers": 1, "timeout": 100, "schedule": None}
    drawn = values(lambda x: generator.random(), **alone)
    assert drawn == generator.random(16).tolist()
    first, second = (values(lambda x: np.random.random(), **alone) for _ in range(2))  # noqa: NPY002
    assert first != second


def test_a_point_whose_worker_somebody_else_ends_is_tried_again():
    def fun(x):
        if not os.path.exists("ended"):
            open("ended", "w").close()
            os.kill(os.getpid(), 15)
        return 1.0

    assert values(fun) == [1.0] * 16
