"""Numbers from a checkpoint or from known points count only if this run's function gives them."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from breaking import Faulty, killed
from support import Spy, bits, drive

import pyopso
from pyopso import Optimizer, minimize
from pyopso.errors import CheckpointError, InvalidValueError

BOX = [(-5, 5)] * 2
PLACEMENTS = [{}, {"workers": map}, {"concurrency": 5, "workers": map}]


def bowl(x, centre=1.0):
    return float((x - centre) @ (x - centre)) + 3


def floor(least):
    return {"type": "ineq", "fun": lambda x: x[0] - least}


@pytest.fixture
def saved(tmp_path):
    return {"checkpoint": tmp_path / "run", "resume": True, "seed": 1, "polish": False}


@pytest.mark.parametrize("placement", PLACEMENTS, ids=str)
@pytest.mark.parametrize("maxfev", [30, 60])
def test_another_function_is_refused_and_the_file_stays(saved, placement, maxfev):
    minimize(bowl, BOX, maxfev=30, **saved, **placement)
    before = saved["checkpoint"].read_bytes()
    for edit in (lambda x: bowl(x, -3), lambda x: bowl(x) * (1 + 1e-7), lambda x: np.nan):
        with pytest.raises(CheckpointError, match=r"another problem.*'unchecked'") as caught:
            minimize(edit, BOX, maxfev=maxfev, **saved, **placement)
        assert caught.value.option == "fun"
        assert saved["checkpoint"].read_bytes() == before
    spy = Spy(bowl)
    assert minimize(spy, BOX, maxfev=maxfev, **saved, **placement).nfev == maxfev
    assert len(spy.points) == maxfev - 30 + 1


def test_unchecked_goes_on_from_the_old_values(saved):
    first = minimize(bowl, BOX, maxfev=30, constraints=floor(0), **saved)
    spy, changed = Spy(lambda x: 99.0), {"maxfev": 40, "constraints": floor(-1)}
    loaded = Optimizer.load(saved["checkpoint"], resume="unchecked", **changed)
    assert (loaded.run(spy).fun, len(spy.points)) == (first.fun, 10)
    assert minimize(spy, BOX, **changed, **saved | {"resume": "unchecked"}).fun == first.fun
    with pytest.raises(InvalidValueError, match="resume has no effect without checkpoint"):
        minimize(bowl, BOX, resume="unchecked")
    with pytest.raises(InvalidValueError, match="did you mean 'unchecked'"):
        minimize(bowl, BOX, **saved | {"resume": "uncheked"})


def test_last_bits_are_no_change(saved):
    minimize(lambda x: x @ x - 2 * x.sum() + 2, BOX, **saved | {"polish": True})
    minimize(lambda x: (x - 1) @ (x - 1) + 4e-16, BOX, **saved | {"polish": True})


@pytest.mark.parametrize("least", [4, -4])
def test_a_changed_constraint_is_refused_under_ask_and_tell_too(saved, least):
    drive(Optimizer(BOX, maxfev=30, constraints=floor(-2), **saved), bowl)
    with pytest.raises(CheckpointError, match="component 0 of the constraints") as caught:
        Optimizer(BOX, maxfev=50, constraints=floor(least), **saved)
    assert caught.value.option == "constraints"


def test_a_changed_output_is_refused(saved):
    options = saved | {"objective": "f", "output_bounds": {"g": (None, 99)}, "maxfev": 30}
    minimize(lambda x: {"f": bowl(x), "g": x[0]}, BOX, **options)
    with pytest.raises(CheckpointError, match="output 'g'"):
        minimize(lambda x: {"f": bowl(x), "g": x[0] + 1}, BOX, **options)


def test_a_front_whose_ends_stay_is_refused(saved):
    del saved["polish"]
    pyopso.pareto(lambda x: (x[0], 1 - x[0] ** 0.5), [(0, 1)], maxfev=300, **saved)
    with pytest.raises(CheckpointError, match="another problem"):
        pyopso.pareto(lambda x: (x[0], 1 - x[0] ** 2), [(0, 1)], maxfev=300, **saved)


def test_a_journal_is_tested_though_its_checkpoint_is_empty(saved):
    def slow(x):
        time.sleep(0.0011)
        return bowl(x)

    killed(minimize, slow, 9, BOX, maxfev=30, **saved)
    with pytest.raises(CheckpointError, match="another problem"):
        minimize(lambda x: bowl(x, -3), BOX, maxfev=30, **saved)
    assert minimize(bowl, BOX, maxfev=30, **saved).nfev == 30


@pytest.mark.parametrize("declared", [False, True])
def test_noise_is_told_from_a_change(tmp_path, declared):
    rng = np.random.default_rng(1)

    def noisy(x):
        return bowl(x) + rng.normal(0, 0.1)

    for seed in range(20):
        options = {"checkpoint": tmp_path / str(seed), "resume": True, "seed": seed}
        options |= {"bounds": BOX, "noise": declared, "maxfev": 600}
        minimize(noisy, **options)
        minimize(noisy, **options)
        with pytest.raises(CheckpointError):
            minimize(lambda x: noisy(x) + 5, **options)


def test_a_function_that_often_fails_is_tried_again(saved):
    minimize(bowl, BOX, maxfev=30, **saved)
    calls = itertools.count()
    flaky = lambda x: bowl(x) / (next(calls) > 4)  # noqa: E731
    assert minimize(flaky, BOX, maxfev=40, on_error="skip", **saved).nfail == 0


def test_an_error_during_the_test_loses_nothing(saved):
    options = {"maxfev": 60, "seed": 1, "polish": False}
    with pytest.raises(KeyError):
        minimize(Faulty(bowl, 25, KeyError()), BOX, **options | saved)
    optimizer = Optimizer(BOX, **options | saved)
    with pytest.raises(KeyboardInterrupt):
        optimizer.run(Faulty(bowl, 0, KeyboardInterrupt()))
    assert bits(optimizer.run(bowl)) == bits(minimize(bowl, BOX, **options))


def test_other_workers_do_not_wait_for_the_test(saved):
    options = {"bounds": BOX, "concurrency": 4, "maxfev": 60, "seed": 1, "polish": False}
    with pytest.raises(KeyError) as caught:
        minimize(Faulty(bowl, 25, KeyError()), **options | saved)
    best, other_ran = caught.value.partial_result.x, threading.Event()

    def fun(x):
        assert other_ran.wait(20) if (x == best).all() else not other_ran.set()
        return bowl(x)

    with ThreadPoolExecutor(4) as pool:
        result = minimize(fun, workers=pool, **options | saved)
    assert bits(result) == bits(minimize(bowl, **options))


@pytest.mark.parametrize("placement", PLACEMENTS, ids=str)
def test_known_values_of_another_function_are_refused_and_leave_no_checkpoint(saved, placement):
    points = np.array([[1.5, 1.5], [4, 4], [-2, 0]])
    with pytest.raises(InvalidValueError, match=r"known has 1 for the value.*gives 3\.5") as caught:
        minimize(bowl, BOX, known=(points, [1, 2, 3]), maxfev=9, **saved, **placement)
    assert caught.value.option == "known"
    known = (points, [bowl(x) for x in points])
    assert minimize(bowl, BOX, known=known, maxfev=9, **saved, **placement).fun <= 3.5


def test_a_rounded_known_point_takes_its_true_value():
    points = np.array([[1.004, 0.993], [4, 4], [-2, 0]])
    result = minimize(bowl, BOX, known=(points, [3.0, 21, 13]), maxfev=3, seed=1, method="pso")
    assert (result.x.tolist(), result.fun) == ([1.004, 0.993], bowl(points[0]))


def test_every_known_point_of_a_front_is_evaluated():
    def fun(x):
        return x[0], (1 - x[0]) ** 2 + x[1]

    points = np.column_stack([np.linspace(0, 1, 30), np.zeros(30)])
    values = np.array([fun(x) for x in points])
    options = {"bounds": [(0, 1)] * 2, "maxfev": 5, "seed": 1}
    result = pyopso.pareto(fun, known=(points, values.round(3)), **options)
    assert len(result.x) >= 30
    assert result.fun.tolist() == [list(fun(x)) for x in result.x]
    values[4, 1] -= 0.11
    with pytest.raises(InvalidValueError, match="another function"):
        pyopso.pareto(fun, known=(points, values), **options)


def test_a_known_point_that_breaks_keep_feasible_is_never_evaluated():
    rule, spy = floor(1) | {"keep_feasible": True}, Spy(bowl)
    known = ([[1 - 1e-12, 1]], [3.0])
    result = minimize(spy, BOX, known=known, constraints=rule, maxfev=20, seed=1)
    assert min(x[0] for x in [*spy.points, result.x]) >= 1
