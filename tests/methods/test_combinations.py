"""Features work together, but for those that the manual lists."""

import ast
import itertools
import pickle
import re

import numpy as np
import pytest
from building import ROOT
from scipy.optimize import NonlinearConstraint, rosen
from support import Spy, bits

import pyopso
from pyopso import Choice, Integer, Optimizer, Permutation, Status, minimize

BOX = [(-5, 5)] * 3


def bowl(x):
    return float(np.sum((x - 1) ** 2))


def noisy(fun, deviation, seed=0):
    generator = np.random.default_rng(seed)
    return lambda x: fun(x) + deviation * generator.normal()


def refused_pairs():
    section = (ROOT / "docs/options.md").read_text().split("## What combines")[1].split("\n## ")[0]
    for line in section.splitlines():
        if line.startswith("| `"):
            first, others = (re.findall("`(.*?)`", cell) for cell in line.split("|")[1:3])
            yield from itertools.product(first, others)


def start(*words):
    """Makes an optimizer with keywords as the manual spells them."""
    options = dict(word.split("=") for word in words if "=" in word)
    options = {name: ast.literal_eval(value) for name, value in options.items()}
    bounds = [Permutation(3), (0, 3)] if "permutations" in words else [(0, 3)] * 4
    return Optimizer(bounds, x0=[0, 1, 2, 1], maxfev=50, **options)


@pytest.mark.parametrize("pair", list(refused_pairs()), ids="+".join)
def test_what_the_manual_lists_is_refused_although_each_works_alone(pair):
    for word in pair:
        start(word)
    with pytest.raises(ValueError, match=r"not apply|no effect|must be at least"):
        start(*pair)


def test_all_other_pairs_of_the_default_method_are_taken():
    refused = {frozenset(pair) for pair in refused_pairs()}
    words = ["noise=True", "jac=True", "minima=2", "permutations", "concurrency=4", "patience=3"]
    words += ["asynchronous=True", "polish=False", "particles=10", "target=0"]
    for pair in itertools.combinations(words, 2):
        assert frozenset(pair) in refused or not start(*pair).done


@pytest.mark.parametrize(
    "options",
    [
        {"concurrency": 12},
        {"concurrency": 5, "asynchronous": True},
        {"known": ([[2, 2, 2], [1, 1, 0]], [2.6, 1.2])},
    ],
    ids=lambda options: "-".join(options),
)
def test_noise_is_measured_with_slots_and_known_points(options):
    spy = Spy(noisy(bowl, 0.3))
    result = minimize(spy, BOX, noise=True, maxfev=2500, seed=1, **options)
    assert bowl(result.x) < 0.05
    assert abs(result.fun - bowl(result.x)) < 4 * result.fun_stderr < 0.3
    assert result.nfev == len(spy.values) == 2500


def test_patience_under_noise_goes_by_the_measurements():
    result = minimize(noisy(bowl, 0.3), BOX, noise=True, patience=3, maxfev=50_000, seed=1)
    assert (result.status, bowl(result.x) < 0.2) == (Status.PATIENCE, True)
    assert abs(result.fun - bowl(result.x)) < 4 * result.fun_stderr


def test_a_noisy_order_and_noisy_labels_are_found():
    costs = np.random.default_rng(1).random((4, 6))
    bounds = {"order": Permutation(7), "kinds": Choice(list("abcdef"), shape=4)}

    def total(point):
        picks = ["abcdef".index(kind) for kind in point["kinds"]]
        return np.abs(point["order"] - np.arange(7)).sum() + costs[range(4), picks].sum()

    result = minimize(noisy(total, 0.02), bounds, noise=True, maxfev=4000, seed=1)
    assert total(result.x) < costs.min(axis=1).sum() + 0.1


def test_noise_under_keep_feasible_ends_at_an_evaluated_point():
    rule = NonlinearConstraint(lambda x: x[0] ** 2, 0.7, 9, keep_feasible=True)
    for seed in range(15):
        spy = Spy(bowl)
        result = minimize(spy, [(0, 1)] * 2, noise=True, constraints=rule, maxfev=20, seed=seed)
        assert result.success
        assert result.x.tolist() in np.array(spy.points).tolist()


@pytest.mark.parametrize("integrality", [[True, False], [True, True]])
def test_minima_among_integers_have_no_better_neighbour(integrality):
    def wells(x):
        return (x[0] ** 2 - 9) ** 2 + (x[1] ** 2 - 4) ** 2 + 0.1 * x[0]

    result = minimize(
        wells, [(-40, 40)] * 2, integrality=integrality, minima=6, maxfev=3000, seed=1
    )
    found = sorted(np.round(one.x, 4).tolist() for one in result.minima)
    assert found == [[-3, -2], [-3, 2], [3, -2], [3, 2]]


@pytest.mark.filterwarnings("error")
def test_derivatives_and_minima_follow_a_kept_equality():
    circle = NonlinearConstraint(lambda x: x @ x, 4, 4, keep_feasible=True)
    options = {"bounds": [(-3, 3)] * 2, "constraints": circle, "maxfev": 1500, "seed": 1}
    result = minimize(lambda x: (x[0] * x[1], x[::-1]), jac=True, **options)
    assert result.fun == pytest.approx(-2)
    found = minimize(np.prod, minima=2, **options).minima
    assert sorted(one.x[0] for one in found) == pytest.approx([-(2**0.5), 2**0.5], abs=1e-4)


def test_a_swarm_with_slots_is_polished():
    options = {"method": "pso", "concurrency": 8, "maxiter": 15, "seed": 1}
    plain, polished = (minimize(rosen, BOX, polish=one, **options) for one in (False, True))
    assert (plain.fun > 1e-3, polished.fun < 1e-10, polished.nit) == (True, True, 15)


def test_a_front_that_has_stopped_gaining_runs_out_of_patience():
    def both(x):
        return bowl(x), bowl(-x)

    result = pyopso.pareto(both, BOX, patience=5, atol=0.05, maxfev=50_000, seed=1)
    assert (result.status, result.nfev < 20_000) == (Status.PATIENCE, True)
    assert np.sqrt(result.fun).sum(axis=1).mean() < 1.03 * 12**0.5


@pytest.mark.parametrize("options", [{}, {"maxfev": 9000}, {"concurrency": 30}], ids=str)
def test_the_local_method_stays_in_the_well_of_its_start(options):
    def wells(x):
        return min(bowl(x - 3), bowl(x + 4) - 1)

    result = minimize(wells, BOX, x0=[3.5, 4.4, 3], method="local", **options)
    assert result.x == pytest.approx(4, abs=1e-6)
    assert (result.status, result.nfev < 600) == (Status.CONVERGED, True)


def test_the_local_method_steps_integers_and_needs_a_start():
    result = minimize(bowl, BOX, x0=[4, 4, -4], integrality=[0, 0, 1], method="local")
    assert result.x == pytest.approx(1)
    with pytest.raises(ValueError, match="x0"):
        minimize(bowl, BOX, method="local")


def test_a_resumed_search_for_minima_plans_for_its_new_budget(tmp_path):
    def run(maxfev):
        files = {"checkpoint": tmp_path / "run", "resume": True, "seed": 2}
        return minimize(
            lambda x: np.cos(4 * x).sum(), [(0, 6)] * 2, minima=16, maxfev=maxfev, **files
        )

    assert len(run(200).minima) < 8
    assert len(run(9000).minima) == 16


def test_an_idle_constraint_does_not_slow_a_large_descent():
    weights = np.geomspace(1, 1e3, 230)
    far = NonlinearConstraint(lambda x: x @ x, 0, 1e7, jac=lambda x: 2 * x)
    options = {"jac": True, "constraints": far, "maxfev": 900, "seed": 1}
    result = minimize(lambda x: (weights @ x**2, 2 * weights * x), [(-3, 5)] * 230, **options)
    assert result.fun < 1e-8


@pytest.mark.parametrize("options", [{}, {"minima": 2}, {"method": "pso"}], ids=str)
@pytest.mark.parametrize("value", [3.0, -np.inf, np.nan])
def test_a_constant_is_no_success(value, options):
    result = minimize(lambda x: np.full(len(x), value), BOX, vectorized=True, seed=1, **options)
    assert not result.success
    assert result.status != Status.CONVERGED


def test_a_slope_without_end_does_not_converge():
    options = {"init_bounds": BOX, "minima": 2, "seed": 1}
    result = minimize(lambda x: -np.log1p(abs(x).sum()), [(None, None)] * 3, **options)
    assert result.status != Status.CONVERGED


@pytest.mark.parametrize("options", [{}, {"minima": 2}, {"method": "pso"}], ids=str)
def test_a_function_that_turns_to_nan_fails_the_run(options):
    spy = Spy(lambda x: bowl(x) if len(spy.values) < 50 else np.nan)
    result = minimize(spy, BOX, seed=1, **options)
    assert (result.status, result.success, result.nfev < 400) == (Status.FAILED, False, True)


def test_a_space_of_one_point_takes_one_evaluation():
    result = minimize(lambda _: 2.0, {"n": Integer(7, 7), "kind": Choice(["ash"])}, maxfev=99)
    assert (result.nfev, result.success) == (1, True)


@pytest.mark.parametrize(
    "options", [{}, {"maxfev": 90}, {"objectives": 2}, {"concurrency": 6}], ids=str
)
def test_suggest_gives_what_is_asked_while_a_trial_is_outstanding(options):
    def value(x):
        return (bowl(x), bowl(-x)) if "objectives" in options else bowl(x)

    def campaign(reload):
        optimizer = Optimizer(BOX, seed=1, **options)
        late = optimizer.suggest()[0]
        for _ in range(14):
            trials = optimizer.suggest(5)
            assert len(trials) == 5
            optimizer = reload(optimizer)
            for trial in trials:
                optimizer.observe(trial, value(trial.x))
        optimizer.observe(late, value(late.x))
        return optimizer.result()

    result = campaign(lambda optimizer: optimizer)
    assert (result.nfev, result.concurrency) == (71, None)
    again = campaign(lambda optimizer: pickle.loads(pickle.dumps(optimizer)))
    assert (
        (again.fun == result.fun).all() if "objectives" in options else bits(again) == bits(result)
    )


@pytest.mark.parametrize("constraints", [None, NonlinearConstraint(lambda x: x @ x, 0, 2)])
def test_many_slots_reach_the_answer_in_few_rounds(constraints):
    best = minimize(rosen, [(-2, 2)] * 4, constraints=constraints, seed=1).fun

    def rounds(slots):
        options = {"constraints": constraints, "target": best + 1e-6, "concurrency": slots}
        runs = [minimize(rosen, [(-2, 2)] * 4, seed=seed, **options) for seed in range(5)]
        return np.median([run.nfev for run in runs]) / slots

    assert rounds(200) < min(25, 0.4 * rounds(8))
