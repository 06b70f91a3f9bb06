"""Gives an engine the points of `known=`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyopso._base.options import path_bytes
from pyopso._base.raising import about, warn
from pyopso._core import Engine
from pyopso._evaluate.calling import Calling
from pyopso._evaluate.telling import enter_constraints, enter_others, record_of
from pyopso._known.points import read_known
from pyopso._known.source import Wanted, refusal
from pyopso._problem.space import Space
from pyopso._problem.variables import Arrangement
from pyopso._results.record import PENDING
from pyopso.errors import InvalidValueError


def _has_models(space: Space, options: Mapping[str, Any]) -> bool:
    """Whether the search is of a kind that models open."""
    # Each of these asks for a descent, or for one of the swarms.
    others = ("jac", "loss", "minima", "groups", "topology", "islands", "inertia")
    return (
        options.get("method", "auto") in ("auto", "adaptive", "pareto")
        and options.get("models") is not False
        and not any(options.get(name) is not None for name in others)
        and not any(isinstance(kind, Arrangement) for _, kind, _ in space.parts)
    )


def add_known(
    engine: Engine,
    space: Space,
    calling: Calling,
    options: Mapping[str, Any],
    *,
    loaded: bool,
    rank: int,
) -> None:
    """Comes after the engine has its constraints and outputs."""
    if loaded:
        raise InvalidValueError(
            "known applies to a new run; a checkpoint keeps the points that its run began with",
            option="known",
        )
    checkpoint = options.get("checkpoint")
    if (
        options.get("resume")
        and checkpoint
        and os.path.exists(path_bytes("checkpoint", checkpoint))
    ):
        return  # The checkpoint has them, and their file may have changed since.
    outputs = calling.outputs
    bounded: Sequence[str] = [one.name for one in outputs.bounded] if outputs else ()
    wanted = Wanted(
        space,
        outputs.objective if outputs else None,
        bounded,
        bool(options.get("output_bounds") or calling.constraints),
        fit=options.get("loss") is not None,
    )
    if outputs and not outputs.named:
        wanted = Wanted(space, constrained=bool(calling.constraints), vector=True)
    known = read_known(options["known"], wanted, models=_has_models(space, options))
    if bounded and np.isnan(known.values).all() and not known.pending.any():
        raise refusal("every one of its evaluations failed, so there is nothing to start from")
    if known.left_out and rank == 0:
        warn(known.left_out)
    if not known.inside.any() and rank == 0:
        warn("known: none of its points lies within the bounds, so they only inform the models")
    with about("known"):
        results: Any = known.values
        if known.outputs is not None:
            failed = np.isnan(known.values).tolist()
            results = [None if no else one for one, no in zip(known.outputs, failed, strict=True)]
        violations = known.violations if known.violations.any() else None
        if wanted.fit:
            record = record_of(known.values, None, violations)
            for row, one in enumerate(results):
                if outputs and one is not None:
                    parts = outputs.components(one)
                    enter_others(outputs, record, row, one, record.fun[row], parts)
        else:
            record = record_of(results, outputs, violations)
        if calling.parallel_constraints:
            # No function may see a point outside the bounds.
            nearest = space.settled(np.clip(known.rows, space.lower, space.upper))
            rows = np.where(known.inside[:, np.newaxis], known.rows, nearest)
            tables = {
                one.name: np.where(known.inside[:, np.newaxis], one(rows), np.nan)
                for one in calling.parallel_constraints
            }
            enter_constraints(record, tables, outputs)
        record.status[known.pending] = PENDING
        engine.add_known(known.rows, record)
