"""Python threads around the module. On free-threaded Python they really do run at once."""

import pickle
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import SEARCHES, bits, drive, python, sphere

import pyopso
from pyopso.functions import rastrigin


@pytest.fixture(autouse=True)
def _switch_often():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="there is a GIL anyway")
def test_importing_leaves_the_gil_off():
    python("import sys, pyopso; assert not sys._is_gil_enabled()")


def test_runs_on_several_threads_give_the_bits_that_they_would_alone():
    def solve(job):
        fun, dim, search = job
        return bits(pyopso.minimize(fun, (-5, 5), dim=dim, maxfev=400, seed=1, **search))

    funs = rastrigin, sphere, lambda x: rastrigin(x)
    jobs = [(fun, dim, search) for search in SEARCHES.values() for fun in funs for dim in (3, 4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, jobs)) == list(map(solve, jobs))


def test_threads_that_share_an_optimizer_get_a_whole_answer_or_an_error():
    options = {"dim": 3, "method": "pso", "particles": 8, "maxiter": 10**9, "seed": 1}
    optimizer = pyopso.Optimizer((-5, 5), **options)

    def patiently(call, *args):
        while True:
            try:
                return call(*args)
            except RuntimeError as error:
                if "in use on another thread" not in str(error):
                    raise

    def read():
        for _ in range(100):
            result = patiently(optimizer.result)
            assert result.nfev == 0 or result.fun == rastrigin(result.x)
            assert len(result.history) == result.nfev // 8
            assert abs(patiently(lambda: optimizer.positions)).max() <= 5
            pickle.loads(patiently(pickle.dumps, optimizer))

    with ThreadPoolExecutor(2) as pool:
        readers, steps = [pool.submit(read), pool.submit(read)], 0
        # Each step lengthens the table that the readers pickle, so the steps need a limit.
        while steps < 3000 and not all(reader.done() for reader in readers):
            patiently(optimizer.tell, rastrigin(patiently(optimizer.ask)))
            steps += 1
        for reader in readers:
            reader.result()
    alone = drive(pyopso.Optimizer((-5, 5), **options), rastrigin, steps)
    assert bits(optimizer.result()) == bits(alone.result())
