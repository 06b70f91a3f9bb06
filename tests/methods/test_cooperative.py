"""The cooperative method."""

import numpy as np
import pytest
from support import Spy, bits, python

from pyopso import Choice, Integer, Optimizer, Permutation, functions, minimize

GROUPS = [[5, 0], [3], [1, 6, 2], [4]]


def test_each_particle_is_its_slice_inside_a_context_that_is_the_best_point_so_far():
    fun = functions.rosenbrock
    optimizer = Optimizer(fun.bounds(7), groups=GROUPS, particles=22, maxiter=40, seed=1)
    optimizer.tell(fun(optimizer.ask()))
    merges = 0
    while not optimizer.done:
        context, points = optimizer.result().x, optimizer.ask()
        if len(points) == 22:
            for rows, own in zip(np.split(points, [6, 12, 17]), GROUPS, strict=True):
                assert (np.delete(rows, own, axis=1) == np.delete(context, own)).all()
                assert np.ptp(rows[:, own]) > 0
        else:
            merges += 1
            assert len(points) < len(GROUPS)
        optimizer.tell(fun(points))
    assert merges > 5


def test_the_first_merge_takes_the_best_slice_of_every_group_that_gained():
    fun = functions.sphere
    optimizer = Optimizer(fun.bounds(7), groups=GROUPS, particles=40, x0=[90.0] * 7, seed=1)
    optimizer.tell(np.r_[fun(optimizer.ask())[0], [np.inf] * 7])
    points = optimizer.ask()
    optimizer.tell(fun(points))
    expected = np.empty(7)
    for rows, own in zip(np.split(points, 4), GROUPS, strict=True):
        expected[own] = rows[np.argmin(fun(rows)), own]
    assert (optimizer.ask()[0] == expected).all()


@pytest.mark.parametrize("name", ["sphere", "rastrigin", "schwefel"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"groups": 9},
        {"groups": 16, "particles": 256, "inertia": (0.99, 0.2), "max_velocity": 0.2},
    ],
    ids=["default", "uneven", "paper"],
)
def test_separable_functions_are_solved(name, options):
    fun = getattr(functions, name).shifted(np.linspace(-3, 3, 64))
    assert minimize(fun, method="cooperative", target=1e-4, maxfev=10**6, seed=1, **options).success


def test_slices_that_hurt_together_do_not_stall_it():
    fun = functions.schwefel_1_2.shifted(np.linspace(-50, 50, 32))
    result = minimize(fun, groups=8, maxfev=800_000, seed=1)
    assert result.fun == fun(result.x) < 1e-2
    quarters = np.array_split(result.history["fun"], 4)
    assert all(quarter[-1] < quarter[0] / 5 for quarter in quarters)


@pytest.mark.parametrize(
    "options", [{"groups": 1}, {"groups": 7, "particles": 14}, {"groups": GROUPS}]
)
@pytest.mark.parametrize("topology", ["ring", "global", "von_neumann"])
def test_any_partition_gives_the_same_bits_natively_and_from_python(options, topology):
    options = {"topology": topology, "maxiter": 15, "seed": 3, **options}
    spy = Spy(functions.griewank)
    result = minimize(spy, functions.griewank.bounds(7), **options)
    assert bits(result) == bits(minimize(functions.griewank, dim=7, **options))
    assert (result.nfev, result.fun) == (len(spy.values), min(spy.values))


def test_long_rows_come_in_bounded_chunks():
    sizes = []

    def fun(x):
        sizes.append(x.nbytes)
        return functions.sphere(x)

    options = {"dim": 1500, "method": "cooperative", "maxiter": 1, "seed": 1}
    result = minimize(fun, (-100, 100), vectorized=True, **options)
    assert max(sizes) <= 2**24 < sum(sizes) / 4
    assert bits(result) == bits(minimize(functions.sphere, **options))


def test_a_particle_stores_only_its_slice():
    """Whole rows would take 6 GB."""
    python(
        """
        import resource, pyopso
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        optimizer = pyopso.Optimizer((0, 1), dim=10_000, method="cooperative", threads=1)
        assert optimizer.best_values.shape == (80_000,)
    """,
        env={"OPENBLAS_NUM_THREADS": "1"},
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"groups": 5}, "groups must be at most the 4 variables"),
        ({"groups": 0}, "groups must be"),
        ({"groups": [[0, 1], [1, 2, 3]]}, "variable 1 more than once"),
        ({"groups": [[0, 1], [3]]}, "leaves out variable 2"),
        ({"groups": [[0, 1], [2, 3, 4]]}, "names variable 4"),
        ({"groups": [[0, 1], [], [2, 3]]}, "list 1 of groups is empty"),
        ({"groups": [0, 1, 2, 3]}, "groups must be lists"),
        ({"groups": 4, "particles": 7}, "at least 2 for each of the 4 groups"),
        ({"groups": 2, "topology": "knn"}, "'knn' does not apply"),
        ({"groups": 2, "integrality": True}, "integrality does not apply"),
        ({"groups": 2, "constraints": {"type": "eq", "fun": sum}}, "constraints do not apply"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        minimize(pytest.fail, [(0, 1)] * 4, **options)


@pytest.mark.parametrize("kind", [Choice(["oak", "ash"]), Integer(0, 3), Permutation(3)])
def test_the_refusal_of_a_discrete_variable_names_it(kind):
    with pytest.raises(ValueError, match=r"discrete variable 'wood.*'cooperative'") as caught:
        minimize(len, {"width": (0, 1), "wood": kind}, method="cooperative")
    assert caught.value.variable.startswith("wood")
