"""What depends on the launcher: its variables, its binding of ranks, and how it stops a job."""

import os
import signal
import time

import pytest
from launching import OPENMPI, PYTHON, finish, mpiexec, script, start
from support import bits, sphere

import pyopso
from pyopso._pools.cores import Affinity, host_share


def test_workers_inside_ranks_may_import_mpi4py(tmp_path):
    (tmp_path / "model.py").write_text(
        "from mpi4py import MPI\ndef cost(x): return float(x @ x) * MPI.COMM_WORLD.allreduce(1)"
    )
    code = """
    import model
    from support import bits
    options = dict(bounds=[(-5, 5)] * 3, method="pso", seed=1, maxiter=3)
    together = pyopso.minimize(model.cost, workers=2, comm=comm, **options)
    assert bits(together) == bits(pyopso.minimize(sphere, **options))
    """
    job = mpiexec(2, *script(code), cwd=tmp_path)
    assert job.returncode == 0, job.stderr


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="it needs two cores")
def test_unbound_ranks_divide_their_cores_among_workers():
    code = f"""
    import os
    os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[:2]})
    seen = []
    def fun(x):
        seen.append(x)  # A worker would change its own copy.
        return 0.0
    pyopso.minimize(fun, [(0, 1)], method="pso", maxiter=0, workers=-1, comm=comm)
    assert len(seen) == 20
    """
    job = mpiexec(2, *script(code))
    assert job.returncode == 0, job.stderr


def test_a_rank_shares_only_the_cores_that_others_on_its_host_may_use():
    ranks = [Affinity("a", 0b1111), Affinity("a", 0b0011), Affinity("a", 0b110000)]
    ranks += [Affinity("b", 0b1111)] * 4
    assert [host_share(rank, ranks) for rank in ranks[:4]] == [0.75, 0.5, 1.0, 0.25]


def stop_by_sigterm(folder, target, schedule, objective="sphere"):
    """Runs a job on two ranks, and signals the target once it has made three iterations."""
    code = f"""
    import os, time
    ranks = comm.allgather(os.getpid())
    def announce(result):
        if result.nit == 3:
            os.symlink(str(ranks[1]), "ready")
    pyopso.minimize(
        {objective}, [(-5, 5)] * 3, topology="ring", seed=1, maxiter=10**9, comm=comm,
        checkpoint="run", checkpoint_every=1e6, callback=announce, schedule="{schedule}",
    )
    """
    job = start(2, *script(code), cwd=folder)
    deadline = time.monotonic() + 60
    while not (folder / "ready").is_symlink() and time.monotonic() < deadline:
        time.sleep(0.02)
    os.kill(job.pid if target == "launcher" else int(os.readlink(folder / "ready")), signal.SIGTERM)
    finish(job)


def unbroken(maxiter):
    return pyopso.minimize(sphere, [(-5, 5)] * 3, topology="ring", seed=1, maxiter=maxiter)


# Open MPI's launcher kills the ranks a quarter of a second later, whether or not they have saved.
patient_launcher = pytest.mark.skipif(bool(OPENMPI), reason="the save would race the launcher")


@pytest.mark.parametrize(
    ("target", "schedule"),
    [
        pytest.param("launcher", "auto", marks=patient_launcher),
        pytest.param("launcher", "dynamic", marks=patient_launcher),
        ("rank 1", "auto"),
        ("rank 1", "dynamic"),
    ],
)
def test_sigterm_saves_a_checkpoint_that_one_process_resumes(tmp_path, target, schedule):
    stop_by_sigterm(tmp_path, target, schedule)
    nit = pyopso.Optimizer.load(tmp_path / "run").result().nit
    assert nit >= 2
    resumed = pyopso.Optimizer.load(tmp_path / "run", maxiter=nit + 5).run(sphere)
    assert bits(resumed) == bits(unbroken(nit + 5))


@pytest.mark.parametrize("schedule", ["auto", "dynamic"])
def test_a_launcher_that_does_not_wait_for_the_save_costs_no_slow_evaluation(tmp_path, schedule):
    stop_by_sigterm(tmp_path, "launcher", schedule, "lambda x: time.sleep(0.002) or sphere(x)")
    nit = pyopso.Optimizer.load(tmp_path / "run").result().nit + 20
    calls = []
    resumed = pyopso.minimize(
        lambda x: calls.append(x) or sphere(x),
        [(-5, 5)] * 3,
        topology="ring",
        seed=1,
        maxiter=nit,
        checkpoint=tmp_path / "run",
        resume=True,
    )
    assert bits(resumed) == bits(unbroken(nit))
    assert len(calls) <= resumed.nfev - unbroken(2).nfev


def test_mpi_pool_gives_the_serial_result(tmp_path):
    (tmp_path / "farm.py").write_text("""if __name__ == "__main__":
    import pyopso
    from mpi4py.futures import MPIPoolExecutor
    def run(**options):
        return pyopso.minimize(lambda x: x @ x, [(-5, 5)] * 3, maxfev=200, seed=1, **options).fun
    with MPIPoolExecutor() as pool:
        print(pool.num_workers, run(workers=pool, concurrency="batch") == run())
        print(run(workers=pool, concurrency="auto") == run(concurrency=2))
""")
    job = mpiexec(3, *PYTHON, "-m", "mpi4py.futures", tmp_path / "farm.py")
    assert job.stdout == "2 True\nTrue\n", job.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_where_only_one_thread_may_call_mpi_the_objective_runs_on_that(ranks):
    code = """if True:
        import mpi4py, threading, pyopso
        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
        def fun(x):
            assert threading.current_thread() is threading.main_thread()
            return x @ x
        options = dict(bounds=[(-1, 1)] * 2, maxfev=60, seed=1, concurrency=3)
        shared = pyopso.minimize(fun, comm=MPI.COMM_WORLD, **options)
        assert shared.fun == pyopso.minimize(fun, **options).fun
    """
    job = mpiexec(ranks, *PYTHON, "-c", code)
    assert job.returncode == 0, job.stderr
