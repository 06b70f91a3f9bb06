"""Explanations of real runs agree with the true sensitivities and multipliers, or are withheld."""

import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import Spy

import pyopso
from pyopso import Choice, Integer, Permutation, Real, explain, maximize, minimize
from pyopso.errors import InvalidTypeError, InvalidValueError

SEARCHES = [{"maxfev": 150}, {"maxfev": 1200}, {"maxfev": 2000, "method": "pso"}]
SIZES = {"width": (1, 5), "height": (1, 8), "idle": (0, 1)}
LIMITED = {"objective": "mass", "output_bounds": {"stress": (None, 5), "girth": (None, 20)}}


def beam(x):
    width, height = x["width"], x["height"]
    return {"mass": width * height, "stress": 600 / (width * height**2), "girth": width + height}


@pytest.fixture(scope="module")
def designed():
    return minimize(beam, SIZES, maxfev=300, seed=1, **LIMITED)


@pytest.mark.parametrize("options", SEARCHES)
def test_importance_is_that_of_the_function_however_the_search_clustered(options):
    spy = Spy(lambda x: 100 * (x[0] - 0.4) ** 2 + 50 * (x[1] - 0.6) ** 2 + (x[2] - 0.5) ** 2)
    result = minimize(spy, [(0, 1)] * 4, seed=1, **options)
    found = result.explain()
    assert list(found.importance)[:2] == ["x[0]", "x[1]"]
    assert [found.importance[f"x[{j}]"] for j in range(4)] == pytest.approx(
        [0.8, 0.2, 0, 0], abs=0.06
    )
    assert sum(found.importance.values()) == pytest.approx(1)
    assert (found.binding, found.withheld, found.reliability > 0.95) == ({}, {}, True)
    assert len(spy.points) == result.nfev


def test_variables_that_the_search_moves_together_share_alike():
    valley = lambda x: 50 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 1) ** 2  # noqa: E731
    shares = minimize(valley, [(0, 1)] * 3, maxfev=800, seed=1).explain().importance
    assert [shares[f"x[{j}]"] for j in range(3)] == pytest.approx([0.5, 0.5, 0], abs=0.06)


def test_labels_and_integers_have_their_share_and_idle_ones_none():
    bounds = {"alloy": Choice(["a", "b", "c"]), "colour": Choice(["red", "grey", "blue"])}
    bounds |= {"ribs": Integer(1, 7), "bolts": Integer(1, 7), "gap": (0, 1)}

    def cost(p):
        return (
            {"a": 6, "b": 0, "c": 3}[p["alloy"]]
            + 0.7 * (p["ribs"] - 4) ** 2
            + (p["gap"] - 0.5) ** 2
        )

    shares = minimize(cost, bounds, maxfev=200, seed=1).explain().importance
    assert list(shares)[:2] == ["alloy", "ribs"]
    assert shares["colour"] + shares["bolts"] < shares["ribs"] / 5


@pytest.mark.parametrize("options", SEARCHES)
def test_the_prices_of_a_limit_and_a_bound_are_their_multipliers(options):
    found = minimize(beam, SIZES, seed=1, **LIMITED, **options).explain()
    # The least mass is 600 / (stress * height).
    assert found.binding == pytest.approx({"stress": -3, "height": -1.875}, rel=0.05)


def test_a_price_is_the_change_in_fun_also_for_a_maximum_an_equality_and_a_log_scale():
    def solve(total=4.0, least=0.2, most=3.0):
        def gain(p):
            return {
                "gain": p["a"] * p["b"] ** 2 - p["c"] ** 2 + np.log(p["d"]),
                "sum": p["a"] + p["b"],
            }

        bounds = {"a": (0, 5), "b": (0, 5), "c": (least, 1), "d": Real(0.01, most, log=True)}
        options = {"objective": "gain", "output_bounds": {"sum": (total, total)}}
        return maximize(gain, bounds, maxfev=600, seed=1, **options)

    result = solve()
    moves = {"sum": {"total": 4.01}, "c": {"least": 0.21}, "d": {"most": 3.01}}
    changes = {name: (solve(**move).fun - result.fun) / 0.01 for name, move in moves.items()}
    assert result.explain().binding == pytest.approx(changes, rel=0.06)


def test_constraint_functions_and_an_integers_bound_have_prices():
    margin = {"type": "ineq", "fun": lambda p: 1 - p["a"]}
    fun = lambda p: (p["a"] - 2) ** 2 + 2 * p["n"]  # noqa: E731
    result = minimize(
        fun, {"a": (0, 3), "n": Integer(1, 9)}, constraints=margin, maxfev=120, seed=1
    )
    assert list(result.explain().binding.values()) == pytest.approx([2, 2], rel=0.15)


@pytest.mark.parametrize("deviation", [0.001, 0.05])
def test_the_feasible_share_is_that_of_real_copies(deviation):
    def plate(x):
        return {"f": ((x - 1) ** 2).sum(), "a": x[0] + x[1] ** 2, "b": x[2] * (1 + x[0]), "c": x[3]}

    limits = {"a": (None, 1), "b": (None, 0.8), "c": (None, 0.5)}
    result = minimize(plate, [(-2, 2)] * 4, objective="f", output_bounds=limits, maxfev=500, seed=1)
    errors = np.random.default_rng(1).normal(0, deviation, (4000, 4)) * [1, 1, 1, 0]
    copies = plate((result.x + errors).T)
    share = np.mean((copies["a"] <= 1) & (copies["b"] <= 0.8))
    found = result.explain(dict.fromkeys([0, 1, "x[2]"], deviation))
    assert found.feasible_share == pytest.approx(share, abs=0.04)


def test_a_table_a_log_and_a_pickle_give_the_same(tmp_path):
    result = minimize(beam, SIZES, maxfev=150, seed=1, log=tmp_path / "runs.db", **LIMITED)
    expected = result.explain({"width": 0.01})
    for source in (result.evaluations, tmp_path / "runs.db", pickle.loads(pickle.dumps(result))):
        assert explain(source, {"width": 0.01}) == expected
    assert "stress  -3 for each unit that it is raised" in repr(expected)


def test_a_known_point_that_stays_the_best_is_the_one_explained(designed):
    again = minimize(beam, SIZES, known=designed, maxfev=30, method="pso", seed=2, **LIMITED)
    assert again.explain().binding.keys() == {"stress", "height"}


def rough(x):
    return np.sin(1e5 * x @ np.arange(1, len(x) + 1) ** 0.5)


@pytest.mark.parametrize(
    ("fun", "bounds", "options", "reason"),
    [
        (rough, [(0, 1)] * 3, {}, "no model predicts"),
        (np.sum, [(0, 1)] * 3, {"maxfev": 6}, "it takes 14 evaluations"),
        (np.sum, [(0, 1)] * 101, {}, "up to 100 variables"),
        (lambda x: 1.0, [(0, 1)] * 2, {}, "the same value"),
        (lambda x: np.nan, [(0, 1)] * 2, {}, "no evaluation has a value"),
        (lambda x: x @ x[::-1], Permutation(6), {}, "permutation"),
        (np.sum, [(0, 1)] * 2, {"constraints": {"type": "ineq", "fun": lambda x: -1}}, "feasible"),
        (
            lambda x: x[0] ** 2 + x[2],
            [(0, 1)] * 3,
            {
                "constraints": LinearConstraint([[1, -1, 0]], 0, 0, keep_feasible=True),
                "method": "pso",
            },
            "only been changed together",
        ),
    ],
)
def test_what_the_evaluations_cannot_support_is_withheld_with_the_reason(
    fun, bounds, options, reason
):
    found = minimize(lambda x: fun(x), bounds, **{"maxfev": 150, "seed": 1} | options).explain()
    assert (found.importance, reason in found.withheld["importance"]) == (None, True)
    assert reason in " ".join(repr(found).split())


def test_no_price_is_given_for_a_rough_function_or_for_twin_limits():
    def twins(x):
        return {"f": x[0] + x[1] ** 2, "rough": x[0] + rough(x), "a": x[0], "b": 2 * x[0]}

    options = {"bounds": [(-1, 1)] * 2, "maxfev": 300, "seed": 1}
    both = minimize(
        twins, objective="f", output_bounds={"a": (0.5, None), "b": (1, None)}, **options
    )
    assert both.explain().binding == {"a": None, "b": None}
    assert "the same thing" in both.explain().withheld["binding"]
    assert not any(minimize(twins, objective="rough", **options).explain().binding.values())


def test_tolerances_beyond_the_evaluations_and_fronts_are_withheld(designed):
    assert designed.explain({"width": 50}).withheld.keys() == {"feasible_share"}
    front = pyopso.pareto(lambda x: (x[0], 1 - x[0]), [(0, 1)], maxfev=50, seed=1)
    assert "no single best point" in front.explain().withheld["binding"]


@pytest.mark.parametrize(
    ("tolerances", "kind", "message"),
    [
        ([0.1], InvalidTypeError, "must be a dict"),
        ({"widht": 0.1}, InvalidValueError, "did you mean 'width'"),
        ({"width": -1}, InvalidValueError, "0 or more, for 'width'; got int -1"),
        ({"width": "1"}, InvalidValueError, "finite standard deviation"),
    ],
)
def test_bad_tolerances_are_refused(designed, tolerances, kind, message):
    with pytest.raises(kind, match=message):
        designed.explain(tolerances)


def test_a_run_without_evaluations_says_how_to_keep_them():
    with pytest.raises(InvalidValueError, match="keep_evaluations=True"):
        minimize(pyopso.functions.sphere, dim=2, maxfev=50).explain()


@pytest.mark.parametrize("keep", [True, False])
def test_the_printed_result_names_the_limits_that_it_is_on(keep):
    options = {"maxfev": 400, "seed": 1, "keep_evaluations": keep}
    assert "active_limits: stress at its upper limit of 5\n" in repr(
        minimize(beam, SIZES, **LIMITED, **options)
    )
    loose = minimize(beam, SIZES, objective="mass", output_bounds={"girth": (None, 20)}, **options)
    assert "active_limits: none\n" in repr(loose)
    assert "active_limits" not in repr(minimize(beam, SIZES, objective="mass", **options))
