"""FIPS, CLPSO, SPSO-2011, binary PSO, and the papers' own forms of pso and cooperative."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from launching import mpiexec, script
from methods import variant_oracles as oracles
from numpy.testing import assert_allclose, assert_array_equal
from support import Spy, bits, drive

from pyopso import Choice, Integer, Optimizer, Status, errors, minimize
from pyopso.functions import rastrigin, sphere

CONTINUOUS = ["fips", "clpso", "spso2011"]
METHODS = [*CONTINUOUS, "binary"]
PULLS = {"inertia": 0.7, "cognitive": 1.4, "social": 1.6}
BITS = [(0, 1)] * 9


def box(dim):
    return [(-3 - j, 2 + j / 3) for j in range(dim)]


def terraces(x):
    return np.floor(np.abs(x - 1).sum(axis=1))


def trap(x):
    return np.cos(x @ np.arange(1.0, 1 + x.shape[-1])) - 0.1 * x.sum(axis=-1)


def assert_follows(rule, fun, bounds, options, own=(), tolerance=0.0):
    optimizer = Optimizer(bounds, maxiter=25, seed=11, **options, **dict(own))
    start = optimizer.positions, optimizer.velocities
    optimizer.tell(fun(optimizer.ask()))
    for x, v, best in oracles.swarm(rule, fun, bounds, *start, seed=11, maxiter=25, **dict(own)):
        points = optimizer.ask()
        optimizer.tell(fun(points))
        found = points, optimizer.velocities, optimizer.best_positions
        assert_allclose(found, (x, v, best), rtol=0, atol=tolerance)
    assert optimizer.done


@pytest.mark.parametrize("fun", [rastrigin, terraces])
@pytest.mark.parametrize(("particles", "dim"), [(None, 7), (2, 1), (11, 4)])
@pytest.mark.parametrize("method", CONTINUOUS)
def test_every_step_follows_the_equations(method, particles, dim, fun):
    options = {"method": method, "particles": particles}
    assert_follows(getattr(oracles, method), fun, box(dim), options, tolerance=1e-9)


@pytest.mark.parametrize("topology", ["ring", "global"])
def test_fips_is_pulled_by_every_neighbour(topology):
    own = {"topology": topology}
    assert_follows(oracles.fips, rastrigin, box(3), {"method": "fips", "particles": 8}, own, 1e-9)


def test_binary_steps_equal_the_equations_to_the_bit():
    assert_follows(oracles.binary, trap, [(0, 1)] * 200, {"method": "binary"})


@pytest.mark.parametrize("neighbors", [2, 5])
def test_social_memory_equals_the_equations_to_the_bit(neighbors):
    options = {"topology": "knn", "social_memory": True, "particles": 21}
    own = PULLS | {"neighbors": neighbors}
    assert_follows(oracles.social_memory, rastrigin, box(5), options, own)


def test_a_neighbourhood_of_everyone_needs_no_memory():
    options = {"dim": 4, "topology": "knn", "particles": 9, "neighbors": 9, "maxiter": 9, "seed": 1}
    assert bits(minimize(sphere, social_memory=True, **options)) == bits(
        minimize(sphere, **options)
    )


def test_without_safeguards_cooperative_equals_the_printed_algorithm_to_the_bit():
    groups, options = [[5, 0], [3], [1, 6, 2], [4]], PULLS | {"seed": 3, "maxiter": 30}
    optimizer = Optimizer(box(7), groups=groups, particles=20, safeguard=False, **options)
    start = optimizer.positions, optimizer.velocities
    for points in oracles.printed_cooperative(rastrigin, box(7), groups, *start, **options):
        assert_array_equal(optimizer.ask(), points)
        optimizer.tell(rastrigin(points))
    assert (optimizer.done, optimizer.result().nfev) == (True, 20 * 31)


def test_without_safeguards_x0_is_the_first_context_and_a_stall_is_no_convergence():
    spy = Spy(rastrigin)
    minimize(spy, box(4), groups=2, safeguard=False, x0=[1, 0, -1, 2], maxiter=0)
    assert spy.points[0].tolist() == [1, 0, -1, 2]
    assert minimize(rastrigin, dim=16, safeguard=False, seed=1).status == Status.MAXITER


@pytest.mark.parametrize(
    ("method", "particles", "speed"), [("fips", 20, 1), ("clpso", 40, 0.4), ("spso2011", 40, 2)]
)
def test_the_first_swarm_is_the_papers(method, particles, speed):
    optimizer = Optimizer([(-1, 1)] * 50, method=method, seed=1)
    assert optimizer.positions.shape == (particles, 50)
    assert 0.9 * speed < np.abs(optimizer.velocities).max() <= speed
    strata = np.sort(((optimizer.positions[:, 0] + 1) / 2 * particles).astype(int))
    assert strata.tolist() != list(range(particles))  # It is no Latin hypercube.


@pytest.mark.parametrize("method", CONTINUOUS)
def test_a_shifted_sphere_is_solved_with_uneven_scales(method):
    scales = np.logspace(-6, 6, 6)
    bounds = np.column_stack([-scales, scales])
    result = minimize(
        lambda x: sphere(x / scales - 0.3), bounds, method=method, vectorized=True, seed=1
    )
    assert result.fun < 1e-12
    assert result.status == (Status.MAXITER if method == "clpso" else Status.CONVERGED)


def test_clpso_solves_rastrigin_as_in_its_paper():
    assert minimize(rastrigin.shifted(np.linspace(-2, 2, 30)), method="clpso", seed=1).fun < 1e-3


@pytest.mark.parametrize("method", CONTINUOUS)
def test_integers_and_bounded_outputs(method):
    def model(p):
        assert isinstance(p["n"], int)
        return {"cost": (p["x"] - 2) ** 2 + (p["n"] - 6.3) ** 2, "load": p["x"] + p["n"]}

    bounds = {"x": (-5, 5), "n": Integer(0, 20)}
    limits = {"objective": "cost", "output_bounds": {"load": (None, 7.5)}}
    result = minimize(model, bounds, method=method, particles=16, maxiter=200, seed=1, **limits)
    assert (result.success, result.x["n"]) == (True, 6)
    assert result.x["x"] == pytest.approx(1.5, abs=0.02)


def test_binary_solves_a_knapsack():
    values, weights = np.random.default_rng(1).integers(1, 30, (2, 14))
    every = (np.arange(2**14)[:, None] >> np.arange(14)) & 1
    fits = {"type": "ineq", "fun": lambda x: 90 - x @ weights}
    options = {"method": "binary", "constraints": fits, "vectorized": True, "seed": 1}
    result = minimize(lambda x: -x @ values, [(0, 1)] * 14, **options)
    assert result.success
    assert -result.fun == (every @ values)[every @ weights <= 90].max()


def test_binary_takes_any_variable_with_two_values():
    def cost(p):
        return p["n"] + p["bit"] + p["fixed"] + (p["kind"] == "a")

    bounds = {"n": Integer(4, 5), "kind": Choice(["a", "b"]), "bit": Integer(0, 1), "fixed": (2, 2)}
    result = minimize(cost, bounds, method="binary", maxiter=9, seed=1)
    assert result.x == {"n": 4, "kind": "b", "bit": 0, "fixed": 2}


@pytest.mark.parametrize("maxfev", [1, 437])
def test_binary_evaluates_only_bits_and_keeps_the_best(maxfev):
    spy = Spy(trap)
    options = {"method": "binary", "x0": np.linspace(0, 1, 9), "maxfev": maxfev, "seed": 1}
    result = minimize(spy, BITS, **options)
    assert np.unique(spy.points).tolist() == [0, 1]
    assert (result.nfev, result.fun) == (len(spy.values), min(spy.values))
    assert bits(minimize(trap, BITS, integrality=True, **options)) == bits(result)


@pytest.mark.parametrize("concurrency", [None, 7])
@pytest.mark.parametrize("method", METHODS)
def test_a_copy_taken_at_any_step_goes_on_to_the_same_bits(method, concurrency):
    options = {"method": method, "concurrency": concurrency, "particles": 9, "maxfev": 200}
    options |= {"seed": 1, "constraints": {"type": "eq", "fun": np.mean}}
    optimizer = Optimizer(BITS, **options)
    while not optimizer.done:
        optimizer = pickle.loads(pickle.dumps(drive(optimizer, trap, steps=1)))
    assert bits(optimizer.result()) == bits(minimize(trap, BITS, **options))


@pytest.mark.parametrize(
    "options", [*({"method": name} for name in METHODS), {"safeguard": False}, {"groups": "auto"}]
)
def test_a_known_point_is_used_and_workers_change_nothing(options):
    def needle(x):
        return -9.0 if x.sum() == 9 else trap(x)

    spy, known = Spy(needle), ([[1.0] * 9], [-9.0])
    options = options | {"known": known, "maxfev": 150, "seed": 1}
    result = minimize(spy, BITS, **options)
    assert (result.fun, result.nfev, len(spy.points)) == (-9, 150, 151)
    assert spy.values.count(-9) == 1  # Its value is checked, outside the budget.
    with ThreadPoolExecutor(2) as pool:
        assert bits(minimize(needle, BITS, workers=pool, **options)) == bits(result)


@pytest.mark.parametrize("method", METHODS)
def test_one_particle_is_enough(method):
    assert minimize(sphere, BITS, method=method, particles=1, maxiter=20).nfev == 21


def test_ranks_give_the_same_bits_also_after_a_resume(tmp_path):
    job = script("""
        import numpy as np
        from mpi.problems import same_as_alone
        from support import bits
        from pyopso.functions import rosenbrock

        memory = dict(topology="knn", neighbors=3, particles=13, social_memory=True)
        searches = [dict(method=name) for name in ("fips", "clpso", "spso2011", "binary")]
        searches += [memory, memory | dict(islands=2, sync_every=2, particles=15)]
        searches += [memory | dict(constraints={"type": "eq", "fun": lambda x: x.sum() - 2})]
        searches += [dict(groups=2, safeguard=False), dict(groups="auto")]
        for number, search in enumerate(searches):
            options = search | dict(bounds=[(0, 1)] * 6, maxiter=8, seed=1)
            whole = same_as_alone(comm, rosenbrock, **options)
            options |= dict(comm=comm, checkpoint=f"{number}.ckpt", resume=True)
            pyopso.minimize(rosenbrock, callback=lambda result: result.nit == 4, **options)
            assert bits(pyopso.minimize(rosenbrock, **options)) == bits(whole), search
    """)
    finished = mpiexec(3, *job, cwd=tmp_path, timeout=100)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize(
    ("options", "option"),
    [
        ({"method": "fips", "topology": "knn"}, "topology"),
        ({"method": "fips", "topology": [[1], [2]]}, "topology"),
        ({"method": "fips", "islands": 2}, "islands"),
        ({"method": "fips", "draws": "particle"}, "draws"),
        ({"method": "clpso", "topology": "ring"}, "topology"),
        ({"method": "clpso", "social": 1}, "social"),
        ({"method": "spso2011", "social_memory": True}, "social_memory"),
        ({"method": "spso2011", "particles": 1, "x0": [[0, 0], [1, 1]]}, "x0"),
        ({"method": "binary", "boundary": "wrap"}, "boundary"),
        ({"method": "binary", "bounds": [(0, 1), (0, 2)]}, "bounds"),
        ({"method": "binary", "bounds": [(0, 1), (0, 2)], "integrality": True}, "bounds"),
        ({"method": "binary", "integrality": [True, False]}, "bounds"),
        ({"social_memory": True}, "social_memory"),
        ({"social_memory": True, "groups": 2}, "social_memory"),
        ({"social_memory": True, "topology": "knn", "concurrency": 2}, "social_memory"),
        ({"method": "pso", "safeguard": False}, "safeguard"),
        ({"safeguard": False, "x0": [[0, 0], [1, 1]]}, "x0"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(options, option):
    with pytest.raises(
        errors.InvalidValueError, match="binary" if option == "bounds" else option
    ) as caught:
        minimize(pytest.fail, **{"bounds": [(0, 1)] * 2} | options)
    assert caught.value.option == option
