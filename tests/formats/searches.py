"""Checkpoints of each form of the default method, with work outstanding.

`python tests/formats/searches.py` writes them to the folder of their format's version.
"""

import json
import shutil
import struct
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint

import pyopso

BOX = [(-5, 5)] * 3
TIMES = np.linspace(0, 2, 9)
BY_BATCHES = {"maxfev": 3000, "seed": 1, "concurrency": "batch"}
PLANE = LinearConstraint([[1, 1, 1]], 1, 1)


def bumpy(x):
    return sum((v - 1) * (v - 1) + 2 * abs(v % 1 - 0.5) for v in np.ravel(x).tolist())


def wells(x):
    return sum((v * v - 4) * (v * v - 4) + 0.1 * v for v in x.tolist())


def sloped(x):
    return wells(x), 4 * x * (x * x - 4) + 0.1


def misfit(x):
    return x[0] / (1 + x[1] * x[1] * TIMES) + x[2] - 2 / (1 + TIMES)


def both(x):
    return bumpy(x), bumpy(-x)


def tour(order):
    return float(np.abs(np.diff(order)).sum())


def mixed(point):
    return tour(point["order"]) + bumpy(point["level"])


MIXED = {"order": pyopso.Permutation(5), "level": (-5, 5)}
LABELS = [pyopso.Integer(0, 9), pyopso.Integer(0, 9), pyopso.Integer(1, 40, log=True)]

# Each run's function, bounds and options, and the steps of ask and tell after which it is saved.
RUNS = {
    "swarm": (bumpy, BOX, {}, 2),
    "probe": (wells, BOX, {"particles": 20}, 3),
    "differences": (wells, BOX, {"particles": 20}, 4),
    "line": (wells, BOX, {"particles": 20}, 5),
    "later": (bumpy, BOX, {}, 60),
    "latest": (bumpy, BOX, {}, 200),
    "decades": (bumpy, [(1e-6, 5)] * 3, {}, 62),
    "plane": (bumpy, BOX, {"constraints": PLANE}, 90),
    "models": (bumpy, BOX, {"maxfev": 80}, 6),
    "noise": (bumpy, BOX, {"noise": True}, 14),
    "minima": (wells, BOX, {"minima": 4}, 90),
    "integers": (bumpy, LABELS, {}, 9),
    "tour": (tour, pyopso.Permutation(7), {}, 9),
    "mixed": (mixed, MIXED, {}, 25),
    "front": (both, BOX, {"objectives": 2, "points": 8}, 3),
    "concurrent": (bumpy, BOX, {"concurrency": 5}, 30),
    "concurrent-models": (bumpy, BOX, {"concurrency": 3, "maxfev": 80}, 6),
    "concurrent-tour": (tour, pyopso.Permutation(7), {"concurrency": 4}, 9),
    "concurrent-front": (both, BOX, {"objectives": 2, "points": 8, "concurrency": 4}, 9),
    "concurrent-pso": (bumpy, BOX, {"concurrency": 4, "method": "pso", "particles": 6}, 5),
    "asynchronous": (bumpy, BOX, {"concurrency": 5, "asynchronous": True}, 9),
    "clpso": (bumpy, BOX, {"method": "clpso", "particles": 5}, 3),
}
# Runs that are killed with so many results in the journal alone.
JOURNALS = {"journal": ({}, 11), "concurrent-journal": ({"concurrency": 6}, 4)}
# Runs with derivatives, which are interrupted after so many evaluations.
FITS = {
    "fit": (pyopso.least_squares, misfit, {}, 22),
    "sampling-fit": (pyopso.least_squares, misfit, {}, 3),
    "long-fit": (pyopso.least_squares, misfit, {}, 700),
    "check": (pyopso.minimize, sloped, {"jac": True}, 11),
    "gradient": (pyopso.minimize, sloped, {"jac": True}, 19),
}


def plain(value):
    if isinstance(value, dict):
        return {name: plain(one) for name, one in value.items()}
    return np.asarray(value).tolist()


def summary(result):
    held = {name: plain(result[name]) for name in ("x", "fun", "history", "nfev")}
    held["minima"] = [plain(one.x) for one in getattr(result, "minima", None) or []]
    return json.loads(json.dumps(held))


def save_with_trials(name, path):
    fun, bounds, options, steps = RUNS[name]
    optimizer = pyopso.Optimizer(bounds, **{**BY_BATCHES, **options})
    for _ in range(steps):
        for trial in optimizer.suggest(1000 if "concurrency" not in options else 3):
            optimizer.observe(trial, fun(trial.x))
    trials = optimizer.suggest(4)
    if len(trials) > 1:
        optimizer.observe(trials[-1], fun(trials.pop().x))
    optimizer.save(path)
    return summary(optimizer.result()) | {"trials": [[one.id, plain(one.x)] for one in trials]}


def save_with_journal(name, path):
    options, count = JOURNALS[name]
    with tempfile.TemporaryDirectory() as folder:
        live = Path(folder, path.name)
        optimizer = pyopso.Optimizer(BOX, checkpoint=live, **BY_BATCHES | options)
        trials = optimizer.suggest(count)
        optimizer.save(live)
        for trial in trials:
            optimizer.observe(trial, bumpy(trial.x))
        shutil.copy(live, path)
        shutil.copy(f"{live}.journal", f"{path}.journal")
    return {"points": [plain(trial.x) for trial in trials]}


def save_fit(name, path):
    solve, fun, options, calls = FITS[name]
    seen = []

    def interrupted(x):
        seen.append(plain(x))
        if len(seen) > calls:
            raise KeyboardInterrupt
        return fun(x)

    try:
        solve(interrupted, BOX, maxfev=3000, seed=1, checkpoint=path, **options)
    except KeyboardInterrupt as interruption:
        return summary(interruption.partial_result) | {"next": seen[-1]}
    raise AssertionError("the fit ended before it was to be saved")


def main():
    draft = Path(tempfile.mkdtemp())
    held = {}
    for names, save in ((RUNS, save_with_trials), (JOURNALS, save_with_journal), (FITS, save_fit)):
        held |= {name: save(name, draft / f"{name}.ckpt") for name in names}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(one)}" for name, one in held.items())
    (draft / "held.json").write_text("{\n" + lines + "\n}\n")
    (version,) = struct.unpack_from("<Q", (draft / "swarm.ckpt").read_bytes(), 8)
    folder = Path(__file__).with_name(f"v{version}") / "searches"
    shutil.copytree(draft, folder, ignore=shutil.ignore_patterns("*.lock", "*.evaluations"))
    folder.chmod(0o755)


if __name__ == "__main__":
    main()
