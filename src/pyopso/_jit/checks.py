"""The checks that a new trace must pass before it is trusted."""

from __future__ import annotations

from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._jit.compiled import leaves
from pyopso._jit.points import Points
from pyopso._jit.recording import UNREPEATABLE
from pyopso._jit.state import state_of
from pyopso._jit.trace import Trace, is_numeric, record

if TYPE_CHECKING:
    from pyopso._base.types import Floats

# A difference below the first is rounding. One up to the second may be float32 data.
_ROUNDING, _SINGLE = 1e-10, 1e-6
# Rounding is amplified by about as much as a tiny move of the point is.
_MOVES = np.repeat([1e-15, 1e-14, 1e-13, 1e-12], 8)[:, np.newaxis]
_TYPES = "It must not ask for the type of its argument, nor mix the points of a batch"


def check(trace: Trace, points: Points) -> None:
    """Refuses a function that is random, keeps state, or does otherwise on plain numbers."""
    call, probes = trace.call, points.probes()
    batches = [probes] if points.vectorized else list(probes[:, np.newaxis])

    def results() -> list[Any]:
        found = []
        for rows in batches:
            try:
                found.append(call.quietly(points.plain(rows.copy())))
            except (ArithmeticError, ValueError):  # There, the tape gives NaN or infinity.
                found.append(None)
        return found

    if not record(call, points, trace.recording.nodes, fills=trace.fills).repeats(trace):
        raise call.refusal(UNREPEATABLE)
    for rows, returned in zip(batches, results(), strict=True):
        if returned is not None and not any(map(np.iscomplexobj, leaves(returned))):
            _compare(trace, rows, _table(trace, returned, len(rows), points.vectorized))
    # By now it has filled any caches.
    before = state_of(call.function, (call.args, call.keywords))
    del batches[1:]
    results()
    after = state_of(call.function, (call.args, call.keywords))
    for (name, old), (_, new) in zip(before, after, strict=False):
        if old != new:
            raise call.refusal(
                f"each call changes {name}, which the compiled function would not. Keep no state "
                "and draw no random numbers in it; callback and log show the points"
            )


def confirm(trace: Trace, points: Points, row: Floats) -> None:
    """Compares a run's result with the plain function, which sees the data as they are now."""
    rows = row[np.newaxis]
    try:
        returned = trace.call.quietly(points.plain(rows.copy()))
    except (ArithmeticError, ValueError):
        return
    expected = _table(trace, returned, 1, points.vectorized)
    _compare(trace, rows, expected, "That is at the run's result: did its data change meanwhile?")


def _table(trace: Trace, returned: Any, count: int, vectorized: bool) -> Floats:
    """What a plain call returned, laid out as the tape's outputs are."""
    pairs = zip_longest(leaves(returned), leaves(trace.returned))
    found = [np.asarray(leaf, np.float64) for leaf, traced in pairs if is_numeric(traced)]
    if vectorized:  # A column may be one number for all.
        found = [leaf if leaf.ndim else leaf.repeat(count) for leaf in found]
    if [leaf.size for leaf in found] != [count * output.size for output in trace.outputs]:
        raise trace.call.refusal(
            "what it returns has other shapes for plain numbers than for traced ones"
            + ". A vectorized function returns one row for each point" * vectorized
        )
    return np.hstack([np.empty((count, 0)), *(leaf.reshape(count, -1) for leaf in found)])


def _compare(trace: Trace, rows: Floats, expected: Floats, advice: str = _TYPES) -> None:
    with np.errstate(all="ignore"):
        for row, found, wanted in zip(rows, trace.numbers(rows), expected, strict=True):
            error = abs(found - wanted)
            same = (found == wanted) | (np.isnan(found) & np.isnan(wanted))
            wrong = ~same & ~(error < _ROUNDING * abs(wanted))
            if not wrong.any():
                continue
            moves = _MOVES * np.random.default_rng(0).standard_normal((len(_MOVES), len(row)))
            # A whole number may be an index, which must not fall to the one below.
            nearby = trace.numbers(row * (1 + np.where(row == np.rint(row), abs(moves), moves)))
            unstable = (np.isfinite(nearby) != np.isfinite(found)).any(axis=0)
            spread = np.where(np.isfinite(nearby), abs(nearby - found), 0).max(axis=0)
            wrong &= ~unstable & ~(error < _SINGLE * abs(wanted) + 100 * spread)
            if wrong.any():
                at = wrong.argmax()
                raise trace.call.refusal(
                    f"it gives {wanted[at]} for plain numbers, but its trace gives {found[at]}. "
                    + advice
                )
