"""What a cluster's environment does to a process: OpenMP's binding, and ulimit."""

import os
import sys

import pytest
from building import ROOT, run
from support import python

import pyopso
from pyopso._api import c_flags as _flags

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not pyopso.info()["openmp"], reason="these need Linux and OpenMP"
)


@pytest.fixture
def cores():
    cores = os.sched_getaffinity(0)
    if len(cores) < 2:
        pytest.skip("binding changes nothing on one core")
    return cores


@pytest.mark.parametrize("binding", ["OMP_PROC_BIND=true", "OMP_PLACES=cores"])
def test_openmps_binding_confines_neither_the_caller_nor_its_workers(cores, binding):
    code = f"""
        import os, threading, pyopso

        def threaded_run():
            pyopso.minimize(pyopso.functions.sphere, dim=9, method="pso", maxiter=2, threads=2)
            masks.append(os.sched_getaffinity(0))

        masks = [os.sched_getaffinity(0)]
        threaded_run()
        thread = threading.Thread(target=threaded_run)
        thread.start()
        thread.join()
        assert masks == [{cores}] * 3, masks

        fun = lambda x: len(os.sched_getaffinity(0))
        assert pyopso.minimize(fun, [(0, 1)], maxfev=8, workers=2).fun == {len(cores)}
    """
    python(code, env=[binding.split("=")])


def test_workers_are_free_when_another_library_has_bound_the_caller(cores):
    code = f"""
        import ctypes, os
        ctypes.CDLL("libgomp.so.1")
        bound = os.sched_getaffinity(0)
        assert len(bound) == 1
        import pyopso

        def fun(x):
            ctypes.CDLL("libgomp.so.1")
            return len(os.sched_getaffinity(0))

        assert pyopso.minimize(fun, [(0, 1)], maxfev=8, workers=2).fun == {len(cores)}
        assert os.sched_getaffinity(0) == bound
    """
    python(code, env={"OMP_PLACES": "threads"})


def test_a_mask_from_outside_still_holds(cores):
    code = f"""
        import os
        os.sched_setaffinity(0, {{{max(cores)}}})
        import pyopso
        fun = lambda x: min(os.sched_getaffinity(0))
        assert pyopso.minimize(fun, [(0, 1)], maxfev=8, workers=2).fun == {max(cores)}
    """
    python(code, env={"OMP_PROC_BIND": "true"})


def test_a_c_program_that_openmp_has_bound_keeps_its_threads(cores, tmp_path):
    (tmp_path / "threads.c").write_text("""
        #include <pyopso.h>
        #include <stdio.h>

        int main(void) {
          const double lower = 0, upper = 1;
          pyopso_optimizer* optimizer;
          const pyopso_result* result;
          return pyopso_create(1, &lower, &upper, &optimizer) ||
                 pyopso_get_result(optimizer, &result) || printf("%d", (int)result->threads) < 1;
        }
    """)
    program = tmp_path / "threads"
    run("cc", tmp_path / "threads.c", *_flags.cflags(), *_flags.libs(), "-o", program, cwd=ROOT)
    assert run(program, env={"OMP_PROC_BIND": "true"}) == run(program)


LIMITED = """
    import resource, numpy as np, pytest, pyopso
    from pyopso.functions import sphere
    from support import bits

    def solve(**options):
        options = dict(dim=50, method="pso", maxiter=1, seed=1) | options
        return bits(pyopso.minimize(sphere, **options))

    expected = solve(particles=8000, threads=1)
    used = int(open("/proc/self/statm").read().split()[{place}]) * resource.getpagesize()
    resource.setrlimit(resource.{limit}, (used + 300_000_000, -1))
"""


@pytest.mark.parametrize(("limit", "place"), [("RLIMIT_AS", 0), ("RLIMIT_DATA", 5)])
def test_what_ulimit_has_no_room_for_is_refused(limit, place):
    code = """
    with pytest.raises(MemoryError, match="threads is 512, but .* room for only") as raised:
        solve(particles=8000, threads=512)
    assert raised.value.option == "threads"
    for method in ("pso", "cooperative", "adaptive"):
        with pytest.raises(MemoryError, match="needs .*B of memory, but .* can have .* MB"):
            solve(method=method, dim=1000, particles=4_000_000)
    with pytest.raises(MemoryError, match="1000000 particles and 2 variables needs"):
        solve(dim=2, particles=1_000_000, topology="circle", neighbors=200)
    with pytest.raises(MemoryError, match="ulimit holds this process to"):
        solve(dim=1_500_000)
    assert solve(particles=8000, threads=4) == expected
    """
    python(LIMITED.format(limit=limit, place=place) + code, env={"OMP_STACKSIZE": "8M"})


def test_threads_that_were_not_asked_for_are_done_without():
    code = "    assert solve(particles=8000) == expected"
    python(LIMITED.format(limit="RLIMIT_AS", place=0) + code, env={"OMP_STACKSIZE": "1G"})
