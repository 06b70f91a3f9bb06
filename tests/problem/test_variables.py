"""Integer, binary, categorical and log-scaled variables."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import pyopso
from pyopso._jit import log_scale


@pytest.fixture(params=["adaptive", "pso"])
def method(request):
    return request.param


def binary(fun, dim, **options):
    return pyopso.minimize(
        fun, [(0, 1)] * dim, integrality=[True] * dim, vectorized=True, **options
    )


def test_each_whole_number_inside_the_bounds_is_equally_likely_at_the_start(method):
    optimizer = pyopso.Optimizer(
        [(0.5, 3.5), (0, 1)],
        integrality=[1, 0],
        method=method,
        particles=3000,
        init="uniform",
        seed=1,
    )
    values, counts = np.unique(optimizer.ask()[:, 0], return_counts=True)
    assert values.tolist() == [1, 2, 3]
    assert counts == pytest.approx([1000] * 3, abs=100)


def test_bounds_that_hold_no_whole_number_are_refused(method):
    with pytest.raises(ValueError, match=r"0\.2.*0\.8"):
        pyopso.minimize(np.sum, [(0.2, 0.8)], integrality=[True], method=method)


def test_a_mixed_problem_is_solved_through_whole_numbers_only(method):
    optimum = np.array([3, -7, 40, 0.25, -1.5])

    def fun(points):
        assert np.all(points[:, :3] == np.rint(points[:, :3]))
        assert np.all(np.abs(points) <= 50)
        return np.sum((points - optimum) ** 2, axis=1)

    result = pyopso.minimize(
        fun,
        [(-50, 50)] * 5,
        integrality=[True] * 3 + [False] * 2,
        method=method,
        vectorized=True,
        seed=1,
    )
    assert result.x == pytest.approx(optimum, abs=1e-6)


def test_a_named_space_gives_only_valid_values_and_tries_every_label(method):
    seen = []

    def fun(p):
        seen.append(p)
        return (p["kernel"] != "rbf") + (p["depth"] - 7) ** 2 + (np.log10(p["rate"]) + 3) ** 2

    space = {
        "kernel": pyopso.Choice(["linear", "poly", "rbf"]),
        "depth": pyopso.Integer(1, 10),
        "rate": pyopso.Real(1e-5, 1, log=True),
    }
    result = pyopso.minimize(fun, space, method=method, maxfev=3000, seed=1)
    assert {p["kernel"] for p in seen} == {"linear", "poly", "rbf"}
    assert {p["depth"] for p in seen} == set(range(1, 11))
    assert all(isinstance(p["depth"], int) and 1e-5 <= p["rate"] <= 1 for p in seen)
    assert result.x == {"kernel": "rbf", "depth": 7, "rate": pytest.approx(1e-3, rel=1e-2)}


@pytest.mark.parametrize("seed", range(3))
def test_the_informative_features_are_selected(method, seed):
    chance = np.random.default_rng(seed)
    features = chance.normal(size=(200, 40)) + chance.normal(size=(200, 1))
    informative = np.arange(40) % 5 == 0
    response = features @ informative + 0.1 * chance.normal(size=200)

    def cost(masks):
        return np.mean((masks @ features.T - response) ** 2, axis=1) + 0.01 * masks.sum(axis=1)

    assert np.array_equal(binary(cost, 40, method=method, maxfev=20_000, seed=seed).x, informative)


@pytest.mark.parametrize("seed", range(3))
def test_a_knapsack_is_packed_nearly_as_well_as_it_can_be(method, seed):
    weights, worths = np.random.default_rng(seed).integers(5, 60, (2, 50))
    capacity = weights.sum() // 3
    most = np.zeros(capacity + 1)
    for weight, worth in zip(weights, worths, strict=True):
        most[weight:] = np.maximum(most[weight:], most[:-weight] + worth)
    fits = LinearConstraint(weights, 0, capacity)
    result = binary(
        lambda x: -x @ worths, 50, constraints=fits, method=method, maxfev=20_000, seed=seed
    )
    assert result.x @ weights <= capacity
    assert -result.fun >= 0.99 * most[-1]


@pytest.mark.parametrize("seed", range(3))
def test_the_swarm_does_not_freeze_on_a_plateau(method, seed):
    # Only a block of four right bits counts, so no single flip shows the way.
    wanted = np.random.default_rng(seed).integers(0, 2, 40)

    def wrong_blocks(points):
        return np.sum(np.any((points != wanted).reshape(-1, 10, 4), axis=2), axis=1)

    assert binary(wrong_blocks, 40, method=method, maxfev=30_000, target=0, seed=seed).success


def test_a_few_bits_end_by_convergence():
    result = binary(lambda x: np.abs(x @ 2 ** np.arange(6) - 37), 6, seed=1)
    assert result.fun == 0
    assert "converged" in result.message


@pytest.mark.parametrize("seed", range(3))
def test_integers_tied_to_real_variables_by_equalities_are_still_optimised(seed):
    # No integer can change unless its partner follows.
    wanted = np.array([3, -8, 5, 0, 9, -2])
    ties = LinearConstraint(np.hstack([np.eye(6), -3 * np.eye(6)]), 0.5, 0.5)
    result = pyopso.minimize(
        lambda x: np.sum((3 * x[:, 6:] + 0.5 - wanted) ** 2, axis=1),
        [(-10, 10)] * 12,
        integrality=[True] * 6 + [False] * 6,
        constraints=ties,
        vectorized=True,
        maxfev=50_000,
        seed=seed,
    )
    assert result.success
    assert np.array_equal(result.x[:6], wanted)


@pytest.mark.parametrize("value", [0.001, 3.7e-5, 0.123456789])
def test_a_log_scaled_x0_is_evaluated_as_written(value):
    space = {"a": pyopso.Real(1e-5, 1, log=True)}
    assert (
        pyopso.minimize(lambda p: abs(p["a"] - value), space, x0={"a": value}, maxiter=0).fun == 0
    )


def test_a_choice_of_numbers_gives_a_column_of_numbers():
    space = {"c": pyopso.Choice([9.0, 4.0, 16.0])}
    assert pyopso.minimize(lambda p: np.sqrt(p["c"]), space, vectorized=True, maxfev=99).fun == 2


def test_errors_call_a_named_variable_by_its_name():
    with pytest.raises(ValueError, match="'rate' has an infinite bound"):
        pyopso.Optimizer({"a": (0, 1), "rate": (0, None)})


@pytest.mark.parametrize("values", [np.array([1, 50]), [(1, 2), (3, 4)], [np.sin, np.cos]])
def test_a_checkpoint_refuses_other_choices(values, tmp_path):
    pyopso.Optimizer({"c": pyopso.Choice(values)}).save(tmp_path / "run")
    pyopso.Optimizer.load(tmp_path / "run", bounds={"c": pyopso.Choice(values)})
    with pytest.raises(ValueError, match="its named variables differ"):
        pyopso.Optimizer.load(tmp_path / "run", bounds={"c": pyopso.Choice(values[::-1])})


def test_a_log_scale_has_the_same_bits_in_python_and_compiled():
    """Python takes a short cut wherever the last digit is certain."""
    coordinates = np.random.default_rng(1).uniform(-25, 35, 400_000)
    coordinates[:50] = np.log(10.0 ** np.arange(-25, 25))
    tape = log_scale._tape(log_scale.Operation.LOG_SCALE)
    exact = tape.interpreted.evaluate(coordinates[:, np.newaxis])
    assert log_scale.log_scale(coordinates).tobytes() == exact.tobytes()


@pytest.mark.parametrize(("bounds", "call"), [([(0, 1)] * 2, "(*x)"), ({"a": (0, 1)}, "(**x)")])
def test_a_function_with_a_parameter_for_each_variable_is_told_how_to_take_them(bounds, call):
    with pytest.raises(TypeError, match=r"fun needs \(a, b\)") as refusal:
        pyopso.minimize(lambda a, b, c=1: a + b, bounds, on_error="skip")
    assert call in str(refusal.value)
