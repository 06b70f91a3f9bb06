"""An output whose limit is 0 is held to a tolerance in its own units."""

import pickle

import numpy as np
import pytest
from support import bits

from pyopso import Optimizer, minimize

LIMITED = {"bounds": [(0, 5)] * 2, "objective": "cost", "seed": 1}


def design(x, unit=1e-9):
    return {"cost": x[0] + (x[1] - 1) ** 2, "gap": unit * (x[0] - 3)}


@pytest.mark.parametrize("unit", [1e-5, 1e-9, 1e-30])
@pytest.mark.parametrize("limits", [(0, None), (0, 0)])
@pytest.mark.parametrize("options", [{}, {"concurrency": 6}, {"x0": [3, 4]}], ids=str)
def test_the_optimum_does_not_depend_on_the_unit(unit, limits, options):
    options = options | LIMITED | {"output_bounds": {"gap": limits}, "maxfev": 1500}
    result = minimize(design, args=(unit,), **options)
    assert result.success
    np.testing.assert_allclose(result.x, [3, 1], atol=1e-3)


def test_known_points_and_a_budget_of_one_are_judged_so_too():
    points = np.array([[0.0, 1], [4, 1]])
    options = LIMITED | {"output_bounds": {"gap": (0, None)}, "maxfev": 1}
    assert not minimize(design, x0=points[0], **options).success
    assert minimize(design, known=(points, list(map(design, points))), **options).x[0] >= 3


@pytest.mark.parametrize("options", [{"method": "pso"}, {}, {"concurrency": 6}], ids=str)
def test_pausing_after_each_point_changes_nothing(options):
    options = options | LIMITED | {"output_bounds": {"gap": (0, None)}, "maxfev": 60}
    optimizer = Optimizer(**options)
    while not optimizer.done:
        optimizer.tell([design(x) for x in optimizer.ask()])
        optimizer = pickle.loads(pickle.dumps(optimizer))
    assert bits(optimizer.result()) == bits(minimize(design, **options))
