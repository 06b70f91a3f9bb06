"""Bounds and starting points, in every form."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds
from support import Spy, sphere

from pyopso import Optimizer, Real, minimize

RULES = ["clamp", "reflect", "wrap", "random"]
METHODS = ["pso", "adaptive", "cooperative"]
THREE = [(0, 1), (10, 20), (-3, -2)]


@pytest.mark.parametrize(
    ("bounds", "dim", "pairs"),
    [
        ([(0, 1), (10, 20)], None, THREE[:2]),
        (((0, 1), (10, 20)), None, THREE[:2]),
        ([[0, 1], [10, 20]], None, THREE[:2]),
        (np.array(THREE), 3, THREE),
        (zip([0, 10, -3], [1, 20, -2], strict=True), None, THREE),
        (Bounds([0, 10, -3], [1, 20, -2]), None, THREE),
        (([0, 10, -3], np.array([1, 20, -2])), None, THREE),
        (([0], [1]), None, THREE[:1]),
        ((0, [1, 2]), None, [(0, 1), (0, 2)]),
        ((0, 1), 3, [(0, 1)] * 3),
        (Bounds(0, 1), 2, [(0, 1)] * 2),
    ],
)
def test_every_form_means_the_same_box(bounds, dim, pairs):
    options = {"method": "pso", "seed": 1}
    points = Optimizer(bounds, dim=dim, **options).ask()
    assert_array_equal(points, Optimizer(pairs, **options).ask())
    low, high = np.array(pairs).T
    assert ((points >= low) & (points <= high)).all()


@pytest.mark.parametrize("bounds", [[[0, 0], [5, 5]], ((0, 0), (5, 5)), [np.zeros(2), [5, 5]]])
def test_the_corners_of_a_square_are_not_read_as_pairs(bounds):
    with pytest.raises(ValueError, match=r"ambiguous.*\[\(0.*5.*\), \(0.*5"):
        minimize(sphere, bounds)
    assert minimize(sphere, [(0, 0), (5, 5)]).x.tolist() == [0, 5]


@pytest.mark.parametrize("kind", [list, np.array])
def test_two_arrays_of_two_are_ambiguous(kind):
    with pytest.raises(ValueError, match="ambiguous") as caught:
        minimize(sphere, (kind([0, 1]), kind([10, 20])))
    assert "[(0, 1), (10, 20)]" in str(caught.value)
    assert "[(0, 10), (1, 20)]" in str(caught.value)


@pytest.mark.parametrize(
    ("bounds", "options", "cause"),
    [
        ([(0, 1), (2, 1)], {}, "variable 1.*low above high"),
        ([(0, 1), (np.nan, 1)], {}, "variable 1.*NaN"),
        ([(0, 1), (0, np.inf)], {}, "variable 1.*init_bounds"),
        ([(0, 1), (None, 1)], {}, "variable 1.*init_bounds"),
        ([(0, 1), (-1e308, 1e308)], {}, "variable 1.*1e300"),
        ([(np.inf, np.inf)], {"init_bounds": (0, 1)}, "variable 0"),
        ([(0, np.inf)], {"init_bounds": (0, 1), "boundary": "wrap"}, "wrap.*variable 0"),
        ([(0, 1)] * 2, {"init_bounds": [(0, 1), (0, 2)]}, "init_bounds of variable 1"),
        ([(0, 1)] * 2, {"init_bounds": [(0, 1)] * 3}, "init_bounds describe 3"),
        ([(0, 1)] * 2, {"dim": 3}, "2 variables, but dim is 3"),
        ((0, 1), {}, "dim must say"),
        ((0, 1), {"dim": 0}, "dim must be"),
        ([], {}, "bounds must"),
        (np.array([[-5, 0, 0], [5, 9, 9]]), {}, r"each row must be a .* list\(zip"),
        ([[0], [1]], {}, "each row must be a"),
        ((0, 1), {"x0": np.zeros((3, 2))}, "ambiguous.*dim=2.*6 variables"),
        (Real(0, 1), {"x0": np.zeros((3, 2))}, "ambiguous.*dim=2"),
        ([(0, 1, 2)] * 3, {}, "bounds must"),
        ([(0, 1), (2,)], {}, "bounds must"),
        (([0, 0, 0], [1, 1, 1, 1]), {}, "as many lows as highs"),
        ([(0, 1)] * 2, {"x0": [0.5, 1.5]}, "x0 lies outside.*variable 1"),
        ([(0, 1)] * 2, {"x0": [0.5] * 4}, r"x0 must have shape \(2,\)"),
        ([(0, 1)] * 2, {"x0": [0.5, np.nan]}, "x0 must be.*finite"),
        ([(0, 1)], {"x0": [[0.5]] * 3, "particles": 2}, "x0 has 3 points"),
    ],
)
def test_a_bad_box_or_start_is_refused_by_name(bounds, options, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(pytest.fail, bounds, **options)


@pytest.mark.parametrize("bounds", [None, 5, "ab", [("a", "b")]])
def test_bounds_of_the_wrong_type_are_refused(bounds):
    with pytest.raises(TypeError, match="bounds must"):
        minimize(pytest.fail, bounds)


@pytest.mark.parametrize(
    "options", [{"boundary": rule} for rule in RULES] + [{"method": m} for m in METHODS]
)
@pytest.mark.parametrize("last", [(-1, 1), (7, 7)])
def test_a_fixed_variable_is_seen_exactly(options, last):
    spy = Spy(sphere)
    assert minimize(spy, [(0.1, 0.1), last], maxiter=20, seed=1, **options).success
    assert {x[0] for x in spy.points} == {0.1}


@pytest.mark.parametrize("boundary", RULES)
@pytest.mark.parametrize("inertia", [2, -1e6])
@pytest.mark.parametrize("reach", [1, 1e300, np.inf])
def test_an_exploding_swarm_stays_finite_and_inside(boundary, inertia, reach):
    if boundary == "wrap" and reach == np.inf:
        reach = 1e299

    def fun(x):
        assert np.isfinite(x).all()
        assert (np.abs(x) <= reach).all()
        return np.abs(x).max(axis=1)

    options = {"boundary": boundary, "inertia": inertia, "social": 1e3, "init_bounds": (-1, 1)}
    assert (
        minimize(fun, (-reach, reach), dim=3, vectorized=True, maxiter=1200, **options).nit == 1200
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("box", [[(-1, 1)] * 2, [(0, 1e-9), (-1e9, 1e9)], [(100, 101)] * 2])
def test_the_scale_and_place_of_the_box_do_not_matter(method, box):
    low, high = np.array(box).T
    result = minimize(lambda x: sphere((x - low) / (high - low) - 0.3), box, method=method, seed=1)
    assert result.fun < 1e-14


@pytest.mark.parametrize("method", METHODS)
def test_an_unbounded_search_leaves_its_start(method):
    box = [(None, None), (0, np.inf)]
    result = minimize(lambda x: sphere(x - 30), box, init_bounds=(1, 2), method=method, seed=1)
    assert result.x == pytest.approx([30, 30], abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_an_optimum_on_the_bound_is_reached_from_inside(method):
    def fun(x):
        assert ((x >= 0) & (x <= 1)).all()
        return sphere(x - [-1, 2, 0.5])

    result = minimize(fun, (0, 1), dim=3, method=method, polish=True, seed=1)
    assert result.x == pytest.approx([0, 1, 0.5], abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "x0", [np.array([0.1, -0.3]), np.array([[4, 4], [0.01, 0], [-5, 5]]), np.array([0, 0])]
)
def test_the_result_is_no_worse_than_x0(method, x0):
    original, spy = x0.copy(), Spy(sphere)
    result = minimize(spy, (-5, 5), dim=2, x0=x0, maxiter=0, method=method)
    assert result.nit == 0
    assert result.fun <= min(map(sphere, np.atleast_2d(x0)))
    assert_array_equal(spy.points[: x0.size // 2], np.atleast_2d(x0))
    assert_array_equal(x0, original)


def test_the_default_swarm_grows_to_hold_x0():
    x0 = np.linspace(0, 1, 55)[:, None]
    assert_array_equal(Optimizer([(0, 1)], x0=x0, method="pso").ask(), x0)
