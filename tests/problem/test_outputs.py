"""An objective that returns a dict, of which one entry is minimised and others are bounded."""

import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from breaking import Faulty
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import Spy, bits, drive

import pyopso
from pyopso import Optimizer, minimize

BOX = [(-5, 5)] * 4
NAMES = {"objective": "mass", "output_bounds": {"stress": (None, 2), "gaps": (0, 0)}}
SEARCHES = [{}, {"method": "pso", "particles": 12}, {"islands": 2}, {"concurrency": 7}]
searches = pytest.mark.parametrize("options", SEARCHES, ids=str)
RUN = {"seed": 1, "maxfev": 700}


def mass(x):
    return (x[0] - 3) * (x[0] - 3) + x[1] * x[1] + x[2] * x[2] + x[3]


def stress(x):
    return x[0] + x[1] * x[1]


def gaps(x):
    return np.stack([x[1] - x[2] - 1, x[3] - x[2] * x[2]], axis=-1)


def simulate(x):
    return {"mass": mass(x), "stress": stress(x), "gaps": gaps(x), "mesh": "fine"}


SEPARATE = [NonlinearConstraint(stress, -np.inf, 2), NonlinearConstraint(gaps, 0, 0)]


def without_outputs(result):
    return {key: value for key, value in bits(result).items() if key != "outputs"}


@searches
def test_one_call_for_each_point_gives_the_bits_of_separate_constraints(options):
    spy = Spy(simulate)
    result = minimize(spy, BOX, **NAMES, **RUN, **options)
    assert len(spy.points) == result.nfev == 700
    np.testing.assert_equal(result.outputs, simulate(result.x))
    assert without_outputs(result) == bits(
        minimize(mass, BOX, constraints=SEPARATE, **RUN, **options)
    )
    assert options or result.success


@searches
def test_every_way_to_give_outputs_gives_the_same_bits(options, tmp_path):
    options = NAMES | RUN | options
    expected = bits(minimize(simulate, BOX, **options))
    assert (
        bits(minimize(lambda rows: simulate(rows.T), BOX, vectorized=True, **options)) == expected
    )
    with ThreadPoolExecutor(3) as pool:
        assert (
            bits(minimize(simulate, BOX, workers=pool, **{"concurrency": "batch"} | options))
            == expected
        )
    optimizer = drive(Optimizer(BOX, **options), simulate, 3)
    optimizer = pickle.loads(pickle.dumps(optimizer))
    while not optimizer.done:
        optimizer.tell(simulate(optimizer.ask().T))
    assert bits(optimizer.result()) == expected
    for calls in (0, 3, 333):
        files = {"checkpoint": tmp_path / f"{calls}.ckpt", "resume": True}
        with pytest.raises(KeyboardInterrupt):
            minimize(Faulty(simulate, calls, KeyboardInterrupt), BOX, **options, **files)
        assert bits(minimize(simulate, BOX, **options, **files)) == expected


def test_outputs_combine_with_constraints_and_maximize():
    expected = minimize(mass, BOX, constraints=SEPARATE, **RUN)
    result = pyopso.maximize(
        lambda x: {"gain": -mass(x), "gaps": gaps(x)},
        BOX,
        objective="gain",
        constraints=SEPARATE[0],
        output_bounds={"gaps": ([0, 0], [0, 0])},
        **RUN,
    )
    assert (result.x.tolist(), result.fun) == (expected.x.tolist(), -expected.fun)


@searches
def test_the_sizes_are_learnt_from_the_first_evaluation_that_succeeds(options):
    left = iter(range(45))

    def late(x):
        if next(left, None) is not None:
            raise RuntimeError("no licence yet")
        return simulate(x)

    result = minimize(late, BOX, on_error="skip", **NAMES, **RUN, **options)
    assert (result.nfail, result.nfev) == (45, 700)
    np.testing.assert_equal(result.outputs, simulate(result.x))


def test_outputs_come_back_as_they_were_even_from_a_reused_buffer():
    buffer = np.zeros((2, 2), np.float32)

    def fun(x):
        buffer[:] = x[0]
        return {
            "f": x[0],
            "field": buffer,
            "odd": (1j, None, {3: np.nan}),
            "n": np.int8(3),
            "o": object(),
        }

    result = minimize(fun, [(1, 2)], objective="f", maxfev=50, seed=1)
    field = np.full((2, 2), result.fun, np.float32)
    expected = {
        "f": result.fun,
        "field": field,
        "odd": (1j, None, {3: np.nan}),
        "n": 3,
        "o": "<object>",
    }
    np.testing.assert_equal(result.outputs, expected)
    assert result.outputs["field"].dtype == np.float32


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (lambda x: {"Mass": 1}, {"objective": "mass"}, "'mass', which fun did not.*'Mass'"),
        (lambda x: {"mass": 1, "stress": 1}, NAMES, "names 'gaps', which fun did not"),
        (lambda x: simulate(x) | {"stress": "high"}, NAMES, "output 'stress' must be real"),
        (lambda x: simulate(x) | {"mass": x}, NAMES, "output 'mass' must be one number"),
        (lambda x: simulate(x) | {"gaps": [0, *x[x > 0]]}, NAMES, "'gaps' has . numbers, but had"),
        (
            simulate,
            NAMES | {"output_bounds": {"gaps": (0, [1, 2, 3])}},
            "'gaps' has 2.*bounds have 3",
        ),
        (
            lambda x: simulate(x.T) | {"stress": [1, 2]},
            NAMES | {"vectorized": True},
            "'stress' must have a row",
        ),
        (mass, NAMES, "fun must return a dict"),
        (simulate, {}, "unless objective names"),
        (simulate, {"output_bounds": {"gaps": (0, 0)}}, "output_bounds needs objective"),
        (simulate, NAMES | {"output_bounds": {"gaps": 0}}, "output_bounds of 'gaps' must be a"),
        (simulate, NAMES | {"output_bounds": {"gaps": (1, 0)}}, "no number lies within"),
        (simulate, NAMES | {"groups": 2}, "constraints do not apply"),
        (pyopso.functions.sphere, NAMES, "objective does not apply"),
        (mass, {"parallel_constraints": True}, "no effect without constraints"),
    ],
)
def test_a_missing_or_misshapen_output_is_named_even_if_errors_are_skipped(fun, options, words):
    with pytest.raises(pyopso.errors.Error, match=words):
        minimize(fun, BOX, on_error="skip", **options, **RUN)


@pytest.mark.parametrize("vectorized", [False, True])
def test_parallel_constraints_run_in_the_workers_with_the_same_bits(vectorized):
    here, parent = [], os.getpid()

    def counted(x):
        here.extend([1] * (os.getpid() == parent))
        return x.T[0] + x.T[1] * x.T[1]

    constraints = [NonlinearConstraint(counted, -np.inf, 2), LinearConstraint([[0, 1, 1, 0]], 1, 1)]
    options = {"constraints": constraints, "vectorized": vectorized, "seed": 1, "maxfev": 200}
    shared = minimize(
        lambda x: x.T[0] * x.T[3],
        BOX,
        workers=2,
        concurrency="batch",
        parallel_constraints=True,
        **options,
    )
    assert len(here) <= 2
    assert bits(shared) == bits(minimize(lambda x: x.T[0] * x.T[3], BOX, **options))


THREADS = set()


def test_constraints_go_to_the_workers_unless_they_cannot_or_may_not():
    def threads_of(lock=None, **options):
        def margin(x):
            THREADS.add(threading.get_ident())
            return 1.0 + x[0] + (lock is None)

        THREADS.clear()
        with ThreadPoolExecutor(2) as pool:
            limit = {"type": "ineq", "fun": margin}
            minimize(mass, BOX, constraints=limit, workers=pool, **options, **RUN)
        return len(THREADS)

    assert threads_of() > 1
    assert threads_of(threading.Lock()) == threads_of(parallel_constraints=False) == 1


def patchy(x):
    if x[1] < -0.5:
        raise ValueError
    return {"f": np.nan if x[1] < 0.4 else (x - 0.6) @ (x - 0.6), "g": x[0] ** 2}


@pytest.mark.parametrize("search", [{"concurrency": 4, "polish": False}, {"method": "pso"}])
@pytest.mark.parametrize(
    "limits",
    [
        {"output_bounds": {"g": (None, 0.04)}},
        {"constraints": NonlinearConstraint(lambda x: x[0] ** 2, -1, 0.04)},
    ],
)
def test_points_that_fail_break_the_limits_alike_on_any_placement(search, limits):
    for seed in range(4):
        options = limits | search | {"objective": "f", "on_error": "skip", "seed": seed}
        alone, shared = (
            minimize(patchy, [(-1, 1)] * 2, maxfev=200, workers=workers, **options)
            for workers in (None, map)
        )
        assert bits(alone) == bits(shared)
        assert np.array_equal(alone.evaluations["violation"], shared.evaluations["violation"])


def test_outputs_come_back_equal_from_columns_and_from_single_points():
    def columns(points):
        first = points[:, 0]
        return {
            "f": first,
            'a "name"': first * 1e22,
            "größe": np.where(first > 0.5, np.nan, -np.inf),
            "whole": np.rint(first * 4),
            "count": (first * 1e15).astype(np.int64),
            "flag": first > 0.5,
            "single": first.astype(np.float32),
            "grid": np.outer(first, range(6)).reshape(-1, 2, 3),
            "words": [str(one) for one in first],
        }

    def single(x):
        return {name: column[0] for name, column in columns(x[np.newaxis]).items()}

    for fun in (columns, single):
        options = {"vectorized": fun is columns, "method": "pso", "maxfev": 90, "seed": 1}
        table = minimize(fun, [(0, 1)], objective="f", **options).evaluations
        for name, column in columns(table["x"]).items():
            np.testing.assert_array_equal(table[name], column)
            assert table[name].dtype.kind == np.asarray(column).dtype.kind.replace("U", "O")


def test_active_bounds_are_given_and_printed():
    bounds = {"a": (0, 1), "b": (0, 1), "n": pyopso.Integer(1, 4), "c": pyopso.Choice([1, 2])}
    result = minimize(lambda p: p["a"] + (p["b"] - 0.5) ** 2 - p["n"] + p["c"], bounds, **RUN)
    assert result.active_bounds == {"a": -1, "b": 0, "n": 1, "c": 0}
    assert "a at its lower bound, n at its upper bound" in repr(result)
    result = minimize(
        lambda x: x[1] - x[0], [(0.5, 3.5), (0, 1), (2, 2)], integrality=[1, 0, 0], **RUN
    )
    assert result.active_bounds.tolist() == [1, -1, 0]
