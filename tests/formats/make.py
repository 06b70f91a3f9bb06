"""Writes a small file of each kind in the present formats: `python tests/formats/make.py`.

They go to the folder of their format's version. Once that version is released, they never change.
"""

import functools
import json
import shutil
import sqlite3
import struct
from pathlib import Path
from uuid import SafeUUID

import numpy as np
from scipy.optimize import LinearConstraint

import pyopso

BOX = [(-5, 5)] * 4
FLOOR = {"type": "ineq", "fun": lambda x: x[0] * x[1] - 2}
ISLANDS = {"islands": 2, "particles": 6, "sync_every": 3}

# Each run's options and where it is saved: after so many evaluations, or in the midst of its
# first batch that holds no particles.
CASES = {
    "new": ({"method": "pso", "particles": 5}, 0),
    "pso": ({"topology": "ring", "particles": 5, "inertia": (0.9, 0.4)}, 20),
    "pso-mid-batch": ({"topology": "knn", "neighbors": 3, "particles": 5}, 22),
    "pso-constrained": ({"method": "pso", "particles": 5, "constraints": FLOOR}, 23),
    "pso-mid-polish": ({"method": "pso", "particles": 5, "polish": True, "patience": 1}, "polish"),
    "islands-mid-batch": (ISLANDS | {"integrality": [0, 0, 1, 1]}, 32),
    "cooperative": ({"groups": 2, "particles": 8}, 61),
    "cooperative-mid-merge": ({"groups": 4, "particles": 16}, "polish"),
    "adaptive": ({"particles": 8}, 24),
    "adaptive-mid-batch": ({"particles": 8, "integrality": [0, 0, 1, 1]}, 27),
    "adaptive-mid-polish": ({"particles": 8}, "polish"),
    "adaptive-constrained-mid-polish": ({"particles": 8, "constraints": FLOOR}, "polish"),
}


def bowl(x):
    total = 0.0  # The built-in sum rounds differently from Python 3.12 on.
    for j, value in enumerate(x.tolist()):
        total += (j + 1) * (value - 1) * (value - 1)
    return total


# Problems that a checkpoint knows by a digest or a label, which must therefore never change.
LEVELS = [None, 2.5, "text", (1, "a"), {"b": 1}, min, functools.partial(max, 1), SafeUUID.safe]
PROBLEMS = {
    "built-in": {"fun": pyopso.functions.griewank.shifted([1, -2, 0.5])},
    "wells": {"fun": pyopso.functions.shekel.with_wells([[1, 1], [4, 3]], [0.2, 0.1])},
    "linear": {
        "fun": bowl,
        "bounds": BOX,
        "constraints": LinearConstraint([[1, 2, 0, -1]], 3, np.inf),
    },
    "named": {
        "fun": lambda point: point["rate"] + point["count"] + point["plain"],
        "bounds": {
            "rate": pyopso.Real(1e-3, 1, log=True),
            "count": pyopso.Integer(1, 9),
            "kind": pyopso.Choice(LEVELS),
            "plain": (0, 1),
        },
    },
}
SMALL = {"method": "pso", "particles": 4, "seed": 1}


OUTPUTS = {
    "bounds": {"rate": pyopso.Real(1e-3, 1, log=True), "kind": pyopso.Choice(["a", (1, 2)])},
    "objective": "mass",
    "output_bounds": {"gaps": (0.01, None)},
    "on_error": "skip",
    "maxfev": 12,
}


def simulate(point):
    if point["rate"] > 0.2:
        raise ValueError("too fast")
    return {"mass": point["rate"], "gaps": np.full(2, point["rate"]), "mesh": "fine"}


def log_outputs(path):
    """An asynchronous run whose results come last first."""
    files = {"log": path, "log_points": True}
    optimizer = pyopso.Optimizer(**OUTPUTS, **SMALL, **files, asynchronous=True, concurrency=3)
    while not optimizer.done:
        for trial in optimizer.suggest(3)[::-1]:
            optimizer.observe(trial, None if trial.x["rate"] > 0.2 else simulate(trial.x))
    pyopso.minimize(simulate, **OUTPUTS, **SMALL, **files)
    forget_paths(path)


def stopped(options, calls, **files):
    """The best so far of a run that is interrupted after so many evaluations."""
    left = iter(range(calls))

    def fun(x):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return bowl(x)

    try:
        pyopso.minimize(fun, BOX, seed=1, maxfev=3000, **options, **files)
    except KeyboardInterrupt as interruption:
        return interruption.partial_result
    raise AssertionError("the run ended before it was to be saved")


def first_aside(options, scratch):
    """The evaluations up to the second point that is no particle, once the swarm has flown."""
    pyopso.minimize(bowl, BOX, seed=1, maxfev=3000, log=scratch, log_points=True, **options)
    connection = sqlite3.connect(scratch)
    query = "SELECT number FROM evaluations WHERE particle IS NULL AND nit > 0 ORDER BY number"
    number = connection.execute(query).fetchall()[1][0]
    connection.close()
    scratch.unlink()
    return number


def summary(result):
    plain = {key: np.asarray(result[key]).tolist() for key in ("x", "fun", "history")}
    return json.loads(json.dumps(plain | {key: result[key] for key in ("nfev", "nit", "method")}))


def main():
    draft = Path(__file__).with_name("draft")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    held = {}
    for name, (options, calls) in CASES.items():
        calls = first_aside(options, draft / "scratch.db") if calls == "polish" else calls
        log = {"log": draft / "runs.db", "log_points": True} if name == "pso-mid-batch" else {}
        held[name] = summary(stopped(options, calls, checkpoint=draft / f"{name}.ckpt", **log))
    himmelblau = pyopso.functions.himmelblau
    pyopso.minimize(himmelblau, log=draft / "runs.db", log_points=True, maxiter=3, **SMALL)
    (draft / "problems").mkdir()
    for name, problem in PROBLEMS.items():
        path = draft / "problems" / f"{name}.ckpt"
        held[name] = pyopso.minimize(
            **problem, **SMALL, maxiter=3, checkpoint=path
        ).history.tolist()
    forget_paths(draft / "runs.db")
    for table in draft.rglob("*.evaluations"):  # One is enough.
        forget_paths(table) if table.name == "pso.ckpt.evaluations" else table.unlink()
    log_outputs(draft / "outputs.db")
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(one)}" for name, one in held.items())
    (draft / "held.json").write_text("{\n" + lines + "\n}\n")
    (version,) = struct.unpack_from("<Q", (draft / "new.ckpt").read_bytes(), 8)
    if draft.with_name(f"v{version}").exists():
        shutil.rmtree(draft)
        raise SystemExit(f"version {version} has its files already")
    draft.rename(draft.with_name(f"v{version}"))


def forget_paths(log):
    connection = sqlite3.connect(log, isolation_level=None)
    connection.execute("UPDATE runs SET options = json_remove(options, '$.checkpoint')")
    connection.execute("VACUUM")
    connection.close()


if __name__ == "__main__":
    main()
