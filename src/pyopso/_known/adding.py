"""Gives an engine the points of `known=`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._base.options import path_bytes
from pyopso._base.raising import about, warn
from pyopso._evaluate.telling import enter_constraints, enter_others, record_of
from pyopso._known.points import read_known
from pyopso._known.source import Wanted, refusal
from pyopso.errors import InvalidValueError

if TYPE_CHECKING:
    from pyopso._core import Engine
    from pyopso._evaluate.calling import Calling
    from pyopso._problem.space import Space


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
    known = read_known(options["known"], wanted)
    if bounded and np.isnan(known.values).all():
        raise refusal("every one of its evaluations failed, so there is nothing to start from")
    if known.left_out and rank == 0:
        warn(known.left_out)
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
            tables = {one.name: one(known.rows) for one in calling.parallel_constraints}
            enter_constraints(record, tables, outputs)
        engine.add_known(known.rows, record)
