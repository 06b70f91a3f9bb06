"""The objective never sees a point that breaks a constraint with keep_feasible."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from breaking import press_ctrl_c
from commands import cli_fixture  # noqa: F401
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import Spy, bits, drive

import pyopso

BOX = [(-2, 2)] * 4
AIM = np.array([1.5, 1.0, -0.5, 1.8])
PLANES = np.array([[1, 1, 1, 1], [1, 2, 0, 0.5], [0, -1, 1, 1]])


def bowl(x):
    return float(np.sum((x - AIM) ** 2))


def squares(x):
    return np.sum(x * x, axis=-1)


def kept(fun, low, high):
    kind = NonlinearConstraint if callable(fun) else LinearConstraint
    return kind(fun, low, high, keep_feasible=True)


RULES = {
    "plane": [kept(PLANES[0], -np.inf, 1)],
    "corner": [kept(PLANES, -np.inf, [1, 0.5, 0.2])],
    "equality": [kept(PLANES[:2], [1, -np.inf], [1, 0.5])],
    "ball": [kept(squares, -np.inf, 1)],
    "ball and plane": [kept(squares, -np.inf, 1), kept(PLANES[1], -np.inf, 0.1)],
    "two balls": [kept(lambda x: [squares(x), squares(x - [0, 0, 1, -0.5])], -np.inf, 1)],
    "sphere": [kept(squares, 1, 1)],
    "sum as a function": [kept(np.sum, 1, 1)],
}
WAYS = {
    "adaptive": {"maxfev": 1500},
    "models": {"maxfev": 60},
    "concurrent": {"maxfev": 1500, "concurrency": 5},
    "pso": {"method": "pso", "particles": 12, "maxfev": 900, "polish": True},
}


def components(rule, x):
    return np.atleast_1d(rule.A @ x if hasattr(rule, "A") else rule.fun(x))


def assert_kept(rules, points):
    for rule in rules:
        values = np.array([components(rule, x) for x in points])
        slack = np.where(np.equal(rule.lb, rule.ub), 1e-8, 0)
        assert np.all((values >= rule.lb - slack) & (values <= rule.ub + slack))


def least(rules, fun=bowl):
    """By SLSQP, which needs each component on its own."""
    limits = []
    for rule in rules:
        count = len(components(rule, AIM))
        sides = np.broadcast_to(rule.lb, count), np.broadcast_to(rule.ub, count)
        for i, pair in enumerate(zip(*sides, strict=True)):
            limits.append(NonlinearConstraint(lambda x, r=rule, i=i: components(r, x)[i], *pair))
    return optimize.minimize(fun, 0.1 * AIM, bounds=BOX, constraints=limits, tol=1e-12).fun


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", RULES)
def test_every_point_is_feasible_and_the_best_is_found(name, way):
    spy = Spy(bowl)
    result = pyopso.minimize(spy, BOX, constraints=RULES[name], seed=1, **WAYS[way])
    assert_kept(RULES[name], spy.points)
    assert (result.success, result.nfail) == (True, 0)
    assert result.nfev == len(spy.points) == WAYS[way]["maxfev"]
    assert result.fun == bowl(result.x) == min(spy.values)
    assert result.fun == pytest.approx(least(RULES[name]), rel=0.05 if way == "models" else 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"islands": 2, "particles": 12},
        {"method": "pso", "particles": 9, "concurrency": 4},
        {"method": "clpso"},
        {"noise": True},
        {"x0": [2, 2, 2, 2]},
        {"integrality": [0, 0, 1, 1]},
    ],
    ids=str,
)
def test_other_searches_keep_to_it_too(options):
    rules, spy = RULES["ball and plane"], Spy(bowl)
    result = pyopso.minimize(spy, BOX, constraints=rules, maxfev=301, seed=2, **options)
    assert_kept(rules, spy.points)
    assert (result.success, result.nfev) == (True, len(spy.points))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", ["corner", "equality", "ball", "two balls"])
def test_fits_keep_to_it(name, exact):
    spy, jac = Spy(lambda x: x - AIM), (lambda _: np.eye(4)) if exact else None
    result = pyopso.least_squares(spy, BOX, jac=jac, constraints=RULES[name], maxfev=500, seed=1)
    assert_kept(RULES[name], spy.points)
    assert result.fun == pytest.approx(least(RULES[name]), rel=1e-7)


@pytest.mark.parametrize("name", ["corner", "equality", "two balls"])
def test_gradients_keep_to_it(name):
    spy = Spy(lambda x: (bowl(x), 2 * (x - AIM)))
    result = pyopso.minimize(spy, BOX, jac=True, constraints=RULES[name], maxfev=300, seed=1)
    assert_kept(RULES[name], spy.points)
    assert result.fun == pytest.approx(least(RULES[name]), rel=1e-7)


def test_shares_that_sum_to_one_reach_an_optimum_with_many_on_their_bounds():
    aim = np.random.default_rng(3).normal(0, 0.2, 15)
    level = optimize.brentq(lambda t: np.maximum(aim - t, 0).sum() - 1, -2, 2)
    rule, spy = kept(np.ones(15), 1, 1), Spy(lambda x: np.sum((x - aim) ** 2))
    result = pyopso.minimize(spy, [(0, 1)] * 15, constraints=rule, maxfev=3000, seed=1)
    assert_kept([rule], spy.points)
    assert result.x == pytest.approx(np.maximum(aim - level, 0), abs=1e-5)


def test_a_small_region_is_found_without_an_evaluation():
    rule, spy = kept(lambda x: squares(x - 1), 0, 1e-4), Spy(bowl)
    result = pyopso.minimize(spy, BOX, constraints=rule, maxfev=1000, seed=1)
    assert_kept([rule], spy.points)
    assert result.fun == pytest.approx((np.linalg.norm(AIM - 1) - 0.01) ** 2, rel=1e-6)


def test_integers_are_repaired():
    rule, spy = kept([7, 11, 13, 17], 14, 14), Spy(bowl)
    result = pyopso.minimize(spy, (-9, 9), dim=4, integrality=True, constraints=rule, maxfev=60)
    assert result.success
    assert {(rule.A @ x).item() for x in spy.points} == {14}


@pytest.mark.parametrize("options", [{}, {"concurrency": 3}], ids=str)
@pytest.mark.parametrize(("most", "count"), [(2, 10), (-1, 0)])
def test_a_small_space_has_each_feasible_point_once(most, count, options):
    spy, rule = Spy(lambda x: -x @ [1, 3, 2]), kept([1, 1, 1], -np.inf, most)
    result = pyopso.minimize(spy, [(0, 3)] * 3, integrality=True, constraints=rule, **options)
    assert len({tuple(x) for x in spy.points}) == result.nfev == count
    assert result.fun == -6 if count else "No feasible point" in result.message


def test_orders_and_steps_keep_to_it():
    space = {"order": pyopso.Permutation(5), "a": pyopso.Real(1, 3, step=0.25), "b": (0, 2)}
    rules = [
        {"type": "ineq", "fun": lambda p: p["order"][0] - p["order"][4], "keep_feasible": True},
        kept(sparse.csr_array([[0, 0, 0, 0, 0, 1, 1]]), -np.inf, 2.6),
    ]

    def cost(p):
        assert p["order"][0] > p["order"][4]
        assert p["a"] + p["b"] <= 2.6
        return -p["order"] @ np.arange(5) - 2 * p["a"] - p["b"]

    result = pyopso.minimize(cost, space, constraints=rules, maxfev=1500, seed=1)
    assert (result.x["a"], result.x["b"]) == pytest.approx((2.5, 0.1))


@pytest.mark.parametrize("rule", [kept(lambda x: squares(x - 1), 0, 0.01), *RULES["equality"]])
def test_a_front_keeps_to_it(rule):
    spy = Spy(lambda x: [bowl(x), squares(x)])
    result = pyopso.pareto(spy, BOX, constraints=rule, points=10, maxfev=1000, seed=1)
    assert_kept([rule], spy.points)
    assert (len(result.x), result.nfev) == (10, len(spy.points))
    assert result.fun.tolist() == [spy.fun(x) for x in result.x]


def test_only_the_flagged_components_are_kept():
    rule, spy = LinearConstraint(PLANES[:2], ub=[1, 0.5], keep_feasible=[True, False]), Spy(bowl)
    result = pyopso.minimize(spy, BOX, constraints=rule, maxfev=1500, seed=1)
    first, second = PLANES[:2] @ np.transpose(spy.points)
    assert first.max() <= 1 < second.max()
    assert result.fun == pytest.approx(least([rule]), rel=1e-6)


@pytest.mark.parametrize(
    "rule",
    [Bounds(-1, 1, keep_feasible=True), {"type": "ineq", "fun": np.cos, "keep_feasible": True}],
)
def test_bounds_and_dicts_take_it(rule):
    spy = Spy(bowl)
    assert pyopso.minimize(spy, BOX, constraints=rule, maxfev=1000, seed=1).success
    assert np.abs(spy.points).max() <= (np.pi / 2 if isinstance(rule, dict) else 1)


@pytest.mark.parametrize("options", [{}, {"method": "pso"}, {"concurrency": 3}], ids=str)
def test_a_run_with_no_feasible_point_ends_and_says_so(options):
    apart = kept([[1, 0], [1, 0]], [1, -np.inf], [np.inf, 0.5])
    result = pyopso.minimize(pytest.fail, BOX[:2], constraints=apart, seed=1, **options)
    assert (result.success, result.nfev, np.isnan(result.fun)) == (False, 0, True)
    assert result.status != pyopso.Status.CONVERGED
    assert "No feasible point" in result.message
    assert result.constr_violation == pytest.approx(0.25, abs=1e-3)
    assert result.constr_violation == max(1 - result.x[0], result.x[0] - 0.5)


def test_ask_gives_no_point_if_none_is_feasible():
    never = kept(squares, -2, -1)
    optimizer = pyopso.Optimizer(BOX[:2], constraints=never, vectorized=True, seed=1)
    assert (len(optimizer.ask()), optimizer.done) == (0, True)


@pytest.mark.parametrize("way", WAYS)
def test_ask_and_tell_workers_and_resuming_have_the_bits_of_one_run(way):
    rules = [*RULES["ball and plane"], NonlinearConstraint(np.prod, -1, 0)]
    options = {"constraints": rules, "seed": 4, **WAYS[way]}
    options["maxfev"] = min(options["maxfev"], 500)
    expected = bits(pyopso.minimize(bowl, BOX, **options))
    optimizer = pyopso.Optimizer(BOX, **options)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell([bowl(x) for x in points])
        optimizer = pickle.loads(pickle.dumps(drive(optimizer, bowl, 2)))
    assert bits(optimizer.result()) == expected
    with ThreadPoolExecutor(2) as pool:
        placed = {"workers": pool, "concurrency": "batch", "parallel_constraints": True}
        shared = pyopso.minimize(bowl, BOX, **placed | options)
    assert bits(shared) == expected


def test_suggestions_and_the_table_hold_the_repaired_points():
    options = {"method": "pso", "maxfev": 90, "keep_evaluations": True, "seed": 1}
    optimizer, seen = pyopso.Optimizer(BOX, constraints=RULES["ball and plane"], **options), []
    while not optimizer.done:
        for trial in optimizer.suggest(3):
            seen.append(trial.x)
            optimizer.observe(trial, bowl(trial.x))
    assert_kept(RULES["ball and plane"], seen)
    assert optimizer.result().evaluations["x"].tolist() == np.array(seen).tolist()


def test_a_checkpoint_is_refused_without_it(tmp_path):
    files = {"checkpoint": tmp_path / "run", "resume": True, "maxfev": 50}
    pyopso.minimize(bowl, BOX, constraints=RULES["plane"], **files)
    with pytest.raises(pyopso.errors.CheckpointError, match="same constraints"):
        pyopso.minimize(bowl, BOX, constraints=LinearConstraint(PLANES[0], ub=1), **files)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": {"type": "eq", "fun": np.sum, "keep_feasible": "no"}}, "True or False"),
        ({"constraints": NonlinearConstraint(np.sin, 0, 1, keep_feasible=[1, 0])}, "has 2"),
        ({"constraints": RULES["ball"], "parallel_constraints": True, "workers": map}, "no effect"),
    ],
)
def test_what_cannot_be_kept_is_refused(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        pyopso.minimize(bowl, BOX, **options)


def test_a_problem_file_has_it(cli, tmp_path):
    (tmp_path / "model.py").write_text(
        "def rig(x):\n    assert x.sum() <= 1 and x[0] >= 0.75\n    return -x[0] * x[1]\n\n"
        "def margin(x):\n    return x[0] - 0.75\n"
    )
    (tmp_path / "rig.toml").write_text(
        'fun = "model.py:rig"\nbounds = [[0, 1], [0, 1]]\nmaxfev = 800\nseed = 1\n'
        "[[constraints]]\nA = [1, 1]\nub = 1\nkeep_feasible = true\n"
        '[[constraints]]\ntype = "ineq"\nfun = "model.py:margin"\nkeep_feasible = true\n'
    )
    assert cli.result("", tmp_path / "rig.toml")["x"] == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("options", [{}, {"method": "pso"}, {"concurrency": 4}], ids=str)
@pytest.mark.parametrize("kind", [pyopso.Permutation(5), pyopso.Subset(12, 5)], ids=str)
def test_a_repair_leaves_permutations_and_subsets_whole(kind, options, tmp_path):
    rows = [[1, 1, 0, 0, 0, 0], [0, 0, 1, -1, 0, 1]]
    rule = LinearConstraint(rows, ub=[3, 0], keep_feasible=True)
    spy = Spy(lambda x: x @ np.arange(6.0, 0, -1) * np.cos(x[4]))
    options = options | {"constraints": rule, "checkpoint": tmp_path / "run", "resume": True}
    for maxfev in (100, 200):
        result = pyopso.minimize(spy, [kind, (0, 1)], maxfev=maxfev, seed=1, **options)
    assert (result.success, result.nfev) == (True, 200)
    assert all(len(set(x[:5])) == 5 and (rule.A @ x <= rule.ub).all() for x in spy.points)


@pytest.mark.parametrize("options", [{}, {"concurrency": 4}], ids=str)
def test_maxtime_and_ctrl_c_end_a_run_whose_every_point_is_rejected(options):
    odd = LinearConstraint(np.full(300, 2.0), 7, 7, keep_feasible=True)
    options = options | {"bounds": (0, 1), "dim": 300, "integrality": True, "constraints": odd}
    result = pyopso.minimize(np.sum, maxtime=0.05, **options)
    assert (result.status, result.success, result.nfev) == (pyopso.Status.MAXTIME, False, 0)
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        press_ctrl_c(0.05)
        pyopso.minimize(np.sum, **options)


def test_a_polish_still_runs_once_the_swarm_has_used_up_its_tries():
    thin = NonlinearConstraint(lambda x: x[0] ** 2, 100, 101, keep_feasible=True)
    options = {"method": "spso2011", "particles": 8, "concurrency": 8, "polish": True, "seed": 1}
    result = pyopso.minimize(
        lambda x: x[0], [(0, 10)], constraints=thin, known=([[10]], [10]), maxfev=150, **options
    )
    assert (result.x[0], result.success) == (10, True)
