"""What a release promises to keep, and the script that writes it down.

`python tests/pins/make.py results` rewrites results.json. Do that only when a change is meant to
alter the polish, and check that no other line has changed.

`python tests/pins/make.py release` adds a folder with this version's pickles and public names.
"""

import hashlib
import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint

import pyopso
from pyopso import functions

sys.path.insert(0, str(Path(__file__).parents[1]))
from formats.make import CASES, bowl

FOLDER = Path(__file__).parent
# The default method may improve, so quality floors stand in for its bits.
CHECKPOINTS = sorted((FOLDER.parent / "formats" / "v1").glob("[!a]*.ckpt"))
BOX = [(-5, 5)] * 4
CURVE = {"type": "ineq", "fun": lambda x: x[0] * x[1] - 2}
CIRCLE = {"type": "eq", "fun": lambda x: x[0] * x[0] + x[1] * x[1] - 9}
NAMED = {"a": (0, 3), "n": pyopso.Integer(1, 9), "c": pyopso.Choice([4.0, 0.5, 2.0])}


def named_bowl(point):
    return bowl(np.array(list(point.values()), dtype=float))


def patchy(x):
    return np.nan if x[0] < -1 else bowl(x)


PROBLEMS = {
    "rastrigin": {"fun": functions.rastrigin.shifted(1.25), "dim": 10, "maxfev": 20_000},
    "rosenbrock": {"fun": functions.rosenbrock, "dim": 6, "maxiter": 150},
    "unlimited": {"fun": functions.himmelblau},
    "wide": {"fun": functions.ackley.shifted(3), "dim": 210, "maxiter": 6},
    "python": {"fun": patchy, "bounds": BOX, "maxfev": 1501, "x0": [4, 4, 4, 4]},
}
CONSTRAINED = {
    "inequality": {"fun": bowl, "bounds": BOX, "constraints": CURVE, "maxfev": 3000},
    "equality": {"fun": bowl, "bounds": BOX, "constraints": CIRCLE, "maxfev": 3000},
    "linear": {
        "fun": functions.sphere,
        "dim": 205,
        "constraints": LinearConstraint(np.ones((1, 205)), 10, np.inf),
        "maxfev": 9000,
    },
    "mixed": {"fun": bowl, "bounds": BOX, "integrality": [0, 0, 1, 1], "maxfev": 3000},
    "named": {"fun": named_bowl, "bounds": NAMED, "maxfev": 1000},
}
METHODS = {
    "pso": {"method": "pso"},
    "pso-polished": {"method": "pso", "polish": True},
    "ring": {"topology": "ring", "inertia": (0.9, 0.4), "boundary": "reflect"},
    "knn": {"topology": "knn", "neighbors": 4, "draws": "particle", "init": "uniform"},
    "islands": {"islands": 3, "sync_every": [2, 5], "boundary": "random", "patience": 40},
    "cooperative": {"method": "cooperative"},
    "cooperative-polished": {"groups": 2, "polish": True},
}
RUNS = {
    f"{method} on {problem}": options | keywords
    for method, options in METHODS.items()
    for problem, keywords in (PROBLEMS | ({} if "cooperative" in method else CONSTRAINED)).items()
}


def fingerprint(result):
    """A line that changes if any bit of the result does."""
    x = np.array(list(result.x.values()) if isinstance(result.x, dict) else result.x, dtype=float)
    digest = hashlib.sha256(x.tobytes() + result.history.tobytes()).hexdigest()[:16]
    counts = f"nfev={result.nfev} nit={result.nit} nfail={result.nfail}"
    return f"{result.method} {result.status.name} {result.fun!r} {counts} {digest}"


def solved(name):
    return fingerprint(pyopso.minimize(**RUNS[name], seed=7))


def resumed(path):
    constraints = CASES[path.stem][0].get("constraints")
    return fingerprint(pyopso.Optimizer.load(path, constraints=constraints).run(bowl))


def advanced(optimizer, fun, steps):
    for _ in range(steps):
        optimizer.tell([fun(x) for x in optimizer.ask()])
    return optimizer


def public_objects():
    """One of each public class, by name."""
    swarm = {"method": "pso", "particles": 5, "seed": 1, "maxiter": 30}
    asked = advanced(pyopso.Optimizer(BOX, **swarm, threads=1, on_error="skip"), bowl, 3)
    asked.ask()
    named = advanced(pyopso.Optimizer(NAMED, **swarm), named_bowl, 3)
    adaptive = pyopso.Optimizer(BOX, seed=1, maxfev=900)
    while adaptive.result().nit < 2:
        advanced(adaptive, bowl, 1)
    return {
        "Real": pyopso.Real(1e-3, 10, log=True),
        "Integer": pyopso.Integer(-2, 9),
        "Choice": pyopso.Choice(["a", 2.5, None]),
        "Status": pyopso.Status.MAXFEV,
        "Result": pyopso.minimize(bowl, BOX, **swarm),
        "Program": pyopso.Program(["echo", "cost={a}"], pattern=r"cost=(\S+)", timeout=30),
        "Function": functions.rastrigin.shifted([1, 2]),
        "Shekel": functions.shekel,
        "wells": functions.shekel.with_wells([[1, 1], [4, 3]], [0.2, 0.1]),
        "on_device": pyopso.on_device(abs),
        "minimize": pyopso.minimize,
        "Optimizer": asked,
        "named Optimizer": named,
        "adaptive Optimizer": adaptive,
    }


def _simulated(point):
    if point["n"] % 3 == 0:
        raise ValueError("too much")
    return {"cost": named_bowl(point), "sides": np.array([point["a"], point["n"]])}


def richer_objects():
    """What release 0.1.0 had nothing of."""
    swarm = {"method": "pso", "particles": 5, "seed": 1, "maxiter": 8, "keep_evaluations": True}
    outputs = {"objective": "cost", "output_bounds": {"sides": (None, 4)}, "on_error": "skip"}
    table = pyopso.minimize(_simulated, NAMED, **swarm, **outputs)
    t = np.linspace(0, 4, 20)
    measured = 3 * np.exp(-t) + 0.01 * np.sin(9 * t)
    decay = (lambda t, a, k: a * np.exp(-k * t), t, measured, (0, 9))
    return {
        "table": table,
        "picked rows": table.evaluations[9:4:-1],
        "kept Optimizer": advanced(pyopso.Optimizer(NAMED, **swarm), named_bowl, 3),
        "fit": pyopso.curve_fit(*decay, sigma=0.01, full_output=True, seed=1)[2],
        "front": pyopso.pareto(lambda x: (x[0], 1 - x[0]), [(0, 1)], points=5, maxfev=99, seed=1),
        "Trial": pyopso.Optimizer(BOX, seed=1).suggest()[0],
        "jit": pyopso.jit(np.linalg.norm),
        "Comparison": pyopso.compare(
            functions.branin, settings=["pso", "fips"], seeds=2, maxfev=80, workers=1
        ),
    }


def _parameters(name, function):
    """Each parameter, with its place if it may be passed by position, and its default."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if one.kind is one.POSITIONAL_OR_KEYWORD else ""
        default = "" if one.default is one.empty else f" = {one.default!r}"
        yield f"{name}({one.name}{default}){position}"


def _python_names(name, value):
    yield name
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from _python_names(f"{name}.{member}", getattr(value, member))
    elif inspect.isfunction(value):
        yield from _parameters(name, value)
    elif inspect.isclass(value):
        own = [kind for kind in value.__mro__ if kind.__module__.startswith("pyopso")]
        for member in sorted({member for kind in own for member in vars(kind)}):
            if member == "__init__" or not member.startswith("_"):
                yield from _python_names(f"{name}.{member}", getattr(value, member))


def _flags():
    for command in ("run", "plot", "info", "config"):
        line = [sys.executable, "-m", "pyopso", command, "--help"]
        for flag in re.findall(r"(?<!\w)--[a-z][\w-]*", subprocess.check_output(line, text=True)):
            yield f"pyopso {command} {flag}"


def _c_declarations():
    for header in ("pyopso.h", "pyopso_mpi.h"):
        text = Path(pyopso.get_include(), header).read_text()
        text = " ".join(re.sub(r"/\*.*?\*/|^#[^\n]*", "", text, flags=re.S | re.M).split())
        yield from re.findall(r"PYOPSO_API (.*?);", text)
        yield from re.findall(r"static inline (\w+ \w*[a-z]\([^)]*\));", text)
        yield from re.findall(r"typedef \w+ \(\*.*?\);", text)
        yield from re.findall(r"PYOPSO_\w+ = \d+", text)
        for name, body in re.findall(r"typedef struct (\w*[a-z]) \{(.*?)\}", text):
            members = body.split(";")[:-1]
            yield from (f"{name} member {i}:{member}" for i, member in enumerate(members))


def surface():
    """The public names of Python, the command line and C, one to a line."""
    methods = [name for name in dir(functions.shekel) if not name.startswith("_")]
    fields = pyopso.minimize(functions.himmelblau, maxfev=10)
    return {
        *_python_names("pyopso", pyopso),
        *(f"pyopso.functions.shekel.{name}" for name in methods),
        *(f"pyopso.Result[{name!r}]" for name in fields),
        *(f"pyopso.info()[{name!r}]" for name in pyopso.info()),
        *_flags(),
        *_c_declarations(),
    }


def write_results():
    lines = {name: solved(name) for name in RUNS}
    lines |= {f"resumed {path.stem}": resumed(path) for path in CHECKPOINTS}
    (FOLDER / "results.json").write_text(json.dumps(lines, indent=0) + "\n")


def write_release():
    folder = FOLDER / pyopso.__version__
    folder.mkdir()
    (folder / "surface.txt").write_text("".join(f"{line}\n" for line in sorted(surface())))
    objects = public_objects()
    objects["Program"]._home = "/"  # Or the pickle would hold a path of this machine.
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
    (folder / "results.pickle").write_bytes(pickle.dumps(richer_objects(), protocol=4))


if __name__ == "__main__":
    {"results": write_results, "release": write_release}[sys.argv[1]]()
