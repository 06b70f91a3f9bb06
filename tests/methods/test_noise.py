"""Objectives that are random."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import Spy, bits, drive

import pyopso
from pyopso.errors import InvalidValueError

BOX = [(-5, 5)] * 4


def bowl(points):
    return np.sum((points - 1) ** 2, axis=-1)


def noisy(seed, deviation=1.0, fun=bowl):
    generator = np.random.default_rng(seed)
    return lambda points: fun(points) + deviation * generator.normal(size=np.shape(points)[:-1])


def search(fun, bounds=BOX, seed=1, **options):
    return pyopso.minimize(fun, bounds, vectorized=True, noise=True, seed=seed, **options)


def test_the_point_is_far_better_than_one_reading_can_tell():
    runs = [search(noisy(seed), [(-5, 5)] * 10, seed, maxfev=20_000) for seed in range(5)]
    assert np.median([bowl(run.x) for run in runs]) < 0.14


def test_noise_that_shrinks_with_the_value_does_not_stop_the_descent():
    generator = np.random.default_rng(0)
    result = search(lambda x: bowl(x) * np.exp(generator.normal(size=len(x))), maxfev=10_000)
    assert bowl(result.x) < 1e-6


@pytest.mark.parametrize("maxfev", [300, 3000])
def test_the_error_bar_covers_the_truth_as_often_as_it_should(maxfev):
    runs = [search(noisy(seed), seed=seed, maxfev=maxfev, models=False) for seed in range(200)]
    scores = np.array([(run.fun - bowl(run.x)) / run.fun_stderr for run in runs])
    assert abs(scores.mean()) < 0.25
    assert 0.58 < np.mean(abs(scores) < 1) < 0.78
    assert np.mean(abs(scores) < 2) > 0.89


@pytest.mark.parametrize("solve", [pyopso.minimize, pyopso.maximize])
@pytest.mark.parametrize("limit", [{"maxfev": n} for n in (2, 7, 20, 61, 999)] + [{"maxiter": 30}])
def test_the_value_is_the_mean_of_the_last_evaluations_which_are_all_at_the_point(solve, limit):
    spy = Spy(noisy(0))
    result = solve(spy, BOX, noise=True, seed=1, **limit)
    assert result.nfev == len(spy.values) == limit.get("maxfev", result.nfev)
    there = np.all(np.array(spy.points) == result.x, axis=1)
    tails = [np.array(spy.values[-n:]) for n in range(2, result.nfev + 1) if there[-n:].all()]
    (fresh,) = [tail for tail in tails if result.fun == pytest.approx(tail.mean())]
    assert result.fun == result.history["fun"][-1]
    assert result.fun_stderr == pytest.approx(fresh.std(ddof=1) / np.sqrt(len(fresh)))


def test_an_objective_without_noise_is_still_solved_and_has_no_error():
    result = search(bowl, maxfev=5000)
    assert (result.fun, result.fun_stderr) == (bowl(result.x), 0)
    assert result.fun < 1e-12


def test_a_run_that_is_stopped_early_says_whether_its_value_was_measured():
    def stopped(nit):
        return search(noisy(0), maxfev=10_000, callback=lambda now: now.nit >= nit)

    assert stopped(2).fun_stderr is None
    assert "lucky" in stopped(2).message
    later = stopped(100)
    assert abs(later.fun - bowl(later.x)) < 4 * later.fun_stderr


def test_a_lucky_reading_does_not_meet_the_target():
    assert not search(noisy(0), maxfev=5000, target=-1.5).success
    assert search(noisy(0), maxfev=5000, target=1).status == pyopso.Status.TARGET


def test_integers_constraints_failures_and_starts_are_honoured():
    chance = np.random.default_rng(1)
    inner = noisy(0, 0.1)
    spy = Spy(lambda x: np.nan if chance.random() < 0.1 else inner(x))
    result = pyopso.minimize(
        spy,
        BOX,
        noise=True,
        integrality=[True, False, False, False],
        constraints=LinearConstraint([[0, 1, 0, 0]], 2, np.inf),
        x0=[3, 3, 3, 3],
        maxfev=4000,
        seed=1,
    )
    assert spy.points[0].tolist() == [3, 3, 3, 3]
    assert (result.success, result.x[0], result.x[1] >= 2) == (True, 1, True)
    assert bowl(result.x) < 1.1


def test_outputs_are_those_of_the_point_returned():
    fun = noisy(0)
    result = pyopso.minimize(
        lambda x: {"cost": fun(x), "first": x[0]},
        BOX,
        objective="cost",
        noise=True,
        maxfev=500,
        seed=1,
    )
    assert result.outputs["first"] == result.x[0]


def test_a_search_reloaded_at_every_step_ends_with_the_same_bits():
    def start():
        return pyopso.Optimizer(BOX, noise=True, maxfev=2500, seed=1), noisy(0, 30)

    optimizer, fun = start()
    while not optimizer.done:
        optimizer = pickle.loads(pickle.dumps(drive(optimizer, fun, 1)))
    assert bits(optimizer.result()) == bits(drive(*start()).result())


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "pso"}, "noise"),
        ({"groups": 2}, "noise"),
        ({"polish": True}, "polish"),
        ({"init": "uniform"}, "init"),
        ({"particles": 3}, "particles"),
    ],
    ids=str,
)
def test_what_cannot_allow_for_noise_is_refused(options, named):
    with pytest.raises(InvalidValueError, match="noise") as refusal:
        search(bowl, **options)
    assert refusal.value.option == named


@pytest.mark.parametrize("options", [{}, {"concurrency": 8}], ids=str)
def test_noise_that_was_not_declared_is_pointed_out(options):
    def message(fun):
        return pyopso.minimize(fun, BOX, vectorized=True, maxfev=5000, seed=1, **options).message

    assert "noise=True" in message(noisy(0, 0.01))
    assert "noise" not in message(noisy(0, 1e-9))
    assert "noise" not in message(lambda points: np.float32(bowl(points)))
