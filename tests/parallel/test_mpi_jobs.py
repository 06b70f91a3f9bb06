"""Whole MPI jobs: how they start, how they end, and where their bytes go."""

import json
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from building import ROOT, run
from launching import OPENMPI, YIELDING, finish, mpiexec, only_mpich, script, start, tool
from support import bits, python

import pyopso
from pyopso._api import c_flags as _flags

STEPPING = """
import sys
optimizer = pyopso.Optimizer([(-5, 5)] * 3, method="pso", maxiter=50, comm=comm)
for step in range(5):
    optimizer.tell([sphere(x) for x in optimizer.ask()])
if comm.rank == 1:
    {leaving}
{staying}
"""
RUNNING_ON = """
try:
    optimizer.run(sphere)
except RuntimeError as error:
    print(error, error.partial_result.nfev)
"""


@pytest.mark.parametrize("leaving", ["1 / 0", "sys.exit()", "MPI.Finalize(); sys.exit()"])
def test_a_rank_that_leaves_an_ask_and_tell_loop_fails_the_others(leaving):
    job = mpiexec(2, *script(STEPPING.format(leaving=leaving, staying=RUNNING_ON)))
    assert "rank 1 has exited" in job.stdout
    assert int(job.stdout.split()[-1]) >= 200
    assert job.returncode == (1 if leaving == "1 / 0" else 0), job.stderr


def test_a_dying_rank_aborts_the_job_if_the_others_wait_elsewhere():
    job = mpiexec(2, *script(STEPPING.format(leaving="1 / 0", staying="comm.Barrier()")))
    assert job.returncode != 0
    assert "ZeroDivisionError" in job.stderr


def test_saving_on_one_rank_only_is_an_error_once_the_others_exit(tmp_path):
    code = STEPPING.format(leaving="sys.exit()", staying="optimizer.save('run')")
    job = mpiexec(2, *script(code), cwd=tmp_path)
    assert "which every rank must make" in job.stderr


@pytest.mark.parametrize("ending", ["", "MPI.Finalize()", "del optimizer; MPI.Finalize()"])
def test_ranks_that_all_leave_early_end_quietly(ending):
    job = mpiexec(2, *script(STEPPING.format(leaving="pass", staying=ending)))
    assert (job.returncode, job.stdout, job.stderr) == (0, "", "")


def test_a_killed_rank_ends_the_job():
    code = STEPPING.format(leaving="import os; os.kill(os.getpid(), 9)", staying=RUNNING_ON)
    assert mpiexec(2, *script(code)).returncode != 0


def test_an_uncaught_error_in_one_objective_ends_the_job():
    job = mpiexec(3, *script("pyopso.minimize(lambda x: 1 / comm.rank, [(0, 1)], comm=comm)"))
    assert job.returncode == 1
    assert job.stderr.count("on rank 0: ZeroDivisionError") == 2


@pytest.mark.skipif(bool(OPENMPI), reason="Open MPI passes Ctrl-C on as SIGTERM")
def test_ctrl_c_at_the_launcher_saves_a_checkpoint_that_one_process_resumes(tmp_path):
    code = """
    import signal
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits SIG_IGN.
    try:
        pyopso.minimize(
            pyopso.functions.rastrigin, dim=8, topology="ring", seed=1, maxiter=10**9, comm=comm,
            checkpoint="run", callback=lambda result: result.nit == 3 and open("ready", "w"),
        )
    except KeyboardInterrupt as error:
        with open(f"nit{comm.rank}", "w") as file:
            print(error.partial_result.nit, file=file)
    """
    job = start(2, *script(code), cwd=tmp_path)
    deadline = time.monotonic() + 60
    while not (tmp_path / "ready").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    job.send_signal(signal.SIGINT)
    finish(job)
    (nit,) = {int((tmp_path / f"nit{rank}").read_text()) for rank in range(2)}
    fun = pyopso.functions.rastrigin
    resumed = pyopso.Optimizer.load(tmp_path / "run", maxiter=nit + 5).run(fun)
    unbroken = pyopso.minimize(fun, dim=8, topology="ring", seed=1, maxiter=nit + 5)
    assert bits(resumed) == bits(unbroken)


def test_communicators_do_not_pile_up_in_garbage():
    code = """
    import gc
    gc.disable()
    live = []
    key = MPI.Comm.Create_keyval(lambda *_: live.append(1) or True, lambda *_: live.pop())
    comm.Set_attr(key, True)
    for _ in range(100):  # A callback puts an optimizer in a cycle.
        pyopso.Optimizer([(0, 1)], particles=2, method="pso", comm=comm, callback=print)
    assert 0 < len(live) <= 70
    """
    job = mpiexec(2, *script(code))
    assert (job.returncode, job.stderr) == (0, "")


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_the_wrong_launcher_is_refused(variable):
    # MPICH starts alone among the variables of a launcher that it does not know.
    code = """
    import pyopso
    from mpi4py import MPI
    pyopso.minimize(sum, [(0, 1)], maxfev=10, comm=MPI.COMM_SELF)
    try:
        pyopso.minimize(sum, [(0, 1)], comm=MPI.COMM_WORLD)
    except RuntimeError as error:
        print(error)
    """
    assert f"launcher started 4 processes ({variable})" in python(code, env={variable: "4"}).stdout


def test_a_missing_mpi_library_is_explained_and_harms_nothing_else(tmp_path):
    code = """
    import sys
    import pyopso
    from pyopso._mpi import ranks as _mpi
    assert pyopso.minimize(sum, [(0, 1)], maxfev=10).success
    assert "mpi4py" not in sys.modules
    for _ in range(2):
        try:
            _mpi.world()
        except RuntimeError as error:
            print(error)
        sys.modules["mpi4py"] = None
    """
    absent = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    no_library, no_mpi4py = python(code, env=absent).stdout.splitlines()
    assert "found no MPI library" in no_library
    assert "pip install mpi4py" in no_mpi4py


@pytest.fixture(scope="module")
def c_example(tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "mpi"
    strict = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-O2")
    source = ROOT / "examples/c/mpi.c"
    run(
        "env",
        "OMPI_CC=cc",
        tool("mpicc"),
        *strict,
        source,
        *_flags.cflags(),
        *_flags.libs(),
        "-o",
        program,
    )
    return program


@pytest.mark.parametrize(
    ("ranks", "topology"), [(1, "ring"), (2, "global"), (3, "ring"), (3, "knn"), (5, "random")]
)
def test_a_c_program_on_ranks_gives_pythons_bits(c_example, ranks, topology):
    job = mpiexec(ranks, c_example, topology)
    assert job.returncode == 0, job.stderr
    printed = {
        key: list(map(float, rest)) for key, *rest in map(str.split, job.stdout.splitlines())
    }
    result = pyopso.minimize(
        lambda x: np.cumsum(x * x)[-1], [(-5, 5)] * 6, topology=topology, maxiter=100, seed=1
    )
    assert printed == {
        "ranks": [ranks],
        "nfev": [result.nfev],
        "fun": [result.fun],
        "x": result.x.tolist(),
    }


def test_a_c_program_whose_set_up_fails_on_one_rank_ends_on_all(c_example):
    job = mpiexec(1, c_example, "ring", ":", "-n", 1, c_example, "rnig")
    assert job.returncode == 1
    assert "rank 0: on rank 1: topology" in job.stderr
    assert "rank 1: topology" in job.stderr


@pytest.fixture
def two_hosts():
    """Two network namespaces joined by a veth pair, by address. Each is named for its address."""
    hosts = {f"10.77.0.{n}": f"pyopso-{os.getpid()}-10.77.0.{n}" for n in (1, 2)}
    first, second = hosts.values()
    steps = [f"netns add {name}" for name in hosts.values()]
    steps.append(f"-n {first} link add name wire type veth peer name wire netns {second}")
    for address, name in hosts.items():
        steps.append(f"-n {name} address add {address}/24 dev wire")
        steps += [f"-n {name} link set dev {device} up" for device in ("lo", "wire")]
    if shutil.which("ip") is None:
        pytest.skip("network namespaces need the ip command")
    try:
        for step in steps:
            done = subprocess.run(["ip", *step.split()], capture_output=True, text=True)
            if done.returncode != 0:
                pytest.skip(f"network namespaces cannot be made here: {done.stderr}")
        deadline = time.monotonic() + 10  # MPI overlooks a link that is still coming up.
        for name in hosts.values():
            while "state UP" not in run("ip", "-n", name, "link", "show", "wire"):
                assert time.monotonic() < deadline
                time.sleep(0.05)
        yield hosts
    finally:
        for name in hosts.values():
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@only_mpich
def test_one_swarm_across_two_hosts(two_hosts, tmp_path):
    first = next(iter(two_hosts.values()))
    ssh = tmp_path / "ssh"  # Is given an option, the host and a command line.
    ssh.write_text(
        f'#!/bin/sh\nh=$2; shift 2; exec ip netns exec pyopso-{os.getpid()}-$h sh -c "$*"'
    )
    ssh.chmod(0o755)

    def received():
        (link,) = json.loads(run("ip", "-n", first, "-json", "-stats", "link", "show", "wire"))
        return link["stats64"]["rx"]["bytes"]

    code = """
    import os
    from support import bits
    assert len(set(comm.allgather(os.readlink("/proc/self/ns/net")))) == 2
    options = dict(dim=50, topology="knn", particles=200, maxiter=20, seed=1)
    together = pyopso.minimize(pyopso.functions.rastrigin, comm=comm, **options)
    assert bits(together) == bits(pyopso.minimize(pyopso.functions.rastrigin, **options))
    """
    before = received()
    job = mpiexec(
        2,
        *("-hosts", ",".join(two_hosts), "-iface", "wire"),
        *("-launcher", "ssh", "-launcher-exec", ssh),
        *script(code),
        env=YIELDING | {"UCX_TLS": "tcp,self", "UCX_NET_DEVICES": "wire"},
        within=("ip", "netns", "exec", first),
    )
    assert job.returncode == 0, job.stderr
    half_the_swarm_each_step = 22 * 100 * 8 * (50 + 2)
    assert 1.0 <= (received() - before) / half_the_swarm_each_step <= 1.3
