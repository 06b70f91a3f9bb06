"""A function from pyopso.jit gives the same run on the device as on the CPU."""

import numpy as np
import pytest
from jit.jit_cases import CASES, kinetics, spectrum
from support import SEARCHES

import pyopso


def same(fun, bounds, args=(), **options):
    runs = [
        pyopso.Optimizer(bounds, args=args, seed=5, device=device, **options)
        for device in ("cpu", "cuda")
    ]
    results = [optimizer.run(fun) for optimizer in runs]
    np.testing.assert_equal(dict(results[1]), dict(results[0]))
    for name in ("positions", "velocities", "best_positions", "best_values"):
        np.testing.assert_equal(getattr(runs[1], name), getattr(runs[0], name))
    return results[1]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["pso", "adaptive"])
def test_every_form_and_operation(name, method):
    assert same(*CASES[name], method=method, particles=11, maxfev=99).nfev == 99


def test_a_differential_equation():
    same(kinetics, [(-1, 4), (0.1, 2)], method="pso", particles=11, maxiter=2)


@pytest.mark.parametrize("options", [{"method": "pso", "particles": 5}, {"groups": 2}], ids=str)
def test_a_block_of_threads_on_each_point(options):
    assert same(spectrum, [(0, 3)] * 2, maxfev=25, **options).nfail == 0


def test_several_outputs_from_a_block_of_threads():
    fun = pyopso.jit(lambda x: {"f": x @ x, "g": np.cos(np.exp(np.linspace(0, 1, 99) * x[0]))})
    limits = {"objective": "f", "output_bounds": {"g": (None, 0.5)}}
    same(fun, [(-1, 1)] * 2, method="pso", particles=5, maxiter=2, **limits)


def test_every_search(search):
    same(*CASES["everything"], maxfev=400, **search)


@pytest.mark.parametrize(
    "options",
    [
        {"maximize": True, "maxiter": 6},
        {"integrality": [True, False] * 3, "maxiter": 6},
        {"target": 30, "maxiter": 300},
        {"constraints": {"type": "ineq", "fun": pyopso.jit(lambda x: x[:2] - 1)}, "maxiter": 6},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_options_of_a_search(options):
    same(*CASES["everything"], method="pso", particles=11, **options)


def test_values_that_are_nan_or_infinite():
    fun = pyopso.jit(lambda x: np.sqrt(x[0]) + np.exp(900 * x[1]) + np.fmod(1e300 * x[0], x[1]))
    result = same(fun, [(-1, 1)] * 2, method="pso", particles=30, maxiter=6)
    assert 0 < result.nfail < result.nfev


@pytest.mark.parametrize("method", ["pso", "adaptive"])
def test_several_outputs(method):
    fun = pyopso.jit(lambda x: {"mass": x @ x, "gaps": x[:2] - x[2], "stress": 1 / (x[0] + 4)})
    options = {"objective": "mass", "output_bounds": {"gaps": (0.5, None), "stress": (None, 0.22)}}
    result = same(fun, [(-3, 3)] * 3, method=method, particles=11, maxfev=300, **options)
    assert result.success


def test_threads_take_several_particles_when_there_are_too_few():
    same(
        pyopso.jit(lambda x: np.sum(np.cos(x))),
        [(-3, 3)] * 2,
        particles=1100,
        maxiter=2,
        method="pso",
    )


def test_a_tape_with_many_cells_takes_at_most_half_of_the_memory(emulation):
    data = np.linspace(0, 1, 600_000)
    fun = pyopso.jit(lambda x: np.cumsum(data * x[0])[::-50_000] @ np.arange(12.0))
    optimizer = pyopso.Optimizer([(-1, 1)], method="pso", particles=2, maxiter=0, device="cuda")
    before = emulation.emulation_bytes()
    result = optimizer.run(fun)
    assert result.fun == fun(result.x)
    assert 40e6 < emulation.emulation_bytes() - before < 2**29 + 10e6


@pytest.mark.parametrize(("name", "launches"), [("global", 3), ("cooperative", 9)])
def test_a_tape_runs_inside_the_device_loop(emulation, name, launches):
    emulation.emulation_longest_queue()
    same(*CASES["everything"], maxiter=6, **SEARCHES[name])
    assert emulation.emulation_longest_queue() // 4 == launches
