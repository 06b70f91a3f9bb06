"""Repeats a logged asynchronous run: the option `replay`."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyopso._base.json import as_json
from pyopso._base.options import ROLES, options_of
from pyopso._core import Engine
from pyopso._log.reader import LoggedRun, logged_runs
from pyopso._problem.space import Space
from pyopso.errors import Error, InvalidValueError

# These may differ: the first three are taken from the log, and the others only end a run.
_FREE = ("seed", "concurrency", "asynchronous", "maxtime", "target")


def _refusal(text: str) -> InvalidValueError:
    return InvalidValueError(text, option="replay")


def _chosen(options: Mapping[str, Any]) -> LoggedRun:
    """The last asynchronous run in the log, or the last with the `seed` that was given."""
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
    if not isinstance(seed, int | np.integer):
        return runs[-1]
    if all(run.seed != seed for run in runs):
        raise _refusal(
            f"replay found no asynchronous run with seed {seed} in {path!r}; the last has seed "
            f"{runs[-1].seed}. Leave seed out to take that"
        )
    return [run for run in runs if run.seed == seed][-1]


class Replay:
    def __init__(self, given: Mapping[str, Any]) -> None:
        self._run = run = _chosen(given)
        self._name = f"run {run.id} of {run.path!r}"
        if run.concurrency is None:
            raise _refusal(f"replay cannot repeat {self._name}, whose pool grew while it ran")
        if given.get("concurrency") not in (None, "auto", run.concurrency):
            raise _refusal(
                f"replay needs the concurrency of {self._name}, which is {run.concurrency}; got "
                f"{given['concurrency']!r}"
            )
        arrivals = run.arrivals()
        if not arrivals or arrivals[-1][0] != len(arrivals) - 1:
            raise _refusal(f"replay needs the whole order of {self._name}, which the log lacks")
        repeat: dict[str, Any] = {"seed": run.seed, "rng": None, "concurrency": run.concurrency}
        repeat |= {"asynchronous": True, "replay": np.array(arrivals)[:, 1]}
        #: Those to run with.
        self.options = {name: one for name, one in {**given, **repeat}.items() if one is not None}

    def follow(self, engine: Engine, space: Space) -> None:
        """Refuses another problem at once, and another function as soon as its values show."""
        logged, layout = self._run.options, self._run.layout
        given = json.loads(as_json(options_of(engine)))
        for name in sorted(logged.keys() | given.keys()):
            counts = ROLES.get(name) not in ("placement", "files") and name not in _FREE
            if counts and (logged.get(name) or None) != (given.get(name) or None):
                raise _refusal(
                    f"replay needs the options of {self._name}, whose {name} was "
                    f"{logged.get(name, 'not given')}; got {given.get(name, 'none')}"
                )
        bounds = space.table(np.array([space.lower, space.upper])).T
        if as_json([bounds, space.description()]) != as_json([layout.bounds, layout.description]):
            raise _refusal(f"replay needs the bounds of {self._name}, but these differ")
        history = self._run.history()
        best = dict(zip(history["nfev"].tolist(), history["fun"].tolist(), strict=True))

        def compare() -> None:
            fields = engine.result(sys.maxsize)
            then, now = best.get(fields["nfev"], math.nan), fields["fun"]
            if math.isfinite(then) and not math.isclose(then, now, rel_tol=1e-9, abs_tol=1e-12):
                raise _refusal(
                    f"replay does not repeat {self._name}: after {fields['nfev']} evaluations its "
                    f"best value was {then!r}, and is now {now!r}. It needs the same fun, "
                    "constraints and release of pyopso"
                )

        engine.add_observer(compare, False)
