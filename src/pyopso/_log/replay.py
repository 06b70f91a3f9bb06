"""Turns `replay=PATH` into the options that repeat a logged asynchronous run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._log.reader import logged_runs
from pyopso.errors import Error, InvalidValueError


def _refusal(text: str) -> InvalidValueError:
    return InvalidValueError(text, option="replay")


def replayed(options: Mapping[str, Any]) -> dict[str, Any]:
    """For the last asynchronous run in the log, or the last with the `seed` that was given."""
    try:
        runs = logged_runs(options["replay"], name="replay")
    except Error as error:
        error.option = "replay"
        raise
    path, seed = runs[0].path, options.get("seed")
    seed = options.get("rng") if seed is None else seed
    runs = [run for run in runs if run.options.get("asynchronous")]
    if not runs:
        raise _refusal(f"replay needs a run made with asynchronous=True, and log {path!r} has none")
    if isinstance(seed, int | np.integer):
        if all(run.seed != seed for run in runs):
            raise _refusal(
                f"replay found no asynchronous run with seed {seed} in {path!r}; the last has seed "
                f"{runs[-1].seed}. Leave seed out to take that"
            )
        runs = [run for run in runs if run.seed == seed]
    run = runs[-1]
    if options.get("concurrency") not in (None, "auto", run.concurrency):
        raise _refusal(
            f"replay needs the concurrency of run {run.id} of {path!r}, which is "
            f"{run.concurrency}; got {options['concurrency']!r}"
        )
    arrivals = run.arrivals()
    if not arrivals or arrivals[-1][0] != len(arrivals) - 1:
        raise _refusal(f"replay needs the whole order of run {run.id}, which {path!r} lacks")
    numbers = np.array(arrivals)[:, 1]
    repeat = {"seed": run.seed, "rng": None, "concurrency": run.concurrency, "asynchronous": True}
    return {**options, **repeat, "replay": numbers}
