"""A user's own function under `pyopso.jit`, beside each peer's fastest form of it."""

import os
from functools import partial

import numba
import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import pyopso
from benchmarks.rounds import median_seconds, twice_at_once
from benchmarks.speed import peers
from benchmarks.speed.test_speed import LARGE, SMALL, leads, named, ours, sizes
from benchmarks.targets import at_least, at_most

os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

SWARM = {"method": "pso", "particles": 40, "maxiter": 500, "seed": 1, "threads": 1}
TIMES = np.linspace(0, 10, 200)
SIGNAL = 2.5 * np.exp(-0.3 * TIMES) * np.cos(2 * TIMES + 0.4)
SIGNAL += np.random.default_rng(1).normal(0, 0.05, 200)
FIT_BOX = [(0, 5), (0, 1), (0, 5), (-3, 3)]
FIRST, SECOND = np.triu_indices(13, 1)


# Each formula takes its array library, and one point or a batch with the points on the last axis.
def misfit(xp, x):
    height, decay, frequency, phase = (column[..., None] for column in x) if x.ndim > 1 else x
    model = height * xp.exp(-decay * TIMES) * xp.cos(frequency * TIMES + phase)
    return xp.sum((model - SIGNAL) ** 2, axis=-1)


def lennard_jones(xp, x):
    atoms = x.reshape(13, 3, *x.shape[1:])
    squares = xp.sum((atoms[FIRST] - atoms[SECOND]) ** 2, axis=1)
    inverse = 1 / (squares * squares * squares)
    return 4 * xp.sum(inverse * inverse - inverse, axis=0)


def beam_cost(xp, x):
    """The welded beam of Ragsdell and Phillips."""
    return 1.10471 * x[0] ** 2 * x[1] + 0.04811 * x[2] * x[3] * (14 + x[1])


def beam_margins(xp, x):
    weld, length, height, width = x[0], x[1], x[2], x[3]
    load, span, young, shear = 6000.0, 14.0, 30e6, 12e6
    half = (weld + height) / 2
    radius = xp.sqrt(length**2 / 4 + half**2)
    primary = load / (2**0.5 * weld * length)
    inertia = 2 * 2**0.5 * weld * length * (length**2 / 12 + half**2)
    secondary = load * (span + length / 2) * radius / inertia
    stress = xp.sqrt(primary**2 + primary * secondary * length / radius + secondary**2)
    buckling = 4.013 * young * height * width**3 / (6 * span**2)
    buckling = buckling * (1 - height / (2 * span) * (young / (4 * shear)) ** 0.5)
    bending = 6 * load * span / (width * height**2)
    sag = 4 * load * span**3 / (young * height**3 * width)
    return 13600 - stress, 30000 - bending, width - weld, 0.25 - sag, buckling - load


@numba.njit(fastmath=True)
def misfit_loop(x):
    total = 0.0
    for t, y in zip(TIMES, SIGNAL):  # noqa: B905
        total += (x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t + x[3]) - y) ** 2
    return total


@numba.njit(fastmath=True, error_model="numpy")
def lennard_jones_loop(x):
    total = 0.0
    for i in range(0, 39, 3):
        for j in range(i + 3, 39, 3):
            square = (x[i] - x[j]) ** 2 + (x[i + 1] - x[j + 1]) ** 2 + (x[i + 2] - x[j + 2]) ** 2
            inverse = 1 / (square * square * square)
            total += inverse * inverse - inverse
    return 4 * total


def in_numba(formula):
    compiled = numba.njit(formula, fastmath=True, error_model="numpy", inline="always")
    return numba.njit(
        lambda x: compiled(np, x), fastmath=True, error_model="numpy", inline="always"
    )


def in_jax(formula, stacked=False):
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    one = partial(formula, jnp)
    compiled = jax.jit(jax.vmap((lambda x: jnp.stack(one(x))) if stacked else one))
    return lambda points: np.asarray(compiled(points))


def runs_of(formula, loop, bounds):
    """The same run with the objective in each form."""
    run = partial(pyopso.minimize, bounds=bounds, **SWARM)
    return {
        "pyopso": partial(run, pyopso.jit(partial(formula, np))),
        "NumPy": partial(run, lambda points: formula(np, points.T), vectorized=True),
        "numba": partial(run, loop),
        "JAX": partial(run, in_jax(formula), vectorized=True),
    }


def lead_over_the_best(benchmark, rivals):
    values = [rival(maxiter=3).fun for rival in rivals.values()]  # This also compiles them.
    assert values == pytest.approx([values[0]] * len(values))
    seconds = median_seconds(benchmark, rivals, rounds=15)
    evaluations = SWARM["particles"] * (SWARM["maxiter"] + 1)
    print(", ".join(f"{name} {1e9 * it / evaluations:.0f} ns" for name, it in seconds.items()))
    own = seconds.pop("pyopso")
    return min(seconds.values()) / own


@pyopso.jit
def rastrigin(x):
    return 10 * len(x) + np.sum(x**2 - 10 * np.cos(2 * np.pi * x))


@sizes(SMALL, LARGE)
def test_own_rastrigin(benchmark, size):
    rivals = {
        "pyopso": ours(rastrigin, *size),
        "built-in": ours(pyopso.functions.rastrigin, *size),
        "pygmo": peers.pygmo_rastrigin(*size),
        "evosax": peers.evosax("rastrigin", *size),
    }
    rivals["pyopso"]()
    lead = leads(benchmark, size, rivals, rounds=7 if size == LARGE else 21)
    for peer, target in {
        "evosax": 10,
        "pygmo": 10 if size == SMALL else 15,
        "built-in": 0.5,
    }.items():
        at_least(f"jit Rastrigin, {named(size)}: lead over {peer}", lead[peer], target)


def test_a_curve_fit(benchmark):
    rivals = runs_of(misfit, misfit_loop, FIT_BOX)
    at_least("jit misfit: lead over the best peer", lead_over_the_best(benchmark, rivals), 5)


def test_lennard_jones(benchmark):
    rivals = runs_of(lennard_jones, lennard_jones_loop, [(-2, 2)] * 39)
    at_least("jit Lennard-Jones: lead over the best peer", lead_over_the_best(benchmark, rivals), 1)


def test_a_formula_with_constraints(benchmark):
    one = in_numba(beam_margins)

    @numba.njit(fastmath=True)
    def margins_loop(points):
        margins = np.empty((len(points), 5))
        for row in range(len(points)):
            for column, margin in enumerate(one(points[row])):
                margins[row, column] = margin
        return margins

    cost = in_numba(beam_cost)

    @numba.njit(fastmath=True)
    def cost_loop(points):
        return np.array([cost(x) for x in points])

    rivals = runs_of(beam_cost, cost_loop, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)])
    margins = {
        "pyopso": pyopso.jit(partial(beam_margins, np)),
        "NumPy": lambda points: np.array(beam_margins(np, points.T)).T,
        "numba": margins_loop,
        "JAX": in_jax(beam_margins, stacked=True),
    }
    for name, fun in margins.items():
        constraint = NonlinearConstraint(fun, 0, np.inf)
        rivals[name] = partial(rivals[name], constraints=constraint, vectorized=name != "pyopso")
    at_least("jit welded beam: lead over the best peer", lead_over_the_best(benchmark, rivals), 1)


@pytest.mark.parametrize("particles", [40, 1024])
def test_two_threads_on_the_fit(benchmark, particles):
    """Forty particles are five blocks, so two threads cannot be more than 1.67 times as fast."""
    options = SWARM | {"particles": particles, "maxiter": 40_000 // particles}
    run = partial(pyopso.minimize, pyopso.jit(partial(misfit, np)), FIT_BOX, **options)
    rivals = {f"threads={n}": partial(run, threads=n) for n in (1, 2)}
    rivals["2 copies"] = twice_at_once(rivals["threads=1"])
    seconds = median_seconds(benchmark, rivals, rounds=31)
    gain = seconds["threads=1"] / seconds["threads=2"]
    at_least(
        f"two threads on a jit fit, {particles} particles: gain",
        gain,
        1.85 if particles > 40 else 1.3,
    )


def test_the_cost_of_compiling(benchmark):
    x, compiled = np.ones(4), pyopso.jit(partial(misfit, np))
    rivals = {
        "first call": lambda: pyopso.jit(partial(misfit, np))(x),
        "later call": lambda: compiled(x),
        "plain NumPy": lambda: misfit(np, x),
    }
    seconds = median_seconds(benchmark, rivals, rounds=101)
    at_most("jit misfit: first call, ms", 1e3 * seconds["first call"], 10)
