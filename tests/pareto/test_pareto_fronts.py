"""What the front of `pareto` holds, and how good it is."""

import itertools
import pickle

import numpy as np
import pytest
from fronts import BEAM, BOX, GOALS, beam, curve, dominated, sphere

import pyopso
from pyopso import _core
from pyopso.errors import StateError


@pytest.mark.parametrize("count", [2, 3, 5, 7, 10])
def test_the_front_is_evaluated_undominated_and_has_the_extremes(count):
    seen = {}

    def fun(points):
        values = sphere(points, count)
        seen.update(zip(map(tuple, points), values, strict=True))
        return values

    result = pyopso.pareto(fun, [(0, 1)] * 12, vectorized=True, points=30, maxfev=3011, seed=count)
    everything = np.array(list(seen.values()))
    assert (result.x.shape, result.fun.shape) == ((30, 12), (30, count))
    assert (result.success, result.nfev, result.method) == (True, 3011, "pareto")
    assert np.array_equal(result.fun, [seen[tuple(x)] for x in result.x])
    assert not dominated(result.fun, everything)
    assert np.array_equal(result.fun.min(axis=0), everything.min(axis=0))
    assert (np.diff(result.fun[:, 0]) >= 0).all()


def test_a_long_run_keeps_that_promise_in_bounded_memory():
    # Nearly all of these are undominated, so the run cannot keep them.
    random = np.random.default_rng(1)
    options = {"points": 10, "maxfev": 90_000, "seed": 1, "keep_evaluations": False}
    optimizer = pyopso.Optimizer([(0, 1)], objectives=4, **options)
    told = []
    while not optimizer.done:
        values = random.dirichlet(np.ones(4), len(optimizer.ask()))
        told.append(values * random.uniform(1, 1.01, (len(values), 1)))
        optimizer.tell(told[-1])
    assert not dominated(optimizer.result().fun, np.vstack(told))
    assert len(pickle.dumps(optimizer)) < 2**16 * 4 * 8 + 300_000


def test_it_converges_and_spreads():
    result = pyopso.pareto(curve, BOX, vectorized=True, maxfev=6000, points=40, seed=1)
    assert np.abs(np.sqrt(result.fun[:, 0]) + result.fun[:, 1] - 1).max() < 0.01
    assert np.hypot(*np.diff(result.fun, axis=0).T).max() < 0.12
    assert result.hypervolume_at([1, 1]) > 0.98 * 2 / 3


def test_it_escapes_local_fronts():
    def rugged(points):
        shifted = points[:, 1:] - [1.3, -2.1, 0.4, 3.3]
        distance = 1 + np.sum(shifted**2 + 10 - 10 * np.cos(2 * np.pi * shifted), axis=1)
        return points[:, 0] * distance, (1 - points[:, 0]) * distance

    result = pyopso.pareto(rugged, [(0, 1), *[(-5, 5)] * 4], vectorized=True, maxfev=8000, seed=1)
    assert result.hypervolume_at([1, 1]) > 0.48


def test_the_units_of_the_objectives_do_not_matter():
    def run(factors):
        options = {"vectorized": True, "maxfev": 1500, "seed": 2}
        return pyopso.pareto(lambda points: sphere(points) * factors, BOX, **options).x

    assert np.array_equal(run([1, 1, 1]), run([2.0**-200, 2.0**40, 8]))


@pytest.mark.parametrize(
    ("height", "wanted"), [(lambda x: x.sum(), 1.0), (lambda x: (x**2).sum(), 0.5)]
)
def test_it_follows_an_equality(height, wanted):
    returns = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    result = pyopso.pareto(
        lambda x: (-(returns @ x), ((returns * x) ** 2).sum()),
        BOX,
        constraints={"type": "eq", "fun": lambda x: height(x) - wanted},
        maxfev=3000,
        points=20,
        seed=1,
    )
    assert len(result.x) == 20
    assert max(abs(height(x) - wanted) for x in result.x) <= 1e-8
    best = 0.9 if wanted == 1 else np.linalg.norm(returns) * np.sqrt(wanted)
    assert -result.fun[0, 0] > 0.98 * best


def test_named_objectives_with_bounded_outputs_and_mixed_variables():
    options = {"output_bounds": {"cost": (None, 30)}, "keep_evaluations": True}
    result = pyopso.pareto(beam, BEAM, objectives=GOALS, maxfev=1000, seed=1, **options)
    returned = [beam(point) for point in result.x]
    assert result.fun.tolist() == [[one["stiffness"], one["mass"]] for one in returned]
    assert result.outputs["cost"].tolist() == [one["cost"] for one in returned]
    assert result.outputs["cost"].max() <= 30 + 1e-8
    assert all(type(point["layers"]) is int for point in result.x)
    table = result.evaluations
    feasible = table["fun"][table["violation"] <= 1e-8]
    assert not dominated(result.fun * [-1, 1], feasible * [-1, 1])
    assert result.fun[0, 0] == feasible[:, 0].max()
    assert table["constraints"].shape == (1000, 1)
    frame = result.to_frame()
    assert list(frame) == ["width", "layers", "grade", "stiffness", "mass", "cost"]
    assert frame["mass"].tolist() == result.fun[:, 1].tolist()


@pytest.mark.parametrize("concurrency", [None, 4])
def test_a_small_space_is_searched_whole_and_once(concurrency):
    calls = []

    def fun(x):
        calls.append(tuple(x))
        return x[0] + x[1], (x[0] - 6) ** 2 + (x[1] - 3) ** 2 + x[2]

    bounds = [(0, 6), (0, 4), (0, 2)]
    result = pyopso.pareto(fun, bounds, integrality=True, concurrency=concurrency, seed=1)
    assert (result.status, result.nfev) == (pyopso.Status.CONVERGED, 105)
    assert sorted(calls) == list(itertools.product(range(7), range(5), range(3)))
    assert result.fun[:, 0].tolist() == list(range(10))


@pytest.mark.parametrize("concurrency", [None, 4])
def test_a_small_space_of_every_discrete_kind_is_searched_whole_and_once(concurrency):
    calls = []

    def fun(p):
        calls.append((*p["order"].tolist(), *p["pick"].tolist(), p["size"], p["gap"], p["name"]))
        return p["size"] + p["order"][0] + p["gap"], p["pick"].sum() - p["size"]

    bounds = {"order": pyopso.Permutation(3), "pick": pyopso.Subset(4, 2), "fixed": 7}
    bounds |= {"size": pyopso.Integer(1, 3, log=True), "gap": pyopso.Real(0, 0.5, step=0.5)}
    bounds |= {"name": pyopso.Choice(["a", "b"])}
    result = pyopso.pareto(fun, bounds, concurrency=concurrency, seed=1)
    assert (result.nfev, len(set(calls))) == (6 * 6 * 3 * 2 * 2,) * 2
    assert result.fun.tolist() == [[1, 0], [2, -1], [3, -2]]
    assert {"order[2]", "pick[0]", "name", "fun[1]"} <= set(result.to_frame())


def test_it_orders_a_tour_and_fills_an_array():
    def fun(p):
        assert sorted(p["tour"]) == list(range(15))
        towns = np.exp(2j * np.pi * p["tour"] / 15)
        length = np.abs(towns - np.roll(towns, 1)).sum()
        return length + (p["w"] ** 2).sum(), length + ((p["w"] - 1) ** 2).sum()

    bounds = {"tour": pyopso.Permutation(15), "w": pyopso.Real(0, 1, shape=(1, 2))}
    result = pyopso.pareto(fun, bounds, maxfev=3000, points=10, seed=1)
    assert result.fun.min(axis=0) == pytest.approx([30 * np.sin(np.pi / 15)] * 2, abs=0.01)
    assert result.x[0]["w"].shape == (1, 2)


def test_failures_and_infinities_stay_out_of_the_front():
    def fun(x):
        if x[1] > 0.8:
            raise RuntimeError("no mesh")
        return np.nan if x[2] > 0.8 else (x[0], np.inf if x[0] < 0.1 else np.sqrt(1 - x[0]))

    result = pyopso.pareto(fun, BOX, on_error="skip", maxfev=600, keep_evaluations=True, seed=1)
    assert np.isfinite(result.fun).all()
    assert result.x[:, 1:3].max() <= 0.8
    assert result.nfail == (result.evaluations["status"] == "failed").sum() > 0


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (curve, {"constraints": {"type": "ineq", "fun": lambda x: -1 - x[0]}}, "No feasible point"),
        (lambda x: (x[0], np.inf), {}, "finite value for every objective"),
        (lambda x: (x[0], np.nan), {}, "finite value for every objective"),
        (lambda x: (np.nan, np.nan), {}, "No usable value"),
    ],
)
def test_an_empty_front_is_no_success(fun, options, words):
    result = pyopso.pareto(fun, BOX, maxfev=200, seed=1, **options)
    assert (result.success, result.x.shape, result.hypervolume) == (False, (0, 5), 0)
    assert words in result.message
    assert len(result.to_frame()) == 0
    with pytest.raises(StateError, match="empty"):
        result.compromise()


def test_objectives_that_agree_or_are_huge():
    agreeing = pyopso.pareto(lambda x: (x @ x, 2 * x @ x, 7), [(-1, 2)] * 2, maxfev=2000, seed=1)
    assert len(agreeing.x) == 1
    assert agreeing.fun[0, 0] < 1e-8
    huge = pyopso.pareto(lambda x: (1.7e308 * x[0], -1.7e308 * x[0]), [(-1, 1)], maxfev=500, seed=1)
    assert huge.x[[0, -1], 0].tolist() == [-1, 1]
    assert abs(huge.compromise().x[0]) < 0.1


@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 9])
def test_the_hypervolume_agrees_with_inclusion_and_exclusion(count):
    points = np.random.default_rng(count).dirichlet(np.ones(count), 9)
    exact = sum(
        (-1) ** (size + 1) * np.prod(1 - np.max(some, axis=0))
        for size in range(1, 10)
        for some in itertools.combinations(points, size)
    )
    extra = np.vstack([points, points[:2], np.full(count, 1.5)])
    tolerance = 1e-12 if count <= 5 else 0.03
    assert _core.hypervolume(extra, np.ones(count)) == pytest.approx(exact, rel=tolerance)


def test_a_compromise_by_weights_or_at_the_knee():
    def bent(x):  # Two straight lines that meet at (0.2, 100).
        return x[0], 1000 * max(1 - 4.5 * x[0], 0.125 * (1 - x[0]))

    result = pyopso.pareto(bent, [(0, 1)], maxfev=1000, seed=1)
    assert result.hypervolume == result.hypervolume_at(result.reference)
    assert result.reference.tolist() == [1.1, 1100]
    knee = result.compromise()
    assert knee.x[0] == pytest.approx(0.2, abs=0.01)
    assert np.array_equal(result.fun[knee.index], knee.fun)
    assert result.compromise([1, 0]).index == 0
    assert result.compromise({"fun[1]": 8, "fun[0]": 1}).x[0] == pytest.approx(0.5, abs=0.02)
    hollow = pyopso.pareto(lambda x: (np.cos(x[0]), np.sin(x[0])), [(0, np.pi / 2)], maxfev=1000)
    assert hollow.compromise().x[0] == pytest.approx(np.pi / 4, abs=0.03)
    for weights in ([1], [-1, 1], [0, 0], {"mass": 1}, [np.nan, 1]):
        with pytest.raises(ValueError, match="weights") as caught:
            result.compromise(weights)
        assert caught.value.option == "weights"
