"""The one call for several objectives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, cast

from pyopso._api.minimize import minimize, solve
from pyopso._api.signatures import keywords_of, refuse_unknown
from pyopso._mpi.ranks import before_run

if TYPE_CHECKING:
    from pyopso._base.types import BoundsLike
    from pyopso._results.front import ParetoResult


def pareto(
    fun: Any,
    bounds: BoundsLike,
    *,
    objectives: int | Sequence[str] | Mapping[str, Literal["min", "max"]] | None = None,
    points: int = 100,
    **options: Any,
) -> ParetoResult:
    """Finds the best trade-offs between 2 to 10 objectives: those that no other point dominates.

    `fun(x, *args)` returns a vector, all of which is minimised; with `vectorized`, an (n, m) array.
    Or it returns a dict, and `objectives` is a list of names or a dict of names to "min" or "max".

    The result's `x` and `fun` have a row for each of up to `points` points, well spread and with
    the best of each objective. It also has `hypervolume`, `outputs`, `compromise` and `to_frame`.

    The other keywords are those of `minimize`. Those that need one objective are refused.

    >>> result = pareto(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], points=3, seed=1)
    >>> result.x.round(1).ravel().tolist()
    [0.0, 1.0, 2.0]
    """
    with before_run(options.get("comm")):
        refuse_unknown(options.keys() - {"maximize"}, keywords_of(minimize) | keywords_of(pareto))
    objectives = "auto" if objectives is None else objectives
    return cast("ParetoResult", solve(fun, bounds, objectives=objectives, points=points, **options))
