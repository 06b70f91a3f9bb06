"""Each feature through each way of calling it, small and large, beside the fastest peer.

The functions are cheap and the budgets equal, so a figure compares the optimisers' own time for an
evaluation. It says nothing of the optima that they find. The aim is twice the fastest peer.
"""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from building import run
from scipy import optimize
from threadpoolctl import threadpool_limits

import pyopso
from benchmarks.rounds import median_seconds
from benchmarks.targets import at_least

pytestmark = pytest.mark.filterwarnings("ignore")
SIZES = pytest.mark.parametrize("dim", [5, 100])
BUDGET = 12_000


class Problem:
    """Styblinski and Tang's function, shifted. It counts the points that it is given."""

    def __init__(self, dim):
        self.dim, self.calls = dim, 0
        self.shift = np.random.default_rng(dim).uniform(-1, 1, dim)
        self.box = [(-5, 5)] * dim

    def one(self, x):
        self.calls += 1
        y = x - self.shift
        squares = y * y
        return squares @ (squares - 16) + 5 * y.sum()

    def many(self, points):
        y = np.asarray(points) - self.shift
        self.calls += len(y)
        squares = y * y
        return (squares * (squares - 16) + 5 * y).sum(axis=1)

    def radius(self, x):
        return x @ x - 4 * self.dim

    def scipys(self, fun=None, budget=BUDGET, **options):
        start = np.random.default_rng(1).uniform(-5, 5, (100, self.dim))
        options |= {"init": start, "maxiter": budget // 100 - 1, "tol": 0, "polish": False}
        optimize.differential_evolution(fun or self.one, self.box, seed=1, **options)

    def pygmos(self, algorithm, fitness, **counts):
        import pygmo

        members = {f"get_{name}": lambda _, n=n: n for name, n in counts.items()}
        members["fitness"] = lambda _, x: fitness(x)
        members["get_bounds"] = lambda _: ([-5] * self.dim, [5] * self.dim)
        population = pygmo.population(type("Problem", (), members)(), 100, seed=1)
        pygmo.algorithm(getattr(pygmo, algorithm)(BUDGET // 100 - 1, seed=1)).evolve(population)

    def ours(self, fun=None, **options):
        pyopso.minimize(fun or self.one, self.box, **{"maxfev": BUDGET, "seed": 1} | options)


def compare(benchmark, name, problem, rivals, rounds=5):
    """The first of the rivals is pyopso."""

    def for_each_evaluation(rival):
        before, start = problem.calls, time.perf_counter()
        rival()
        return (time.perf_counter() - start) / (problem.calls - before)

    with threadpool_limits(1):
        timed = {who: partial(for_each_evaluation, rival) for who, rival in rivals.items()}
        report(f"{name}, {problem.dim} variables", median_seconds(benchmark, timed, rounds))


def report(name, seconds):
    own = seconds.pop("pyopso")
    best = min(seconds, key=seconds.get)
    print(f"{name}: {1e6 * own:.3g} µs, and {best} {1e6 * seconds[best]:.3g}")
    at_least(f"{name}: lead over the fastest peer", seconds[best] / own, 2)


@SIZES
def test_a_function_of_one_point(benchmark, dim):
    it = Problem(dim)
    rivals = {"pyopso": it.ours, "SciPy": it.scipys}
    rivals["pygmo"] = partial(it.pygmos, "sade", lambda x: [it.one(x)])
    compare(benchmark, "minimize", it, rivals)


@SIZES
def test_a_vectorized_function(benchmark, dim):
    import minionpy

    it = Problem(dim)
    rivals = {
        "pyopso": partial(it.ours, it.many, vectorized=True),
        "SciPy": partial(it.scipys, lambda x: it.many(x.T), vectorized=True, updating="deferred"),
        "minionpy": lambda: minionpy.LSRTDE(it.many, it.box, None, BUDGET, None, 1, {}).optimize(),
    }
    compare(benchmark, "vectorized", it, rivals)


@SIZES
def test_a_constraint(benchmark, dim):
    it = Problem(dim)
    limit = optimize.NonlinearConstraint(it.radius, -np.inf, 0)
    rivals = {
        "pyopso": partial(it.ours, constraints=limit),
        "SciPy": partial(it.scipys, budget=3000, constraints=limit),
        "pygmo": partial(it.pygmos, "gaco", lambda x: [it.one(x), it.radius(x)], nic=1),
    }
    compare(benchmark, "a constraint", it, rivals)


@SIZES
def test_integers(benchmark, dim):
    it = Problem(dim)
    whole = np.arange(dim) >= dim - dim // 2
    rivals = {
        "pyopso": partial(it.ours, integrality=whole),
        "SciPy": partial(it.scipys, budget=3000, integrality=whole),
        "pygmo": partial(it.pygmos, "sga", lambda x: [it.one(x)], nix=dim // 2),
    }
    compare(benchmark, "half integers", it, rivals)


@SIZES
def test_noise(benchmark, dim):
    import cma

    it, rng = Problem(dim), np.random.default_rng(1)

    def noisy(x):
        return it.one(x) + rng.normal()

    options = {"bounds": [-5, 5], "maxfevals": 1500, "seed": 1, "verbose": -9}
    rivals = {
        "pyopso": partial(it.ours, noisy, noise=True),
        "CMA-ES": partial(cma.fmin2, noisy, np.zeros(dim), 2, options, noise_handler=True),
    }
    compare(benchmark, "noise", it, rivals)


@SIZES
def test_a_front(benchmark, dim):
    it = Problem(dim)

    def both(x):
        return it.one(x), x @ x

    rivals = {
        "pyopso": partial(pyopso.pareto, both, it.box, maxfev=BUDGET, seed=1),
        "pygmo": partial(it.pygmos, "nsga2", both, nobj=2),
    }
    compare(benchmark, "pareto", it, rivals)


@SIZES
def test_a_local_search(benchmark, dim):
    it, start = Problem(dim), np.full(dim, -2.0)
    rivals = {
        "pyopso": partial(it.ours, method="local", x0=start),
        "SciPy": partial(optimize.minimize, it.one, start, method="L-BFGS-B", bounds=it.box),
    }
    compare(benchmark, "a local search", it, rivals, rounds=21)


@pytest.mark.parametrize("dim", [2, 5])
def test_several_minima(benchmark, dim):
    it = Problem(dim)
    rivals = {
        "pyopso": partial(it.ours, minima=2**dim),
        "SciPy": partial(optimize.shgo, it.one, it.box, n=128, sampling_method="sobol"),
    }
    compare(benchmark, "minima", it, rivals)


@SIZES
def test_ask_and_tell(benchmark, dim):
    import cma

    it = Problem(dim)

    def ours():
        optimizer = pyopso.Optimizer(it.box, maxfev=BUDGET, seed=1)
        while not optimizer.done:
            optimizer.tell(it.many(optimizer.ask()))

    def theirs():
        options = {"maxfevals": 3000, "seed": 1, "verbose": -9, "CMA_diagonal": True}
        strategy = cma.CMAEvolutionStrategy(np.zeros(dim), 2, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, it.many(points).tolist())

    compare(benchmark, "ask and tell", it, {"pyopso": ours, "CMA-ES": theirs})


@SIZES
def test_suggest_and_observe(benchmark, dim):
    """Both fit models of what they have seen."""
    import optuna

    it = Problem(dim)

    def ours():
        optimizer = pyopso.Optimizer(it.box, seed=1)
        for _ in range(150):
            (trial,) = optimizer.suggest()
            optimizer.observe(trial, it.one(trial.x))

    rivals = {"pyopso": ours, "TPE": partial(study, it, optuna.samplers.TPESampler, 150)}
    compare(benchmark, "suggest and observe", it, rivals, rounds=1)


def study(problem, sampler, trials):
    import optuna

    def objective(trial):
        names = map(str, range(problem.dim))
        return problem.one(np.array([trial.suggest_float(name, -5, 5) for name in names]))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=sampler(seed=1)).optimize(objective, n_trials=trials)


@pytest.mark.parametrize("dim", [5, 30])
def test_the_sampler_for_optuna(benchmark, dim):
    import optuna

    from pyopso.optuna import SwarmSampler

    it = Problem(dim)
    samplers = {"pyopso": SwarmSampler, "TPE": optuna.samplers.TPESampler}
    rivals = {name: partial(study, it, sampler, 150) for name, sampler in samplers.items()}
    compare(benchmark, "in Optuna", it, rivals, rounds=1)


@SIZES
def test_the_method_for_scipy(benchmark, dim):
    it = Problem(dim)
    ours = {"method": pyopso.scipy_method, "options": {"maxfev": BUDGET, "seed": 1}}
    rivals = {
        "pyopso": partial(optimize.minimize, it.one, np.zeros(dim), bounds=it.box, **ours),
        "differential_evolution": it.scipys,
        "dual_annealing": partial(optimize.dual_annealing, it.one, it.box, maxfun=BUDGET, seed=1),
    }
    compare(benchmark, "in SciPy", it, rivals, rounds=3)


def test_the_search_for_scikit_learn(benchmark):
    """The fits are nearly all of the time, so this can only be level."""
    from scipy.stats import loguniform
    from sklearn.datasets import make_regression
    from sklearn.linear_model import ElasticNet
    from sklearn.model_selection import RandomizedSearchCV

    from pyopso.sklearn import SwarmSearchCV

    data = make_regression(200, 10, noise=5, random_state=0)
    space = {"alpha": loguniform(1e-3, 10), "l1_ratio": loguniform(0.01, 1)}
    rivals = {
        name: partial(search(ElasticNet(), space, n_iter=40, cv=3, random_state=0).fit, *data)
        for name, search in {"pyopso": SwarmSearchCV, "random": RandomizedSearchCV}.items()
    }
    seconds = median_seconds(benchmark, rivals, rounds=5)
    at_least("in scikit-learn: lead over random search", seconds["random"] / seconds["pyopso"], 0.9)


SCRIPT = """
import numpy as np

def cost(x):
    return (x * x) @ (x * x - 16) + 5 * x.sum()

if __name__ == "__main__":
    from scipy.optimize import differential_evolution
    start = np.random.default_rng(1).uniform(-5, 5, (100, {dim}))
    print(differential_evolution(cost, [(-5, 5)] * {dim}, init=start, maxiter={generations}, tol=0))
"""


@pytest.mark.parametrize(("dim", "budget"), [(5, 2000), (100, 30_000)])
def test_the_command_line(benchmark, dim, budget):
    """Whole processes, beside a script that calls SciPy."""
    Path("model.py").write_text(SCRIPT.format(dim=dim, generations=budget // 100 - 1))
    ours = f"-m pyopso run model.py:cost --bounds=-5,5 --dim {dim} --maxfev {budget} --seed 1"
    rivals = {
        name: partial(subprocess.check_output, [sys.executable, *words.split()])
        for name, words in {"pyopso": ours, "SciPy": "model.py"}.items()
    }
    report(f"the command line, {dim} variables", median_seconds(benchmark, rivals, rounds=5))


@SIZES
def test_a_c_program(benchmark, dim):
    """Beside the C++ of pygmo's differential evolution, on pygmo's own compiled function."""
    import pygmo

    flags = run(sys.executable, "-m", "pyopso", "config", "--cflags", "--libs").split()
    run("cc", "-O2", Path(__file__).with_name("ackley.c"), "-o", "ackley", *flags, "-lm")

    def theirs():
        start = time.perf_counter()
        evolution = pygmo.algorithm(pygmo.sade(999, seed=1))
        done = evolution.evolve(pygmo.population(pygmo.ackley(dim), 100, seed=1))
        return (time.perf_counter() - start) / done.problem.get_fevals()

    rivals = {"pyopso": lambda: float(run("./ackley", dim)), "pygmo": theirs}
    report(f"C, {dim} variables", median_seconds(benchmark, rivals, rounds=5))
