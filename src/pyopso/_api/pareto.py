"""The one call for several objectives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

from pyopso._api.keywords import Options
from pyopso._api.minimize import solve
from pyopso._api.signatures import takes

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from pyopso._base.types import BoundsLike, Objectives
    from pyopso._results.front import ParetoResult


@takes(Options, also=["maximize"])  # The set-up says why that does not apply.
def pareto(
    fun: Any,
    bounds: BoundsLike,
    *,
    objectives: Objectives | None = None,
    points: int = 100,
    **options: Unpack[Options],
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
    given = "auto" if objectives is None else objectives
    return cast("ParetoResult", solve(fun, bounds, objectives=given, points=points, **options))
