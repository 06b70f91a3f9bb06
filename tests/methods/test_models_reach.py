"""Which runs get models, and the models with fronts, noise, many variables and campaigns."""

import pickle

import numpy as np
import pytest
from support import Spy, bits, drive, sphere

import pyopso
from pyopso import Choice, Integer, Optimizer, Real, minimize, pareto

UNIT = [(0, 1)] * 3
NEAR, FAR = np.array([0.15, 0.4, 0.3]), np.array([0.8, 0.55, 0.7])


def bowl(x):
    return sphere(x - NEAR)


def distances(x):
    return np.array([sphere(x - NEAR), sphere(x - FAR)])


def off_the_line(points):
    """How far points are from the line on which the front of `distances` lies."""
    along = (FAR - NEAR) / np.linalg.norm(FAR - NEAR)
    moves = np.array(points) - NEAR
    return np.linalg.norm(moves - np.outer(moves @ along, along), axis=1)


def with_noise(fun, size, seed):
    generator = np.random.default_rng(seed)
    return lambda x: fun(x) + generator.normal(0, size, np.shape(fun(x)))


def best_of_first(count, **options):
    spy = Spy(bowl)
    minimize(spy, UNIT, seed=1, callback=lambda _: len(spy.values) >= count, **options)
    return min(spy.values[:count])


@pytest.mark.parametrize(
    ("options", "modelled"),
    [
        ({"maxfev": 100, "polish": False}, True),
        ({"maxfev": 600}, True),
        ({"models": True}, True),
        ({"known": ([[0.9, 0.9, 0.9]], [bowl(np.full(3, 0.9))])}, True),
        ({"maxfev": 100, "models": False}, False),
        ({"maxfev": 5000}, False),
    ],
)
def test_the_option_and_the_budget_decide(options, modelled):
    plain = options | {"models": False}
    assert (best_of_first(40, **options) < best_of_first(40, **plain) / 100) == modelled
    # Later points come in another order, since models=False lets restarts share their batches.
    first, without = (pyopso.Optimizer(UNIT, seed=1, **one).ask() for one in (options, plain))
    assert np.array_equal(first, without) != modelled


def test_a_compiled_function_has_them_only_if_asked():
    compiled = pyopso.jit(lambda x: np.sum((x - NEAR) ** 2))

    def run(fun, **options):
        return bits(minimize(fun, UNIT, maxfev=60, seed=1, **options))

    for fun in (pyopso.functions.rosenbrock, compiled):
        assert run(fun) == run(fun, models=False) != run(fun, models=True)
    assert run(compiled, workers=map, concurrency="batch") == run(compiled)
    assert run(compiled, method="pso", models=False) == run(compiled, method="pso")


@pytest.mark.parametrize("options", [{}, {"concurrency": 2, "models": True}])
def test_suggested_trials_have_them_without_a_budget(options):
    optimizer, values = Optimizer(UNIT, seed=1, **options), []
    while len(values) < 40:
        for trial in optimizer.suggest(2):
            values.append(bowl(trial.x))
            optimizer.observe(trial, values[-1])
    assert min(values) < 1e-5


def test_a_program_has_them_whatever_the_budget():
    program = pyopso.Program(["awk", 'BEGIN { printf "%.17g", (ARGV[1] - 0.3)^2 }', "{0}"])

    def first_points(**options):
        result = minimize(program, [(0, 1)], seed=1, callback=lambda so: so.nfev >= 4, **options)
        return result.evaluations["x"][:4].tolist()

    assert first_points() == first_points(models=True) != first_points(models=False)


def test_too_many_variables_are_refused_by_name():
    with pytest.raises(ValueError, match="models=True does not apply to 300 variables"):
        Optimizer((0, 1), dim=300, models=True)


def test_a_larger_budget_keeps_what_the_models_gain():
    scales = np.array([1, 1e3, 1e6])
    for maxfev in (300, 301, 700, 1100):
        assert minimize(lambda x: scales @ (x - NEAR) ** 2, UNIT, maxfev=maxfev, seed=1).fun < 1e-9


@pytest.mark.parametrize("dim", [24, 25, 45])
def test_many_variables_with_a_constraint_take_ten_evaluations_for_each(dim):
    loads = np.linspace(0.5, 2, dim)
    result = minimize(
        lambda x: {"area": x.mean(), "sag": np.mean(loads / x)},
        [(0.3, 3)] * dim,
        objective="area",
        output_bounds={"sag": (None, 1)},
        maxfev=10 * dim,
        seed=1,
    )
    assert result.success
    assert result.fun < 1.02 * np.sqrt(loads).mean() ** 2


def power_law(x):
    return float(np.sum(x ** [1, 0.5, 2, 1] + [0.1, 2, 0.01, 30] / x**2))


def test_positive_variables_get_a_logarithmic_scale_if_that_predicts_better():
    wide, logs = [(0.01, 100)] * 4, [Real(0.01, 100, log=True)] * 4
    least = minimize(power_law, logs, seed=1).fun
    found = [minimize(power_law, wide, maxfev=80, seed=seed).fun for seed in range(5)]
    assert np.median(found) < 1.002 * least
    assert minimize(lambda x: sphere(x - 60), wide, maxfev=40, seed=1).fun < 1e-3


@pytest.mark.parametrize("options", [{}, {"concurrency": 3}])
def test_a_change_of_scale_survives_loading_and_keeps_the_users_points(options):
    start = [0.1, 0.7, 1 / 3, 100]
    options = {"x0": start, "maxfev": 50, "seed": 1, **options}
    spy = Spy(power_law)
    straight = drive(Optimizer([(0.01, 100)] * 4, **options), spy)
    optimizer = Optimizer([(0.01, 100)] * 4, **options)
    while not optimizer.done:
        optimizer = pickle.loads(pickle.dumps(drive(optimizer, power_law, 1)))
    assert bits(optimizer.result()) == bits(straight.result())
    assert (list(spy.points[0]), len(np.unique(spy.points, axis=0))) == (start, 50)
    assert 0.01 <= np.min(spy.points) < np.max(spy.points) <= 100


def test_a_front_that_spans_decades_has_points_in_each():
    def tradeoff(x):
        return x[0] + (x[1] - 0.4) ** 2, 10 ** (4 * (1 - x[0]) ** 2)

    result = pareto(tradeoff, [(0, 1)] * 2, maxfev=50, seed=1)
    assert np.histogram(np.log10(result.fun[:, 1]), range(5))[0].min() >= 3


@pytest.mark.parametrize("options", [{}, {"concurrency": 10}])
def test_a_front_takes_few_evaluations(options):
    result = pareto(distances, UNIT, maxfev=50, seed=1, **options)
    assert len(result.x) >= 20
    assert np.median(off_the_line(result.x)) < 0.03
    assert result.fun.min(axis=0).max() < 0.01


def test_a_front_with_a_limit_and_mixed_variables():
    def design(p):
        waste = {"steel": 0.3, "glass": 0.0, "wood": 0.6}[p["kind"]] + 0.05 * (p["ribs"] - 4) ** 2
        return {"cost": p["size"] + waste, "worth": np.sqrt(p["size"]) - waste, "size": p["size"]}

    space = {"size": (0, 1), "ribs": Integer(1, 8), "kind": Choice(["steel", "glass", "wood"])}
    goals = {"cost": "min", "worth": "max"}
    limit = {"size": (None, 0.6)}
    result = pareto(design, space, objectives=goals, output_bounds=limit, maxfev=60, seed=1)
    assert sum((x["kind"], x["ribs"]) == ("glass", 4) for x in result.x) >= 15
    assert 0.55 < max(x["size"] for x in result.x) <= 0.6 + 1e-8


def test_known_points_give_a_front_its_start():
    points = np.random.default_rng(1).random((25, 3))
    spy = Spy(distances)
    pareto(spy, UNIT, known=(points, [distances(x) for x in points]), maxfev=8, seed=1)
    assert np.median(off_the_line(spy.points[-8:])) < 0.05


def test_a_noisy_front_is_estimated_and_not_lucky():
    result = pareto(with_noise(distances, 0.05, 1), UNIT, noise=True, maxfev=80, seed=1)
    errors = result.fun - [distances(x) for x in result.x]
    assert len(result.x) >= 10
    assert np.sqrt(np.mean(errors**2)) < 0.025


@pytest.mark.parametrize("options", [{"models": False}, {"maxfev": 5000}, {"patience": 3}])
def test_a_noisy_front_refuses_what_its_models_cannot_serve(options):
    with pytest.raises(ValueError, match="does not apply"):
        pareto(distances, UNIT, noise=True, **options)


def test_noise_is_averaged_out_by_the_models():
    found = [
        minimize(with_noise(bowl, 0.03, seed), UNIT, noise=True, maxfev=70, seed=seed)
        for seed in range(7)
    ]
    assert np.median([bowl(result.x) for result in found]) < 0.006
    assert np.median([abs(one.fun - bowl(one.x)) / one.fun_stderr for one in found]) < 2


@pytest.mark.parametrize("maxfev", [120, 2500])
def test_a_noisy_limit_is_met_by_its_mean_and_closely(maxfev):
    def solve(seed):
        generator = np.random.default_rng(seed)
        return minimize(
            lambda x: {"time": -x.sum(), "heat": x @ x + generator.normal(0, 0.04)},
            [(0, 1.5)] * 2,
            objective="time",
            output_bounds={"heat": (None, 1)},
            noise=True,
            maxfev=maxfev,
            seed=seed,
        )

    found = [solve(seed) for seed in range(8)]
    assert sum(one.success and 0.88 < one.x @ one.x < 1.01 for one in found) >= 6


def test_repeated_settings_in_known_are_replicates():
    generator = np.random.default_rng(1)
    points = np.repeat(np.linspace(0, 1, 9), 4)[:, np.newaxis]
    values = (points[:, 0] - 0.7) ** 2 + generator.normal(0, 0.05, len(points))
    values[8] = -0.1  # One lucky reading, at 0.25.
    for seed in range(3):
        trials = Optimizer([(0, 1)], known=(points, values), seed=seed).suggest(3)
        assert abs(np.median([trial.x[0] for trial in trials]) - 0.7) < 0.2


def test_a_label_whose_settings_need_searching_is_not_given_up():
    def loss(p):
        if p["solver"] == "direct":
            return 1 + 0.02 * (p["block"] - 5) ** 2
        if p["solver"] == "jacobi":
            return 1.2 + (p["damping"] - 0.5) ** 2
        return 0.4 + 8 * (p["damping"] - 0.8) ** 2 + 0.4 * (np.log10(p["drop"]) + 4) ** 2

    space = {"solver": Choice(["direct", "jacobi", "krylov"]), "block": Integer(1, 10)}
    space |= {"damping": (0, 1), "drop": Real(1e-6, 1, log=True)}
    assert sum(minimize(loss, space, maxfev=60, seed=seed).fun < 0.6 for seed in range(8)) >= 7


def test_a_campaign_of_new_optimizers_converges():
    points = list(np.random.default_rng(1).random((5, 3)))
    while len(points) < 35:
        known = np.array(points), [bowl(x) for x in points]
        points += [trial.x for trial in Optimizer(UNIT, known=known, seed=1).suggest(3)]
    assert min(map(bowl, points)) < 1e-4


def test_a_run_that_has_converged_is_followed_by_new_places():
    done = minimize(bowl, UNIT, maxfev=100, seed=1)
    trials = Optimizer(UNIT, known=done, seed=1).suggest(3)
    assert done.fun < 1e-12
    assert min(np.linalg.norm(trial.x - done.x) for trial in trials) > 1e-3


def test_one_poor_row_on_the_steps_does_not_draw_the_search_from_good_ones_between_them():
    def fun(a, b):
        return ((a - 42) / 10) ** 2 + 5 * (b - 0.6) ** 2

    rows = [{"a": a, "b": b} for a in range(26, 70, 10) for b in (0, 0.4, 1)] + [{"a": 100, "b": 1}]
    space = {"a": Real(20, 100, step=5), "b": (0, 1)}
    for seed in range(3):
        optimizer = Optimizer(space, known=(rows, [fun(**row) for row in rows]), seed=seed)
        assert max(fun(**trial.x) for trial in optimizer.suggest(4)) < 2


def test_points_outside_the_bounds_reach_no_function_and_are_never_the_result():
    points = np.random.default_rng(1).random((30, 3))
    points[0] = NEAR
    limit, spy = Spy(lambda x: 2 - x.sum()), Spy(bowl)
    known = points, [bowl(x) for x in points]
    constraint = {"type": "ineq", "fun": limit}
    result = minimize(spy, [(0.3, 1)] * 3, known=known, constraints=constraint, maxfev=20, seed=1)
    assert np.min([*spy.points, *limit.points, result.x]) >= 0.3
    assert result.fun == pytest.approx(bowl(np.maximum(NEAR, 0.3)), abs=1e-3)


@pytest.mark.parametrize(
    ("bounds", "options"),
    [([(0, 1)] * 12, {"maxfev": 160}), ([(0, 1)] * 26, {"maxfev": 130, "concurrency": 3})],
)
@pytest.mark.parametrize("noise", [False, True])
def test_a_fit_that_stands_for_several_results_is_the_same_after_loading(bounds, options, noise):
    def fun(x):
        return float(np.sum(np.abs(x - 0.3) ** 1.5))

    straight = drive(Optimizer(bounds, noise=noise, seed=1, **options), fun)
    optimizer = Optimizer(bounds, noise=noise, seed=1, **options)
    while not optimizer.done:
        optimizer = pickle.loads(pickle.dumps(drive(optimizer, fun, 1)))
    assert bits(optimizer.result()) == bits(straight.result())
