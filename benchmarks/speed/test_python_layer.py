"""What the Python layer adds to a run: in its set-up, and for each way of giving a function."""

from functools import partial

import numpy as np
import pytest

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_most

BOX = [(-5, 5)] * 10
SEARCHES = pytest.mark.parametrize("method", ["pso", "adaptive"])


def rastrigin(x):
    return 100 + np.sum(x * x - 10 * np.cos(2 * np.pi * x))


def test_a_call_is_set_up_in_130_microseconds(benchmark):
    run = partial(pyopso.minimize, lambda x: x[0], BOX, method="pso", maxfev=1, seed=1)
    seconds = median_seconds(benchmark, {"call": run}, rounds=2001)
    at_most("a call's set-up, ms", 1e3 * seconds["call"], 0.13)


@pytest.mark.parametrize("particles", [40, 1000])
def test_a_dict_of_columns_costs_under_three_times_an_array(benchmark, particles):
    def array(x):
        return (x * x).sum(axis=1)

    def columns(x):
        return {"f": array(x), "g": x[:, 0] + x[:, 1], "h": 2 * x[:, 2]}

    swarm = {"particles": particles, "maxfev": 20_000, "vectorized": True, "threads": 1}
    run = partial(pyopso.minimize, bounds=BOX, method="pso", seed=1, **swarm)
    rivals = {"array": partial(run, array), "dict": partial(run, columns, objective="f")}
    seconds = median_seconds(benchmark, rivals, rounds=21)
    at_most(
        f"a dict of columns over an array, {particles} particles",
        seconds["dict"] / seconds["array"],
        3,
    )


@SEARCHES
def test_named_log_scales_cost_little_more_than_making_the_dict(benchmark, method):
    def fun(point):
        return point["v0"] + point["v7"] * point["v39"]

    def by_hand(x):
        return fun(dict(zip(names, np.exp(x), strict=False)))

    names = [f"v{k}" for k in range(40)]
    run = partial(pyopso.minimize, method=method, maxfev=4000, threads=1, seed=1)
    rivals = {
        "zip": partial(run, by_hand, [(-7, 0)] * 40),
        "named": partial(run, fun, {name: pyopso.Real(1e-3, 1, log=True) for name in names}),
    }
    seconds = median_seconds(benchmark, rivals, rounds=11)
    at_most(
        f"40 named log scales over dict(zip()), {method}", seconds["named"] / seconds["zip"], 1.5
    )


@SEARCHES
def test_keeping_the_evaluations_of_a_fast_function_adds_under_5_percent(benchmark, method):
    run = partial(pyopso.minimize, rastrigin, BOX, method=method, maxfev=10_000, threads=1, seed=1)
    rivals = {"not kept": partial(run, keep_evaluations=False), "kept": run}
    seconds = median_seconds(benchmark, rivals, rounds=31)
    at_most(
        f"keeping the evaluations of a fast function, {method}",
        seconds["kept"] / seconds["not kept"],
        1.05,
        slack=1.2,
    )


@pytest.mark.parametrize("count", [2, 5, 8])
def test_an_empty_callback_adds_under_a_fifth_to_pareto(benchmark, count):
    def on_a_sphere(x):
        angles, ones = x[:, : count - 1] * np.pi / 2, np.ones(len(x))
        radius = 1 + ((x[:, count - 1 :] - 0.5) ** 2).sum(axis=1, keepdims=True)
        cosines = np.cumprod(np.column_stack([ones, np.cos(angles)]), axis=1)
        return radius * cosines * np.column_stack([np.sin(angles), ones])

    box = [(0, 1)] * (count + 4)
    run = partial(pyopso.pareto, on_a_sphere, box, vectorized=True, maxfev=4000, seed=1)
    rivals = {"alone": run, "watched": partial(run, callback=lambda result: None)}
    seconds = median_seconds(benchmark, rivals, rounds=7)
    at_most(
        f"pareto with an empty callback, {count} objectives",
        seconds["watched"] / seconds["alone"],
        1.2,
    )
