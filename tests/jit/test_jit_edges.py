"""Differences from NumPy that a check at a few points would miss."""

import numpy as np
import pytest

import pyopso

trapezoid = getattr(np, "trapezoid", None) or vars(np)["trapz"]
TABLE = np.arange(6.0).reshape(2, 3)


def changed(matrix_of, view_of):
    def formula(x):
        matrix = matrix_of(np.outer(x, x + 1))
        view_of(matrix)[:2] += np.maximum(x - 4, 0)
        return matrix

    return formula


MATRICES = [lambda m: m, lambda m: m.T, lambda m: m.T.copy(), lambda m: np.copy(m.T)]
MATRICES += [lambda m: 2 * m.T, lambda m: np.tile(m, (2, 2))[:2, :2], lambda m: m.T.astype(float)]
MATRICES += [lambda m: m[0, 0] * TABLE.T[:2]]
VIEWS = [lambda m: m.flat, lambda m: m.ravel(), lambda m: m.reshape(-1), lambda m: m.flatten()]
VIEWS += [lambda m: np.einsum("ii->i", m), lambda m: np.einsum("ij->ji", m)[0], lambda m: m.T[1]]


@pytest.mark.parametrize("view_of", VIEWS)
def test_a_write_through_a_view_lands_where_it_does_in_numpy(view_of):
    for matrix_of in MATRICES:
        formula = changed(matrix_of, view_of)
        compiled = pyopso.jit(formula)
        compiled(np.zeros(2))
        np.testing.assert_array_equal(compiled([5.0, 7.0]), formula(np.array([5.0, 7.0])))


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: np.sum([x[0] > 4, x[1] > 4]),
        lambda x: np.mean((x[0] > 4, x[1] > 4, True)),
        lambda x: np.cumsum([x[0] > 4, x[1] > 4]),
        lambda x: np.cumsum(x > 4, dtype=bool) * 1.0,
        lambda x: trapezoid(np.outer([1, 2, 4], x), dx=np.array([1.0, 2.0]), axis=0),
        lambda x: np.interp(-x, [-np.inf, 0, np.inf], [0, 1, 2]),
        lambda x: np.searchsorted([1, 2, np.nan], np.where(x > 6, np.nan, x)),
        lambda x: np.searchsorted([1, 2, np.nan], np.where(x > 6, np.nan, x), "right"),
    ],
)
def test_a_point_other_than_the_checked_one(formula):
    compiled = pyopso.jit(formula)
    compiled(np.zeros(2))
    np.testing.assert_array_equal(compiled([5.0, 7.0]), formula(np.array([5.0, 7.0])))


def test_a_negative_power_of_a_python_integer_is_a_fraction():
    step = pyopso.jit(lambda p: {"cost": p["k"], "step": 2 ** p["k"]})
    options = {"objective": "cost", "output_bounds": {"step": (0.1, None)}, "seed": 1}
    result = pyopso.minimize(step, {"k": pyopso.Integer(-8, 3)}, **options)
    assert (result.x["k"], result.outputs["step"]) == (-3, 0.125)


def test_data_that_change_during_a_run_are_noticed_at_its_result():
    target = np.zeros(2)

    def move(_state):
        target[0] = 1

    distance = pyopso.jit(lambda x: np.sum((x - target) ** 2))
    with pytest.raises(pyopso.TraceError, match="data change") as caught:
        pyopso.minimize(distance, [(-2, 2)] * 2, callback=move, seed=1, maxfev=400)
    assert caught.value.partial_result.nfev == 400
