"""Several evaluations outstanding at once: concurrency, and suggest and observe."""

import pickle
import random

import numpy as np
import pytest
from support import Spy, bits, drive

import pyopso
from pyopso import Optimizer, Status, functions, minimize

BOX = [(-5, 5)] * 3
FLOOR = {"type": "ineq", "fun": lambda x: x[0] * x[1] - 2}
CONCURRENT = [
    {"concurrency": 1},
    {"concurrency": 9},
    {"concurrency": 40, "integrality": [0, 1, 0], "constraints": FLOOR},
    {"concurrency": 9, "method": "pso", "particles": 12, "constraints": FLOOR},
    {"concurrency": 30, "topology": "knn", "particles": 12, "integrality": [0, 1, 0]},
    {"concurrency": 4, "method": "pso", "particles": 6, "polish": True},
    {"concurrency": 5, "topology": "ring", "boundary": "reflect", "inertia": (0.9, 0.4)},
]
BATCHES = [
    {"concurrency": "batch"},
    {"method": "pso", "polish": True},
    {"islands": 2, "sync_every": 2},
    {"groups": 3},
]
LIMITS = [
    {"maxfev": 403},
    {"maxiter": 6},
    {"target": 3.0, "maxfev": 900},
    {"patience": 1, "maxfev": 900},
]
bumpy = functions.rastrigin.shifted(1.5)


def at_random(optimizer, seed, *, fun=bumpy, most=None, reload=None):
    """Suggests and observes in a random order, asking for no more than `most` past the oldest.

    The default method goes by rounds of 12 or more, so those are asked for whole.
    """
    by_rounds = (most or 0) >= 12 and optimizer.result().method == "adaptive"
    rng, out, peak, made = random.Random(seed), [], 0, 0
    while not optimizer.done:
        room = most - (made - out[0].id) if most and out else 1000
        wanted = rng.randrange(4) if out else rng.choice([1, 1000])
        new = optimizer.suggest(min(room, 1000 * (not out) if by_rounds else wanted))
        out, made = out + new, made + len(new)
        peak = max(peak, len(out))
        if reload and rng.random() < 0.05:
            optimizer = reload(optimizer)
        if out:
            trial = out.pop(rng.randrange(len(out)))
            optimizer.observe(rng.choice([trial, trial.id]), fun(trial.x))
    assert out == []
    assert peak <= (most or peak)
    return optimizer.result()


@pytest.mark.parametrize("limits", LIMITS, ids=str)
@pytest.mark.parametrize("options", CONCURRENT + BATCHES, ids=range(11))
def test_the_bits_do_not_depend_on_the_order_of_completion(options, limits, tmp_path):
    # A built-in function is compared with others, so the kind of objective must not decide.
    models = options == {"concurrency": 9} and "maxiter" in limits
    options, given = options | limits | {"seed": 2, "models": models}, options.get("concurrency")
    spy = Spy(bumpy)
    result = minimize(spy, BOX, **options)
    assert (result.nfev, result.fun) == (len(spy.values), bumpy(result.x))
    assert result.nfev == limits.get("maxfev") or result.status != Status.MAXFEV
    assert "constraints" in options or result.fun == min(spy.values)
    assert result.history[-1].tolist() == (result.nit, result.nfev, result.fun)
    assert result.concurrency == {"batch": None}.get(given, given)

    def reload(optimizer):
        optimizer.save(tmp_path / "run.ckpt")
        return Optimizer.load(tmp_path / "run.ckpt", constraints=options.get("constraints"))

    assert bits(minimize(bumpy, BOX, **options, threads=2)) == bits(result)
    assert bits(drive(Optimizer(BOX, **options), bumpy).result()) == bits(result)
    assert bits(at_random(Optimizer(BOX, **options), 0, most=result.concurrency)) == bits(result)
    assert bits(
        at_random(Optimizer(BOX, **options), 1, most=result.concurrency, reload=reload)
    ) == bits(result)


@pytest.mark.parametrize("method", ["adaptive", "pso"])
def test_every_slot_is_filled_and_the_search_still_finds_the_optimum(method):
    optimizer = Optimizer(BOX, method=method, concurrency=50, seed=1, maxfev=12_000)
    out = optimizer.suggest(1000)
    for _ in range(600):
        assert len(out) == 50
        trial = out.pop(0)
        optimizer.observe(trial, functions.sphere(trial.x))
        out += optimizer.suggest(1000)
    assert optimizer.run(functions.sphere).fun < 1e-9


def test_a_caller_who_asks_within_a_round_gets_a_point_and_loses_the_number():
    optimizer = Optimizer(BOX, concurrency=16, seed=1)
    for trial in optimizer.suggest(16):
        optimizer.observe(trial, bumpy(trial.x))
    first = optimizer.suggest(16)[0]
    optimizer.observe(first, bumpy(first.x))
    assert optimizer.result().concurrency == 16
    assert (len(optimizer.suggest(16)), optimizer.result().concurrency) == (1, None)


@pytest.mark.parametrize(("slots", "rounds"), [(16, 100), (128, 45)])
def test_the_descent_that_leads_takes_about_a_step_in_each_round(slots, rounds):
    options = {"concurrency": slots, "target": 1e-3, "maxfev": 500 * slots}
    runs = [minimize(functions.rosenbrock, [(-2, 3)] * 10, seed=k, **options) for k in range(9)]
    assert np.median([run.nfev for run in runs]) < rounds * slots


@pytest.mark.parametrize("constraints", [None, FLOOR])
def test_a_line_that_brings_its_differences_goes_on_after_loading(constraints, tmp_path):
    def reload(optimizer):
        optimizer.save(tmp_path / "run.ckpt")
        return Optimizer.load(tmp_path / "run.ckpt", constraints=constraints)

    bounds, fun = [(-2, 3)] * 10, functions.rosenbrock
    options = {"concurrency": 16, "maxfev": 600, "models": False, "constraints": constraints}
    reloaded = at_random(Optimizer(bounds, seed=1, **options), 0, fun=fun, most=16, reload=reload)
    assert bits(reloaded) == bits(minimize(fun, bounds, seed=1, **options))


def test_without_models_restarts_share_wide_batches_and_cost_no_more():
    def sizes(**options):
        seen = []

        def bowl(points):
            seen.append(len(points))
            return ((points - 1) ** 2 @ [1, 10, 100]) ** 0.9

        assert minimize(bowl, BOX, vectorized=True, seed=1, **options).status == Status.CONVERGED
        return seen

    single, abreast = sizes(), sizes(models=False)
    assert len(abreast) < len(single) / 2
    assert sum(abreast) < 1.2 * sum(single)


def test_a_swarms_result_waits_its_turn_unless_the_run_is_asynchronous():
    for asynchronous in (False, True):
        optimizer = Optimizer(BOX, method="pso", concurrency=4, asynchronous=asynchronous, seed=1)
        trials = optimizer.suggest(9)
        optimizer.observe(trials[2], 1.5)
        assert [trial.id for trial in trials + optimizer.suggest(9)] == [*range(4 + asynchronous)]
        result = optimizer.result()
        assert (result.nfev, result.fun, result.x.tolist()) == (1, 1.5, trials[2].x.tolist())


@pytest.mark.parametrize("options", [{}, {"method": "pso", "particles": 10}])
@pytest.mark.parametrize("limits", LIMITS, ids=str)
def test_an_asynchronous_run_keeps_its_promises(options, limits):
    spy = Spy(bumpy)
    optimizer = Optimizer(BOX, concurrency=8, asynchronous=True, seed=1, **options, **limits)
    result = at_random(
        optimizer, 3, fun=spy, most=8, reload=lambda it: pickle.loads(pickle.dumps(it))
    )
    assert (result.nfev, result.fun) == (len(spy.values), min(spy.values))
    assert result.nfev <= limits.get("maxfev", np.inf)


@pytest.mark.parametrize(
    "options", [{}, {"concurrency": 4}, {"concurrency": 4, "asynchronous": True}]
)
def test_an_unknown_or_repeated_id_is_refused_and_changes_nothing(options):
    optimizer = Optimizer(BOX, seed=1, **options)
    first, second = optimizer.suggest(2)
    optimizer.observe(second, None)
    before = pickle.dumps(optimizer)
    for trial, value, words in [
        (second, 1.0, "observed already"),
        (2, 1.0, "never suggested"),
        (10**30, 1.0, "never suggested"),
        (-1, 1.0, "never suggested"),
        ("0", 1.0, "Trial or its id"),
        (first, "text", "real numbers"),
        (first, [1, 2], "shape"),
    ]:
        with pytest.raises(pyopso.errors.Error, match=words):
            optimizer.observe(trial, value)
    assert pickle.dumps(optimizer) == before
    assert optimizer.result().nfail == 1
    optimizer.recall()
    assert optimizer.suggest()[0].id == first.id


def test_a_callback_stops_a_concurrent_run_at_the_same_place_in_any_order():
    options = {"concurrency": 9, "seed": 1, "callback": lambda result: result.nit == 3}
    result = minimize(bumpy, BOX, **options)
    assert (result.status, result.nit) == (Status.CALLBACK, 3)
    assert bits(at_random(Optimizer(BOX, **options), 5, most=9)) == bits(result)


def test_auto_follows_the_workers_and_is_kept_on_resuming(tmp_path):
    assert minimize(bumpy, BOX, concurrency="auto", maxfev=9).concurrency == 1
    assert Optimizer(BOX, asynchronous=True, workers=4).result().concurrency == 4
    files = {"checkpoint": tmp_path / "run.ckpt", "resume": True, "seed": 1}
    assert Optimizer(BOX, concurrency="auto", workers=4, **files).result().concurrency == 4
    assert Optimizer(BOX, concurrency="auto", workers=2, **files).result().concurrency == 4
    assert Optimizer(BOX, concurrency=4, **files).result().concurrency == 4


@pytest.mark.parametrize(
    "options",
    [{"groups": 2}, {"islands": 2}, {"concurrency": 0}],
)
def test_what_cannot_be_concurrent_is_refused(options):
    with pytest.raises(ValueError, match="concurrency"):
        Optimizer(BOX, **{"concurrency": 4} | options)


def test_the_id_of_a_trial_is_a_plain_int_that_json_can_hold():
    assert [type(trial.id) for trial in Optimizer(BOX, maxfev=9).suggest(2)] == [int, int]
