"""Compares a trace with the plain function, before it is trusted and at a run's result."""

from __future__ import annotations

import time
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from pyopso._jit.compiled import leaves
from pyopso._jit.points import Points
from pyopso._jit.trace import Call, Trace, is_numeric, record
from pyopso.errors import TraceError

if TYPE_CHECKING:
    from pyopso._base.types import Floats

# A difference below the first is rounding. One up to the second may be float32 data.
_ROUNDING, _SINGLE = 1e-10, 1e-6
# Rounding is amplified by about as much as a tiny move of the point is.
_MOVES = np.repeat([1e-15, 1e-14, 1e-13, 1e-12], 8)[:, np.newaxis]
# Two solvers agree only so far, whatever their tolerances, where errors grow or values are tiny.
_SOLVERS = 0.1
#: Python takes about a tenth of a second for so many operations.
DEAR = 10**6
_SHORT_WAIT = 1e-3
_TYPES = (
    "It must not ask for the type of its argument, nor mix the points of a batch. If it does "
    "neither, call it without pyopso.jit"
)
_UNREPEATABLE = (
    "two calls did different things, so it uses random numbers, the time or hidden state. Draw "
    "random numbers beforehand and pass them in args, or call it without pyopso.jit"
)


def checked_trace(call: Call, points: Points, earlier: Trace | None) -> Trace:
    """The check is spared if the function does the same as in an `earlier` trace."""
    trace = record(call, points)
    if trace.has_unread_code and trace.watch.first_change():
        trace = record(call, points)  # It may only have filled a cache.
    if earlier is not None and _repeats(trace, earlier):
        return trace
    if trace.watch.is_partial and not _repeats(trace, record(call, points)):
        raise call.refusal(_UNREPEATABLE)
    try:
        check(trace, points)
    except TraceError:
        if not trace.has_rolled or trace.recording.body.cost > DEAR:
            raise
        # In a loop that is written out, data stay Python's own, such as integers of any size.
        check(trace := record(call, points, rolls=False), points)
    if trace.has_unread_code and trace.watch.first_change():
        trace = record(call, points)
        call.plainly(points.plain(points.probes()[:1]))
        if name := trace.watch.first_change():
            raise call.refusal(
                f"each call changes {name}, and its source cannot be read to see whether that "
                "matters. Keep no state in it, or define it in a file or a notebook"
            )
    return trace


def _repeats(trace: Trace, other: Trace) -> bool:
    if not (trace.ids.size and other.ids.size):
        return trace.ids.size == other.ids.size
    return trace.tape(trace.ids).digest == other.tape(other.ids).digest


def check(trace: Trace, points: Points) -> None:
    """Refuses a function that does otherwise on plain numbers. A dear one waits for `confirm`."""
    probes, cost = points.probes(), trace.recording.body.cost
    probes = probes[: len(probes) if cost < DEAR else 1 if cost < 3 * DEAR else 0]
    batches = [probes] if points.vectorized and len(probes) else list(probes[:, np.newaxis])
    found = [_difference(trace, points, rows) for rows in batches]
    # Where a solver is in trouble, as at many points of wide bounds, SciPy's answer is no measure.
    if any(found) and (all(found) or not trace.recording.tolerance):
        raise trace.call.refusal(f"{next(filter(None, found))}. {_TYPES}")


def confirm(trace: Trace, points: Points, began: float, row: Floats) -> None:
    """Compares a run's result with the plain function, which sees the data as they are now.

    If that has been done before on the same data, it is spared where it would slow the run down.
    """
    start = time.perf_counter()
    slows = trace.confirming > max(_SHORT_WAIT, 0.02 * (start - began))
    if slows and not trace.watch.is_partial and trace.watch.holds():
        return
    if found := _difference(trace, points, row[np.newaxis]):
        raise trace.call.refusal(f"at the run's result {found}. Did its data change meanwhile?")
    trace.confirming = time.perf_counter() - start


def _difference(trace: Trace, points: Points, rows: Floats) -> str | None:
    found = trace.numbers(rows)
    failed = found.size and np.isnan(found).all()
    if failed and trace.recording.work:  # Python might never end there.
        return None
    try:
        returned, caught = trace.call.plainly(points.plain(rows.copy()))
    except Exception as error:
        if failed or (
            isinstance(error, ArithmeticError | ValueError) and trace.recording.tolerance
        ):
            return None
        if not isinstance(error, ArithmeticError | ValueError):
            raise
        return (
            f"it raises {error!r} for plain numbers, but its trace gives {found.ravel()[0]}"
            if np.isfinite(found).all()
            else None
        )
    if (failed and returned is None) or any(
        it.category.__name__ in ("ODEintWarning", "IntegrationWarning") for it in caught
    ):
        return None
    expected = _table(trace, returned, len(rows), points.vectorized)
    for row, own, wanted in zip(rows, found, expected, strict=True):
        with np.errstate(all="ignore"):
            wrong = _wrong(trace, row, own, wanted)
        if wrong.any():
            at = wrong.argmax()
            return f"it gives {wanted[at]} for plain numbers, but its trace gives {own[at]}"
    return None


def _table(trace: Trace, returned: Any, count: int, vectorized: bool) -> Floats:
    """What a plain call returned, laid out as the tape's outputs are."""
    pairs = zip_longest(leaves(returned), leaves(trace.returned))
    found = [
        np.array(leaf, np.complex128, ndmin=1, order="C").view(np.float64)
        if np.iscomplexobj(traced)
        else np.asarray(np.real(leaf), np.float64)
        for leaf, traced in pairs
        if is_numeric(traced)
    ]
    if vectorized:  # A column may be one number for all.
        found = [leaf if leaf.ndim else leaf.repeat(count) for leaf in found]
    if [leaf.size for leaf in found] != [count * trace.ids_of(it).size for it in trace.outputs]:
        raise trace.call.refusal(
            "what it returns has other shapes for plain numbers than for traced ones"
            + ". A vectorized function returns one row for each point" * vectorized
        )
    return np.hstack([np.empty((count, 0)), *(leaf.reshape(count, -1) for leaf in found)])


def _wrong(trace: Trace, row: Floats, found: Floats, wanted: Floats) -> Any:
    error, tolerance = abs(found - wanted), trace.recording.tolerance
    same = (found == wanted) | (np.isnan(found) & np.isnan(wanted))
    wrong = ~same & ~(error < _ROUNDING * abs(wanted))
    if not wrong.any():
        return wrong
    sizes = _MOVES * (min(max(tolerance, 1e-6), 1e-3) / _MOVES.max() * 10 if tolerance else 1.0)
    moves = sizes * np.random.default_rng(0).standard_normal((len(_MOVES), len(row)))
    # A whole number may be an index, which must not fall to the one below.
    nearby = trace.numbers(row * (1 + np.where(row == np.rint(row), abs(moves), moves)))
    unstable = (np.isfinite(nearby) != np.isfinite(found)).any(axis=0)
    spread = np.where(np.isfinite(nearby), abs(nearby - found), 0).max(axis=0)
    allowed = _SOLVERS * np.nanmax(abs(wanted), initial=0) if tolerance else _SINGLE * abs(wanted)
    # A solver that gives up fails its point, where SciPy's may go on for much longer.
    return (
        wrong & ~unstable & ~(error < allowed + 100 * spread) & ~(bool(tolerance) & np.isnan(found))
    )
