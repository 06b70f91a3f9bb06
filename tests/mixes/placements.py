"""Ways to make the same run. Each gives its result, or None if it does not suit the mix."""

import ctypes
import itertools
import pickle
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
from mixes.promises import differences

import pyopso

DOUBLES = ctypes.POINTER(ctypes.c_double)


def on_map(mix, keywords, rng, folder):
    where = {"parallel_constraints": rng.random() < 0.5} if _may_send_constraints(mix) else {}
    return mix.solve(mix, workers=map, **where, **keywords)


def _may_send_constraints(mix):
    sendable = [r for r in mix.rules if r.form == "square" and not r.kept]
    return sendable and mix.task != "gradient"


def on_threads(mix, keywords, rng, folder):
    with ThreadPoolExecutor(3) as pool:
        if "concurrency" not in keywords and rng.random() < 0.5:
            _repeat_what_followed_the_workers(mix, keywords, pool)
        return mix.solve(mix, workers=pool, threads=2, **{"concurrency": "batch"} | keywords)


def _repeat_what_followed_the_workers(mix, keywords, pool):
    wide = mix.solve(mix, workers=pool, **keywords)
    assert not differences(mix.solve(mix, concurrency=wide.get("concurrency"), **keywords), wide)


def vectorized(mix, keywords, rng, folder):
    if mix.form == "named" or mix.outputs or mix.task == "gradient" or "constraints" in keywords:
        return None
    return mix.solve(lambda rows: np.array([mix(x) for x in rows]), vectorized=True, **keywords)


def compiled(mix, keywords, rng, folder):
    """The core then calls the function itself, as it does for a C program."""
    scalar = mix.task in ("minimize", "maximize") and not mix.outputs
    if mix.form != "plain" or not scalar or mix.failure == "raise":
        return None
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, DOUBLES, ctypes.c_size_t, ctypes.c_void_p)
    return mix.solve(prototype(lambda x, n, _: mix(x[:n])), threads=2, **keywords)


def watched(mix, keywords, rng, folder):
    reports = {"log": folder / "log", "log_points": True, "keep_evaluations": True}
    result = mix.solve(mix, callback=lambda result: None, **reports, **keywords)
    assert len(result.evaluations) == len(pyopso.read_log(folder / "log")) == result.nfev
    return result


def _optimizer(mix, keywords):
    """Only a run that has the function tests its known points, and tells what was raised."""
    if mix.task in ("fit", "gradient") or mix.failure == "raise" or mix.known:
        return None
    more = {"maximize": True} if mix.task == "maximize" else {}
    return pyopso.Optimizer(**({"objectives": 2} if mix.task == "pareto" else more) | keywords)


def _copied(optimizer, rng):
    return pickle.loads(cloudpickle.dumps(optimizer)) if rng.random() < 0.1 else optimizer


def by_ask_and_tell(mix, keywords, rng, folder):
    optimizer = _optimizer(mix, keywords)
    while optimizer and not optimizer.done:
        points = optimizer.ask()
        optimizer = _copied(optimizer, rng)
        optimizer.tell([mix(x) for x in points])
        if rng.random() < 0.1:
            optimizer.result()
    return optimizer and optimizer.result()


def in_any_order(mix, keywords, rng, folder):
    """A caller who asks for more while results wait their turn gets them used as they arrive."""
    optimizer = _optimizer(mix, keywords) if "concurrency" in mix.options else None
    trials, made = [], 0
    while optimizer and not optimizer.done:
        waiting = made - min((trial.id for trial in trials), default=made)
        new = optimizer.suggest(min(rng.randint(1, 4), mix.options["concurrency"] - waiting))
        trials, made = trials + new, max([made, *(trial.id + 1 for trial in new)])
        optimizer = _copied(optimizer, rng)
        if not optimizer.done:
            trial = trials.pop(rng.randrange(len(trials)))
            optimizer.observe(trial, mix(trial.x))
    return optimizer and optimizer.result()


def interrupted(mix, keywords, rng, folder):
    calls, stop = itertools.count(), rng.randrange(mix.options["maxfev"])
    saving = {"checkpoint": folder / "run", "resume": True}

    def fun(point):
        if next(calls) == stop:
            raise KeyboardInterrupt
        return mix(point)

    try:
        return mix.solve(fun, **saving, **keywords)
    except KeyboardInterrupt:
        return mix.solve(fun, workers=rng.choice((None, map)), **saving, **keywords)


def killed(mix, keywords, rng, folder):
    """A copy of the files in the midst of a run is what a kill would leave."""
    calls, stop = itertools.count(), rng.randrange(min(mix.options["maxfev"], 30))
    (folder / "first").mkdir()

    def fun(point):
        call = next(calls)
        if call == stop:
            shutil.copytree(folder / "first", folder, dirs_exist_ok=True)
            raise KeyboardInterrupt
        if call < stop:
            time.sleep(0.0011)  # The journal passes over quicker ones.
        return mix(point)

    every = {"checkpoint_every": rng.choice((0.005, 60))}
    try:
        return mix.solve(fun, checkpoint=folder / "first" / "run", **every, **keywords)
    except KeyboardInterrupt:
        return mix.solve(fun, checkpoint=folder / "run", resume=True, **keywords)


PLACEMENTS = (
    *(on_map, on_threads, vectorized, compiled, watched),
    *(by_ask_and_tell, in_any_order, interrupted, killed),
)
