"""Checks the runs of a comparison, and shares them among workers."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from pyopso._api.minimize import bounds_of, maximize, minimize
from pyopso._api.optimizer import Optimizer
from pyopso._api.signatures import keywords_of, refuse_unknown
from pyopso._base.numbers import is_whole, shown
from pyopso._base.options import ROLES, flag
from pyopso._base.types import Floats
from pyopso._comparing.comparison import Comparison
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.kinds import objective_of
from pyopso._problem.space import make_space
from pyopso._results.record import RETURNED, Record
from pyopso._results.result import Result
from pyopso._run.run import Run
from pyopso.errors import InvalidTypeError, InvalidValueError

#: For each problem and setting, the arguments of `minimize`, and perhaps "maximize".
Plan: TypeAlias = dict[str, dict[str, dict[str, Any]]]

MAX_RUNS = 1_000_000
# Each is about one run, and these say what to do instead.
_REFUSED = {
    "seed": "give seeds",
    "rng": "give seeds",
    "comm": "give an MPIPoolExecutor as workers",
    "checkpoint": "its runs would share one file",
    "resume": "it keeps no checkpoints",
    "replay": "that repeats a single run",
}


def _seeds(seeds: Any) -> list[int]:
    expected = f"seeds must be a count, or distinct whole numbers from 0; got {shown(seeds)}"
    if not (is_whole(seeds) or isinstance(seeds, Iterable)):
        raise InvalidTypeError(expected, option="seeds")
    listed = list(itertools.islice(range(seeds) if is_whole(seeds) else seeds, MAX_RUNS + 1))
    if len(listed) > MAX_RUNS:
        raise InvalidValueError(f"seeds may be at most {MAX_RUNS}", option="seeds")
    if not all(map(is_whole, listed)):
        raise InvalidTypeError(expected, option="seeds")
    if not listed or min(listed) < 0 or len(set(listed)) < len(listed):
        raise InvalidValueError(expected, option="seeds")
    return [int(seed) for seed in listed]


@contextlib.contextmanager
def _noting(place: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.__notes__ = [*getattr(error, "__notes__", []), place]
        raise


def _checked(keywords: dict[str, Any]) -> dict[str, Any]:
    """Refuses what the run would, without evaluating the objective or writing a file.

    Each method has a default budget of its own, so a run with no limit gets the default method's.
    """
    refuse_unknown(keywords, keywords_of(minimize) | {"maximize"})
    for name, advice in _REFUSED.items():
        if keywords.get(name) is not None and keywords[name] is not False:
            raise InvalidValueError(f"{name} does not apply to a comparison; {advice}", option=name)
    search = {
        name: value
        for name, value in keywords.items()
        if ROLES.get(name) in ("search", "policy", "objects")
    }
    bounds = bounds_of(objective_of(keywords["fun"]), keywords.get("bounds"), search)
    Optimizer(bounds, **search)
    if any(keywords.get(name) is not None for name in ("maxfev", "maxiter", "maxtime")):
        return keywords
    dim = make_space(bounds, search["dim"], search.get("x0")).dim
    default = Run((0, 1), {"dim": dim, "method": "adaptive"}).engine.result(0)["maxfev"]
    return keywords | {"maxfev": default}


class _Runner:
    """Stands in for an objective, so that any pool can take it. A row names one run."""

    def __init__(self, cells: list[tuple[str, dict[str, Any]]], seeds: list[int]) -> None:
        self._cells, self._seeds = cells, seeds

    def __call__(self, rows: Floats, out: Record) -> None:
        for row, (place, cell) in enumerate(rows.astype(int).tolist()):
            name, keywords = self._cells[cell]
            keywords = {"keep_evaluations": False, **keywords, "seed": self._seeds[place]}
            solve = maximize if keywords.pop("maximize", None) else minimize
            with _noting(f"In {name}, with seed {self._seeds[place]}"):
                out.column("outputs")[row] = solve(**keywords)
            out.status[row] = RETURNED


def _cost(result: Result, sign: float, target: float | None) -> float:
    """What a run is ranked by. All that reach a target are equally good."""
    feasible = result.constr_violation == 0 or result.feasible_from is not None
    if not feasible or math.isnan(result.fun):
        return math.inf
    return max(sign * result.fun, -math.inf if target is None else sign * target)


def _sign(problem: str, settings: Mapping[str, Mapping[str, Any]]) -> float:
    senses = {flag("maximize", keywords.get("maximize")) for keywords in settings.values()}
    if len(senses) > 1:
        raise InvalidValueError(
            f"maximize must be the same for all settings of {problem!r}", option="maximize"
        )
    return -1.0 if senses.pop() else 1.0


def _share_out(runner: _Runner, rows: Floats, out: Record, calling: Calling) -> None:
    from pyopso._pools.serialization import raise_failure
    from pyopso._pools.workers import evaluates_in_place, open_pool

    if evaluates_in_place(calling):
        runner(rows, out)
        return
    with contextlib.closing(open_pool(runner, calling)) as pool:
        for row in range(len(rows)):
            pool.submit(row, rows[row : row + 1])
        left = len(rows)
        while left:
            outcomes = pool.collect()
            for outcome in outcomes:
                out.assign(outcome.rows, outcome.evaluations)
            left -= len(outcomes)
            raise_failure(outcomes)


def carry_out(plan: Plan, seeds: Any, workers: Any) -> Comparison:
    # Importing a process pool takes a while.
    from pyopso._pools.workers import checked_workers

    seeds = _seeds(seeds)
    keys = [(problem, setting) for problem, settings in plan.items() for setting in settings]
    if len(keys) * len(seeds) > MAX_RUNS:
        raise InvalidValueError(
            f"seeds, settings and problems make over {MAX_RUNS} runs", option="seeds"
        )
    signs = {problem: _sign(problem, settings) for problem, settings in plan.items()}
    workers = checked_workers(Calling(workers=workers))
    if isinstance(workers, int):
        workers = min(workers, len(keys) * len(seeds))
    cells = []
    for problem, setting in keys:
        name = f"setting {setting!r} on problem {problem!r}"
        with _noting(f"In {name}"):
            cells.append((name, _checked(plan[problem][setting])))

    # Every cell has its first run before any has a second, so that a fault shows early.
    rows = np.array(list(np.ndindex(len(seeds), len(cells))), dtype=np.float64)
    out = Record.pending(len(rows))

    def finished() -> dict[str, dict[str, list[Result]]]:
        results: dict[str, dict[str, list[Result]]] = {problem: {} for problem in plan}
        runs = out.column("outputs")
        for cell, (problem, setting) in enumerate(keys):
            results[problem][setting] = [run for run in runs[cell :: len(keys)] if run]
        return results

    try:
        _share_out(_Runner(cells, seeds), rows, out, Calling(workers=workers))
    except BaseException as error:
        with contextlib.suppress(AttributeError):
            error.partial_results = finished()  # type: ignore[attr-defined]
        raise
    results = finished()
    costs = [
        [_cost(run, signs[p], plan[p][s].get("target")) for run in results[p][s]] for p, s in keys
    ]
    table = np.reshape(costs, (len(plan), -1, len(seeds)))
    return Comparison(results, table, np.array(list(signs.values())))
