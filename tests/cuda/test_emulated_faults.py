"""What only the emulation can show: that it catches mistakes, and how the module meets faults."""

import ctypes
import faulthandler
import gc
import os
import pickle
import resource
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from breaking import press_ctrl_c
from building import ROOT
from support import SEARCHES, bits

import pyopso
from pyopso import functions

BARRIERS = [
    (path.name, number)
    for path in sorted((ROOT / "cuda").iterdir())
    for number, line in enumerate(path.read_text().splitlines(), 1)
    if "__syncthreads(" in line
]
WIDE = pyopso.jit(lambda x: np.sin(np.exp(np.linspace(0, 1, 99) * x) + 1).sum())
# Between them, these need every barrier.
CROWDED = [
    {"fun": WIDE, "bounds": (0, 3), "dim": 1, "particles": 2, "method": "pso", "maxiter": 0},
    {"dim": 40, "particles": 9, "method": "pso", "maxiter": 9},
    {"dim": 2, "particles": 3000, "islands": 50, "sync_every": 9, "maxiter": 4},
    {"dim": 3, "particles": 70, "topology": "knn", "neighbors": 3, "maxiter": 3},
]


def solve(device="cuda", **options):
    options = {
        "fun": functions.rastrigin,
        "dim": 3,
        "maxiter": 4,
        "seed": 1,
        "threads": 1,
    } | options
    return bits(pyopso.minimize(device=device, **options))


def fate_of(body, capfd):
    """Whether `body` returns true in a child process, and what that wrote to stderr."""
    child = os.fork()
    if child == 0:
        try:
            faulthandler.disable()
            os._exit(0 if body() else 1)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0, capfd.readouterr().err


def crowded_runs_agree():
    return all(solve(**options) == solve("cpu", **options) for options in CROWDED)


def test_the_crowded_runs_agree_when_nothing_is_removed(emulation, capfd):
    assert len(BARRIERS) >= 5
    assert fate_of(crowded_runs_agree, capfd) == (True, "")


@pytest.mark.parametrize(("file", "line"), BARRIERS)
def test_removing_any_barrier_is_caught(emulation, capfd, file, line):
    def body():
        emulation.emulation_drop_barrier(file.encode(), line)
        return crowded_runs_agree()

    assert not fate_of(body, capfd)[0]


def test_dropping_any_copy_of_a_first_iteration_is_caught(emulation, capfd):
    """Later ones copy some things that may not matter, such as a record that is soon beaten."""

    def run(device):
        options = {"method": "pso", "particles": 9, "maxiter": 0, "seed": 1, "threads": 1}
        optimizer = pyopso.Optimizer((-5, 5), dim=3, device=device, **options)
        return optimizer, bits(optimizer.run(functions.rastrigin)), optimizer.positions.tobytes()

    def outcome(device):
        optimizer, *shown = run(device)
        return shown, b"plateau" in pickle.dumps(optimizer)

    def agrees_without(copy):
        emulation.emulation_drop_copy(ctypes.c_long(emulation.emulation_copies() + copy))
        return outcome("cuda") == outcome("cpu")

    assert outcome("cuda") == outcome("cpu")
    before = emulation.emulation_copies()
    run("cuda")
    copies = range(emulation.emulation_copies() - before)
    assert len(copies) > 5
    assert [copy for copy in copies if fate_of(partial(agrees_without, copy), capfd)[0]] == []


def test_the_emulation_catches_misused_memory_and_barriers(emulation, user, capfd):
    memory, host = user.user_allocate(64), ctypes.create_string_buffer(64)

    def sphere(points, count):
        return user.user_objective(points, count, 1, memory, None, None) + user.user_wait(None) == 0

    assert fate_of(lambda: sphere(memory, 8), capfd) == (True, "")
    for body, words in [
        (lambda: ctypes.string_at(memory, 8), "SEGV"),
        (lambda: sphere(ctypes.addressof(host), 8), "address of host memory"),
        (lambda: sphere(memory, 9), "use-after-poison"),
        (lambda: user.user_diverge(64), "not every thread reached the barrier"),
    ]:
        survived, said = fate_of(body, capfd)
        assert not survived
        assert words in said
    assert user.user_diverge(1025) == 9  # cudaErrorInvalidConfiguration
    assert user.user_free(memory) == 0


@pytest.mark.parametrize(
    "options",
    [
        *(SEARCHES[name] for name in ("global", "ring", "knn")),
        {"groups": 3, "particles": 9},
        {"islands": 2, "particles": 8, "sync_every": 1000},
        {"method": "pso", "particles": 9, "integrality": [True, False, False]},
    ],
    ids=str,
)
def test_the_host_does_not_wait_for_each_iteration(emulation, options):
    emulation.emulation_longest_queue()
    solve(maxiter=1, **options)
    assert emulation.emulation_longest_queue() < 4 * 3
    solve(maxiter=6, **options)
    # The first loop has four iterations, of at least three kernels. Later ones depend on the clock.
    assert emulation.emulation_longest_queue() >= 4 * 3


@pytest.mark.parametrize(
    ("options", "launches"),
    [
        ({"method": "pso", "particles": 9}, 3),
        ({"method": "pso", "particles": 9, "dim": 257}, 4),
        ({"method": "pso", "particles": 2048, "dim": 1}, 5),
        ({"topology": "ring", "particles": 9}, 4),
        ({"islands": 2, "particles": 8, "sync_every": 1000}, 4),
        ({"groups": 3, "particles": 9}, 9),
    ],
    ids=str,
)
def test_the_launches_of_an_iteration(emulation, options, launches):
    emulation.emulation_longest_queue()
    assert solve(maxiter=6, **options) == solve("cpu", maxiter=6, **options)
    # The queue holds the first loop's four iterations, and under four steps to begin and end it.
    assert emulation.emulation_longest_queue() // 4 == launches


@pytest.mark.parametrize("name", ["ring", "cooperative"])
def test_any_call_that_fails_is_reported_and_nothing_leaks(emulation, name):
    options = SEARCHES[name] | {"maxiter": 2, "particles": 9}
    expected = solve("cpu", **options)
    gc.collect()
    in_use, start = emulation.emulation_bytes(), emulation.emulation_calls()
    optimizer = pyopso.Optimizer((-5.12, 5.12), dim=3, seed=1, device="cuda", **options)
    assert bits(optimizer.run(functions.rastrigin)) == expected
    calls = emulation.emulation_calls() - start
    del optimizer
    for call in range(calls):
        emulation.emulation_fail_call(ctypes.c_long(emulation.emulation_calls() + call))
        with pytest.raises(RuntimeError, match="cudaError 719") as raised:
            solve(**options)
        best = getattr(raised.value, "partial_result", None)
        assert best is None or np.isnan(best.fun) or best.fun == functions.rastrigin(best.x)
    del raised
    gc.collect()
    assert emulation.emulation_bytes() == in_use


def test_a_swarm_too_large_for_the_device_is_refused(emulation):
    with pytest.raises(MemoryError, match=r"needs another \d+ MB on CUDA device 0, which has"):
        solve(method="pso", particles=50_000, dim=1000)
    assert solve() == solve("cpu")


def test_a_swarm_too_large_for_the_host_runs_unless_the_host_needs_a_copy(emulation, capfd):
    options = {"method": "pso", "particles": 1000, "dim": 1000, "maxiter": 0, "init": "uniform"}
    expected = solve("cpu", **options)
    solve()

    def body():
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 14_000_000, -1))
        refused = partial(pytest.raises, MemoryError, match="but this process can have 1. MB")
        with refused():
            solve("cpu", **options)
        with refused():
            solve(constraints={"type": "ineq", "fun": np.sum}, **options)
        optimizer = pyopso.Optimizer((-5.12, 5.12), seed=1, threads=1, device="cuda", **options)
        with refused():
            pickle.dumps(optimizer)
        with refused():
            _ = optimizer.positions
        return bits(optimizer.run(functions.rastrigin)) == expected

    assert fate_of(body, capfd) == (True, "")


def waits_of(emulation, **options):
    before = emulation.emulation_waits()
    assert solve(**options) == solve("cpu", **options)
    return emulation.emulation_waits() - before


def test_the_waits_of_a_sync_do_not_grow_with_the_islands(emulation):
    def waits_for_a_sync(islands):
        options = {"islands": islands, "particles": 3 * islands, "sync_every": 1, "dim": 1}
        return waits_of(emulation, maxiter=2, **options) - waits_of(emulation, maxiter=1, **options)

    # Four to read the personal bests, six to write them and three for the iteration's own best.
    assert max(waits_for_a_sync(4), waits_for_a_sync(64)) <= 13


@pytest.mark.parametrize("search", [{"method": "pso"}, {"groups": 3}], ids=str)
def test_the_waits_of_log_points_do_not_grow_with_the_particles(emulation, tmp_path, search):
    def logged(device, particles):
        path, before = tmp_path / f"{device}{particles}.db", emulation.emulation_waits()
        solve(device, maxiter=2, particles=particles, log=path, log_points=True, **search)
        with closing(sqlite3.connect(path)) as log:
            points = log.execute("select x from evaluations").fetchall()
        return points, emulation.emulation_waits() - before

    points, waits = logged("cuda", 300)
    assert points == logged("cpu", 300)[0]
    assert len(points) >= 600
    assert waits <= logged("cuda", 9)[1] + 3  # An iteration that finds a new best fetches it.


def test_the_waits_for_x0_do_not_grow_with_its_points(emulation):
    options = {"method": "pso", "particles": 40, "maxiter": 0}
    few, many = (waits_of(emulation, x0=np.ones((rows, 3)), **options) for rows in (2, 40))
    assert few == many


def test_the_users_current_device_is_used_and_left_alone(emulation, user):
    seen = []

    def fun(points):
        seen.append((points.__dlpack_device__()[1], user.user_device()))
        return [0.0] * len(points)

    assert user.user_select(1) == 0
    try:
        optimizer = pyopso.Optimizer((0, 1), dim=2, maxiter=1, method="pso", device="cuda")
    finally:
        assert user.user_select(0) == 0
    optimizer.run(pyopso.on_device(fun))
    assert seen == [(1, 0)] * 2


def test_ctrl_c_ends_a_sprinting_run(emulation):
    press_ctrl_c(0.3)
    with pytest.raises(KeyboardInterrupt) as raised:
        solve(method="pso", maxiter=10**9)
    result = raised.value.partial_result
    assert bits(result)["history"] == solve("cpu", method="pso", maxiter=result.nit)["history"]
