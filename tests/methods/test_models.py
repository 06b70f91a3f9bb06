"""The adaptive method with few evaluations, where it searches by models of the objective."""

import contextlib
import pickle
import random
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen
from support import Spy, bits, drive, sphere

import pyopso
from pyopso import Choice, Integer, Optimizer, Real, Status, minimize
from pyopso.errors import CheckpointError

BOX = [(-5, 5)] * 3
DISC = NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, -np.inf, 2)
seeds = pytest.mark.parametrize("seed", range(3))


def bowl(x):
    return sphere(x - 0.3)


def bumpy(x):
    return float(np.sum((x - 0.7) ** 2 - 3 * np.cos(3 * x)))


def points_of(fun, bounds=BOX, **options):
    spy = Spy(fun)
    minimize(spy, bounds, **{"seed": 1, **options})
    return np.array(spy.points)


def batch_sizes(bounds=BOX, **options):
    optimizer, sizes = Optimizer(bounds, seed=1, **options), []
    for _ in range(3):
        sizes.append(len(points := optimizer.ask()))
        optimizer.tell([bumpy(x) for x in points])
    return sizes


@pytest.mark.parametrize("dim", [1, 2, 5, 20])
def test_a_bowl_takes_ten_evaluations_for_each_variable(dim):
    assert minimize(bowl, [(-5, 5)] * dim, maxfev=10 * dim, seed=1).fun < 1e-4


@seeds
def test_a_narrow_rotated_valley_is_solved(seed):
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]

    def valley(x):
        return ((x - 1) @ rotation) ** 2 @ np.logspace(0, 6, 4)

    assert minimize(valley, [(-5, 5)] * 4, maxfev=160, seed=seed).fun < 1e-8


@seeds
def test_a_curved_valley_is_followed(seed):
    assert minimize(rosen, [(-5, 5)] * 2, maxfev=200, seed=seed).fun < 1e-8


def test_the_deepest_of_several_wells_is_usually_found():
    def wells(x):
        return -sum(d * np.exp(-sphere(x - c) / 3) for d, c in [(1, 0), (1.2, -3), (2, [3, -2.5])])

    found = [minimize(wells, [(-5, 5)] * 2, maxfev=150, seed=seed).fun for seed in range(5)]
    assert sum(value < -2 for value in found) >= 4


@pytest.mark.parametrize("scale", [2.0**-200, 2.0**200])
def test_the_points_do_not_depend_on_the_units_of_the_objective(scale):
    options = {"maxfev": 60, "constraints": DISC, "integrality": [0, 0, 1]}
    scaled = points_of(lambda x: scale * bumpy(x), **options)
    assert np.array_equal(scaled, points_of(bumpy, **options))


def test_a_minimum_far_below_the_scale_of_the_bounds_is_resolved():
    assert minimize(lambda x: sphere(x - 3), [(0, 1e14)] * 3, maxfev=200, seed=1).fun < 1e-6


def test_a_start_in_the_only_well_of_a_plateau_is_used():
    result = minimize(
        lambda x: min(sphere(x - 263), 400), [(1, 1000)] * 3, x0=[268, 257, 267], maxfev=150, seed=1
    )
    assert result.fun < 1e-6


def test_infinite_bounds_let_it_leave_the_start():
    options = {"init_bounds": (0, 1), "maxfev": 100, "seed": 1}
    assert minimize(lambda x: sphere(x - 40), [(-np.inf, np.inf)] * 2, **options).fun < 1e-6


@seeds
@pytest.mark.parametrize("low", [-np.inf, 2])
def test_a_curved_constraint_is_met_at_its_optimum(low, seed):
    circle = NonlinearConstraint(sphere, low, 2)
    result = minimize(np.sum, [(-5, 5)] * 2, constraints=circle, maxfev=60, seed=seed)
    assert result.success
    assert result.fun == pytest.approx(-2, abs=1e-4)


def test_outputs_are_modelled_like_constraints():
    result = minimize(
        lambda x: {"cost": x.sum(), "size": sphere(x)},
        [(-5, 5)] * 2,
        objective="cost",
        output_bounds={"size": (None, 2)},
        maxfev=60,
        seed=1,
    )
    assert result.fun == pytest.approx(-2, abs=1e-4)


def test_violations_that_are_only_told_lead_to_a_small_feasible_region():
    optimizer = Optimizer([(-5, 5)] * 2, maxfev=150, seed=1)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points.sum(1), np.maximum(0, ((points - 3) ** 2).sum(1) - 0.02))
    assert optimizer.result().success
    assert optimizer.result().fun < 5.85  # The feasible values run from 5.8 to 6.2.


@seeds
def test_a_choice_whose_order_means_nothing_is_picked_with_its_own_optimum(seed):
    floors = {"a": 0.5, "b": 3.0, "c": 0.8, "d": 2.0, "e": 0.0, "f": 4.0}

    def loss(p):
        rate = np.log10(p["rate"]) + (3 if p["kind"] == "e" else 2)
        return floors[p["kind"]] + 0.3 * rate**2 + 0.05 * (p["depth"] - 7) ** 2

    space = {"kind": Choice(list(floors)), "depth": Integer(1, 10), "rate": Real(1e-6, 1, log=True)}
    result = minimize(loss, space, maxfev=80, seed=seed)
    assert (result.x["kind"], result.x["depth"]) == ("e", 7)
    assert result.fun < 1e-3


def test_integers_with_many_values_are_found_exactly():
    center = np.array([263, 644, 12, 871])
    options = {"integrality": True, "maxfev": 100, "seed": 1}
    assert minimize(lambda x: sphere(x - center), [(1, 1000)] * 4, **options).fun == 0


@pytest.mark.parametrize("options", [{}, {"concurrency": 7}, {"concurrency": 40}])
def test_a_small_space_is_tried_once_and_the_run_then_ends(options):
    table = np.random.default_rng(1).random((5, 6))
    spy = Spy(lambda x: table[int(x[0]), int(x[1])])
    result = minimize(spy, [(0, 4), (0, 5)], integrality=True, maxfev=100, seed=1, **options)
    assert len(np.unique(spy.points, axis=0)) == result.nfev == 30
    assert (result.fun, result.status) == (table.min(), Status.CONVERGED)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
def test_a_region_where_the_objective_fails_is_kept_out_of(bad):
    spy = Spy(lambda x: sphere(x + 2) if x[0] < -1 else bad)
    assert minimize(spy, BOX, maxfev=100, seed=1).fun < 1e-6
    assert np.mean(np.array(spy.points)[:, 0] < -1) > 0.6


def test_a_bound_on_which_the_objective_fails_is_not_stepped_on_again():
    def entropy(x):
        return float(x @ np.log(x) + 3 * x.sum()) if x.all() else np.nan

    result = minimize(entropy, [(0, 10)] * 3, maxfev=200, seed=1)
    assert result.fun == pytest.approx(-3 * np.exp(-4), abs=1e-6)
    assert result.nfail < 10


AWKWARD = {
    "constant": lambda x: 1.0,
    "failing": lambda x: np.nan,
    "steps": lambda x: np.floor(x).sum(),
    "corner": np.sum,
    "extremes": lambda x: 1.7e308 * np.sin(x[0]),
    "subnormal": lambda x: 5e-324 * round(bowl(x)),
    "random": lambda x: zlib.crc32(x.tobytes()),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("options", [{}, {"constraints": DISC, "integrality": [0, 0, 1]}])
def test_no_point_comes_twice_or_leaves_the_bounds(name, options):
    spy = Spy(AWKWARD[name])
    optimizer = drive(Optimizer(BOX, maxfev=100, seed=1, **options), spy)
    assert len(np.unique(spy.points, axis=0)) == optimizer.result().nfev == 100
    assert np.abs(spy.points).max() <= 5


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"maxfev": 20}, [4, 1, 1]),
        ({"maxfev": 50}, [4, 2, 2]),
        ({"maxfev": 300}, [4, 4, 4]),
        ({"maxfev": 400, "bounds": [(-5, 5)] * 4}, [8, 8, 8]),
        ({"maxfev": 300, "particles": 12}, [12, 12, 12]),
    ],
)
def test_the_batches_follow_from_the_budget(options, sizes):
    assert batch_sizes(**options) == sizes


@pytest.mark.parametrize(
    "options",
    [
        {"maxfev": 1200},
        {"maxfev": 3000, "bounds": [(-5, 5)] * 20},
        {"maxfev": 300, "models": False},
        {},
    ],
)
def test_other_runs_begin_with_a_swarm(options):
    ordinary = batch_sizes(**options)[0]
    assert ordinary >= 8
    assert ordinary != len(options.get("bounds", BOX)) + 1


def test_x0_is_evaluated_first_and_once():
    x0 = [[1, 2, 3], [1, 2, 3], [-5, 0, 5]]
    assert points_of(bowl, x0=x0, maxfev=30)[:2].tolist() == x0[1:]


def test_the_best_points_stand_in_for_the_particles():
    optimizer = drive(Optimizer(BOX, particles=6, maxfev=60, seed=1), bumpy)
    assert optimizer.best_values.tolist() == sorted(bumpy(x) for x in optimizer.best_positions)
    assert (optimizer.positions.shape, optimizer.best_values[0]) == ((6, 3), optimizer.result().fun)


@pytest.mark.parametrize("concurrency", [1, 5, 16])
def test_concurrent_points_are_distinct_and_fill_every_slot(concurrency):
    optimizer, spy = Optimizer(BOX, maxfev=120, concurrency=concurrency, seed=1), Spy(bowl)
    out = optimizer.suggest(concurrency)
    while not optimizer.done:
        assert len(out) == min(concurrency, 120 - len(spy.points))
        trial = out.pop(0)
        optimizer.observe(trial, spy(trial.x))
        out += [] if optimizer.done else optimizer.suggest(concurrency)
    assert len(np.unique(spy.points, axis=0)) == 120
    assert optimizer.result().fun < 1e-6


@pytest.mark.parametrize(
    "options", [{}, {"constraints": DISC, "integrality": [0, 0, 1]}, {"concurrency": 5}]
)
def test_a_run_reloaded_at_every_step_has_the_same_bits_even_past_its_models(options, tmp_path):
    def reloaded(optimizer, **limits):
        optimizer.save(tmp_path / "run")
        return Optimizer.load(tmp_path / "run", constraints=options.get("constraints"), **limits)

    def patchy(x):
        return bumpy(x) if x[1] < 1 else np.nan

    straight = drive(Optimizer(BOX, maxfev=100, seed=1, **options), patchy)
    straight = drive(reloaded(straight, maxfev=400), patchy)
    optimizer = Optimizer(BOX, maxfev=100, seed=1, **options)
    for maxfev in (100, 400):
        optimizer = reloaded(optimizer, maxfev=maxfev)
        while not optimizer.done:
            points = optimizer.ask()
            optimizer = reloaded(optimizer)
            optimizer.tell([patchy(x) for x in points])
    assert bits(optimizer.result()) == bits(straight.result())


@pytest.mark.parametrize("options", [{}, {"concurrency": 6}])
def test_a_run_resumed_with_a_large_budget_goes_on_as_the_ordinary_search(options, tmp_path):
    fun = pyopso.functions.rastrigin.shifted(1.25)
    files = {"checkpoint": tmp_path / "run", "resume": True, "dim": 5, "seed": 1, **options}
    assert minimize(fun, maxfev=40, **files).fun > 1
    assert minimize(fun, maxfev=100_000, **files).fun < 1e-8


def test_a_checkpoint_from_before_the_models_runs_on():
    optimizer = Optimizer.load(Path(__file__).with_name("small_budget_v1.ckpt"))
    assert optimizer.result().nfev == 20
    optimizer = pickle.loads(pickle.dumps(drive(optimizer, bowl, 1)))
    result = drive(optimizer, bowl).result()
    assert (result.nfev, result.fun < 1e-6) == (200, True)


def test_altered_models_are_refused_or_run_inside_the_bounds(tmp_path):
    path = tmp_path / "run"
    optimizer = Optimizer(BOX, maxfev=40, seed=1, constraints=DISC, integrality=[0, 0, 1])
    drive(optimizer, bumpy, 3).save(path)
    sound = path.read_bytes()
    start = sound.index(b"models\0") + 24
    words = struct.unpack_from("<Q", sound, start - 8)[0] // 8
    rng, ran = random.Random(1), 0
    forms = [("<d", x) for x in (np.nan, np.inf, -1e308, 5e-324)] + [("<q", n) for n in (-1, 0, 99)]
    for word in range(words):
        altered = bytearray(sound)
        form, value = rng.choice(forms)
        struct.pack_into(form, altered, start + 8 * word, value)
        struct.pack_into("<Q", altered, len(sound) - 8, zlib.crc32(altered[:-8]))
        path.write_bytes(altered)
        with contextlib.suppress(CheckpointError):
            spy = Spy(bumpy)
            drive(Optimizer.load(path, constraints=DISC), spy, 3)
            assert np.abs(spy.points).max() <= 5
            ran += 1
    assert 0.2 * words < ran < 0.8 * words


@pytest.mark.parametrize("options", [{}, {"concurrency": 3}])
def test_known_points_inform_the_models_and_are_not_proposed(options):
    known = np.random.default_rng(1).uniform(-5, 5, (30, 3))
    spy = Spy(bowl)
    result = minimize(
        spy, BOX, known=(known, [bowl(x) for x in known]), maxfev=5, **options, seed=1
    )
    assert (result.nfev, result.fun < 1e-6) == (5, True)
    assert len(np.unique([*known, *spy.points], axis=0)) == 35
