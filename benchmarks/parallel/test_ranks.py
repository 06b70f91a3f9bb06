"""What MPI ranks gain and cost, with one thread on each."""

import json

import pytest
from building import ROOT
from launching import PYTHON, mpiexec

from benchmarks.targets import at_least, at_most


def ratio(benchmark, work, rounds, slower, faster, *controls):
    """The ratio of two rivals' median times. They take turns inside one job."""
    command = (*PYTHON, "-m", "benchmarks.parallel.timed_on_ranks", work, rounds)
    command += (slower, faster, *controls)
    job = benchmark.pedantic(lambda: mpiexec(2, *command, env={}, cwd=ROOT, timeout=100), rounds=1)
    assert job.returncode == 0, job.stderr
    seconds = json.loads(job.stdout)
    benchmark.extra_info.update(seconds)
    times = ", ".join(f"{name}: {1e3 * value:.4g} ms" for name, value in seconds.items())
    print(f"\n{work}: {times}, ratio {seconds[slower] / seconds[faster]:.2f}")
    return seconds[slower] / seconds[faster]


@pytest.mark.parametrize(
    ("work", "target"),
    [
        ("1 ms, one swarm", 1.8),
        ("1 ms, islands", 1.8),
        ("knn, k = 5", 1.6),
        ("knn, k = 5000", 1.0),
        ("cooperative, built-in", 1.7),
        ("cooperative, numba", 1.7),
        ("cooperative, NumPy", 1.7),
    ],
)
def test_two_ranks_against_one(benchmark, work, target):
    gain = ratio(benchmark, work, 20, "1 rank", "2 ranks", "2 copies")
    at_least(f"two ranks, {work}: gain", gain, target)


@pytest.mark.parametrize("slow_rank", [0, 1])
@pytest.mark.parametrize("kind", ["sleeping", "computing"])
def test_dynamic_against_equal_shares(benchmark, kind, slow_rank):
    work = f"{kind}, rank {slow_rank} four times slower"
    gain = ratio(benchmark, work, 3, "2 ranks", "2 ranks, dynamic")
    at_least(f"the dynamic schedule, {work}: gain", gain, 2.1)


@pytest.mark.parametrize("work", ["40 x 30, built-in", "40 x 30, Python", "knn, k = 5000"])
def test_one_rank_against_no_communicator(benchmark, work):
    at_most(f"one rank over none, {work}", ratio(benchmark, work, 30, "1 rank", "no comm"), 1.1)
