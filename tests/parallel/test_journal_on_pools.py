"""Every pool reports a slow evaluation in time for the journal to keep it through `kill -9`."""

import subprocess

import pytest
from launching import PYTHON, mpiexec
from support import Spy, bits, sphere

import pyopso

RUN = {"bounds": [(-5, 5)] * 3, "method": "pso", "particles": 10, "maxfev": 30, "seed": 1}
# The thirteenth evaluation waits until the others can go no further, and kills the search.
JOB = """
import os, time, pyopso
from concurrent.futures import ThreadPoolExecutor
victim = os.getpid()
{preamble}
def fun(x):
    with open("begun", "ab", buffering=0) as begun:
        begun.write(b".")
        seen = 0 if begun.tell() == 13 else None
    while seen is not None:
        if seen == (seen := os.path.getsize("begun")):
            os.kill(victim, 9)
        time.sleep(0.4)
    time.sleep(0.01)
    with open("finished", "a") as finished:
        print(x.tobytes().hex(), file=finished)
    return float(x @ x)
pyopso.minimize(fun, checkpoint="run", {placement}, **{options})
"""
ON_RANKS = "from mpi4py import MPI; victim = MPI.COMM_WORLD.bcast(victim)"


@pytest.mark.parametrize(
    ("placement", "concurrency"),
    [
        ("workers=2, schedule='static'", None),
        ("workers=ThreadPoolExecutor(2), schedule='static'", None),
        ("workers=ThreadPoolExecutor(2)", 6),
        ("comm=MPI.COMM_WORLD, schedule='dynamic'", None),
    ],
)
def test_no_finished_evaluation_is_repeated(tmp_path, placement, concurrency):
    options, on_ranks = RUN | {"concurrency": concurrency}, "comm" in placement
    code = JOB.format(preamble=ON_RANKS * on_ranks, placement=placement, options=options)
    if on_ranks:
        job = mpiexec(2, *PYTHON, "-c", code, cwd=tmp_path)
    else:
        job = subprocess.run([*PYTHON, "-c", code], cwd=tmp_path, timeout=60)
    assert job.returncode != 0
    finished, spy = (tmp_path / "finished").read_text().split(), Spy(sphere)
    resumed = pyopso.minimize(spy, checkpoint=tmp_path / "run", resume=True, **options)
    assert len(finished) >= 12
    assert len(spy.points) == 30 - len(finished) + 1  # One tests the function.
    assert bits(resumed) == bits(pyopso.minimize(sphere, **options))
